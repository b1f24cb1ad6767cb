//! A parsed expression. Prefixes are resolved and types are checked, so evaluating one cannot go wrong.

use std::hash::{Hash, Hasher};

use compact_str::CompactString;
use smallvec::{SmallVec, smallvec};

use super::operators::{Arithmetic, Comparison};
use super::regex::Regex;
use super::signature::Function;
use super::time::Time;
use super::types::{ItemType, Type};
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
    Matches(Box<Expr>, Regex),
    Time(Time),
    /// One that the pattern itself binds, by how many others are bound around it. Those of a command are constants.
    Variable(usize, Type),
    /// Made by [`Expr::apply`].
    Apply(Operation, Type, Vec<Expr>),
}

/// What XPath 2.0 adds. Operands are in the order in which they are written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    /// `(a, b)`
    Sequence,
    /// `a to b`
    Range,
    If,
    /// With its variable.
    For(usize),
    /// With its variable. `every` is a `some` between two negations.
    Some(usize),
    /// `a/f(.)`
    Map,
    /// `(a, b)[p]`. In the predicate, an item that is not known to be a node is this variable.
    Filter(usize),
    /// `eq` and its kin.
    CompareValues(Comparison),
    /// Arithmetic in which a side may be a date or a duration.
    CalculateTimes(Arithmetic),
    Intersect,
    Except,
    /// The nodes of a sequence, as a path would give them.
    InOrder,
    Tokenize(Regex),
    Replace(Regex),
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

/// Equal by its bits, so that expressions can be keys.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Number(pub f64);

impl Expr {
    /// `.`
    pub const CONTEXT: Self = Self::Path(Path { start: Start::Context, steps: Vec::new() });

    pub fn boolean(truth: bool) -> Self {
        Self::Call(if truth { Function::True } else { Function::False }, Vec::new())
    }

    pub fn number(number: f64) -> Self {
        Self::Number(Number(number))
    }

    pub fn not(operand: Self) -> Self {
        Self::Call(Function::Not, vec![operand])
    }

    pub fn compare(left: Self, comparison: Comparison, right: Self) -> Self {
        Self::Compare(comparison, Box::new([left, right]))
    }

    /// A path from the context node.
    pub fn relative(steps: Vec<Step>) -> Self {
        Self::Path(Path { start: Start::Context, steps })
    }

    pub fn apply(operation: Operation, operands: Vec<Self>) -> Self {
        let type_of = |index: usize| operands[index].result_type();
        let result = match operation {
            Operation::Sequence => {
                Type::Sequence(operands.iter().map(|it| it.result_type().item()).fold(ItemType::Nothing, ItemType::or))
            }
            Operation::Range => Type::Sequence(ItemType::Number),
            Operation::If => type_of(1).or(type_of(2)),
            Operation::For(_) | Operation::Map => Type::Sequence(type_of(1).item()),
            Operation::Filter(_) => Type::Sequence(type_of(0).item()),
            Operation::Some(_) => Type::Boolean,
            Operation::CompareValues(_) => Type::Sequence(ItemType::Boolean),
            Operation::CalculateTimes(Arithmetic::Divide) => Type::Sequence(ItemType::Any),
            Operation::CalculateTimes(_) if (0..2).any(|side| type_of(side).item() == ItemType::Any) => {
                Type::Sequence(ItemType::Any)
            }
            Operation::CalculateTimes(_) => Type::Sequence(ItemType::Time),
            Operation::Intersect | Operation::Except | Operation::InOrder => Type::Nodes,
            Operation::Tokenize(_) => Type::Sequence(ItemType::Text),
            Operation::Replace(_) => Type::Text,
        };
        Self::Apply(operation, result, operands)
    }

    /// The nodes among the expression's items, in document order.
    pub fn in_order(self) -> Self {
        if self.result_type() == Type::Nodes { self } else { Self::apply(Operation::InOrder, vec![self]) }
    }

    #[inline]
    pub fn result_type(&self) -> Type {
        match self {
            Self::Or(_) | Self::And(_) | Self::Compare(..) | Self::Matches(..) => Type::Boolean,
            Self::Calculate(..) | Self::Negate(_) | Self::Number(_) => Type::Number,
            Self::Union(_) | Self::Path(_) => Type::Nodes,
            Self::Literal(_) => Type::Text,
            Self::Time(_) => Type::Sequence(ItemType::Time),
            Self::Call(function, arguments) => function.result_type(|| arguments[0].result_type()),
            Self::Variable(_, result) | Self::Apply(_, result, _) => *result,
        }
    }

    /// The sub-expressions that are evaluated in this one's context.
    #[inline]
    pub fn operands(&self) -> &[Expr] {
        match self {
            Self::Apply(Operation::Map | Operation::Filter(_), _, operands) => &operands[..1],
            Self::Or(operands)
            | Self::And(operands)
            | Self::Union(operands)
            | Self::Call(_, operands)
            | Self::Apply(_, _, operands) => operands,
            Self::Compare(_, pair) | Self::Calculate(_, pair) => &**pair,
            Self::Negate(operand)
            | Self::Matches(operand, _)
            | Self::Path(Path { start: Start::Filter(operand, _), .. }) => std::slice::from_ref(operand),
            Self::Path(_) | Self::Literal(_) | Self::Number(_) | Self::Time(_) | Self::Variable(..) => &[],
        }
    }

    /// Whether this, as a predicate, depends on the node's position.
    pub fn is_positional(&self) -> bool {
        match self {
            // The commonest, and asked about often.
            Self::Path(Path { start: Start::Root | Start::Context, .. }) | Self::Literal(_) => false,
            Self::Compare(_, pair) => pair.iter().any(Self::reads_position),
            _ => self.may_be_position() || self.reads_position(),
        }
    }

    /// Whether its value can be a number, which as a predicate stands for a position.
    pub fn may_be_position(&self) -> bool {
        match self {
            Self::Apply(Operation::If, _, operands) => operands[1..].iter().any(Self::may_be_position),
            _ => matches!(self.result_type().item(), ItemType::Number | ItemType::Any),
        }
    }

    /// As a predicate, it is then about its truth and never about a position.
    pub fn into_filter(self) -> Self {
        if self.may_be_position() { Self::Call(Function::Boolean, vec![self]) } else { self }
    }

    pub fn reads_position(&self) -> bool {
        match self {
            Self::Call(Function::Position | Function::Last, _) => true,
            _ => self.operands().iter().any(Self::reads_position),
        }
    }

    /// The operands of an `and`, however they are grouped, or else the expression itself.
    pub fn conjuncts(&self) -> SmallVec<[&Expr; 4]> {
        if let Self::And(operands) = self {
            operands.iter().flat_map(Self::conjuncts).collect()
        } else {
            smallvec![self]
        }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self, Self::Literal(_) | Self::Number(_) | Self::Time(_))
    }

    /// A constant, or the constants of a sequence that has nothing else.
    pub fn as_constants(&self) -> Option<&[Expr]> {
        match self {
            Self::Apply(Operation::Sequence, _, items) => items.iter().all(Self::is_constant).then_some(items),
            _ => self.is_constant().then(|| std::slice::from_ref(self)),
        }
    }

    /// A comparison with a constant, turned so that the constant comes last.
    pub fn as_constant_comparison(&self) -> Option<(&Expr, Comparison, &Expr)> {
        self.as_comparison_with(Self::is_constant)
    }

    /// A comparison, turned so that a side which `is_wanted` comes last.
    pub fn as_comparison_with(&self, is_wanted: impl Fn(&Expr) -> bool) -> Option<(&Expr, Comparison, &Expr)> {
        let Self::Compare(comparison, pair) = self else { return None };
        match &**pair {
            [subject, wanted] if is_wanted(wanted) => Some((subject, *comparison, wanted)),
            [wanted, subject] if is_wanted(wanted) => Some((subject, comparison.mirrored(), wanted)),
            _ => None,
        }
    }
}

impl Path {
    /// With one more predicate at its end, which does not count positions.
    pub fn narrowed(mut self, predicate: Expr) -> Self {
        match self.steps.last_mut() {
            Some(last) => last.predicates.push(predicate),
            None => self.steps.push(Step { axis: Axis::Itself, predicates: vec![predicate], ..Step::ANYWHERE }),
        }
        self
    }
}

impl Step {
    /// What `//` abbreviates.
    pub const ANYWHERE: Self =
        Self { axis: Axis::DescendantOrSelf, test: NodeTest::any(Kinds::ANY), predicates: Vec::new() };

    pub fn new(axis: Axis, test: NodeTest) -> Self {
        Self { axis, test, predicates: Vec::new() }
    }

    /// The predicates up to the last that counts positions, and those after it, which only filter.
    pub fn split_predicates(&self) -> (&[Expr], &[Expr]) {
        self.predicates.split_at(self.predicates.iter().rposition(Expr::is_positional).map_or(0, |last| last + 1))
    }

    /// Leaves out a plain `.`, and makes `//` one step with what follows, unless that counts positions within a parent.
    #[inline]
    pub fn append_to(mut self, steps: &mut Vec<Self>) {
        if self.axis == Axis::Itself && self.test.kinds == Kinds::ANY && self.predicates.is_empty() {
            return;
        }
        if self.axis.is_downward() && steps.last().is_some_and(Self::is_anywhere) && !self.is_positional() {
            while steps.pop_if(|last| last.is_anywhere()).is_some() {}
            self.axis = if self.axis.is_attribute() { Axis::DescendantAttribute } else { Axis::Descendant };
        }
        steps.push(self);
    }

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

    pub fn is_attribute(self) -> bool {
        matches!(self, Self::Attribute | Self::DescendantAttribute)
    }

    pub fn is_upward(self) -> bool {
        matches!(self, Self::Parent | Self::Ancestor | Self::AncestorOrSelf)
    }

    pub fn is_sideways(self) -> bool {
        matches!(self, Self::FollowingSibling | Self::PrecedingSibling)
    }

    /// Whether positions on the axis count against document order.
    pub fn is_reverse(self) -> bool {
        self.is_upward() || matches!(self, Self::PrecedingSibling | Self::Preceding)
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
