//! XPath to terms. What probes cannot count becomes a residual, behind the counted terms that it implies.

use super::reach::{self, Reach, is_plain_twig};
use crate::tree::{Kind, Kinds, NodeTest, parse_number};
use crate::twig::constants::{Direction, ValueTest};
use crate::twig::shape::{Branch, Shape, Terms, any_of, relaxed, size};
use crate::twig::term::{Purpose, Residual, Subject, Term};
use crate::xpath::{Axis, Comparison, Expr, Function, ItemType, Number, Path, Start, Step, Time, Type};

/// A constant is copied for each operand of a union only up to this [size](Expr::size).
const COPIED_SIZE_MAX: usize = 8;

/// What the top twig is to tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    Truth,
    Solutions,
    Nodes,
}

/// Collects why the pattern needs more than counting.
#[derive(Default)]
pub(super) struct Lowering {
    pub local_reasons: Vec<String>,
    /// Any of these makes the terms useless, except when relaxed.
    pub global_reasons: Vec<String>,
    /// The reasons are to be read. Otherwise they are empty, since only their presence matters.
    words_reasons: bool,
    /// The terms are only wanted relaxed.
    implying: bool,
    /// That is known of the whole pattern, so it need not be asked at each step.
    looks_only_down: bool,
}

/// Where in a pattern an expression stands.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub at_root: bool,
    /// Of the branches that it gives rise to.
    pub purpose: Purpose,
}

pub(super) const TOP: Site = Site { at_root: true, purpose: Purpose::Filter };
const FILTER: Site = Site { at_root: false, purpose: Purpose::Filter };

impl Site {
    fn filtering(self) -> Self {
        Self { purpose: Purpose::Filter, ..self }
    }

    /// Only a downward path is a branch of the twig; any other filters.
    fn purpose_for(self, steps: &[Step]) -> Purpose {
        if Step::all_downward(steps) { self.purpose } else { Purpose::Filter }
    }
}

impl Lowering {
    pub fn of(pattern: &Expr) -> Self {
        Self { looks_only_down: is_plain_twig(pattern), ..Self::default() }
    }

    pub fn wording_reasons(self) -> Self {
        Self { words_reasons: true, ..self }
    }

    pub fn note_reason(&mut self, is_global: bool, reason: impl FnOnce() -> String) {
        let reasons = if is_global { &mut self.global_reasons } else { &mut self.local_reasons };
        reasons.push(if self.words_reasons { reason() } else { String::new() });
    }

    /// Whether all terms so far are exact, and need no evaluator.
    pub fn is_counted(&self) -> bool {
        self.local_reasons.is_empty() && self.global_reasons.is_empty()
    }

    /// Terms that hold on a node exactly when `expr` is true there.
    pub fn condition(&mut self, expr: &Expr, at: Site) -> Terms {
        let exact = match expr {
            Expr::And(operands) => Some(operands.iter().flat_map(|operand| self.condition(operand, at)).collect()),
            Expr::Or(operands) | Expr::Union(operands) => {
                Some(any_of(operands.iter().map(|operand| self.condition(operand, at.filtering())).collect()))
            }
            Expr::Call(Function::Not, operand) => Some(vec![Term::not(self.condition(&operand[0], at.filtering()))]),
            Expr::Call(Function::Boolean, operand) => Some(self.condition(&operand[0], at.filtering())),
            Expr::Call(function @ (Function::True | Function::False), _) => Some(constant(*function == Function::True)),
            Expr::Literal(text) => Some(constant(!text.is_empty())),
            Expr::Path(_) => steps_of(expr, at).map(|steps| self.path(steps, at.purpose_for(steps))),
            _ => self.comparison(expr, at).or_else(|| self.string_test(expr, at)),
        };
        exact.unwrap_or_else(|| {
            let how = if at.at_root { " from the whole document" } else { ", not counted" };
            self.note_reason(at.at_root, || format!("`{expr}` is computed{how}"));
            let mut terms = self.implied(expr, at);
            terms.push(Term::Residual(Residual::local(expr.clone())));
            terms
        })
    }

    /// Terms for "the path selects something" or, for the spine, for what it selects.
    pub fn path(&mut self, steps: &[Step], purpose: Purpose) -> Terms {
        let Some((step, rest)) = steps.split_first() else {
            return if purpose == Purpose::Spine {
                vec![Term::Select(Residual::local(Expr::CONTEXT))]
            } else {
                Vec::new()
            };
        };
        let looks_beside = !self.looks_only_down
            && reach::of_predicates(&step.predicates).max(reach::of_steps(rest)) == Reach::Siblings;
        if step.axis.is_downward() && !step.is_positional() && !looks_beside {
            let at =
                Site { at_root: false, purpose: if purpose == Purpose::Spine { Purpose::Filter } else { purpose } };
            let mut terms: Terms = step.predicates.iter().flat_map(|predicate| self.condition(predicate, at)).collect();
            terms.extend(self.path(rest, purpose));
            return vec![branch(step.axis.is_deep(), &step.test, terms, purpose)];
        }
        if (step.axis, step.test.kinds, purpose) == (Axis::Itself, Kinds::ANY, Purpose::Filter)
            && !step.is_positional()
            && !looks_beside
        {
            let mut terms: Terms =
                step.predicates.iter().flat_map(|predicate| self.condition(predicate, FILTER)).collect();
            terms.extend(self.path(rest, purpose));
            return terms;
        }
        let reason = match step.is_positional() || (step.is_anywhere() && rest.first().is_some_and(Step::is_positional))
        {
            true => "counts positions",
            false if looks_beside || step.axis.is_sideways() => "looks at siblings",
            false => "is not made of child, descendant and attribute steps",
        };
        self.note_reason(purpose == Purpose::Factor, || format!("`{}` {reason}", Expr::relative(steps.to_vec())));
        // After `//`, each parent is evaluated on its own rather than the whole subtree at once.
        let per_parent = match step.axis {
            _ if self.implying => return evaluated(steps.to_vec(), purpose),
            Axis::Descendant if !step.is_positional() => [&[Step { axis: Axis::Child, ..step.clone() }], rest].concat(),
            _ if step.is_anywhere()
                && rest.first().is_some_and(|next| matches!(next.axis, Axis::Child | Axis::Attribute)) =>
            {
                rest.to_vec()
            }
            _ => return evaluated(steps.to_vec(), purpose),
        };
        let purpose = if purpose == Purpose::Spine { purpose } else { Purpose::Filter };
        let here = evaluated(per_parent, purpose);
        let below = branch(true, &NodeTest::any(Kinds::of(Kind::Element)), here.clone(), purpose);
        either(vec![here, vec![below]])
    }

    fn comparison(&mut self, expr: &Expr, at: Site) -> Option<Terms> {
        let (subject, comparison, written) = expr.as_comparison_with(|side| side.as_constants().is_some())?;
        // A comparison with a list is a filter, not a branch.
        let (constants, at) = (written.as_constants()?, if written.is_constant() { at } else { at.filtering() });
        let compared = |subject: &Expr| Expr::compare(subject.clone(), comparison, written.clone());
        match (subject, written) {
            (Expr::Call(Function::Count, counted), Expr::Number(_) | Expr::Literal(_)) => {
                self.count(steps_of(&counted[0], at)?, comparison, number_of(written))
            }
            (Expr::Union(operands), _) if written.size() <= COPIED_SIZE_MAX => {
                Some(self.condition(&Expr::Or(operands.iter().map(compared).collect()), at))
            }
            _ => match steps_of(subject, at)? {
                [] => bare_comparison(&[], comparison, constants, at.purpose),
                steps => bare_comparison(steps, comparison, constants, at.purpose)
                    .or_else(|| Some(self.path(&narrowed(steps, compared(&Expr::CONTEXT)), at.purpose_for(steps)))),
            },
        }
    }

    fn count(&mut self, steps: &[Step], comparison: Comparison, number: f64) -> Option<Terms> {
        let [step] = steps else { return None };
        if !step.axis.is_downward() || step.is_positional() || reach::of_predicates(&step.predicates) != Reach::Inside {
            return None;
        }
        if number.is_nan() {
            return Some(constant(comparison == Comparison::NotEqual));
        }
        let Term::Branch(counted) = self.path(steps, Purpose::Filter).pop()? else { return None };
        // An equality uses the step twice, which would double at each level of nesting.
        if comparison.is_equality() && size(&counted.shape.terms) > 256 {
            return None;
        }
        let at_least = |count: f64| match count as u64 {
            0 => Vec::new(),
            at_least => vec![Term::Branch(Branch { at_least, ..counted.clone() })],
        };
        let (reaches, exceeds) = (at_least(number.ceil()), at_least(number.floor() + 1.0));
        Some(match comparison {
            Comparison::GreaterOrEqual => reaches,
            Comparison::Greater => exceeds,
            Comparison::Less => vec![Term::not(reaches)],
            Comparison::LessOrEqual => vec![Term::not(exceeds)],
            Comparison::Equal => [reaches, vec![Term::not(exceeds)]].concat(),
            Comparison::NotEqual => any_of(vec![vec![Term::not(reaches)], exceeds]),
        })
    }

    /// A string test reads the first node of its path, or the empty string if there is none.
    fn string_test(&mut self, expr: &Expr, at: Site) -> Option<Terms> {
        let (subject, test) = ValueTest::of_string_test(expr)?;
        let (passes_empty, test) = (test.accepts_text(""), Term::Value(Box::new(test)));
        let step = match steps_of(subject, at)? {
            [] => return Some(vec![test]),
            [step] if step.predicates.is_empty() => step,
            _ => return None,
        };
        let mut terms = vec![if passes_empty { Term::not(vec![test]) } else { test }];
        match step.axis {
            Axis::Child => terms.push(Term::First),
            Axis::Attribute if step.test.is_one_attribute() => {}
            _ => return None,
        }
        let found = branch(false, &step.test, terms, Purpose::Filter);
        Some(vec![if passes_empty { Term::not(vec![found]) } else { found }])
    }

    /// Counted terms that a residual implies. They keep it asleep everywhere else.
    fn implied(&self, expr: &Expr, at: Site) -> Terms {
        let selecting = |subject: &Expr| implied_by(subject, at.filtering());
        let may_be_boolean = |side: &Expr| matches!(side.result_type().item(), ItemType::Boolean | ItemType::Any);
        match (expr, ValueTest::of_string_test(expr)) {
            (Expr::Path(Path { start: Start::Filter(nodes, _), .. }), _) => selecting(nodes),
            (Expr::Compare(_, pair), _) if !pair.iter().any(may_be_boolean) => {
                pair.iter().filter(|side| side.result_type() == Type::Nodes).flat_map(selecting).collect()
            }
            (_, Some((subject, test))) if !test.accepts_text("") => steps_of(subject, at)
                .map(|steps| implied_by_path(steps, vec![Term::Value(Box::new(test))]))
                .unwrap_or_default(),
            _ => Vec::new(),
        }
    }
}

/// Terms for any of several choices. A twig selects through one term, so the choices' selections are joined.
pub(super) fn either(mut choices: Vec<Terms>) -> Terms {
    let mut selections = Vec::new();
    for terms in &mut choices {
        if let Some(Term::Select(selection)) = terms.pop_if(|last| matches!(last, Term::Select(_))) {
            selections.push(selection.expr.clone());
        }
    }
    let selection = if selections.len() > 1 { Some(Expr::Union(selections)) } else { selections.pop() };
    let mut terms = any_of(choices);
    terms.extend(selection.map(|expr| Term::Select(Residual::local(expr))));
    terms
}

/// Counted terms that hold wherever `expr` is true.
pub(super) fn implied_by(expr: &Expr, at: Site) -> Terms {
    relaxed(Lowering { implying: true, ..Lowering::default() }.condition(expr, at))
}

/// The steps of a path from the context node.
pub(super) fn steps_of(expr: &Expr, at: Site) -> Option<&[Step]> {
    match expr {
        Expr::Path(Path { start: Start::Context, steps }) => Some(steps),
        Expr::Path(Path { start: Start::Root, steps }) if at.at_root => Some(steps),
        _ => None,
    }
}

/// Leaves the path to the evaluator, on the nodes that have what it needs.
fn evaluated(steps: Vec<Step>, purpose: Purpose) -> Terms {
    let mut terms = implied_by_path(&steps, Vec::new());
    let residual = Residual::local(Expr::relative(steps));
    terms.push(if purpose == Purpose::Spine { Term::Select(residual) } else { Term::Residual(residual) });
    terms
}

/// The path's downward part without its positions. `last` holds on its last node.
fn implied_by_path(steps: &[Step], last: Terms) -> Terms {
    let (deep, step, rest) = match steps {
        [] => return last,
        [anywhere, step, rest @ ..] if anywhere.is_anywhere() && step.axis.is_downward() => (true, step, rest),
        [step, rest @ ..] if step.axis.is_downward() => (step.axis.is_deep(), step, rest),
        _ => return Vec::new(),
    };
    let predicates = step.predicates.iter().filter(|predicate| !predicate.may_be_position());
    let mut terms = predicates.flat_map(|predicate| implied_by(predicate, FILTER)).collect::<Terms>();
    terms.extend(implied_by_path(rest, last));
    vec![branch(deep, &step.test, terms, Purpose::Filter)]
}

/// For downward steps without predicates. Most comparisons have only those, and so no path needs to be copied.
fn bare_comparison(steps: &[Step], comparison: Comparison, constants: &[Expr], purpose: Purpose) -> Option<Terms> {
    if !steps.iter().all(|step| step.axis.is_downward() && step.predicates.is_empty()) {
        return None;
    }
    let last = match constants {
        [only] => value_comparison(comparison, only)?,
        _ => any_of(constants.iter().map(|it| value_comparison(comparison, it)).collect::<Option<_>>()?),
    };
    Some(steps.iter().rfold(last, |terms, step| vec![branch(step.axis.is_deep(), &step.test, terms, purpose)]))
}

/// `None` for a duration, and for the equality of dates.
fn value_comparison(comparison: Comparison, constant: &Expr) -> Option<Terms> {
    let (number, [up, down]) = match constant {
        Expr::Time(time @ Time::Instant(_)) if !comparison.is_equality() => {
            (time.micros(), [Direction::Later, Direction::Earlier])
        }
        Expr::Time(_) => return None,
        _ => (number_of(constant), [Direction::Up, Direction::Down]),
    };
    let test = match (comparison, constant) {
        (Comparison::Equal | Comparison::NotEqual, Expr::Literal(text)) => ValueTest::Equals(text.clone()),
        _ if number.is_nan() => return Some(self::constant(comparison == Comparison::NotEqual)),
        (Comparison::Equal | Comparison::NotEqual, _) => ValueTest::EqualsNumber(Number(number + 0.0)),
        (Comparison::Greater, _) => ValueTest::bound(up, number, true),
        (Comparison::GreaterOrEqual, _) => ValueTest::bound(up, number, false),
        (Comparison::Less, _) => ValueTest::bound(down, number, true),
        (Comparison::LessOrEqual, _) => ValueTest::bound(down, number, false),
    };
    let terms = vec![Term::Value(Box::new(test))];
    Some(if comparison == Comparison::NotEqual { vec![Term::not(terms)] } else { terms })
}

fn number_of(constant: &Expr) -> f64 {
    match constant {
        Expr::Literal(text) => parse_number(text),
        Expr::Number(number) => number.0,
        _ => f64::NAN,
    }
}

/// The path with one more predicate on its last step.
fn narrowed(steps: &[Step], predicate: Expr) -> Vec<Step> {
    let mut steps = steps.to_vec();
    steps.last_mut().expect("the path has a step").predicates.push(predicate);
    steps
}

fn branch(deep: bool, test: &NodeTest, terms: Terms, purpose: Purpose) -> Term<Branch> {
    Term::Branch(Branch {
        deep,
        shape: Box::new(Shape { subject: Subject::Node(test.clone()), terms }),
        at_least: 1,
        purpose,
    })
}

fn constant(truth: bool) -> Terms {
    if truth { Vec::new() } else { vec![Term::never()] }
}
