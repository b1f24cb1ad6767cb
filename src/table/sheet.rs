//! One table's rows in one document, and what they add up to for each member.

use smallvec::SmallVec;

use super::constant::{Key, Slot};
use super::entries::{Entries, Entry, Payload};
use super::join::Join;
use super::row::Row;
use super::search::Census;
use super::specialize::{LastOrigins, Specializer};
use super::tables::{Owner, Table};
use super::tally::{Change, Moved, Tally};
use super::template::{Measure, NOT_A_NUMBER, View};
use crate::collections::Few;
use crate::tree::{Document, NodeId, score_of};
use crate::xpath::{Evaluator, Expr, Item, Number, Outcome};

/// For so many rows at once, the members that they hold for are counted in bits.
const CENSUS_ROWS_MIN: usize = 64;

/// What a command has done to the members of tables.
#[derive(Default)]
pub(crate) struct News {
    /// Each member whose weight may have changed, with its weight now.
    pub weights: Vec<(Owner, u64)>,
    /// Each node that a member has started (true) or stopped selecting.
    pub nodes: Vec<(Owner, NodeId, bool)>,
    pub rows_computed: u64,
    /// Times that a row was evaluated on constants.
    pub rows_tested: u64,
    pub(super) moved: Moved,
}

impl News {
    /// A holder that has lost its last row and gained another, or the reverse, has not moved.
    fn keep_net_motions(&mut self, from: usize) {
        if self.nodes.len() > from + 1 {
            let mut motions = self.nodes.split_off(from);
            motions.sort_by_key(|&(owner, node, _)| (owner.0, node));
            let of_one = motions.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
            self.nodes.extend(of_one.filter(|all| all.len() % 2 == 1).map(|all| all[0]));
        }
    }
}

#[derive(Debug)]
pub(super) struct Sheet {
    /// By view.
    columns: Box<[Column]>,
}

/// The state of one view.
#[derive(Debug)]
struct Column {
    /// A row that holds for no constants is not kept.
    entries: Entries,
    tally: Tally,
    join: Option<Box<Join>>,
}

struct Replacement {
    node: NodeId,
    /// The old one and the new one.
    entries: [Option<Entry>; 2],
}

impl Sheet {
    pub fn new(table: &Table) -> Self {
        let column = |view: &View| Column {
            entries: Entries::default(),
            tally: Tally::new(&view.measure),
            join: matches!(view.measure, Measure::Joined { .. }).then(Box::default),
        };
        Self { columns: table.template.views.iter().map(column).collect() }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.columns.iter().map(|column| column.entries.len()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0 && self.columns.iter().all(|column| column.join.as_ref().is_none_or(|join| join.is_empty()))
    }

    /// Adds the nodes of a view whose rows must be computed again because the views that it joins have changed.
    pub fn wake(&mut self, view: &View, out: &mut Vec<NodeId>) {
        view.joined.iter().for_each(|&inner| self.columns[inner].join_mut().wake(out));
    }

    /// Computes the rows of some nodes in one view again, and passes the differences on.
    pub fn refresh<'a>(
        &mut self,
        table: &'a Table,
        index: usize,
        evaluator: &Evaluator<'a>,
        nodes: &[NodeId],
        news: &mut News,
    ) -> Outcome<()> {
        let (view, doc) = (&table.template.views[index], evaluator.doc);
        let (inner, [column, ..]) = self.columns.split_at_mut(index) else { unreachable!("each view has a column") };
        let mut last_origins = (view.joined.is_empty() && nodes.len() > 1).then(LastOrigins::default);
        let (mut census, nodes_before) =
            ((nodes.len() >= CENSUS_ROWS_MIN && column.tally.is_count()).then(Census::default), news.nodes.len());
        let mut alike = SmallVec::<[Replacement; 1]>::new();
        for &node in nodes {
            view.joined.iter().for_each(|&joined| inner[joined].join_mut().forget_asker(node));
            let mut new = None;
            if view.anchors.iter().any(|test| doc.passes(test, node)) && doc.is_attached(node) {
                let join = &mut |joined: usize, key, each: &mut dyn FnMut(&Row)| {
                    inner[joined].join_mut().ask(node, key).for_each(each)
                };
                let (fixed, last_origins) = (&table.template.fixed, last_origins.as_mut());
                new = entry_of(view, &mut Specializer { fixed, evaluator, join, last_origins }, node)?;
                news.rows_computed += 1;
            }
            if column.entries.get(node) != new.as_ref() {
                let replacement = Replacement { node, entries: [column.entries.remove(node), new] };
                if alike.first().is_some_and(|first| first.entries != replacement.entries) {
                    column.replace(table, view, std::mem::take(&mut alike), census.as_mut(), news);
                }
                alike.push(replacement);
            }
        }
        column.replace(table, view, alike, census.as_mut(), news);
        if let Some(census) = census {
            table.each_counted(&census, &mut |slot, rows| {
                column.tally.apply(&[slot], Change::of_count(rows), &table.counts_max, &mut news.moved);
            });
        }
        if matches!(view.measure, Measure::Holders(_)) {
            news.keep_net_motions(nodes_before);
        }
        Ok(())
    }

    /// Finds the rows that hold for a new member.
    pub fn add_member(&mut self, table: &Table, slot: Slot, news: &mut News) {
        let constants = &*table.member(slot).constants;
        for Column { entries, tally, .. } in self.columns.iter_mut().filter(|column| column.join.is_none()) {
            let mut ones = 0.0;
            news.rows_tested += entries.each_candidate(constants, |node, Entry { row, payload }| {
                match (row.value(&constants), &mut *tally, payload) {
                    (0.0, ..) => {}
                    (1.0, tally, _) if tally.is_count() => ones += 1.0,
                    (_, Tally::Holders(holdings), Payload::Holders(holders)) => {
                        for &holder in holders {
                            holdings.count(slot, holder, true);
                        }
                        news.moved.insert(slot);
                    }
                    (weight, tally, _) => {
                        let change = Change { node, weights: [0.0, weight], number: payload.number() };
                        tally.apply(&[slot], change, &table.counts_max, &mut news.moved);
                    }
                }
            });
            if ones > 0.0 {
                tally.apply(&[slot], Change::of_count(ones), &table.counts_max, &mut news.moved);
            }
        }
    }

    pub fn remove_member(&mut self, slot: Slot) {
        self.columns.iter_mut().for_each(|column| column.tally.forget(slot));
    }

    /// Tells the weights of the members that have moved.
    pub fn publish(&self, table: &Table, doc: &Document, news: &mut News) {
        let owned =
            news.moved.drain().filter_map(|slot| Some((table.owners[slot as usize]?, self.weight(table, doc, slot))));
        news.weights.extend(owned);
    }

    fn weight(&self, table: &Table, doc: &Document, slot: Slot) -> u64 {
        let Some(result) = &table.member(slot).result else {
            let measure = &table.template.last_view().measure;
            let is_truth = *measure == Measure::Exists || measure.lists_nodes();
            return self.last().tally.weight(slot).min(if is_truth { 1 } else { u64::MAX });
        };
        if self.columns.iter().all(|column| column.tally.weight(slot) == 0) {
            return 0;
        }
        let measures = table.template.views.iter().zip(&self.columns);
        let number = evaluate(result, doc, measures.map(|(view, column)| column.tally.number(&view.measure, slot)));
        score_of(number).max(NOT_A_NUMBER)
    }

    fn last(&self) -> &Column {
        self.columns.last().expect("a template has a view")
    }

    pub fn selected(&self, slot: Slot) -> &Few<NodeId> {
        self.last().tally.nodes(slot)
    }

    /// Passes on the members that select the node, and returns how often it evaluated a row.
    pub fn each_selecting(&self, table: &Table, node: NodeId, each: &mut dyn FnMut(Owner)) -> u64 {
        if let Tally::Holders(holdings) = &self.last().tally {
            holdings.members(node).filter_map(|slot| table.owners[slot as usize]).for_each(each);
            return 0;
        }
        let Some(entry) = self.last().entries.get(node) else { return 0 };
        table.differences([&Row::FALSE, &entry.row], None, &mut |slots, _| {
            slots.iter().filter_map(|&slot| table.owners[slot as usize]).for_each(&mut *each);
        })
    }
}

/// A member's result, given the measures of its views.
pub(super) fn evaluate(result: &Expr, doc: &Document, measures: impl Iterator<Item = Option<f64>>) -> f64 {
    let evaluator = Evaluator::new(doc, u64::MAX);
    measures.enumerate().for_each(|(variable, measure)| evaluator.bind(variable, measure.map(Item::Number)));
    evaluator.number_at(result, NodeId::ROOT).expect("there is no limit on steps")
}

impl Column {
    fn join_mut(&mut self) -> &mut Join {
        self.join.as_mut().expect("a view that is joined has a join")
    }

    /// The nodes have equal entries, as the children of one record often do. So one search serves them all.
    fn replace(
        &mut self,
        table: &Table,
        view: &View,
        alike: SmallVec<[Replacement; 1]>,
        census: Option<&mut Census>,
        news: &mut News,
    ) {
        match alike.first().map(|first| first.entries.each_ref().map(Option::as_ref)) {
            Some([Some(old), Some(new)]) if old.payload != new.payload || self.join.is_some() => {
                self.pass_on(table, view, [None, Some(new)], &alike, None, news);
                self.pass_on(table, view, [Some(old), None], &alike, None, news);
            }
            entries => self.pass_on(table, view, entries.unwrap_or_default(), &alike, census, news),
        }
        for Replacement { node, entries: [_, new] } in alike {
            new.into_iter().for_each(|entry| self.entries.insert(node, entry));
        }
    }

    /// The old entry and the new one have the same payload.
    fn pass_on(
        &mut self,
        table: &Table,
        view: &View,
        entries: [Option<&Entry>; 2],
        alike: &[Replacement],
        census: Option<&mut Census>,
        news: &mut News,
    ) {
        let Some(Entry { row, payload }) = entries[0].or(entries[1]) else { return };
        if let Payload::Key(key) = *payload {
            return self.join_mut().count(key, row, alike.len() as i32 * if entries[0].is_some() { -1 } else { 1 });
        }
        let nothing = Row::FALSE;
        let rows = entries.map(|entry| entry.map_or(&nothing, |entry| &entry.row));
        let census = census.map(|census| (census, alike.len()));
        news.rows_tested += table.differences(rows, census, &mut |slots, weights| {
            if let (Tally::Holders(holdings), Payload::Holders(holders)) = (&mut self.tally, payload) {
                let has_come = weights[0] == 0.0;
                for (slot, owner) in slots.iter().filter_map(|&slot| Some((slot, table.owners[slot as usize]?))) {
                    news.moved.insert(slot);
                    let moved =
                        alike.iter().flat_map(|_| holders).filter(|&&node| holdings.count(slot, node, has_come));
                    news.nodes.extend(moved.map(|&node| (owner, node, has_come)));
                }
                return;
            }
            for &Replacement { node, .. } in alike {
                let change = Change { node, weights, number: payload.number() };
                self.tally.apply(slots, change, &table.counts_max, &mut news.moved);
                if view.measure == Measure::Nodes {
                    let owners = slots.iter().filter_map(|&slot| table.owners[slot as usize]);
                    news.nodes.extend(owners.map(|owner| (owner, node, change.is_arrival())));
                }
            }
        });
    }
}

fn entry_of<'a>(view: &'a View, specializer: &mut Specializer<'a, '_>, node: NodeId) -> Outcome<Option<Entry>> {
    const CONTEXT: &Expr = &Expr::CONTEXT;
    let (row, evaluator) = (specializer.row(&view.formula, node)?, specializer.evaluator);
    let number = |number| Payload::Number(Number(number));
    let payload = match &view.measure {
        _ if row.is_false() => None,
        Measure::Exists | Measure::Count | Measure::Nodes => Some(Payload::Nothing),
        Measure::Holders(way_up) => {
            let holders: Box<[_]> = evaluator.select(way_up, node)?.into_iter().collect();
            (!holders.is_empty()).then_some(Payload::Holders(holders))
        }
        Measure::Sum(term) => Some(number(evaluator.number_at(term, node)?)),
        Measure::Average => Some(evaluator.number_at(CONTEXT, node)?).filter(|term| !term.is_nan()).map(number),
        Measure::Extreme { bound, is_least } => match specializer.row(bound, node)? {
            Row::Bound(Number(best), ..) if !best.is_nan() => Some(number(if *is_least { -best } else { best })),
            _ => None,
        },
        Measure::Joined { by_value: true } => Some(Payload::Key(Key::of_text(&evaluator.string_at(CONTEXT, node)?))),
        Measure::Joined { by_value: false } => Some(Payload::Key(Key::ANY)),
    };
    Ok(payload.map(|payload| Entry { row, payload }))
}
