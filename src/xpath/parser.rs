//! Text to [`Expr`], by recursive descent. Where a name stands decides whether it is an operator, so there is no lexer.

use std::collections::BTreeMap;

use super::ast::{Arithmetic, Axis, Comparison, Expr, Number, Path, Start, Step};
use super::signature::{Function, Type};
use crate::error::{Code, Error, Result, quoted};
use crate::limits::Limits;
use crate::tree::{Kind, Kinds, NodeTest, Word};
use crate::xml::{XML_URI, is_name_char, is_name_start, is_space, leading_ncname as ncname};

/// Prefixes to URIs. The key `""` pins unprefixed element names to one namespace.
pub(crate) type Namespaces = BTreeMap<String, String>;

#[derive(Clone, Copy)]
pub(crate) struct Dialect<'a> {
    pub namespaces: &'a Namespaces,
    /// Outside predicates, a path that opens with a bare name starts anywhere. Strict XPath starts it at the context.
    pub starts_anywhere: bool,
}

impl<'a> Dialect<'a> {
    pub fn pattern(namespaces: &'a Namespaces) -> Self {
        Self { namespaces, starts_anywhere: true }
    }
}

pub(crate) struct Parsed {
    pub expr: Expr,
    pub warnings: Vec<String>,
}

pub(crate) fn parse(text: &str, dialect: Dialect<'_>, limits: &Limits) -> Result<Parsed> {
    if text.len() > limits.pattern_bytes_max {
        let message = format!("the pattern is longer than {} bytes (pattern_bytes_max)", limits.pattern_bytes_max);
        return Err(Error::new(Code::TooLarge, message));
    }
    let mut parser = Parser { text, offset: 0, dialect, limits, depth: 0, in_predicates: 0, warnings: Vec::new() };
    parser.advance(0);
    let expr = parser.expression()?;
    if !parser.rest().is_empty() {
        return Err(parser.expected("an operator or the end of the pattern"));
    }
    Ok(Parsed { expr, warnings: parser.warnings })
}

#[derive(Clone, Copy)]
enum Operator {
    Or,
    And,
    Compare(Comparison),
    Calculate(Arithmetic),
}

/// `offset` is always at the start of a token.
struct Parser<'a> {
    text: &'a str,
    offset: usize,
    dialect: Dialect<'a>,
    limits: &'a Limits,
    depth: usize,
    in_predicates: usize,
    warnings: Vec<String>,
}

impl<'a> Parser<'a> {
    #[inline]
    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    #[inline]
    fn bytes(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.offset..]
    }

    #[inline]
    fn advance(&mut self, length: usize) {
        self.offset += length;
        self.offset += self.bytes().iter().take_while(|&&byte| is_space(byte as char)).count();
    }

    #[inline]
    fn eat(&mut self, token: &str) -> bool {
        let found = self.bytes().starts_with(token.as_bytes());
        if found {
            self.advance(token.len());
        }
        found
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn fault(&self, offset: usize, message: impl Into<String>) -> Error {
        Error::new(Code::BadPattern, message).at(self.text, offset)
    }

    fn expected(&self, what: &str) -> Error {
        let found = match (ncname(self.rest()), self.rest().chars().next()) {
            (_, None) => "the end of the pattern".into(),
            ("", Some(c @ ('“' | '”' | '‘' | '’'))) => format!("{c:?}; use straight quotes"),
            ("", Some(c)) => format!("{c:?}"),
            (name, _) => quoted(name),
        };
        self.fault(self.offset, format!("expected {what}, found {found}"))
    }

    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > self.limits.pattern_depth_max {
            let message =
                format!("the pattern is nested more than {} deep (pattern_depth_max)", self.limits.pattern_depth_max);
            return Err(Error::new(Code::TooLarge, message).at(self.text, self.offset));
        }
        Ok(())
    }

    fn expression(&mut self) -> Result<Expr> {
        let depth = self.depth;
        self.deepen()?;
        let expr = self.binary(0);
        self.depth = depth;
        expr
    }

    /// The operator ahead, its length and how tightly it binds.
    #[inline]
    fn operator(&self) -> Option<(Operator, usize, u8)> {
        use Operator::{And, Calculate, Compare, Or};
        Some(match self.bytes() {
            [b'=', ..] => (Compare(Comparison::Equal), 1, 2),
            [b'!', b'=', ..] => (Compare(Comparison::NotEqual), 2, 2),
            [b'<', b'=', ..] => (Compare(Comparison::LessOrEqual), 2, 3),
            [b'>', b'=', ..] => (Compare(Comparison::GreaterOrEqual), 2, 3),
            [b'<', ..] => (Compare(Comparison::Less), 1, 3),
            [b'>', ..] => (Compare(Comparison::Greater), 1, 3),
            [b'+', ..] => (Calculate(Arithmetic::Add), 1, 4),
            [b'-', ..] => (Calculate(Arithmetic::Subtract), 1, 4),
            [b'*', ..] => (Calculate(Arithmetic::Multiply), 1, 5),
            [] | [b']' | b')', ..] => return None,
            _ => match ncname(self.rest()) {
                "or" => (Or, 2, 0),
                "and" => (And, 3, 1),
                "div" => (Calculate(Arithmetic::Divide), 3, 5),
                "mod" => (Calculate(Arithmetic::Modulo), 3, 5),
                _ => return None,
            },
        })
    }

    fn binary(&mut self, binding_min: u8) -> Result<Expr> {
        let depth = self.depth;
        let mut left = self.unary()?;
        while let Some((operator, length, binding)) = self.operator().filter(|&(.., binding)| binding >= binding_min) {
            self.advance(length);
            if !matches!((operator, &left), (Operator::Or, Expr::Or(_)) | (Operator::And, Expr::And(_))) {
                self.deepen()?;
            }
            let right = self.binary(binding + 1)?;
            left = match (operator, left) {
                (Operator::Or, Expr::Or(operands)) => Expr::Or(with(operands, right)),
                (Operator::And, Expr::And(operands)) => Expr::And(with(operands, right)),
                (Operator::Or, left) => Expr::Or(vec![left, right]),
                (Operator::And, left) => Expr::And(vec![left, right]),
                (Operator::Compare(comparison), left) => Expr::Compare(comparison, Box::new([left, right])),
                (Operator::Calculate(arithmetic), left) => Expr::Calculate(arithmetic, Box::new([left, right])),
            };
        }
        self.depth = depth;
        Ok(left)
    }

    fn unary(&mut self) -> Result<Expr> {
        if self.eat("-") {
            self.deepen()?;
            return Ok(match self.unary()? {
                Expr::Number(Number(number)) => Expr::Number(Number(-number)),
                operand => Expr::Negate(Box::new(operand)),
            });
        }
        let (mut start, mut operand) = (self.offset, self.path()?);
        if !self.bytes().starts_with(b"|") {
            return Ok(operand);
        }
        let mut operands = Vec::new();
        loop {
            if operand.result_type() != Type::Nodes {
                return Err(self.fault(start, "`|` joins paths; for conditions, write `or`"));
            }
            operands.push(operand);
            if !self.eat("|") {
                return Ok(Expr::Union(operands));
            }
            (start, operand) = (self.offset, self.path()?);
        }
    }

    fn path(&mut self) -> Result<Expr> {
        let offset = self.offset;
        let mut steps = Vec::new();
        let start = if let Some(primary) = self.primary()? {
            if !matches!(self.bytes(), [b'[' | b'/', ..]) {
                return Ok(primary);
            }
            if primary.result_type() != Type::Nodes {
                return Err(self.fault(self.offset, "only a path can have predicates or further steps"));
            }
            Start::Filter(Box::new(primary), self.predicates()?)
        } else if self.bytes().starts_with(b"/") {
            Start::Root
        } else if self.dialect.starts_anywhere && self.in_predicates == 0 && self.at_bare_name() {
            steps.push(Step::ANYWHERE);
            push_step(&mut steps, self.step()?);
            Start::Root
        } else {
            push_step(&mut steps, self.step()?);
            Start::Context
        };
        while self.bytes().starts_with(b"/") {
            let is_first = self.offset == offset;
            if self.eat("//") {
                steps.push(Step::ANYWHERE);
            } else if self.eat("/") && is_first && !self.rest().starts_with(|c| is_name_start(c) || "*@.".contains(c)) {
                break;
            }
            push_step(&mut steps, self.step()?);
        }
        if start == Start::Root && self.in_predicates > 0 {
            self.warn_of_absolute_path(offset);
        }
        Ok(Expr::Path(Path { start, steps }))
    }

    fn warn_of_absolute_path(&mut self, start: usize) {
        let path = self.text[start..self.offset].trim_end();
        let relative = if path.starts_with("//") { format!(".{path}") } else { path[1..].to_owned() };
        let before = self.text[..start].trim_end().strip_suffix('[').unwrap_or_default();
        let owner = before.rsplit(|c| !is_name_char(c)).next().unwrap_or_default();
        if !relative.is_empty() && self.warnings.len() < 10 {
            self.warnings.push(format!(
                "in a predicate, `{path}` starts at the top of the document; to look inside the node, write `{owner}[{relative}]`"
            ));
        }
    }

    /// The qualified name ahead, and what follows it.
    #[inline]
    fn peek_name(&self) -> (&'a str, &'a [u8]) {
        let rest = self.rest();
        let mut length = ncname(rest).len();
        if length > 0
            && let Some(local) = rest[length..].strip_prefix(':').map(ncname).filter(|local| !local.is_empty())
        {
            length += 1 + local.len();
        }
        (&rest[..length], rest.as_bytes()[length..].trim_ascii_start())
    }

    fn at_bare_name(&self) -> bool {
        match self.peek_name() {
            ("", after) => after.starts_with(b"*"),
            (_, after) => !after.starts_with(b"(") && !after.starts_with(b"::"),
        }
    }

    fn primary(&mut self) -> Result<Option<Expr>> {
        let start = self.offset;
        Ok(Some(match self.bytes() {
            [b'/' | b'@', ..] => return Ok(None),
            [b'"' | b'\'', ..] => Expr::Literal(self.literal()?.into()),
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => Expr::Number(Number(self.number()?)),
            [b'$', ..] => {
                return Err(self.fault(start, "variables are not supported; write the value into the pattern"));
            }
            [b'(', ..] => {
                self.advance(1);
                let inner = self.expression()?;
                self.expect(")")?;
                inner
            }
            _ => match self.peek_name() {
                (name, [b'(', ..]) if !name.is_empty() && node_type(name).is_none() => self.call(name)?,
                _ => return Ok(None),
            },
        }))
    }

    fn call(&mut self, name: &str) -> Result<Expr> {
        let (text, start) = (self.text, self.offset);
        let function = Function::named(name).map_err(|error| error.at(text, start))?;
        self.advance(name.len());
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            arguments.push(self.expression()?);
        }
        function.call(arguments).map_err(|error| error.at(text, start))
    }

    fn literal(&mut self) -> Result<&'a str> {
        let rest = self.rest();
        let length = memchr::memchr(rest.as_bytes()[0], &rest.as_bytes()[1..]);
        let length = length.ok_or_else(|| self.fault(self.offset, "this quote is never closed"))?;
        self.advance(length + 2);
        Ok(&rest[1..=length])
    }

    fn number(&mut self) -> Result<f64> {
        let bytes = self.bytes();
        let digits_from = |from: usize| from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let mut length = digits_from(0);
        if bytes.get(length) == Some(&b'.') {
            length = digits_from(length + 1);
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = bytes[length..] {
            length = digits_from(length + 2);
        }
        let number = self.rest()[..length].parse().map_err(|_| self.expected("a number"));
        self.advance(length);
        number
    }

    fn step(&mut self) -> Result<Step> {
        // Nearly every step is a plain name, and every edit parses its target.
        let is_attribute = self.bytes().starts_with(b"@");
        let rest = &self.rest()[usize::from(is_attribute)..];
        if let local = ncname(rest)
            && !local.is_empty()
            && matches!(rest.as_bytes().get(local.len()), None | Some(b'/' | b'[' | b']' | b'='))
        {
            self.advance(usize::from(is_attribute) + local.len());
            let (axis, kind) =
                if is_attribute { (Axis::Attribute, Kind::Attribute) } else { (Axis::Child, Kind::Element) };
            let test = NodeTest {
                kinds: Kinds::of(kind),
                local: Some(Word::new(local)),
                uri: self.unprefixed_uri(kind).map(Word::new),
            };
            return Ok(Step { axis, test, predicates: self.predicates()? });
        }
        for (token, axis) in [("..", Axis::Parent), (".", Axis::Itself)] {
            if self.eat(token) {
                return Ok(Step { axis, test: NodeTest::any(Kinds::ANY), predicates: self.predicates()? });
            }
        }
        let axis = self.axis()?;
        Ok(Step { axis, test: self.node_test(axis)?, predicates: self.predicates()? })
    }

    fn axis(&mut self) -> Result<Axis> {
        if self.eat("@") {
            return Ok(Axis::Attribute);
        }
        let (name, [b':', b':', ..]) = self.peek_name() else { return Ok(Axis::Child) };
        let Some(&(_, axis)) = Axis::NAMED.iter().find(|(known, _)| *known == name) else {
            return Err(match name {
                "namespace" => self.fault(self.offset, "the namespace axis is not supported; use namespace-uri()"),
                _ => self.fault(self.offset, format!("there is no axis {}", quoted(name))),
            });
        };
        self.advance(name.len());
        self.advance("::".len());
        Ok(axis)
    }

    fn node_test(&mut self, axis: Axis) -> Result<NodeTest> {
        let principal = if axis == Axis::Attribute { Kind::Attribute } else { Kind::Element };
        let (name, after) = self.peek_name();
        if after.starts_with(b"(") && !name.is_empty() {
            return self.node_type_test(name, axis);
        }
        let rest = self.rest();
        let (prefix, local) = match (name, &rest[name.len()..]) {
            ("", after) if after.starts_with("*:") && !ncname(&after[2..]).is_empty() => ("*", ncname(&after[2..])),
            ("", after) if after.starts_with('*') => ("", "*"),
            ("", _) => return Err(self.expected("a name, `*`, `@`, `.` or a value")),
            (prefix, after) if after.starts_with(":*") => (prefix, "*"),
            _ => name.split_once(':').unwrap_or(("", name)),
        };
        let uri = match prefix {
            "*" => None,
            "" if local == "*" => None,
            "" => self.unprefixed_uri(principal),
            "xml" => Some(XML_URI),
            _ => Some(self.dialect.namespaces.get(prefix).map(String::as_str).ok_or_else(|| {
                self.fault(self.offset, format!("the prefix {} is not bound; add it to `namespaces`", quoted(prefix)))
            })?),
        };
        self.advance(prefix.len() + usize::from(!prefix.is_empty()) + local.len());
        Ok(NodeTest {
            kinds: Kinds::of(principal),
            local: (local != "*").then(|| Word::new(local)),
            uri: uri.map(Word::new),
        })
    }

    #[inline]
    fn unprefixed_uri(&self, kind: Kind) -> Option<&'a str> {
        if kind == Kind::Attribute { Some("") } else { self.dialect.namespaces.get("").map(String::as_str) }
    }

    fn node_type_test(&mut self, name: &str, axis: Axis) -> Result<NodeTest> {
        let kinds = match (node_type(name), axis) {
            (None, _) => {
                return Err(self.fault(self.offset, format!("a function cannot be a step; write {name}(path)")));
            }
            (Some(Kinds::ANY), Axis::Attribute) => Kinds::of(Kind::Attribute),
            (Some(_), Axis::Attribute) => Kinds::NONE,
            (Some(Kinds::ANY), Axis::Child | Axis::Descendant) => Kinds::CONTENT,
            (Some(kinds), _) => kinds,
        };
        self.advance(name.len());
        self.expect("(")?;
        let has_target = name == "processing-instruction" && matches!(self.bytes(), [b'"' | b'\'', ..]);
        let local = has_target.then(|| self.literal()).transpose()?.map(Word::new);
        self.expect(")")?;
        Ok(NodeTest { kinds, local, uri: None })
    }

    #[inline]
    fn predicates(&mut self) -> Result<Vec<Expr>> {
        let mut predicates = Vec::new();
        while self.eat("[") {
            self.in_predicates += 1;
            predicates.push(self.expression()?);
            self.in_predicates -= 1;
            self.expect("]")?;
        }
        Ok(predicates)
    }
}

/// Leaves out a plain `.`, and makes `//` one step with what follows, unless that counts positions within a parent.
#[inline]
fn push_step(steps: &mut Vec<Step>, mut step: Step) {
    if step.axis == Axis::Itself && step.test.kinds == Kinds::ANY && step.predicates.is_empty() {
        return;
    }
    if step.axis.is_downward() && steps.last().is_some_and(Step::is_anywhere) && !step.is_positional() {
        while steps.pop_if(|last| last.is_anywhere()).is_some() {}
        step.axis = if step.axis == Axis::Attribute { Axis::DescendantAttribute } else { Axis::Descendant };
    }
    steps.push(step);
}

fn with(mut operands: Vec<Expr>, last: Expr) -> Vec<Expr> {
    operands.push(last);
    operands
}

fn node_type(name: &str) -> Option<Kinds> {
    Some(match name {
        "node" => Kinds::ANY,
        "text" => Kinds::of(Kind::Text),
        "comment" => Kinds::of(Kind::Comment),
        "processing-instruction" => Kinds::of(Kind::Instruction),
        _ => return None,
    })
}
