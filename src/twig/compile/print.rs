//! Draws a twig as a tree.

use std::fmt::Write;

use crate::tree::format_number;
use crate::twig::constants::ValueTest;
use crate::twig::graph::Graph;
use crate::twig::ids::{Slot, TwigId};
use crate::twig::term::{Link, Subject, Term};
use crate::xpath::{Expr, Instant, Time};

/// One line for each step and each condition that is not on the step's own line.
pub(crate) fn draw(graph: &Graph, top: TwigId) -> String {
    let mut out = format!("document{}\n", own_conditions(graph, top));
    draw_terms(graph, &graph.twig(top).terms, "", true, &mut out);
    out
}

/// The step that a link leads to, with the conditions on its own value: `//price[. > 9]`.
pub(crate) fn describe_step(graph: &Graph, link: &Link) -> String {
    let id = link.edge.twig();
    let Subject::Node(test) = &graph.test_of(id).subject else { return "/".into() };
    format!("{}{test}{}", if link.edge.slot() == Slot::Descendants { "//" } else { "/" }, own_conditions(graph, id))
}

fn own_conditions(graph: &Graph, id: TwigId) -> String {
    graph.twig(id).terms.iter().filter_map(inline).map(|condition| format!("[{condition}]")).collect()
}

/// The term as a predicate, if it involves no other step.
fn inline(term: &Term<Link>) -> Option<String> {
    let all = |terms: &[Term<Link>]| match terms {
        [] => Some("true()".into()),
        _ => terms.iter().map(inline).collect::<Option<Vec<_>>>().map(|parts| parts.join(" and ")),
    };
    Some(match term {
        Term::Branch(_) | Term::Residual(_) | Term::Select(_) | Term::Member(_) => return None,
        Term::Value(test) => describe_value(test),
        Term::Score(_) => "is a number".into(),
        Term::First => "is the first".into(),
        Term::Not(terms) if terms.is_empty() => "false()".into(),
        Term::Not(terms) => format!("not({})", all(terms)?),
        Term::Any(choices) => {
            format!("({})", choices.iter().map(|terms| all(terms)).collect::<Option<Vec<_>>>()?.join(" or "))
        }
    })
}

fn describe_value(test: &ValueTest) -> String {
    let literal = |text: &str| Expr::Literal(text.into());
    match test {
        ValueTest::Equals(text) => format!(". = {}", literal(text)),
        ValueTest::EqualsNumber(number) => format!(". = {}", format_number(number.0)),
        ValueTest::Has(placement, part) => {
            Expr::Call(placement.function(), vec![Expr::CONTEXT, literal(part)]).to_string()
        }
        ValueTest::Matches(regex) => format!("matches(., {regex})"),
        ValueTest::AtLeast(direction, score) => {
            // "Above x" is kept as "at least the next number after x". The shorter spelling is the one that was written.
            let [inclusive, strict] = [*score, score - 1].map(|score| direction.number(score));
            let is_strict = match direction.is_of_dates() {
                true => strict % 1000.0 == 0.0,
                false => format_number(strict).len() < format_number(inclusive).len(),
            };
            let (bound, equal) = if is_strict { (strict, "") } else { (inclusive, "=") };
            let bound = match Instant::in_utc(bound).filter(|_| direction.is_of_dates()) {
                Some(instant) => literal(&Time::Instant(instant).to_string()),
                None => Expr::number(bound),
            };
            format!(". {}{equal} {bound}", if direction.is_rising() { '>' } else { '<' })
        }
    }
}

fn draw_terms(graph: &Graph, terms: &[Term<Link>], indent: &str, skip_inline: bool, out: &mut String) {
    let terms: Vec<_> = terms.iter().filter(|term| !skip_inline || inline(term).is_none()).collect();
    for (index, &term) in terms.iter().enumerate() {
        let below = branch_off(indent, index + 1 == terms.len(), out);
        let _ = match (term, inline(term)) {
            (_, Some(condition)) => writeln!(out, "{condition}"),
            (Term::Branch(link), _) if link.at_least > 1 => {
                writeln!(out, "{} (at least {})", describe_step(graph, link), link.at_least)
            }
            (Term::Branch(link), _) => writeln!(out, "{}", describe_step(graph, link)),
            (Term::Residual(residual) | Term::Select(residual), _) => writeln!(out, "evaluate {}", residual.expr),
            (Term::Not(_), _) => writeln!(out, "not"),
            _ => writeln!(out, "any of"),
        };
        match term {
            _ if inline(term).is_some() => {}
            Term::Branch(link) => draw_terms(graph, &graph.twig(link.edge.twig()).terms, &below, true, out),
            Term::Not(terms) => draw_terms(graph, terms, &below, false, out),
            Term::Any(choices) => {
                for (index, terms) in choices.iter().enumerate() {
                    let inner = branch_off(&below, index + 1 == choices.len(), out);
                    let word = if index == 0 { "either" } else { "or" };
                    let _ = writeln!(out, "{word}{}", if terms.is_empty() { " true()" } else { "" });
                    draw_terms(graph, terms, &inner, false, out);
                }
            }
            _ => {}
        }
    }
}

/// Starts a line, and returns the indent of the lines below it.
fn branch_off(indent: &str, is_last: bool, out: &mut String) -> String {
    out.extend([indent, if is_last { "└─ " } else { "├─ " }]);
    [indent, if is_last { "   " } else { "│  " }].concat()
}
