//! Finds the elements of a snapshot among the sources of the stored document. They mostly come in the same order.

use super::Document;
use super::append::Appender;
use super::node::Flag;
use super::sources::{Source, Sources, opening_of};
use crate::collections::Map;
use crate::xml::Skipped;

pub(super) struct Finder<'a> {
    stored: &'a Document,
    known: &'a [Source],
    /// The source that follows the last one found, and how many the snapshot had then.
    expected: usize,
    count_when_found: usize,
    by_hash: Option<Map<u64, u32>>,
}

impl<'a> Finder<'a> {
    pub fn new(stored: &'a Document) -> Option<Self> {
        Some(Self { stored, known: &stored.sources.as_ref()?.list, expected: 0, count_when_found: 0, by_hash: None })
    }

    /// Copies the element that `rest` starts with, if it is one of the two that are likely to come next.
    pub fn skip(
        &mut self,
        rest: &[u8],
        (context, entity_bytes_left): (u64, usize),
        appender: &mut Appender<'_>,
        sources: &mut Sources,
    ) -> Option<Skipped> {
        // What has been read since the last one found is either new, or has taken the place of as many sources.
        let read_since = sources.list.len().saturating_sub(self.count_when_found);
        let guesses = [self.expected + read_since, self.expected].into_iter().take(1 + usize::from(read_since > 0));
        let opening = opening_of(rest, context)?;
        for (index, &known) in guesses.filter_map(|index| Some((index, self.known.get(index)?))) {
            let (bytes, entity_bytes) = (known.bytes as usize, known.entity_bytes as usize);
            let is_likely = known.opening == opening && rest.get(bytes - 1) == Some(&b'>');
            let may_be_skipped =
                is_likely && entity_bytes <= entity_bytes_left && self.is_intact(known, appender.depth());
            if !may_be_skipped || sources.hash(&rest[..bytes], context) != Some(known.hash) {
                continue;
            }
            if known.run.nodes > 0 && known.run.roles.are_all_numbered() {
                appender.copy_run(self.stored, known.element, known.run);
            } else {
                appender.copy(self.stored, known.element);
            }
            sources.list.push(Source { element: appender.last(), ..known });
            self.found(index, sources);
            return Some(Skipped { bytes, entity_bytes });
        }
        None
    }

    /// The snapshot's last source had to be read. If the stored document has it too, the next may follow it there.
    pub fn catch_up(&mut self, sources: &mut Sources, depth: usize) {
        let Some(&Source { hash, bytes, .. }) = sources.list.last() else { return };
        self.count_when_found = self.count_when_found.min(sources.list.len() - 1);
        let by_hash = self.by_hash.get_or_insert_with(|| self.known.iter().map(|known| known.hash).zip(0..).collect());
        if let Some(index) = by_hash.get(&hash).map(|&index| index as usize)
            && self.known[index].bytes == bytes
            && self.is_intact(self.known[index], depth)
        {
            self.found(index, sources);
        }
    }

    /// Whether no edit has changed the element, or the number of elements around it.
    fn is_intact(&self, known: Source, outer_elements: usize) -> bool {
        self.stored.node(known.element).has(Flag::AsRead) && self.stored.depth(known.element) == outer_elements + 1
    }

    /// The snapshot's last source is the known one at `index`.
    fn found(&mut self, index: usize, sources: &mut Sources) {
        (self.expected, self.count_when_found) = (index + 1, sources.list.len());
        sources.set_twin_of_last(&self.known[index]);
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use crate::limits::Limits;
    use crate::tree::{Document, NodeId};

    fn record(rng: &mut Rng, names: u8) -> String {
        let list = |_| format!("<n{} a='1'>x</n{0}>", rng.u8(..names)).repeat(rng.usize(1..3));
        format!("<record>{}</record>", (0..4).map(list).collect::<String>())
    }

    #[test]
    fn a_snapshot_has_the_links_and_lists_of_a_plain_reading() {
        let (rng, limits) = (&mut Rng::with_seed(1), Limits::default());
        // With many names, some roles get no number, and some are in one record alone.
        for names in [3, 25, 40, 250] {
            let mut records: Vec<_> = (0..300).map(|_| record(rng, names)).collect();
            let mut stored = Document::empty();
            for round in 0..8 {
                (0..60).for_each(|_| records[rng.usize(..300)] = record(rng, names - round % 2));
                let xml = format!("<r>{}</r>", records.concat());
                let plain = Document::parse(&xml, &limits).unwrap();
                stored = Document::parse_snapshot(&xml, &limits, Some(&stored)).unwrap();
                let facts = |doc: &Document| {
                    let links = |node| [doc.parent(node), doc.previous_sibling(node), doc.last_child(node)];
                    let of_node = |node| format!("{node:?} {:?} {} {}", links(node), doc.name(node), doc.value(node));
                    (doc.subtree(NodeId::ROOT).map(of_node).collect::<Vec<_>>(), doc.listed_roles().into_owned())
                };
                assert!(facts(&stored) == facts(&plain), "{names} names, round {round}");
                assert!(round == 0 || stored.with_twins().count() > 200);
                stored.keep_sources();
            }
        }
    }
}
