//! One step of a path: its axis, its node test and its predicates.

use super::{Focus, Parser};
use crate::error::{Result, quoted};
use crate::tree::{Kind, Kinds, NodeTest, Word};
use crate::xml::leading_ncname as ncname;
use crate::xpath::ast::{Axis, Expr, Step};
use crate::xpath::operators::Comparison;
use crate::xpath::signature::Function;

impl<'a> Parser<'a> {
    /// Takes a name, `@name` or `*` that is surely a whole step. Nearly all are such, and every edit parses its target.
    #[inline]
    pub(super) fn plain_step(&mut self) -> Option<Step> {
        let is_attribute = self.bytes().starts_with(b"@");
        let rest = &self.rest()[usize::from(is_attribute)..];
        let is_any = rest.starts_with('*');
        let local = if is_any { "*" } else { ncname(rest) };
        if local.is_empty() || !matches!(rest.as_bytes().get(local.len()), None | Some(b'/' | b'[' | b']' | b'=')) {
            return None;
        }
        self.advance(usize::from(is_attribute) + local.len());
        let (axis, kind) = if is_attribute { (Axis::Attribute, Kind::Attribute) } else { (Axis::Child, Kind::Element) };
        if is_any {
            return Some(Step::new(axis, NodeTest::any(Kinds::of(kind))));
        }
        let (local, uri) = (Some(Word::new(local)), self.unprefixed_uri(kind).map(Word::new));
        Some(Step::new(axis, NodeTest { kinds: Kinds::of(kind), local, uri }))
    }

    pub(super) fn step(&mut self) -> Result<Step> {
        if let Some(mut step) = self.plain_step() {
            step.predicates = self.predicates()?;
            return Ok(step);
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
            _ => Some(self.uri_of(prefix)?),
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
                return Err(self.fault(self.offset, format!("a function cannot follow an axis; write {name}(path)")));
            }
            (Some(Kinds::ANY), Axis::Attribute) => Kinds::of(Kind::Attribute),
            (Some(_), Axis::Attribute) => Kinds::NONE,
            (Some(Kinds::ANY), Axis::Child | Axis::Descendant) => Kinds::CONTENT,
            (Some(kinds), _) => kinds,
        };
        self.advance(name.len());
        self.expect("(")?;
        let has_target = name == "processing-instruction" && matches!(self.bytes(), [b'"' | b'\'', ..]);
        let local = has_target.then(|| self.literal()).transpose()?.map(|target| Word::new(&target));
        self.expect(")")?;
        Ok(NodeTest { kinds, local, uri: None })
    }

    #[inline]
    pub(super) fn predicates(&mut self) -> Result<Vec<Expr>> {
        if self.bytes().starts_with(b"[") { self.one_or_more_predicates() } else { Ok(Vec::new()) }
    }

    fn one_or_more_predicates(&mut self) -> Result<Vec<Expr>> {
        let mut predicates = Vec::with_capacity(2);
        while self.eat("[") {
            predicates.push(match self.plain_key().or_else(|| self.plain_position()) {
                Some(plain) => plain,
                None => self.with_focus(Focus::Node, Self::expression)?,
            });
            self.expect("]")?;
        }
        Ok(predicates)
    }

    /// Takes a whole predicate such as `@id="x"`, by which most edits find their target, without a descent through all
    /// the operators.
    fn plain_key(&mut self) -> Option<Expr> {
        let start = self.offset;
        let has_room = self.depth + 2 <= self.limits.pattern_depth_max;
        if has_room
            && self.bytes().starts_with(b"@")
            && let Some(step) = self.plain_step()
            && self.eat("=")
            && matches!(self.bytes(), [b'"' | b'\'', ..])
            && let Ok(text) = self.literal()
            && self.bytes().starts_with(b"]")
        {
            return Some(Expr::compare(Expr::relative(vec![step]), Comparison::Equal, Expr::Literal(text.into())));
        }
        self.offset = start;
        None
    }

    /// The same for a predicate such as `7` or `last()`.
    fn plain_position(&mut self) -> Option<Expr> {
        if self.depth >= self.limits.pattern_depth_max {
            return None;
        }
        if self.bytes().starts_with(b"last()]") {
            self.advance("last()".len());
            return Some(Expr::Call(Function::Last, Vec::new()));
        }
        let digits = self.bytes().iter().take_while(|byte| byte.is_ascii_digit()).count();
        if self.bytes().get(digits) != Some(&b']') {
            return None;
        }
        let position: u32 = self.rest()[..digits].parse().ok()?;
        self.advance(digits);
        Some(Expr::number(position.into()))
    }
}

pub(super) fn node_type(name: &str) -> Option<Kinds> {
    Some(match name {
        "node" => Kinds::ANY,
        "text" => Kinds::of(Kind::Text),
        "comment" => Kinds::of(Kind::Comment),
        "processing-instruction" => Kinds::of(Kind::Instruction),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use crate::limits::Limits;
    use crate::xpath::dialect::{Dialect, Namespaces};
    use crate::xpath::parser::parse;

    /// A space after a token keeps it from every shortcut.
    #[test]
    fn shortcuts_read_a_path_as_the_whole_grammar_does() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..500 {
            let namespaces: Namespaces = rng.bool().then(|| (String::new(), "urn:x".into())).into_iter().collect();
            let mut spaced = String::new();
            for _ in 0..rng.usize(1..4) {
                spaced += rng.choice(["/", "//"]).unwrap();
                spaced += rng.choice(["a ", "* ", "@k ", "@* ", "last "]).unwrap();
                spaced += rng.choice(["", "[2 ]", "[last() ]", "[@k ='v']", "[@* ='v']", "[* ]", "[* =2*3]"]).unwrap();
            }
            let read = |text: &str| parse(text, Dialect::pattern(&namespaces), &Limits::default()).unwrap().expr;
            assert!(read(&spaced.replace(' ', "")) == read(&spaced), "{spaced}");
        }
    }
}
