//! A template, and a member of its table.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::backward::is_reversible;
use super::constant::{Constant, Hole};
use super::formula::Formula;
use crate::collections::keyed_hash;
use crate::tree::{Kind, NodeTest, ValueKey};
use crate::xpath::{Expr, Reads, Source};

/// The weight of a member whose result is NaN. Every number scores more.
pub(crate) const NOT_A_NUMBER: u64 = 1;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Template {
    /// A view that is joined comes before the one that joins it.
    pub views: Vec<View>,
    /// Twigs could count its members, so rows are worth their cost only while they are small.
    pub has_counted_twigs: bool,
    /// By hole, the constants that all members have in common.
    pub fixed: Box<[Option<Constant>]>,
    pub fingerprint: u64,
}

/// The rows of one path of the pattern.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct View {
    /// Only a node that passes one of them has a row.
    pub anchors: Vec<NodeTest>,
    pub formula: Formula,
    pub measure: Measure,
    pub reads: Reads,
    /// The views that its formula joins.
    pub joined: Vec<usize>,
}

/// What is kept, for each member, of the rows that hold for it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Measure {
    /// Whether there are any.
    Exists,
    /// The sum of their weights.
    Count,
    Nodes,
    /// The nodes that the path leads to from theirs.
    Holders(Expr),
    /// Of each node's number.
    Sum(Expr),
    /// Of the nodes' values that are numbers.
    Average,
    /// Of the numbers that the bound compares with its hole.
    Extreme {
        bound: Formula,
        is_least: bool,
    },
    /// Nothing. Another view joins the rows: by their nodes' values, or all as one.
    Joined {
        by_value: bool,
    },
}

/// A template with its constants. It gives each document a weight, which is 0 where no row holds for it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Member {
    pub(super) template: Arc<Template>,
    pub(super) constants: Box<[Constant]>,
    /// A number computed from the views' measures, which are its variables. The weight is then its score.
    /// Without it, the weight is the last view's measure.
    pub(super) result: Option<Box<Expr>>,
    /// A count above this tells its subscribers no more than this does. It is at least 1.
    pub(super) count_max: u64,
}

impl View {
    pub fn new(anchors: Vec<NodeTest>, formula: Formula, measure: Measure) -> Self {
        let (mut reads, mut joined) = (Reads::default(), Vec::new());
        let contexts = anchors.iter().map(|test| reads.add(Source::Context, test.clone())).collect();
        let context = reads.joined(contexts);
        formula.add_reads(&mut reads, context);
        match &measure {
            Measure::Sum(term) => reads.visit_values(term, context),
            Measure::Holders(way_up) => drop(reads.visit_nodes(way_up, context)),
            Measure::Extreme { bound, .. } => bound.add_reads(&mut reads, context),
            Measure::Average | Measure::Joined { by_value: true } => reads.visit_values(&Expr::CONTEXT, context),
            _ => {}
        }
        formula.each_part(&mut |part| {
            joined.extend(if let Formula::Join { view, .. } = part { Some(*view) } else { None })
        });
        Self { anchors, formula, measure, reads, joined }
    }

    /// Whether one edit can have all its rows computed again, or a row that reads the whole document.
    pub fn reads_everywhere(&self) -> bool {
        let is_on_root = self.anchors.iter().all(|test| test.kinds.single() == Some(Kind::Root));
        self.reads.list.iter().any(|read| match read.source {
            Source::Anywhere => true,
            Source::Step { axis, .. } => is_on_root || !is_reversible(axis),
            _ => false,
        })
    }
}

impl Template {
    pub fn new(views: Vec<View>, fixed: Box<[Option<Constant>]>, has_counted_twigs: bool) -> Self {
        Self { fingerprint: keyed_hash((&views, &fixed, has_counted_twigs)), views, fixed, has_counted_twigs }
    }

    pub fn anchors(&self) -> impl Iterator<Item = &NodeTest> {
        self.views.iter().flat_map(|view| &view.anchors)
    }

    /// The holes of the tests without which no row of the last view holds.
    pub fn required_holes(&self) -> Vec<Hole> {
        let mut holes = Vec::new();
        self.last_view()
            .formula
            .each_required(None, &mut |test, _| test.each_part(&mut |part| holes.extend(part.hole())));
        holes
    }

    pub fn last_view(&self) -> &View {
        self.views.last().expect("a template has a view")
    }
}

impl Hash for Template {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
    }
}

impl Member {
    pub fn has_scores(&self) -> bool {
        self.result.is_some() || matches!(self.template.last_view().measure, Measure::Extreme { .. })
    }

    /// A document has no rows unless one of its nodes passes one of these.
    pub fn anchors(&self) -> impl Iterator<Item = &NodeTest> {
        self.template.anchors()
    }

    /// No row holds for the member unless a node that passes the test has one of the values.
    pub fn needed_values(&self) -> Option<(NodeTest, Vec<ValueKey>)> {
        let Template { views, fixed, .. } = &*self.template;
        let mut measured = views.iter().filter(|view| !matches!(view.measure, Measure::Joined { .. }));
        let (view, mut needed) = (measured.next().filter(|_| measured.next().is_none())?, None);
        view.formula.each_required(view.anchors.first().filter(|_| view.anchors.len() == 1), &mut |part, test| {
            if let (Some(hole), Some(test)) = (part.hole(), test.filter(|test| test.valued().is_some()))
                && let fixed = fixed[hole as usize].as_ref()
                && let Constant::Keys(keys) = fixed.unwrap_or(&self.constants[hole as usize])
                // A key that varies is the rarer one.
                && (needed.is_none() || fixed.is_none())
            {
                needed = Some((test.clone(), keys.iter().map(|&(_, value)| value).collect()));
            }
        });
        needed
    }
}
