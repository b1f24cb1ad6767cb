//! Paths, and the predicates on other expressions.

use super::steps::node_type;
use super::{Focus, Parser};
use crate::error::Result;
use crate::xml::{is_name_char, is_name_start};
use crate::xpath::ast::{Expr, Operation, Path, Start, Step};
use crate::xpath::types::{ItemType, Type};

const STEPS_OF_MOST_PATHS: usize = 6;

impl Parser<'_> {
    pub(super) fn path(&mut self) -> Result<Expr> {
        let (offset, depth) = (self.offset, self.depth);
        let mut steps = Vec::new();
        let mut start = if self.bytes().starts_with(b"/") {
            steps = Vec::with_capacity(STEPS_OF_MOST_PATHS);
            Start::Root
        } else if let Some(primary) = self.primary()? {
            if !matches!(self.bytes(), [b'[' | b'/', ..]) {
                return Ok(primary);
            }
            match self.filtered(primary)? {
                Ok(start) => start,
                Err(whole) => return Ok(self.at_depth(depth, whole)),
            }
        } else if self.dialect.starts_anywhere && self.focus == Focus::Document && self.at_bare_name() {
            steps.push(Step::ANYWHERE);
            self.step()?.append_to(&mut steps);
            Start::Root
        } else {
            self.step()?.append_to(&mut steps);
            Start::Context
        };
        let is_absolute = start == Start::Root && self.focus != Focus::Document;
        while self.bytes().starts_with(b"/") {
            let is_first = self.offset == offset;
            if self.eat("//") {
                steps.push(Step::ANYWHERE);
            } else if self.eat("/") && is_first && !self.rest().starts_with(|c| is_name_start(c) || "*@.($".contains(c))
            {
                break;
            }
            if let Some(mut step) = self.plain_step() {
                step.predicates = self.predicates()?;
                step.append_to(&mut steps);
                continue;
            }
            if !self.at_expression_step() {
                self.step()?.append_to(&mut steps);
                continue;
            }
            let mapped = self.expression_step(Path { start, steps: std::mem::take(&mut steps) })?;
            if !self.bytes().starts_with(b"/") {
                return Ok(self.at_depth(depth, mapped));
            }
            start = self.start_from(mapped)?;
        }
        if is_absolute {
            self.warn_of_absolute_path(offset);
        }
        Ok(self.at_depth(depth, Expr::Path(Path { start, steps })))
    }

    fn at_depth(&mut self, depth: usize, expr: Expr) -> Expr {
        self.depth = depth;
        expr
    }

    /// Takes the predicates after a primary. It is then the start of a path, or else the whole expression.
    fn filtered(&mut self, primary: Expr) -> Result<Result<Start, Expr>> {
        if primary.result_type() == Type::Nodes {
            return Ok(Ok(Start::Filter(Box::new(primary), self.predicates()?)));
        }
        let sequence = self.with_predicates(primary)?;
        if self.bytes().starts_with(b"/") { self.start_from(sequence).map(Ok) } else { Ok(Err(sequence)) }
    }

    fn with_predicates(&mut self, mut sequence: Expr) -> Result<Expr> {
        let (variable, item) = (self.variables.len(), sequence.result_type().item());
        let focus = if sequence.result_type().has_only_nodes() { Focus::Node } else { Focus::Item(variable) };
        while self.eat("[") {
            self.deepen()?;
            self.variables.push(("", item.single()));
            let predicate = self.with_focus(focus, Self::expression)?;
            self.variables.pop();
            self.expect("]")?;
            sequence = Expr::apply(Operation::Filter(variable), vec![sequence, predicate]);
        }
        Ok(sequence)
    }

    fn start_from(&self, nodes: Expr) -> Result<Start> {
        if !nodes.result_type().has_only_nodes() && nodes.result_type().item() != ItemType::Any {
            return Err(self.fault(self.offset, "only nodes can have further steps"));
        }
        Ok(Start::Filter(Box::new(nodes.in_order()), Vec::new()))
    }

    #[inline]
    fn at_expression_step(&self) -> bool {
        match self.peek_name() {
            ("", after) => matches!(after, [b'(' | b'$', ..]),
            (name, after) => after.starts_with(b"(") && node_type(name).is_none(),
        }
    }

    /// A call, a variable or parentheses as a step: it is evaluated on each node of the path so far.
    fn expression_step(&mut self, path: Path) -> Result<Expr> {
        self.deepen()?;
        let body = self.with_focus(Focus::Node, |parser| {
            let primary = parser.primary()?.expect("a primary is ahead");
            if primary.result_type() != Type::Nodes || !parser.bytes().starts_with(b"[") {
                return parser.with_predicates(primary);
            }
            Ok(Expr::Path(Path { start: Start::Filter(Box::new(primary), parser.predicates()?), steps: Vec::new() }))
        })?;
        let nodes = match path {
            // Values come in the order of the sequence: `reverse(a)/string()`.
            Path { start: Start::Filter(nodes, predicates), steps } if steps.is_empty() && predicates.is_empty() => {
                match *nodes {
                    Expr::Apply(Operation::InOrder, _, mut only) if !is_step(&only[0]) => only.remove(0),
                    nodes => nodes,
                }
            }
            path => Expr::Path(path),
        };
        let mapped = Expr::apply(Operation::Map, vec![nodes, body]);
        Ok(if mapped.result_type().item() == ItemType::Node { mapped.in_order() } else { mapped })
    }

    fn warn_of_absolute_path(&mut self, start: usize) {
        let path = self.text_from(start);
        let relative = if path.starts_with("//") { format!(".{path}") } else { path[1..].to_owned() };
        let before = self.text[..start].trim_end().strip_suffix('[').unwrap_or_default();
        let owner = before.rsplit(|c| !is_name_char(c)).next().unwrap_or_default();
        if !relative.is_empty() {
            self.warn(start, || format!(
                "in a predicate, `{path}` starts at the top of the document; to look inside the node, write `{owner}[{relative}]`, \
                 and if the top is meant, `({path})`"
            ));
        }
    }

    fn at_bare_name(&self) -> bool {
        match self.peek_name() {
            ("", after) => after.starts_with(b"*"),
            (_, after) => !after.starts_with(b"(") && !after.starts_with(b"::"),
        }
    }
}

fn is_step(expr: &Expr) -> bool {
    matches!(expr, Expr::Apply(Operation::Map, ..))
}
