//! `status`: how far a pattern matches a document.

use super::Engine;
use super::command::Status;
use super::documents::Stored;
use super::emit::as_solutions;
use super::listing::Listing;
use super::reply::{Report, StepCount};
use crate::diagnosis::diagnose;
use crate::error::Result;
use crate::limits::Limits;
use crate::probe::{Lookup, Probes, Scratch, Tracker, Work};
use crate::tree::{Document, NodeId};
use crate::twig::{self, Goal, Graph, Link, Term};
use crate::xpath::{self, Clock, Dialect, Evaluator, Timing};

const TRACES_MAX: usize = 10_000;

impl Engine {
    /// Shows how far a subscription matches a document, step by step, and says why if it does not match.
    ///
    /// # Errors
    /// [`Code::NotFound`](crate::Code::NotFound), or a limit.
    pub fn status(&self, status: &Status) -> Result<Report> {
        let subscription = &self.subscriptions[self.subscriptions.slot(&status.id)?];
        let stored @ Stored { id, version, doc, probes, .. } = self.documents.get(&status.doc)?;
        let mut report =
            Report { version: *version, filtered_out: !subscription.filter.matches(id), ..Report::default() };
        report.failed = !report.filtered_out && probes.has_failed(&self.graph, subscription.top);
        if report.failed {
            return Ok(report);
        }
        report.matched = stored.view(&self.graph, &self.settings, self.now).extent(subscription.top) > 0;
        let (limits, doc) = (&self.settings.limits, &*doc.read());
        let definition = subscription.definition();
        let clock = Clock { now: self.now, modified: stored.modified };
        let dialect = Dialect::checked(&definition.namespaces, &definition.variables)?.timed(Timing::At(clock));
        if !report.matched {
            report.diagnosis = diagnose(&subscription.pattern, dialect, doc, clock, limits);
        }
        // The shared graph merges and rewrites twigs, so the counts come from new probes for the pattern as written.
        let expr = xpath::parse(&subscription.pattern, dialect, &Limits::for_stored_patterns())?.expr;
        let has_solutions = twig::has_solutions(&expr);
        let shape = twig::unlifted(&expr, if has_solutions { Goal::Solutions } else { Goal::Truth });
        let (mut probes, mut scratch, work) = (Probes::default(), Scratch::default(), Work::default());
        let (graph, top) = Graph::of(shape, |graph, change| {
            Tracker::new(
                self.settings.context(graph, id, clock, &work),
                self.settings.budget(),
                &mut probes,
                &mut scratch,
            )
            .follow(doc, change);
        });
        if !probes.failed.is_empty() {
            // The subscription itself has not failed: its filter leaves the document out, or that grew by small edits.
            return Ok(report);
        }
        let weight = probes.top_weight(&graph, top);
        let lookup = Lookup::new(self.settings.context(&graph, id, clock, &work), &probes);
        count_steps(&graph, lookup, doc, &graph.twig(top).terms, (0, false), &mut report.steps);
        if has_solutions {
            let (solutions, capped) = as_solutions(weight);
            (report.solutions, report.solutions_capped) = (Some(solutions), capped);
            let count_max = if weight == 0 { 0 } else { status.limit.min(TRACES_MAX) };
            let traces = match graph.twig(top).global() {
                Some(_) => Evaluator::new(doc, Evaluator::budget(doc, limits.work_steps_max))
                    .trace(&expr, NodeId::ROOT, count_max)
                    .unwrap_or_default(),
                None => lookup.trace(doc, NodeId::ROOT, top, count_max),
            };
            let mut listing = Listing::new(doc, limits, false, None, clock);
            let describe = |nodes: Vec<NodeId>| nodes.into_iter().map(|node| listing.describe(node)).collect();
            report.traces = traces.into_iter().map(describe).collect();
            listing.check_whole()?;
        }
        Ok(report)
    }
}

fn count_steps(
    graph: &Graph,
    lookup: Lookup<'_>,
    doc: &Document,
    terms: &[Term<Link>],
    (depth, negated): (usize, bool),
    out: &mut Vec<StepCount>,
) {
    for term in terms {
        match term {
            Term::Branch(link) => {
                let (step, id) = (twig::describe_step(graph, link), link.edge.twig());
                out.push(StepCount { step, depth, count: lookup.holders(doc, id).len(), negated });
                count_steps(graph, lookup, doc, &graph.twig(id).terms, (depth + 1, false), out);
            }
            Term::Not(terms) => count_steps(graph, lookup, doc, terms, (depth, !negated), out),
            Term::Any(choices) => {
                choices.iter().for_each(|terms| count_steps(graph, lookup, doc, terms, (depth, negated), out))
            }
            _ => {}
        }
    }
}
