//! Finds the parts of a pattern that are legal, and probably not what was meant.

use super::ast::{Axis, Expr, Operation, Path, Start, Step};
use super::operators::{Arithmetic, Comparison};
use super::signature::Function;
use super::text_test::TextTest;
use super::time::{Instant, Time};
use super::types::{ItemType, Type};
use crate::tree::{Kind, Kinds, parse_number};
use crate::xml::trim_space;

pub(super) const WARNINGS_MAX: usize = 10;
/// Conditions are held against each other only in groups of up to so many.
const CONDITIONS_MAX: usize = 32;
const SHOWN_BYTES_MAX: usize = 200;

/// Adds a warning for each, with the mend.
pub(crate) fn slips(expr: &Expr, warnings: &mut Vec<String>) {
    if warnings.len() >= WARNINGS_MAX || expr.is_constant() {
        return;
    }
    let slip = match expr {
        Expr::Compare(..) if let Some(slip) = chained(expr) => Some(slip),
        Expr::Compare(_, pair) => of_number_and_time(expr, &**pair).or_else(|| in_comparison(expr)),
        Expr::Apply(Operation::CompareValues(comparison), _, pair) => {
            of_number_and_time(expr, pair).or_else(|| date_as_text(expr, *comparison, pair))
        }
        Expr::Apply(Operation::CalculateTimes(Arithmetic::Add | Arithmetic::Subtract), _, pair) => {
            number_added_to_time(expr, pair)
        }
        Expr::Call(function, arguments) if function.is_cast() => bad_cast(expr, *function, &arguments[0]),
        Expr::Call(function @ (Function::Contains | Function::StartsWith | Function::EndsWith), arguments)
            if arguments[1].as_constants().is_some_and(|list| list.len() > 1) =>
        {
            let (name, subject, list) = (function.signature().name, &arguments[0], &arguments[1]);
            let mend = shown(format_args!("some $part in {list} satisfies {name}({subject}, $part)"));
            Some(format!("{} looks only for the first of the list; write {mend}", shown(expr)))
        }
        Expr::Call(..) => in_text_test(expr),
        Expr::Or(operands) => always_true(operands, true).or_else(|| excluded_twice(operands)),
        Expr::And(operands) => always_true(operands, true).or_else(|| contradiction(operands)),
        Expr::Path(path) => in_steps(&path.steps),
        _ => None,
    };
    warnings.extend(slip);
    for part in expr.parts() {
        slips(part, warnings);
    }
}

/// In backquotes, and cut short if it is long.
pub(crate) fn shown(expr: impl ToString) -> String {
    let text = expr.to_string();
    let end = text.floor_char_boundary(SHOWN_BYTES_MAX);
    format!("`{}{}`", &text[..end], if end < text.len() { "…" } else { "" })
}

/// `5 < price < 10`
fn chained(expr: &Expr) -> Option<String> {
    let Expr::Compare(second, outer) = expr else { return None };
    let [first @ Expr::Compare(comparison, inner), bound] = &**outer else { return None };
    (!comparison.is_equality() && !second.is_equality()).then(|| {
        let mend = shown(Expr::And(vec![first.clone(), Expr::compare(inner[1].clone(), *second, bound.clone())]));
        format!("{} compares true or false with {}; write {mend}", shown(expr), shown(bound))
    })
}

fn in_comparison(expr: &Expr) -> Option<String> {
    let is_boolean = |side: &Expr| matches!(side, Expr::Call(Function::True | Function::False, _));
    if let Some((subject, comparison, truth)) = expr.as_comparison_with(is_boolean)
        && subject.result_type() == Type::Nodes
        && comparison.is_equality()
    {
        let word = Expr::Literal((*truth == Expr::boolean(true)).to_string().into());
        let mend = shown(Expr::compare(subject.clone(), comparison, word));
        return Some(format!(
            "{} asks only whether {} exists; to read its value, write {mend}",
            shown(expr),
            shown(subject)
        ));
    }
    if let Some((subject, Comparison::NotEqual, list)) =
        expr.as_comparison_with(|side| side.as_constants().is_some_and(|all| all.iter().any(|one| *one != all[0])))
    {
        let mend = Expr::not(Expr::compare(subject.clone(), Comparison::Equal, list.clone()));
        return Some(format!(
            "{} holds for any value, since it differs from one in the list; write {}",
            shown(expr),
            shown(mend)
        ));
    }
    let cause = match expr.as_constant_comparison()? {
        (subject, comparison, Expr::Number(number)) if comparison.is_equality() && is_rounded(number.0) => {
            return Some(format!(
                "a number keeps only 15 digits, so {} also takes others near it for equal; give the digits as a string",
                shown(Expr::compare(subject.clone(), comparison, Expr::Number(*number)))
            ));
        }
        (_, comparison, text @ Expr::Literal(duration))
            if !comparison.is_equality() && Time::parse_duration(duration).is_some() =>
        {
            format!("for a duration, write {}", shown(format_args!("xs:dayTimeDuration({text})")))
        }
        (_, comparison, Expr::Literal(text)) if !comparison.is_equality() && starts_like_date(text) => {
            "no such date or time exists; write it like \"2031-02-28\" or \"2031-02-28T09:30:00Z\"".into()
        }
        (_, comparison, Expr::Literal(text)) if !comparison.is_equality() && parse_number(text).is_nan() => {
            format!(
                "`{comparison}` compares numbers, and dates such as \"2031-02-28\"; for the order of text, use `lt` or `gt`"
            )
        }
        (subject, Comparison::Equal, Expr::Literal(text)) => unreachable_text(subject, text, true)?,
        (Expr::Call(Function::Count | Function::StringLength | Function::Abs, _), comparison, Expr::Number(bound))
            if !comparison.holds(&0.0, &bound.0) && !comparison.holds(&f64::INFINITY, &bound.0) && bound.0 <= 0.0 =>
        {
            "the value is never below 0".into()
        }
        _ => return None,
    };
    Some(format!("{} never holds: {cause}", shown(expr)))
}

fn starts_like_date(text: &str) -> bool {
    text.chars().take(10).map(|c| if c.is_ascii_digit() { '0' } else { c }).eq("0000-00-00".chars())
}

/// Whether it is so large that some whole numbers next to it are no doubles.
fn is_rounded(number: f64) -> bool {
    number.is_finite() && number.abs() >= 2f64.powi(53)
}

fn of_number_and_time(expr: &Expr, pair: &[Expr]) -> Option<String> {
    let side = |item| pair.iter().find(|side| side.result_type().item() == item);
    let (time, number) = (side(ItemType::Time)?, side(ItemType::Number)?);
    let mend = match number {
        Expr::Number(_) => "write a date like \"2031-02-28\", and a duration like \"PT2H\"",
        _ => "cast the nodes first, as in `xs:dateTime(end) - start` or `max(end/xs:dateTime(.))`",
    };
    Some(format!("{} never holds: {} is a number, and {} is a time; {mend}", shown(expr), shown(number), shown(time)))
}

fn number_added_to_time(expr: &Expr, pair: &[Expr]) -> Option<String> {
    let has_time = pair.iter().any(|side| side.result_type().item() == ItemType::Time);
    let mend = "write a duration like `xs:dayTimeDuration(\"PT1H\")`";
    (has_time && pair.iter().any(|side| matches!(side, Expr::Number(_))))
        .then(|| format!("{} gives nothing, since a number has no unit; {mend}", shown(expr)))
}

fn date_as_text(expr: &Expr, comparison: Comparison, pair: &[Expr]) -> Option<String> {
    let is_date = |side: &Expr| matches!(side, Expr::Literal(text) if parse_number(text).is_nan() && Instant::parse(text).is_some());
    (!comparison.is_equality() && pair.iter().any(is_date))
        .then(|| format!("{} compares text, whatever the zones; to compare dates, write `{comparison}`", shown(expr)))
}

fn in_text_test(expr: &Expr) -> Option<String> {
    let (subject, TextTest::Has(_, part)) = TextTest::of(expr)? else { return None };
    Some(format!("{} never holds: {}", shown(expr), unreachable_text(subject, &part, false)?))
}

/// Why the subject can never be the text, or have it as a part.
fn unreachable_text(subject: &Expr, text: &str, is_whole: bool) -> Option<String> {
    let Expr::Call(function, _) = subject else { return None };
    let possible = match function {
        Function::LowerCase => text.to_lowercase(),
        Function::UpperCase => text.to_uppercase(),
        Function::NormalizeSpace if is_whole => trim_space(text).into(),
        Function::LocalName => text.rsplit(':').next()?.into(),
        _ => return None,
    };
    let name = function.signature().name;
    (possible != text).then(|| format!("{name}() gives no such text; write {}", shown(Expr::Literal(possible.into()))))
}

fn bad_cast(expr: &Expr, cast: Function, argument: &Expr) -> Option<String> {
    let example = match cast {
        Function::AsDate => "2031-02-28",
        Function::AsDateTime => "2031-02-28T09:30:00Z",
        Function::AsDuration => "P1DT12H",
        _ => return None,
    };
    // The parser has turned every cast of a literal that is a time into a constant.
    matches!(argument, Expr::Literal(_))
        .then(|| format!("{} is empty, since the text is not of that type; write it like \"{example}\"", shown(expr)))
}

/// A number is a slip only among operands. As a whole predicate, it is a position.
fn always_true(conditions: &[Expr], are_operands: bool) -> Option<String> {
    let literal = conditions.iter().find(|condition| match condition {
        Expr::Literal(text) => !text.is_empty(),
        Expr::Number(number) => are_operands && number.0 != 0.0,
        _ => false,
    })?;
    Some(format!(
        "{} alone is always true; compare something with it, as in {}",
        shown(literal),
        shown(format_args!("name = {literal}"))
    ))
}

/// `.` or one attribute: it has no second value with which to pass another test.
fn is_single(subject: &Expr) -> bool {
    match subject {
        Expr::Path(Path { start: Start::Context, steps }) => match &steps[..] {
            [step] => step.axis == Axis::Attribute && step.test.is_one_attribute(),
            steps => steps.is_empty(),
        },
        _ => matches!(subject.result_type(), Type::Number | Type::Text),
    }
}

type Test<'a> = (Comparison, &'a Expr);

/// The first two conditions that compare one subject with constants, and of which `clash` says so.
fn clashing_pair(conditions: &[Expr], clash: impl Fn(&Expr, Test<'_>, Test<'_>) -> bool) -> Option<[String; 2]> {
    let conditions = conditions.get(..CONDITIONS_MAX).unwrap_or(conditions);
    conditions.iter().enumerate().find_map(|(index, first)| {
        let (subject, comparison, constant) = first.as_constant_comparison()?;
        let clashes = |second: &&Expr| {
            second.as_constant_comparison().is_some_and(|(other, op, value)| {
                other == subject && clash(subject, (comparison, constant), (op, value))
            })
        };
        conditions[index + 1..].iter().find(clashes).map(|second| [shown(first), shown(second)])
    })
}

fn contradiction(conditions: &[Expr]) -> Option<String> {
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
    conditions.iter().filter(|condition| matches!(condition, Expr::Compare(..))).nth(1)?;
    let number = |constant: &Expr| match constant {
        Expr::Number(number) => number.0,
        Expr::Time(time) => time.micros(),
        _ => f64::NAN,
    };
    let is_empty_range = |lower: Test<'_>, upper: Test<'_>| {
        matches!((lower.0, upper.0), (Greater | GreaterOrEqual, Less | LessOrEqual))
            && number(lower.1) > number(upper.1)
    };
    if let Some([first, second]) = clashing_pair(conditions, |_, a, b| is_empty_range(a, b) || is_empty_range(b, a)) {
        return Some(format!("no one value has both {first} and {second}; swap the bounds, or join them with `or`"));
    }
    let differ = |a: &Expr, b: &Expr| a != b && a.result_type() == b.result_type();
    let [first, second] = clashing_pair(conditions, |subject, a, b| {
        is_single(subject) && (a.0, b.0) == (Equal, Equal) && differ(a.1, b.1)
    })?;
    Some(format!("{first} and {second} never hold together; join them with `or`"))
}

fn excluded_twice(conditions: &[Expr]) -> Option<String> {
    let [first, second] = clashing_pair(conditions, |_, a, b| [a.0, b.0] == [Comparison::NotEqual; 2] && a.1 != b.1)?;
    Some(format!("every value has {first} or {second}; join them with `and`"))
}

fn in_steps(steps: &[Step]) -> Option<String> {
    let is_leaf = |step: &Step| step.test.kinds.and(Kinds::of(Kind::Element).with(Kind::Root)) == Kinds::NONE;
    if let Some(pair) = steps.windows(2).find(|pair| is_leaf(&pair[0]) && pair[1].axis.is_downward()) {
        return Some(format!(
            "{} selects nothing, since {} has no children; leave out the step after it",
            shown(format_args!("{}/{}", pair[0].test, pair[1].test)),
            shown(&pair[0].test)
        ));
    }
    steps.iter().filter(|step| !step.predicates.is_empty()).find_map(|step| {
        let of_position = |predicate: &Expr| match predicate {
            Expr::Number(position) if position.0 < 1.0 => Some(format!(
                "{} selects nothing: positions start at 1",
                shown(format_args!("{}[{predicate}]", step.test))
            )),
            Expr::Call(Function::IndexOf, _) => Some(format!(
                "as a predicate, {} is a position; to ask whether it finds any, write {}",
                shown(predicate),
                shown(format_args!("exists({predicate})"))
            )),
            _ => None,
        };
        let predicates = &step.predicates;
        predicates
            .iter()
            .find_map(of_position)
            .or_else(|| always_true(predicates, false))
            .or_else(|| contradiction(predicates))
    })
}
