//! Elements of one name as the rows of a table, with a column for each of their details.

use std::ops::Range;

use super::clues::{Clues, Naming};
use super::details::{Detail, details};
use super::pairs::{List, Pairs, Versions};
use crate::collections::{Map, keyed_hash};
use crate::tree::{NodeId, parse_number};

/// So many elements that are paired already are enough to show which values are common.
const SETTLED_MAX: usize = 256;
const COLUMNS_MAX: usize = 64;
/// Fewer values than this may be unique by chance.
const SINGLES_MIN: usize = 16;

/// The open old rows come first, then the open new ones, and then those that only show what is common.
pub(super) struct Records<'a> {
    pub versions: Versions<'a>,
    pub lists: &'a [List],
    pub rows: Vec<Row>,
    pub olds: Range<usize>,
    pub news: Range<usize>,
    pub columns: Vec<Column>,
    /// By list.
    pub orders: Vec<Order>,
    /// Rows of siblings that are in both versions.
    pub settled: usize,
}

pub(super) struct Row {
    pub node: NodeId,
    /// Rows with the same number are siblings.
    pub list: usize,
    /// Whether it is in the old version, and in the new.
    pub sides: [bool; 2],
    /// Among its siblings, if it is open.
    pub position: usize,
    /// The nearest siblings before and after it that are paired, as new nodes.
    pub neighbours: [Option<NodeId>; 2],
}

pub(super) struct Column {
    /// That of its details.
    path: u64,
    /// By row, the hash of the value, or 0.
    pub values: Vec<u64>,
    /// By row, how many rows have its value, in the version where more do.
    pub holders: Vec<u32>,
    pub clues: Clues,
    pub depth: usize,
    pub is_listed: bool,
    /// Hardly a value occurs twice in one version, even under different parents.
    pub is_unique: bool,
    /// A value that only one row has is a mark of that row. That needs a unique column, or one that is named like a key
    /// and is unique for most rows, as the calling codes of countries are.
    pub marks_rows: bool,
    /// Values that occur in both versions.
    pub lasting: usize,
}

/// What the paired siblings of a list show of its order.
#[derive(Clone, Copy, Default)]
pub(super) struct Order {
    pub paired: usize,
    pub is_kept: bool,
}

impl<'a> Records<'a> {
    /// `others` are elements of the same name elsewhere in the new version, in document order.
    pub fn new(versions: Versions<'a>, lists: &'a [List], others: &[NodeId], pairs: &Pairs) -> Self {
        let row = |list, sides| move |&node: &NodeId| Row { node, list, sides, position: 0, neighbours: [None; 2] };
        let numbered = || lists.iter().enumerate();
        let mut rows: Vec<_> =
            numbered().flat_map(|(at, list)| list.open_olds.iter().map(row(at, [true, false]))).collect();
        let olds = 0..rows.len();
        rows.extend(numbered().flat_map(|(at, list)| list.open_news.iter().map(row(at, [false, true]))));
        let news = olds.end..rows.len();
        let is_paired = |node: &&NodeId| pairs.old_of(**node).is_some();
        let settled = numbered().flat_map(|(at, list)| list.news.iter().filter(is_paired).map(row(at, [true, true])));
        rows.extend(settled.take(SETTLED_MAX));
        let settled = rows.len() - news.end;
        let families = others.chunk_by(|&a, &b| versions.new.parent(a) == versions.new.parent(b));
        rows.extend((lists.len()..).zip(families).flat_map(|(at, family)| family.iter().map(row(at, [false, true]))));

        let mut records = Self { versions, lists, rows, olds, news, columns: Vec::new(), orders: Vec::new(), settled };
        records.fill_columns();
        records.locate(|old| pairs.new_of(old));
        records
    }

    pub fn details_of(&self, row: usize) -> Vec<Detail<'a>> {
        details(if self.olds.contains(&row) { self.versions.old } else { self.versions.new }, self.rows[row].node)
    }

    fn fill_columns(&mut self) {
        /// Of each column, the forms of so many values are looked at.
        const SAMPLES: usize = 5;
        // The table must not outgrow the documents, whatever their elements hold.
        let nodes = self.versions.old.node_count() + self.versions.new.node_count();
        let columns_max = (4 * nodes / self.rows.len()).clamp(8, COLUMNS_MAX);
        let (mut by_path, mut forms) = (Map::<u64, usize>::default(), Vec::<Vec<_>>::new());
        for row in 0..self.rows.len() {
            for detail in self.details_of(row) {
                if self.columns.len() < columns_max && row < self.news.end && !by_path.contains_key(&detail.path) {
                    by_path.insert(detail.path, self.columns.len());
                    self.columns.push(Column::new(&detail, self.rows.len()));
                    forms.push(Vec::new());
                }
                let Some(&index) = by_path.get(&detail.path) else { continue };
                self.columns[index].values[row] = detail.hash;
                self.columns[index].is_listed |= detail.is_listed;
                if forms[index].len() < SAMPLES {
                    forms[index].push(Clues::of(&detail).form);
                }
            }
        }
        for (column, mut forms) in self.columns.iter_mut().zip(forms) {
            forms.sort_unstable();
            column.clues.form = forms[forms.len() / 2];
            column.count(&self.rows);
        }
    }

    /// For each column of amounts, the number in each row, or NaN.
    pub fn amounts(&self) -> Vec<Vec<f64>> {
        let paths: Vec<_> = self.columns.iter().filter(|it| it.clues.is_amount()).map(|it| it.path).collect();
        let mut amounts = vec![vec![f64::NAN; self.rows.len()]; paths.len()];
        for row in (0..self.rows.len()).filter(|_| !paths.is_empty()) {
            for detail in self.details_of(row) {
                if let Some(column) = paths.iter().position(|&path| path == detail.path) {
                    amounts[column][row] =
                        Some(parse_number(detail.text)).filter(|it| it.is_finite()).unwrap_or(f64::NAN);
                }
            }
        }
        amounts
    }

    /// Finds where the open rows stand among their siblings that `new_of` pairs.
    pub fn locate(&mut self, new_of: impl Fn(NodeId) -> Option<NodeId>) {
        let (mut olds, mut news) = self.rows[..self.news.end].split_at_mut(self.news.start);
        self.orders.clear();
        for list in self.lists {
            let anchor_of_old = |old| new_of(old).filter(|&new| list.news.binary_search(&new).is_ok());
            let anchors: Vec<_> = list.olds.iter().map(|&old| anchor_of_old(old)).collect();
            let own = olds.split_off_mut(..list.open_olds.len()).unwrap_or_default();
            note_neighbours(&list.olds, &anchors, own);

            // A new document has its nodes in slot order.
            let mut paired: Vec<_> = anchors.into_iter().flatten().collect();
            let falls = paired.windows(2).filter(|pair| pair[0] > pair[1]).count();
            self.orders.push(Order { paired: paired.len(), is_kept: falls * 5 < paired.len() });
            paired.sort_unstable();
            let anchors: Vec<_> = list.news.iter().map(|new| paired.binary_search(new).ok().map(|_| *new)).collect();
            let own = news.split_off_mut(..list.open_news.len()).unwrap_or_default();
            note_neighbours(&list.news, &anchors, own);
        }
    }

    /// The value of one column, or of two together. 0 if a part is missing.
    pub fn value(&self, columns: &[usize], row: usize) -> u64 {
        let mut parts = columns.iter().map(|&column| self.columns[column].values[row]);
        let first = parts.next().unwrap_or(0);
        parts.fold(first, |all, part| if all == 0 || part == 0 { 0 } else { keyed_hash((all, part)) | 1 })
    }
}

/// `rows` are some of the siblings, in their order. `anchors` has an entry for each sibling.
fn note_neighbours(siblings: &[NodeId], anchors: &[Option<NodeId>], rows: &mut [Row]) {
    let (mut next_row, mut first_waiting, mut before) = (0, 0, None);
    for (position, (&sibling, &anchor)) in siblings.iter().zip(anchors).enumerate() {
        if anchor.is_some() {
            rows[first_waiting..next_row].iter_mut().for_each(|row| row.neighbours[1] = anchor);
            first_waiting = next_row;
        }
        if let Some(row) = rows.get_mut(next_row).filter(|row| row.node == sibling) {
            (row.position, row.neighbours) = (position, [before, None]);
            next_row += 1;
        }
        before = anchor.or(before);
    }
}

impl Column {
    fn new(detail: &Detail<'_>, rows: usize) -> Self {
        let (&Detail { path, depth, .. }, values, clues) = (detail, vec![0; rows], Clues::of(detail));
        Self {
            path,
            values,
            holders: Vec::new(),
            clues,
            depth,
            is_listed: false,
            is_unique: false,
            marks_rows: false,
            lasting: 0,
        }
    }

    pub fn is_rare(&self, row: usize) -> bool {
        self.marks_rows && self.holders[row] == 1
    }

    fn count(&mut self, rows: &[Row]) {
        let mut counts = Map::<u64, [u32; 2]>::default();
        for (&value, row) in self.values.iter().zip(rows).filter(|(value, _)| **value != 0) {
            let count = counts.entry(value).or_default();
            (0..2).for_each(|side| count[side] += u32::from(row.sides[side]));
        }
        let holders = |&[old, new]: &[u32; 2]| old.max(new);
        self.holders = self.values.iter().map(|value| counts.get(value).map_or(0, holders)).collect();
        let cells = counts.values().map(holders).sum::<u32>() as usize;
        self.is_unique = is_nearly_unique(cells - counts.len(), cells);
        let singles = counts.values().filter(|count| holders(count) == 1).count();
        let is_mostly_unique = singles >= SINGLES_MIN && 4 * singles >= 3 * cells;
        self.marks_rows = self.is_unique || (is_mostly_unique && self.clues.naming >= Naming::Key);
        self.lasting = counts.values().filter(|count| !count.contains(&0)).count();
    }
}

/// Real keys are repeated now and then, by mistake.
pub(super) fn is_nearly_unique(repeats: usize, values: usize) -> bool {
    repeats * 10 <= values
}
