//! Tests of a string against a constant, other than for equality.

use compact_str::CompactString;

use super::ast::{Expr, Operation};
use super::operators::Comparison;
use super::regex::Regex;
use super::signature::Function;
use super::types::Type;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum TextTest {
    /// The string has the constant there.
    Has(Placement, CompactString),
    /// The constant has the string there.
    IsIn(Placement, CompactString),
    Matches(Regex),
    /// By code points, as `lt` compares.
    Sorts(Comparison, CompactString),
}

/// How the tests that a string passes are found among many. Tests of one kind can share an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lookup {
    /// The constants are sought in the string.
    Keywords,
    /// What the regular expressions need is sought in the folded string.
    Literals,
    /// The string is sought in the constants.
    Fragments,
    Order(Comparison),
}

/// Where in a string a part must stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Placement {
    Anywhere,
    Start,
    End,
}

impl Placement {
    #[inline]
    pub fn finds(self, part: &str, text: &str) -> bool {
        match self {
            Self::Anywhere => text.contains(part),
            Self::Start => text.starts_with(part),
            Self::End => text.ends_with(part),
        }
    }

    /// Whether a part that was found at `found` stands there.
    #[inline]
    pub fn allows(self, found: std::ops::Range<usize>, text: &str) -> bool {
        match self {
            Self::Anywhere => true,
            Self::Start => found.start == 0,
            Self::End => found.end == text.len(),
        }
    }

    pub fn function(self) -> Function {
        [Function::Contains, Function::StartsWith, Function::EndsWith][self as usize]
    }
}

impl TextTest {
    /// The subject and test of `contains(subject, "…")` and its kin. The test is of the subject as one string.
    pub fn of(expr: &Expr) -> Option<(&Expr, Self)> {
        let placed = |function: &Function| {
            [Placement::Anywhere, Placement::Start, Placement::End].into_iter().find(|it| it.function() == *function)
        };
        Some(match (expr, expr.operands()) {
            (Expr::Matches(subject, regex), _) => (subject, Self::Matches(regex.clone())),
            (Expr::Call(function, _), [subject, Expr::Literal(part)]) => {
                (subject, Self::Has(placed(function)?, part.clone()))
            }
            (Expr::Call(function, _), [Expr::Literal(text), subject]) => {
                (subject, Self::IsIn(placed(function)?, text.clone()))
            }
            (Expr::Apply(Operation::CompareValues(comparison), ..), [subject, Expr::Literal(text)])
                if subject.result_type() == Type::Text =>
            {
                (subject, Self::Sorts(*comparison, text.clone()))
            }
            _ => return None,
        })
    }

    pub fn lookup(&self) -> Lookup {
        match self {
            Self::Has(..) => Lookup::Keywords,
            Self::IsIn(..) => Lookup::Fragments,
            Self::Matches(_) => Lookup::Literals,
            Self::Sorts(comparison, _) => Lookup::Order(*comparison),
        }
    }

    /// A string that passes has one of them; for a regular expression, once its case is folded. Empty if none are known.
    pub fn keywords(&self) -> Vec<&str> {
        match self {
            Self::Has(_, part) if !part.is_empty() => vec![part],
            Self::Matches(regex) => regex.literals().iter().map(|literal| &**literal).collect(),
            _ => Vec::new(),
        }
    }

    pub fn accepts(&self, text: &str) -> bool {
        match self {
            Self::Has(placement, part) => placement.finds(part, text),
            Self::IsIn(placement, whole) => placement.finds(text, whole),
            Self::Matches(regex) => regex.is_match(text),
            Self::Sorts(comparison, other) => comparison.holds(text, other),
        }
    }
}
