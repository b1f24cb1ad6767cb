//! Format 1's patterns: XPath 1.0 without variables, four more functions, and no prefix but those that are bound.
//!
//! Only whether a pattern is legal matters in a replay, and so there are no reasons for a refusal.

use crate::error::{Code, Error, Result};
use crate::limits::Limits;
use crate::tree::{Kind, Kinds, NodeTest, Word};
use crate::xml::{XML_URI, is_name_start, is_space, leading_ncname};
use crate::xpath::{Arithmetic, Axis, Comparison, Dialect, Expr, Function, Number, Parsed, Path, Start, Step, Type};

/// By the numbers of arguments that they take.
const FUNCTIONS: [(std::ops::RangeInclusive<usize>, &str); 7] = [
    (0..=0, "last position true false"),
    (0..=1, "local-name namespace-uri name string string-length normalize-space number"),
    (1..=1, "count id lower-case upper-case boolean not lang sum floor ceiling round"),
    (2..=2, "starts-with ends-with contains substring-before substring-after"),
    (2..=3, "substring matches"),
    (3..=3, "translate"),
    (2..=usize::MAX, "concat"),
];

#[derive(Clone, Copy)]
enum Operator {
    Or,
    And,
    Compare(Comparison),
    Calculate(Arithmetic),
}

/// Each with how tightly it binds. One that starts as another does comes before it.
const OPERATORS: [(&str, u8, Operator); 13] = [
    ("or", 0, Operator::Or),
    ("and", 1, Operator::And),
    ("=", 2, Operator::Compare(Comparison::Equal)),
    ("!=", 2, Operator::Compare(Comparison::NotEqual)),
    ("<=", 3, Operator::Compare(Comparison::LessOrEqual)),
    (">=", 3, Operator::Compare(Comparison::GreaterOrEqual)),
    ("<", 3, Operator::Compare(Comparison::Less)),
    (">", 3, Operator::Compare(Comparison::Greater)),
    ("+", 4, Operator::Calculate(Arithmetic::Add)),
    ("-", 4, Operator::Calculate(Arithmetic::Subtract)),
    ("*", 5, Operator::Calculate(Arithmetic::Multiply)),
    ("div", 5, Operator::Calculate(Arithmetic::Divide)),
    ("mod", 5, Operator::Calculate(Arithmetic::Modulo)),
];

pub(super) fn parse(text: &str, dialect: Dialect<'_>, limits: &Limits) -> Result<Parsed> {
    let rest = text.trim_start_matches(is_space);
    let mut parser = Parser { rest, dialect, depth_left: limits.pattern_depth_max, is_in_predicate: false };
    let expr = (text.len() <= limits.pattern_bytes_max).then(|| parser.expression()).flatten();
    match expr.filter(|_| parser.rest.is_empty()) {
        Some(expr) => Ok(Parsed { expr, warnings: Vec::new() }),
        None => Err(Error::new(Code::BadPattern, "the pattern was not legal in format 1")),
    }
}

struct Parser<'a> {
    /// Starts with a token.
    rest: &'a str,
    dialect: Dialect<'a>,
    depth_left: usize,
    is_in_predicate: bool,
}

impl<'a> Parser<'a> {
    fn take(&mut self, length: usize) -> &'a str {
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start_matches(is_space);
        token
    }

    fn eat(&mut self, token: &str) -> Option<&'a str> {
        self.rest.starts_with(token).then(|| self.take(token.len()))
    }

    fn deepen(&mut self) -> Option<()> {
        self.depth_left = self.depth_left.checked_sub(1)?;
        Some(())
    }

    fn expression(&mut self) -> Option<Expr> {
        self.deepen()?;
        self.binary(0).inspect(|_| self.depth_left += 1)
    }

    fn operator(&self, binding_min: u8) -> Option<(&'static str, u8, Operator)> {
        let name = leading_ncname(self.rest);
        let is_ahead = |token: &str| if name.is_empty() { self.rest.starts_with(token) } else { name == token };
        OPERATORS.into_iter().find(|(token, ..)| is_ahead(token)).filter(|&(_, binding, _)| binding >= binding_min)
    }

    fn binary(&mut self, binding_min: u8) -> Option<Expr> {
        let depth_left = self.depth_left;
        let mut left = self.unary()?;
        while let Some((token, binding, operator)) = self.operator(binding_min) {
            self.take(token.len());
            if let (Operator::Or, Expr::Or(operands)) | (Operator::And, Expr::And(operands)) = (operator, &mut left) {
                operands.push(self.binary(binding + 1)?);
                continue;
            }
            self.deepen()?;
            let pair = [left, self.binary(binding + 1)?];
            left = match operator {
                Operator::Or => Expr::Or(pair.into()),
                Operator::And => Expr::And(pair.into()),
                Operator::Compare(comparison) => Expr::Compare(comparison, pair.into()),
                Operator::Calculate(arithmetic) => Expr::Calculate(arithmetic, pair.into()),
            };
        }
        self.depth_left = depth_left;
        Some(left)
    }

    fn unary(&mut self) -> Option<Expr> {
        if self.eat("-").is_some() {
            self.deepen()?;
            return self.unary().map(|operand| match operand {
                Expr::Number(number) => Expr::Number(Number(-number.0)),
                _ => Expr::Negate(operand.into()),
            });
        }
        let mut operands = vec![self.path()?];
        while self.eat("|").is_some() {
            operands.push(self.path()?);
        }
        if operands.len() == 1 {
            operands.pop()
        } else {
            operands.iter().all(is_nodes).then_some(Expr::Union(operands))
        }
    }

    fn path(&mut self) -> Option<Expr> {
        let mut steps = Vec::new();
        let start = if self.is_at_primary() {
            let primary = self.primary()?;
            if !self.rest.starts_with(['[', '/']) {
                return Some(primary);
            }
            Start::Filter(Some(primary).filter(is_nodes)?.into(), self.predicates()?)
        } else if let Some(after) = self.rest.strip_prefix('/') {
            let has_step = after.trim_start_matches(is_space).starts_with(|c| is_name_start(c) || "*@.".contains(c));
            if !has_step && !after.starts_with('/') {
                self.take(1);
                return Some(Expr::Path(Path { start: Start::Root, steps }));
            }
            Start::Root
        } else {
            let (name, after) = self.name_ahead();
            let is_bare = if name.is_empty() {
                after.starts_with('*')
            } else {
                !after.starts_with('(') && !after.starts_with("::")
            };
            let starts_anywhere = is_bare && self.dialect.starts_anywhere && !self.is_in_predicate;
            steps.extend(starts_anywhere.then_some(Step::ANYWHERE));
            self.step(&mut steps)?;
            if starts_anywhere { Start::Root } else { Start::Context }
        };
        while let Some(slashes) = self.eat("//").or_else(|| self.eat("/")) {
            steps.extend((slashes == "//").then_some(Step::ANYWHERE));
            self.step(&mut steps)?;
        }
        Some(Expr::Path(Path { start, steps }))
    }

    /// The qualified name ahead, and what follows it.
    fn name_ahead(&self) -> (&'a str, &'a str) {
        let first = leading_ncname(self.rest).len();
        let local = self.rest[first..].strip_prefix(':').map_or(0, |after| leading_ncname(after).len());
        let (name, after) = self.rest.split_at(if first > 0 && local > 0 { first + 1 + local } else { first });
        (name, after.trim_ascii_start())
    }

    fn is_at_primary(&self) -> bool {
        let (name, after) = self.name_ahead();
        let is_call = !name.is_empty() && after.starts_with('(') && kinds_named(name).is_none();
        is_call || matches!(self.rest.as_bytes(), [b'"' | b'\'' | b'(' | b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..])
    }

    fn primary(&mut self) -> Option<Expr> {
        match self.rest.as_bytes()[0] {
            b'"' | b'\'' => Some(Expr::Literal(self.literal()?.into())),
            b'.' | b'0'..=b'9' => self.number(),
            b'(' => {
                self.take(1);
                self.expression().filter(|_| self.eat(")").is_some())
            }
            _ => self.call(),
        }
    }

    fn literal(&mut self) -> Option<&'a str> {
        let (quote, inside) = self.rest.split_at(1);
        let length = inside.find(quote)?;
        Some(&self.take(length + 2)[1..=length])
    }

    fn number(&mut self) -> Option<Expr> {
        let digits = |text: &'a str| text.trim_start_matches(|c: char| c.is_ascii_digit());
        let after = digits(self.rest);
        let after = after.strip_prefix('.').map_or(after, digits);
        let exponent = after.strip_prefix(['e', 'E']).map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
        let after = exponent.filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit())).map_or(after, digits);
        Some(Expr::Number(Number(self.take(self.rest.len() - after.len()).parse().ok()?)))
    }

    fn call(&mut self) -> Option<Expr> {
        let (name, mut arguments) = (self.take(self.name_ahead().0.len()), Vec::new());
        self.eat("(")?;
        while self.eat(")").is_none() {
            if !arguments.is_empty() {
                self.eat(",")?;
            }
            arguments.push(self.expression()?);
        }
        let (counts, _) = FUNCTIONS.iter().find(|(_, names)| names.split(' ').any(|known| known == name))?;
        let fits = match name {
            "count" | "sum" | "local-name" | "namespace-uri" | "name" => arguments.iter().all(is_nodes),
            "matches" => arguments.iter().skip(1).all(|argument| matches!(argument, Expr::Literal(_))),
            _ => true,
        };
        let function = if name == "sum" { Function::RunningSum } else { Function::named(name)? };
        (fits && counts.contains(&arguments.len())).then(|| function.call(arguments).ok())?
    }

    fn step(&mut self, steps: &mut Vec<Step>) -> Option<()> {
        let (mut axis, test) = match self.eat("..").or_else(|| self.eat(".")) {
            Some(dots) => (if dots == ".." { Axis::Parent } else { Axis::Itself }, NodeTest::any(Kinds::ANY)),
            None => self.axis().and_then(|axis| Some((axis, self.node_test(axis)?)))?,
        };
        let predicates = self.predicates()?;
        if axis == Axis::Itself && test.kinds == Kinds::ANY && predicates.is_empty() {
            return Some(());
        }
        let joins_slashes = axis.is_downward() && !predicates.iter().any(Expr::is_positional);
        let is_attribute = axis == Axis::Attribute;
        while steps.pop_if(|last| joins_slashes && last.is_anywhere()).is_some() {
            axis = if is_attribute { Axis::DescendantAttribute } else { Axis::Descendant };
        }
        steps.push(Step { axis, test, predicates });
        Some(())
    }

    fn axis(&mut self) -> Option<Axis> {
        if self.eat("@").is_some() {
            return Some(Axis::Attribute);
        }
        let (name, after) = self.name_ahead();
        if !after.starts_with("::") {
            return Some(Axis::Child);
        }
        self.take(name.len());
        self.eat("::")?;
        Axis::NAMED.into_iter().find(|(known, _)| *known == name).map(|(_, axis)| axis)
    }

    fn node_test(&mut self, axis: Axis) -> Option<NodeTest> {
        let (name, after) = self.name_ahead();
        if !name.is_empty() && after.starts_with('(') {
            return self.kind_test(name, axis);
        }
        let length = match (name, &self.rest[name.len()..]) {
            ("", after) => match after.strip_prefix('*')?.strip_prefix(':').map(leading_ncname) {
                None | Some("") => 1,
                Some(local) => 2 + local.len(),
            },
            (_, after) if after.starts_with(":*") => name.len() + 2,
            _ => name.len(),
        };
        let (name, namespaces) = (self.take(length), self.dialect.namespaces);
        let kind = if axis == Axis::Attribute { Kind::Attribute } else { Kind::Element };
        let (prefix, local) = name.rsplit_once(':').unwrap_or(("", name));
        let uri = match (prefix, local) {
            ("*", _) | ("", "*") => None,
            ("", _) if kind == Kind::Attribute => Some(""),
            ("", _) => namespaces.get("").map(String::as_str),
            ("xml", _) => Some(XML_URI),
            _ => Some(namespaces.get(prefix)?.as_str()),
        };
        Some(NodeTest {
            kinds: Kinds::of(kind),
            local: (local != "*").then(|| Word::new(local)),
            uri: uri.map(Word::new),
        })
    }

    fn kind_test(&mut self, name: &str, axis: Axis) -> Option<NodeTest> {
        let kinds = match (kinds_named(name)?, axis) {
            (Kinds::ANY, Axis::Attribute) => Kinds::of(Kind::Attribute),
            (_, Axis::Attribute) => Kinds::NONE,
            (Kinds::ANY, Axis::Child | Axis::Descendant) => Kinds::CONTENT,
            (kinds, _) => kinds,
        };
        self.take(name.len());
        self.eat("(")?;
        let has_target = name == "processing-instruction" && self.rest.starts_with(['"', '\'']);
        let local = if has_target { Some(Word::new(self.literal()?)) } else { None };
        self.eat(")").map(|_| NodeTest { kinds, local, uri: None })
    }

    fn predicates(&mut self) -> Option<Vec<Expr>> {
        let (was_in_predicate, mut predicates) = (std::mem::replace(&mut self.is_in_predicate, true), Vec::new());
        while self.eat("[").is_some() {
            predicates.push(self.expression()?);
            self.eat("]")?;
        }
        self.is_in_predicate = was_in_predicate;
        Some(predicates)
    }
}

fn is_nodes(expr: &Expr) -> bool {
    expr.result_type() == Type::Nodes
}

fn kinds_named(name: &str) -> Option<Kinds> {
    let kinds = [("text", Kind::Text), ("comment", Kind::Comment), ("processing-instruction", Kind::Instruction)];
    let named = kinds.into_iter().find(|(known, _)| *known == name).map(|(_, kind)| Kinds::of(kind));
    named.or((name == "node").then_some(Kinds::ANY))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xpath::{self, Namespaces};

    /// Stored patterns are read by the engine's parser once their store is upgraded.
    #[test]
    fn random_tokens_that_were_legal_are_read_as_the_engine_reads_them() {
        let tokens = [
            "a b p:a q:a p:* *:a xml:a * * @ @a . .. / / / // [ [a] [1] ] ( ) ) , | = != <= > + - or and div mod",
            "1 2.5e3 .5 1e 'x' \"y\" ' $v : child:: parent:: self:: attribute:: namespace:: descendant-or-self::",
            "text() node() comment( processing-instruction('t') last() count( string( concat(a, matches(a,'x'",
            "not( exists( id(",
        ];
        let tokens: Vec<_> = tokens.iter().flat_map(|line| line.split(' ')).chain([" "; 6]).collect();
        let bound = [Namespaces::from([("p".into(), "u".into())]), Namespaces::from([("".into(), "v".into())])];
        let (mut rng, mut legal) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..400_000 {
            let text: String = (0..rng.usize(1..8)).map(|_| tokens[rng.usize(..tokens.len())]).collect();
            let dialect = Dialect { starts_anywhere: rng.bool(), ..Dialect::pattern(&bound[rng.usize(..2)]) };
            let limits = Limits { pattern_depth_max: rng.usize(1..6), ..Limits::default() };
            let [frozen, current] =
                [parse, xpath::parse].map(|parse| parse(&text, dialect, &limits).ok().map(|it| it.expr));
            assert!(frozen.is_none() || frozen == current, "{text}");
            legal += usize::from(frozen.is_some());
        }
        assert!(legal > 20_000, "{legal}");
    }
}
