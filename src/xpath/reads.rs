//! Which nodes an expression reads, and by which steps it gets to them.
//!
//! An edit that touches none of them cannot change the value. For one that does, the steps can be taken backwards, to
//! the context nodes whose value it may change.

use smallvec::{SmallVec, smallvec};

use super::ast::{Axis, Expr, Operation, Start, Step};
use super::position::{End, Window};
use super::signature::Function;
use crate::tree::{Kind, Kinds, NodeTest, Word};
use crate::xml::XML_URI;

/// A place in [`Reads::list`].
pub(crate) type ReadId = usize;
/// The reads whose nodes an expression can give.
type Given = SmallVec<[ReadId; 2]>;

/// One set of nodes that evaluation gets to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Read {
    pub source: Source,
    pub test: NodeTest,
    /// It matters what such a node's string value is.
    pub reads_value: bool,
    /// Such a node matters only if it has a child or an attribute that passes this test.
    pub leads_to: Option<NodeTest>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Source {
    /// The context node itself.
    Context,
    /// The same nodes from every context.
    Anywhere,
    /// The nodes of several earlier reads.
    Union(SmallVec<[ReadId; 2]>),
    Step {
        from: ReadId,
        axis: Axis,
        /// On a sibling axis, it goes no further than so many nodes that pass this test.
        until: Option<(NodeTest, usize)>,
    },
}

/// Each read comes after those that it starts from.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Reads {
    pub list: Vec<Read>,
    variables: Vec<Given>,
}

impl Read {
    pub fn is_context(&self) -> bool {
        self.source == Source::Context
    }

    /// Whether it matters that such a node comes or goes. A node gets other ancestors only by moving itself.
    pub fn reads_presence(&self) -> bool {
        match self.source {
            Source::Context | Source::Anywhere => self.test.kinds != Kinds::of(Kind::Root),
            Source::Union(_) => false,
            Source::Step { axis, .. } => !axis.is_upward() && axis != Axis::Itself,
        }
    }
}

impl Reads {
    /// For an expression that is evaluated at the document node, and whose nodes' values are of no interest.
    pub fn of(expr: &Expr) -> Self {
        let mut reads = Self::default();
        let root = reads.add(Source::Context, NodeTest::any(Kinds::of(Kind::Root)));
        reads.visit(expr, root);
        reads
    }

    /// For expressions whose values are wanted on nodes of any kind.
    pub fn on_any_node(exprs: &[Expr]) -> Self {
        let mut reads = Self::default();
        let context = reads.add(Source::Context, NodeTest::any(Kinds::ANY));
        exprs.iter().for_each(|expr| reads.visit_values(expr, context));
        reads
    }

    /// Whether nothing is read but the context node and what it holds.
    pub fn stay_inside(&self) -> bool {
        self.list.iter().all(|read| match read.source {
            Source::Context | Source::Union(_) => true,
            Source::Anywhere => false,
            Source::Step { axis, .. } => axis.is_downward() || axis == Axis::Itself,
        })
    }

    pub fn add(&mut self, source: Source, test: NodeTest) -> ReadId {
        self.list.push(Read { source, test, reads_value: false, leads_to: None });
        self.list.len() - 1
    }

    pub fn add_step(&mut self, from: ReadId, axis: Axis, test: &NodeTest) -> ReadId {
        self.add(Source::Step { from, axis, until: None }, test.clone())
    }

    /// Notes that the values of the expression's nodes are read, too.
    pub fn visit_values(&mut self, expr: &Expr, context: ReadId) {
        let mut given = self.visit(expr, context);
        while let Some(id) = given.pop() {
            let was_read = std::mem::replace(&mut self.list[id].reads_value, true);
            if let (false, Source::Union(members)) = (was_read, &self.list[id].source) {
                given.extend_from_slice(members);
            }
        }
    }

    /// As [`Self::visit`], with one read for all the expression's nodes.
    pub fn visit_nodes(&mut self, expr: &Expr, context: ReadId) -> ReadId {
        let given = self.visit(expr, context);
        self.joined(given)
    }

    pub fn bind(&mut self, variable: usize, nodes: ReadId) {
        self.variables.resize(self.variables.len().max(variable + 1), Given::new());
        self.variables[variable] = smallvec![nodes];
    }

    pub fn visit(&mut self, expr: &Expr, context: ReadId) -> Given {
        let operands = expr.operands();
        match expr {
            Expr::Path(path) => {
                let start = match &path.start {
                    Start::Root => self.add(Source::Anywhere, NodeTest::any(Kinds::of(Kind::Root))),
                    Start::Context => context,
                    Start::Filter(nodes, predicates) => {
                        let nodes = self.visit_nodes(nodes, context);
                        self.visit_all(predicates, nodes);
                        nodes
                    }
                };
                return smallvec![self.follow(&path.steps, start)];
            }
            Expr::Variable(variable, _) => return self.variables.get(*variable).cloned().unwrap_or_default(),
            Expr::Union(_)
            | Expr::Apply(Operation::Sequence | Operation::Intersect | Operation::Except | Operation::InOrder, ..) => {
                return self.visit_all(operands, context);
            }
            Expr::Apply(Operation::If, ..) => {
                self.visit(&operands[0], context);
                return self.visit_all(&operands[1..], context);
            }
            Expr::Apply(Operation::For(variable) | Operation::Some(variable), result, _) => {
                let items = self.visit_nodes(&operands[0], context);
                self.bind(*variable, items);
                let given = self.visit(&operands[1], context);
                return if result.is_sequence() { given } else { Given::new() };
            }
            Expr::Apply(Operation::Map, _, pair) => {
                let nodes = self.visit_nodes(&pair[0], context);
                return self.visit(&pair[1], nodes);
            }
            Expr::Apply(Operation::Filter(variable), result, pair) => {
                let items = self.visit_nodes(&pair[0], context);
                self.bind(*variable, items);
                let inner = if result.has_only_nodes() { items } else { self.joined(smallvec![items, context]) };
                self.visit(&pair[1], inner);
                return smallvec![items];
            }
            Expr::Call(Function::Reverse | Function::Subsequence, _) => {
                operands[1..].iter().for_each(|operand| self.visit_values(operand, context));
                return self.visit(&operands[0], context);
            }
            Expr::And(_) | Expr::Or(_) => drop(self.visit_all(operands, context)),
            Expr::Call(function, _) if function.ignores_values() => drop(self.visit_all(operands, context)),
            _ => operands.iter().for_each(|operand| self.visit_values(operand, context)),
        }
        self.visit_hidden_reads(expr, context)
    }

    /// What `id()` and `lang()` read without a path to show for it.
    fn visit_hidden_reads(&mut self, expr: &Expr, context: ReadId) -> Given {
        let [attributes, elements] = [Kind::Attribute, Kind::Element].map(|kind| NodeTest::any(Kinds::of(kind)));
        let (attribute, given) = match expr {
            Expr::Call(Function::Id, _) => {
                (self.add(Source::Anywhere, attributes), smallvec![self.add(Source::Anywhere, elements)])
            }
            Expr::Call(Function::Lang, _) => {
                let lang = NodeTest { local: Some(Word::new("lang")), uri: Some(Word::new(XML_URI)), ..attributes };
                let owners = self.add_step(context, Axis::AncestorOrSelf, &elements);
                (self.add_step(owners, Axis::Attribute, &lang), Given::new())
            }
            _ => return Given::new(),
        };
        self.list[attribute].reads_value = true;
        given
    }

    fn visit_all(&mut self, exprs: &[Expr], context: ReadId) -> Given {
        exprs.iter().flat_map(|expr| self.visit(expr, context)).collect()
    }

    pub fn joined(&mut self, given: Given) -> ReadId {
        if let [only] = given[..] { only } else { self.add(Source::Union(given), NodeTest::any(Kinds::NONE)) }
    }

    /// The nodes of the read, which is that of `step`, are of use only if the further steps lead somewhere from them.
    pub fn note_next_steps(&mut self, read: ReadId, step: &Step, further: &[Step]) {
        if let [next @ Step { axis: Axis::Child | Axis::Attribute, .. }, ..] = further
            && !step.is_positional()
        {
            self.list[read].leads_to = Some(next.test.clone());
        }
    }

    pub fn follow(&mut self, mut steps: &[Step], mut from: ReadId) -> ReadId {
        loop {
            // `//a[2]` reads no node but the `a`s.
            let (axis, step, rest) = match steps {
                [] => return from,
                [anywhere, step, rest @ ..] if anywhere.is_anywhere() && step.axis.is_downward() => {
                    (if step.axis.is_attribute() { Axis::DescendantAttribute } else { Axis::Descendant }, step, rest)
                }
                [step, rest @ ..] => (step.axis, step, rest),
            };
            let window =
                step.predicates.first().and_then(Window::of).filter(|it| axis.is_sideways() && it.end == End::First);
            let until = window.map(|window| (step.test.clone(), window.size));
            let own_test = (axis == Axis::Itself).then(|| step.test.and(&self.list[from].test)).flatten();
            let test = own_test.filter(|test| test.kinds != Kinds::NONE).unwrap_or_else(|| step.test.clone());
            from = self.add(Source::Step { from, axis, until }, test);
            self.note_next_steps(from, step, rest);
            self.visit_all(&step.predicates, from);
            steps = rest;
        }
    }
}
