//! Expressions as people read them. A namespace is shown as `{uri}name`, since prefixes are not kept.

use std::fmt::{Display, Formatter, Result};

use super::ast::{Arithmetic, Axis, Comparison, Expr, Path, Start, Step};
use crate::tree::{Kind, Kinds, NodeTest, format_number};
use crate::xml::XML_URI;

impl Expr {
    fn binding(&self) -> u8 {
        match self {
            Self::Or(_) => 0,
            Self::And(_) => 1,
            Self::Compare(comparison, _) => 3 - u8::from(comparison.is_equality()),
            Self::Calculate(Arithmetic::Add | Arithmetic::Subtract, _) => 4,
            Self::Calculate(..) => 5,
            Self::Negate(_) => 6,
            Self::Union(_) => 7,
            _ => 8,
        }
    }

    fn write_operands(&self, f: &mut Formatter<'_>, operator: impl Display) -> Result {
        for (index, operand) in self.operands().iter().enumerate() {
            if index > 0 {
                write!(f, " {operator} ")?;
            }
            let needs_parentheses = operand.binding() < self.binding() + u8::from(index > 0);
            if needs_parentheses { write!(f, "({operand})") } else { write!(f, "{operand}") }?;
        }
        Ok(())
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Self::Or(_) => self.write_operands(f, "or"),
            Self::And(_) => self.write_operands(f, "and"),
            Self::Union(_) => self.write_operands(f, "|"),
            Self::Compare(comparison, _) => self.write_operands(f, comparison),
            Self::Calculate(arithmetic, _) => {
                self.write_operands(f, ["+", "-", "*", "div", "mod"][*arithmetic as usize])
            }
            Self::Negate(_) => f.write_str("-").and_then(|()| self.write_operands(f, "")),
            Self::Path(path) => path.fmt(f),
            Self::Literal(text) if text.contains('"') => write!(f, "'{text}'"),
            Self::Literal(text) => write!(f, "\"{text}\""),
            Self::Number(number) => f.write_str(&format_number(number.0)),
            Self::Matches(subject, regex) => {
                write!(f, "matches({subject}, {})", Self::Literal(regex.0.as_str().into()))
            }
            Self::Call(function, arguments) => {
                let arguments: Vec<_> = arguments.iter().map(Self::to_string).collect();
                write!(f, "{}({})", function.signature().name, arguments.join(", "))
            }
        }
    }
}

impl Display for Comparison {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.write_str(["=", "!=", "<", "<=", ">", ">="][*self as usize])
    }
}

impl Display for Path {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let is_abbreviated = |index: usize| match &self.steps[index..] {
            [step, _, ..] if step.is_anywhere() => true,
            [step, ..] => step.axis.is_deep() && !step.is_positional(),
            [] => false,
        };
        match &self.start {
            Start::Root if self.steps.is_empty() => f.write_str("/")?,
            Start::Context if self.steps.is_empty() || is_abbreviated(0) => f.write_str(".")?,
            Start::Root | Start::Context => {}
            Start::Filter(nodes, predicates) => {
                if matches!(**nodes, Expr::Call(..)) { write!(f, "{nodes}") } else { write!(f, "({nodes})") }?;
                write_predicates(f, predicates)?;
            }
        }
        for (index, step) in self.steps.iter().enumerate() {
            if index > 0 || self.start != Start::Context || is_abbreviated(0) {
                f.write_str("/")?;
            }
            match is_abbreviated(index) {
                true if step.is_anywhere() => {}
                true => write!(f, "/{}", step.test).and_then(|()| write_predicates(f, &step.predicates))?,
                false => step.fmt(f)?,
            }
        }
        Ok(())
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match (self.axis, Axis::NAMED.iter().find(|(_, axis)| *axis == self.axis)) {
            (Axis::Parent, _) if self.test.kinds == Kinds::ANY => f.write_str("..")?,
            (Axis::Child | Axis::Attribute, _) | (_, None) => self.test.fmt(f)?,
            (_, Some((name, _))) => write!(f, "{name}::{}", self.test)?,
        }
        write_predicates(f, &self.predicates)
    }
}

impl Display for NodeTest {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let (local, uri) = (self.local.as_ref().map(|word| &*word.text), self.uri.as_ref().map(|word| &*word.text));
        let is_attribute = match (self.kinds.single(), local) {
            (Some(Kind::Element), _) => false,
            (Some(Kind::Attribute), _) => true,
            (Some(Kind::Text), _) => return f.write_str("text()"),
            (Some(Kind::Comment), _) => return f.write_str("comment()"),
            (Some(Kind::Instruction), None) => return f.write_str("processing-instruction()"),
            (Some(Kind::Instruction), Some(target)) => return write!(f, "processing-instruction({target:?})"),
            _ => return f.write_str("node()"),
        };
        f.write_str(if is_attribute { "@" } else { "" })?;
        match uri {
            None if is_attribute && local.is_some() => f.write_str("*:")?,
            None => {}
            Some("") if is_attribute => {}
            Some(XML_URI) => f.write_str("xml:")?,
            Some(uri) => write!(f, "{{{uri}}}")?,
        }
        f.write_str(local.unwrap_or("*"))
    }
}

fn write_predicates(f: &mut Formatter<'_>, predicates: &[Expr]) -> Result {
    predicates.iter().try_for_each(|predicate| write!(f, "[{predicate}]"))
}
