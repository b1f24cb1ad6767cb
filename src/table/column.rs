//! One view's rows in one document, and what a change of some of them does to the members.

use smallvec::SmallVec;

use super::constant::Slot;
use super::entries::{Entries, Entry, Payload};
use super::join::Join;
use super::news::News;
use super::row::Row;
use super::search::{Census, Contrast};
use super::tables::{FewSlots, Table};
use super::tally::{Change, Tally};
use crate::tree::NodeId;

#[derive(Debug)]
pub(super) struct Column {
    /// A row that holds for no constants is not kept.
    pub entries: Entries,
    pub tally: Tally,
    pub join: Option<Box<Join>>,
}

pub(super) struct Replacement {
    pub node: NodeId,
    /// The old one and the new one.
    pub entries: [Option<Entry>; 2],
}

impl Column {
    pub fn join_mut(&mut self) -> &mut Join {
        self.join.as_mut().expect("a view that is joined has a join")
    }

    /// The nodes have equal entries, as the children of one record often do. So one search serves them all.
    pub fn replace(
        &mut self,
        table: &Table,
        alike: SmallVec<[Replacement; 1]>,
        census: Option<&mut Census>,
        news: &mut News,
    ) {
        match alike.first().map(|first| first.entries.each_ref().map(Option::as_ref)) {
            Some([Some(old), Some(new)]) if old.payload != new.payload || self.join.is_some() => {
                self.pass_on(table, [None, Some(new)], &alike, None, news);
                self.pass_on(table, [Some(old), None], &alike, None, news);
            }
            entries => self.pass_on(table, entries.unwrap_or_default(), &alike, census, news),
        }
        for Replacement { node, entries: [_, new] } in alike {
            new.into_iter().for_each(|entry| self.entries.insert(node, entry));
        }
    }

    /// The old entry and the new one have the same payload.
    fn pass_on(
        &mut self,
        table: &Table,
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
        let contrast = Contrast::of(rows);
        let known = self.few_selecting(alike[0].node, payload).filter(|_| contrast.steps() > rows[1].steps());
        let mut take = |slots: &[Slot], weights: [f64; 2]| {
            let mut apply = |tally: &mut Tally, weights| {
                tally.apply(slots, Change { weights, number: payload.number() }, &table.count_limits, &mut news.moved);
            };
            match &mut self.tally {
                Tally::Nodes(selected) => {
                    let has_come = weights[0] == 0.0;
                    for (slot, owner) in slots.iter().filter_map(|&slot| Some((slot, table.owners[slot as usize]?))) {
                        news.moved.insert(slot);
                        let nodes = alike.iter().flat_map(|one| payload.nodes(&one.node));
                        let moved = nodes.filter(|&&node| selected.count(slot, node, has_come));
                        news.nodes.extend(moved.map(|&node| (owner, node, has_come)));
                    }
                }
                // A product of larger weights might be rounded.
                tally if tally.is_count() && weights[0].max(weights[1]) == 1.0 => {
                    apply(tally, weights.map(|weight| weight * alike.len() as f64));
                }
                tally => alike.iter().for_each(|_| apply(tally, weights)),
            }
        };
        let tested = match known {
            Some(old) => table.differences_from(old, rows[1], &mut take),
            None => table.differences(&contrast, census, &mut take),
        };
        news.rows_tested += tested;
    }

    /// The members that the node's own row holds for, if the tally knows them, and they are few.
    fn few_selecting(&self, node: NodeId, payload: &Payload) -> Option<FewSlots> {
        let selected = self.tally.selected().filter(|_| *payload == Payload::Nothing)?;
        let slots: FewSlots = selected.members(node).take(FewSlots::new().inline_size() + 1).collect();
        (!slots.spilled()).then_some(slots)
    }
}
