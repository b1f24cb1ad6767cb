//! One table's rows in one document, and what they add up to for each member.

use smallvec::SmallVec;

use super::column::{Column, Replacement};
use super::constant::{Key, Slot};
use super::entries::{Entries, Entry, Payload};
use super::news::News;
use super::row::Row;
use super::search::Census;
use super::selected::Selected;
use super::specialize::{LastOrigins, Specializer};
use super::tables::Table;
use super::tally::{Change, Tally};
use super::template::{Measure, NOT_A_NUMBER, View};
use crate::tree::{Document, NodeId, score_of};
use crate::xpath::{Evaluator, Expr, Item, Number, Outcome};

/// For so many rows at once, the members that they hold for are counted in bits.
const CENSUS_ROWS_MIN: usize = 64;

#[derive(Debug)]
pub(super) struct Sheet {
    /// By view.
    columns: Box<[Column]>,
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
                new = entry_of(
                    view,
                    &mut Specializer { fixed, evaluator, join, last_origins, last_numbers: None },
                    node,
                )?;
                news.rows_computed += 1;
            }
            if column.entries.get(node) != new.as_ref() {
                let replacement = Replacement { node, entries: [column.entries.remove(node), new] };
                if alike.first().is_some_and(|first| first.entries != replacement.entries) {
                    column.replace(table, std::mem::take(&mut alike), census.as_mut(), news);
                }
                alike.push(replacement);
            }
        }
        column.replace(table, alike, census.as_mut(), news);
        if let Some(census) = census {
            table.each_counted(&census, &mut |slot, rows| {
                column.tally.apply(&[slot], Change::of_count(rows), &table.count_limits, &mut news.moved);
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
            let (mut ones, mut last) = (0, None::<(&Row, f64)>);
            let known_ones = entries.each_candidate(constants, tally.is_count(), |node, Entry { row, payload }| {
                let known = last.filter(|(last, _)| last.is_shared_with(row));
                news.rows_tested += u64::from(known.is_none());
                let (_, value) = *last.insert(known.unwrap_or_else(|| (row, row.value(&constants))));
                match (value, &mut *tally) {
                    (0.0, _) => {}
                    (1.0, tally) if tally.is_count() => ones += 1,
                    (_, Tally::Nodes(selected)) => {
                        for &node in payload.nodes(&node) {
                            selected.count(slot, node, true);
                        }
                        news.moved.insert(slot);
                    }
                    (weight, tally) => {
                        let change = Change { weights: [0.0, weight], number: payload.number() };
                        tally.apply(&[slot], change, &table.count_limits, &mut news.moved);
                    }
                }
            });
            if let count @ 1.. = ones + known_ones {
                tally.apply(&[slot], Change::of_count(count.into()), &table.count_limits, &mut news.moved);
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
            let is_truth = table.template.last_view().measure == Measure::Exists || self.selected().is_some();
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

    /// `None` unless its table lists nodes.
    pub fn selected(&self) -> Option<&Selected> {
        self.last().tally.selected()
    }
}

/// A member's result, given the measures of its views.
pub(super) fn evaluate(result: &Expr, doc: &Document, measures: impl Iterator<Item = Option<f64>>) -> f64 {
    let evaluator = Evaluator::new(doc, u64::MAX);
    measures.enumerate().for_each(|(variable, measure)| evaluator.bind(variable, measure.map(Item::Number)));
    evaluator.number_at(result, NodeId::ROOT).expect("there is no limit on steps")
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
