//! Expressions as people read them. A namespace is shown as `{uri}name`, since prefixes are not kept.

use std::fmt::{Display, Formatter, Result};

use super::ast::{Axis, Expr, Operation, Path, Start, Step};
use super::operators::{Arithmetic, Comparison};
use super::regex::Regex;
use super::time::Time;
use crate::tree::{Kind, Kinds, NodeTest, format_number};
use crate::xml::XML_URI;

impl Expr {
    fn binding(&self) -> u8 {
        match self {
            Self::Apply(Operation::If | Operation::For(_) | Operation::Some(_), ..) => 0,
            Self::Or(_) => 1,
            Self::And(_) => 2,
            Self::Compare(comparison, _) | Self::Apply(Operation::CompareValues(comparison), ..) => {
                4 - u8::from(comparison.is_equality())
            }
            Self::Apply(Operation::Range, ..) => 5,
            Self::Calculate(arithmetic, _) | Self::Apply(Operation::CalculateTimes(arithmetic), ..) => {
                7 - u8::from(matches!(arithmetic, Arithmetic::Add | Arithmetic::Subtract))
            }
            Self::Negate(_) => 8,
            Self::Union(_) => 9,
            Self::Apply(Operation::Intersect | Operation::Except, ..) => 10,
            _ => 11,
        }
    }

    fn write_application(&self, f: &mut Formatter<'_>, operation: &Operation, operands: &[Self]) -> Result {
        match (operation, operands) {
            (Operation::If, [condition, then, otherwise]) => write!(f, "if ({condition}) then {then} else {otherwise}"),
            (Operation::For(variable), [items, body]) => write!(f, "for $v{variable} in {items} return {body}"),
            (Operation::Some(variable), [items, test]) => write!(f, "some $v{variable} in {items} satisfies {test}"),
            (Operation::Map, [nodes @ Self::Path(_), body @ Self::Call(..)]) => write!(f, "{nodes}/{body}"),
            (Operation::Map, [nodes, body]) => write!(f, "({nodes})/({body})"),
            (Operation::Filter(variable), [items, predicate]) => {
                let mut predicate = predicate.clone();
                predicate.replace_variable(*variable, &Self::CONTEXT);
                write!(f, "({items})[{predicate}]")
            }
            (Operation::InOrder, [items]) => write!(f, "({items})/."),
            (Operation::Tokenize(regex), [text]) => write!(f, "tokenize({text}, {regex})"),
            (Operation::Replace(regex), [text, with]) => write!(f, "replace({text}, {regex}, {with})"),
            (Operation::Range, _) => self.write_operands(f, "to"),
            (Operation::Intersect, _) => self.write_operands(f, "intersect"),
            (Operation::Except, _) => self.write_operands(f, "except"),
            (Operation::CalculateTimes(arithmetic), _) => self.write_operands(f, arithmetic),
            (Operation::CompareValues(comparison), _) => {
                self.write_operands(f, ["eq", "ne", "lt", "le", "gt", "ge"][*comparison as usize])
            }
            _ => write!(f, "({})", listed(operands)),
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
            Self::Calculate(arithmetic, _) => self.write_operands(f, arithmetic),
            Self::Negate(_) => f.write_str("-").and_then(|()| self.write_operands(f, "")),
            Self::Path(path) => path.fmt(f),
            Self::Literal(text) if text.contains('"') => write!(f, "'{}'", text.replace('\'', "''")),
            Self::Literal(text) => write!(f, "\"{text}\""),
            Self::Number(number) => f.write_str(&format_number(number.0)),
            Self::Time(time @ Time::Duration(_)) => write!(f, "xs:dayTimeDuration(\"{time}\")"),
            Self::Time(time @ Time::Instant(instant)) if instant.is_date => write!(f, "xs:date(\"{time}\")"),
            Self::Time(time) => write!(f, "xs:dateTime(\"{time}\")"),
            Self::Matches(subject, regex) => write!(f, "matches({subject}, {regex})"),
            Self::Call(function, arguments) => write!(f, "{}({})", function.signature().name, listed(arguments)),
            Self::Variable(variable, _) => write!(f, "$v{variable}"),
            Self::Apply(operation, _, operands) => self.write_application(f, operation, operands),
        }
    }
}

fn listed(exprs: &[Expr]) -> String {
    exprs.iter().map(Expr::to_string).collect::<Vec<_>>().join(", ")
}

impl Display for Regex {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Expr::Literal(self.source().into()).fmt(f)
    }
}

impl Display for Arithmetic {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.write_str(["+", "-", "*", "div", "mod", "idiv"][*self as usize])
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
                if matches!(**nodes, Expr::Call(..) | Expr::Variable(..)) {
                    write!(f, "{nodes}")
                } else {
                    write!(f, "({nodes})")
                }?;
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
