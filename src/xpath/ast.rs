//! A parsed expression. Prefixes are resolved and types are checked, so evaluating one cannot go wrong.

use std::hash::{Hash, Hasher};

use compact_str::CompactString;

use super::signature::{Function, Type};
use crate::tree::{Kinds, NodeTest};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Expr {
    Or(Vec<Expr>),
    And(Vec<Expr>),
    Compare(Comparison, Box<[Expr; 2]>),
    Calculate(Arithmetic, Box<[Expr; 2]>),
    Negate(Box<Expr>),
    Union(Vec<Expr>),
    Path(Path),
    Literal(CompactString),
    Number(Number),
    /// An argument left out has been filled in with `.`.
    Call(Function, Vec<Expr>),
    Matches(Box<Expr>, Box<Regex>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    pub start: Start,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Start {
    Root,
    Context,
    /// A node set and the predicates on it, as in `(//a)[1]`.
    Filter(Box<Expr>, Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Step {
    pub axis: Axis,
    pub test: NodeTest,
    pub predicates: Vec<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Axis {
    Child,
    Attribute,
    Descendant,
    /// `//@name`, as one step.
    DescendantAttribute,
    DescendantOrSelf,
    Itself,
    FollowingSibling,
    PrecedingSibling,
    Parent,
    Ancestor,
    AncestorOrSelf,
    Following,
    Preceding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
}

/// Equal by its bits, so that expressions can be keys.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Number(pub f64);

/// Equal by its source, flags included.
#[derive(Clone, Debug)]
pub(crate) struct Regex(pub regex::Regex);

impl Expr {
    /// `.`
    pub const CONTEXT: Self = Self::Path(Path { start: Start::Context, steps: Vec::new() });

    pub fn result_type(&self) -> Type {
        match self {
            Self::Or(_) | Self::And(_) | Self::Compare(..) | Self::Matches(..) => Type::Boolean,
            Self::Calculate(..) | Self::Negate(_) | Self::Number(_) => Type::Number,
            Self::Union(_) | Self::Path(_) => Type::Nodes,
            Self::Literal(_) => Type::Text,
            Self::Call(function, _) => function.signature().result,
        }
    }

    /// The sub-expressions that are evaluated in this one's context.
    pub fn operands(&self) -> &[Expr] {
        match self {
            Self::Or(operands) | Self::And(operands) | Self::Union(operands) | Self::Call(_, operands) => operands,
            Self::Compare(_, pair) | Self::Calculate(_, pair) => &**pair,
            Self::Negate(operand)
            | Self::Matches(operand, _)
            | Self::Path(Path { start: Start::Filter(operand, _), .. }) => std::slice::from_ref(operand),
            Self::Path(_) | Self::Literal(_) | Self::Number(_) => &[],
        }
    }

    /// Whether this, as a predicate, depends on the node's position.
    pub fn is_positional(&self) -> bool {
        fn reads_position(expr: &Expr) -> bool {
            matches!(expr, Expr::Call(Function::Position | Function::Last, _))
                || expr.operands().iter().any(reads_position)
        }
        self.result_type() == Type::Number || reads_position(self)
    }

    pub fn is_constant(&self) -> bool {
        matches!(self, Self::Literal(_) | Self::Number(_))
    }

    /// A comparison with a constant, turned so that the constant comes last.
    pub fn as_constant_comparison(&self) -> Option<(&Expr, Comparison, &Expr)> {
        let Self::Compare(comparison, pair) = self else { return None };
        match &**pair {
            [subject, constant] if constant.is_constant() => Some((subject, *comparison, constant)),
            [constant, subject] if constant.is_constant() => Some((subject, comparison.mirrored(), constant)),
            _ => None,
        }
    }
}

impl Step {
    /// What `//` abbreviates.
    pub const ANYWHERE: Self =
        Self { axis: Axis::DescendantOrSelf, test: NodeTest::any(Kinds::ANY), predicates: Vec::new() };

    pub fn is_anywhere(&self) -> bool {
        self.axis == Axis::DescendantOrSelf && self.test.kinds == Kinds::ANY && self.predicates.is_empty()
    }

    /// Whether the steps are child, descendant and attribute steps, with `//` between some.
    pub fn all_downward(steps: &[Self]) -> bool {
        steps.iter().all(|step| step.axis.is_downward() || step.is_anywhere())
            && !steps.last().is_some_and(Self::is_anywhere)
    }

    pub fn is_positional(&self) -> bool {
        self.predicates.iter().any(Expr::is_positional)
    }
}

impl Axis {
    pub const NAMED: [(&'static str, Self); 12] = [
        ("child", Self::Child),
        ("attribute", Self::Attribute),
        ("descendant", Self::Descendant),
        ("descendant-or-self", Self::DescendantOrSelf),
        ("self", Self::Itself),
        ("following-sibling", Self::FollowingSibling),
        ("preceding-sibling", Self::PrecedingSibling),
        ("parent", Self::Parent),
        ("ancestor", Self::Ancestor),
        ("ancestor-or-self", Self::AncestorOrSelf),
        ("following", Self::Following),
        ("preceding", Self::Preceding),
    ];

    /// Whether the axis leads strictly into the context node.
    pub fn is_downward(self) -> bool {
        matches!(self, Self::Child | Self::Attribute) || self.is_deep()
    }

    /// Whether the axis is downward by any number of levels.
    pub fn is_deep(self) -> bool {
        matches!(self, Self::Descendant | Self::DescendantAttribute)
    }

    pub fn is_sideways(self) -> bool {
        matches!(self, Self::FollowingSibling | Self::PrecedingSibling)
    }

    /// Whether positions on the axis count against document order.
    pub fn is_reverse(self) -> bool {
        matches!(self, Self::PrecedingSibling | Self::Parent | Self::Ancestor | Self::AncestorOrSelf | Self::Preceding)
    }
}

impl Comparison {
    /// The same comparison with its sides swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    pub fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    pub fn holds<T: PartialOrd + ?Sized>(self, left: &T, right: &T) -> bool {
        match self {
            Self::Equal => left == right,
            Self::NotEqual => left != right,
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Greater => left > right,
            Self::GreaterOrEqual => left >= right,
        }
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Number {}

impl Hash for Number {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl Eq for Regex {}

impl Hash for Regex {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.as_str().hash(state);
    }
}
