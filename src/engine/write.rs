//! `put`, `patch` and `remove`.

use std::sync::Arc;

use super::command::{Changes, Conditions, Patch, Put, Remove};
use super::documents::Stored;
use super::emit::{DocumentView, Emission};
use super::reply::{Outcome, Reply};
use super::{Engine, names};
use crate::edit::{apply_edits, apply_snapshot, apply_xml_patch};
use crate::error::{Result, refuse};
use crate::probe::{Motion, Probes, Tracker};
use crate::tree::{Document, Transaction};
use crate::twig::TwigId;

impl Engine {
    pub(super) fn put(&mut self, put: &Put) -> Result<Outcome> {
        names::check_document_id(&put.doc)?;
        let slot = self.documents.by_id.get(&*put.doc).copied();
        check_version(&put.conditions, slot.map_or(0, |slot| self.documents.stored[slot].version))?;
        let mut doc = Document::parse(&put.xml, &self.settings.limits)?;
        if let Some(slot) = slot.filter(|_| put.keep) {
            return self.edit(slot, &put.conditions, |tx| apply_snapshot(tx, &doc));
        }
        let (id, version, mut probes) = (Arc::from(&*put.doc), u64::from(put.keep), Probes::default());
        let mut tracker = Tracker::new(
            self.settings.context(&self.graph, &id, &self.work),
            self.settings.budget(),
            &mut probes,
            &mut self.scratch,
        );
        tracker.load(&doc);
        let view = DocumentView {
            graph: &self.graph,
            limits: &self.settings.limits,
            id: &id,
            version,
            doc: &doc,
            probes: tracker.probes(),
        };
        let mut emission = view.emit_effects(&self.subscriptions, tracker.effects());
        if !put.keep {
            emission.tallies.iter_mut().for_each(|(_, matching)| *matching = 0);
        } else if !put.conditions.dry_run {
            doc.shrink_to_fit();
            self.documents.insert(Stored { id, version, doc, probes, nodes_at_failure: 0 });
        }
        self.scratch.trim();
        Ok(self.written(version, emission, &put.conditions))
    }

    pub(super) fn patch(&mut self, patch: &Patch) -> Result<Outcome> {
        let slot = self.existing(&patch.doc, &patch.conditions)?;
        self.edit(slot, &patch.conditions, |tx| match &patch.changes {
            Changes::Edits(edits) => apply_edits(tx, edits, &patch.namespaces),
            Changes::XmlPatch(xml) => apply_xml_patch(tx, xml, &patch.namespaces),
        })
    }

    pub(super) fn remove(&mut self, remove: &Remove) -> Result<Outcome> {
        let slot = self.existing(&remove.doc, &remove.conditions)?;
        let Stored { id, version, doc, probes, .. } = &self.documents.stored[slot];
        let view =
            DocumentView { graph: &self.graph, limits: &self.settings.limits, id, version: version + 1, doc, probes };
        let (version, emission) =
            (view.version, view.emit_whole(&self.subscriptions, &probes.holding_tops(), Motion::Left));
        if !remove.conditions.dry_run {
            self.documents.remove(slot);
        }
        Ok(self.written(version, emission, &remove.conditions))
    }

    fn existing(&self, id: &str, conditions: &Conditions) -> Result<u32> {
        let slot = self.documents.slot(id)?;
        check_version(conditions, self.documents.stored[slot].version).map(|()| slot)
    }

    /// Runs `change` as one transaction on a stored document.
    fn edit(
        &mut self,
        slot: u32,
        conditions: &Conditions,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
    ) -> Result<Outcome> {
        let Stored { id, version, doc, probes, nodes_at_failure } = &mut self.documents.stored[slot];
        let mut tracker = Tracker::new(
            self.settings.context(&self.graph, id, &self.work),
            self.settings.budget(),
            probes,
            &mut self.scratch,
        );
        let mut tx = Transaction::begin(doc, &mut tracker, &self.settings.limits);
        let (result, journal) = (change(&mut tx), tx.finish());
        if let Err(error) = result {
            journal.roll_back(doc, &mut tracker);
            return Err(error);
        }
        tracker.settle(doc);
        let next_version = *version + 1;
        let view = DocumentView {
            graph: &self.graph,
            limits: &self.settings.limits,
            id,
            version: next_version,
            doc,
            probes: tracker.probes(),
        };
        let mut emission = view.emit_effects(&self.subscriptions, tracker.effects());
        if conditions.dry_run {
            journal.roll_back(doc, &mut tracker);
            return Ok(self.written(next_version, emission, conditions));
        }
        let failed_before = tracker.effects().failed_before;
        journal.commit(doc, &mut tracker);
        *version = next_version;
        if probes.failed.len() > failed_before {
            self.documents.note_failures(slot);
        } else if failed_before > 0 && doc.node_count() <= *nodes_at_failure / 2 {
            self.retry_failed(slot, &mut emission);
        }
        self.documents.catalog.note_change(slot);
        self.scratch.trim();
        Ok(self.written(next_version, emission, conditions))
    }

    /// Gives the subscriptions that failed on a document another go, now that it has shrunk.
    fn retry_failed(&mut self, slot: u32, emission: &mut Emission) {
        let Stored { id, version, doc, probes, .. } = &mut self.documents.stored[slot];
        let failed = std::mem::take(probes).failed;
        let (context, steps_max) =
            (self.settings.context(&self.graph, id, &self.work), self.settings.limits.work_steps_max);
        *probes = Probes::rebuild(context, steps_max, doc, &[], |twig| failed.contains(&twig));
        let mut tops: Vec<TwigId> = failed.iter().flat_map(|&twig| self.graph.above(twig)).collect();
        tops.retain(|&top| self.subscriptions.watches(top, id) && !probes.has_failed(&self.graph, top));
        tops.sort_unstable();
        tops.dedup();
        let view =
            DocumentView { graph: &self.graph, limits: &self.settings.limits, id, version: *version, doc, probes };
        let recovered = view.emit_whole(&self.subscriptions, &tops, Motion::Entered);
        emission.events.extend(recovered.events);
        emission.tallies.extend(recovered.tallies);
        self.documents.with_failures.remove(&slot);
        self.documents.note_failures(slot);
    }

    #[inline]
    fn written(&mut self, version: u64, emission: Emission, conditions: &Conditions) -> Outcome {
        if !conditions.dry_run {
            emission.count_in(&mut self.subscriptions);
        }
        Outcome { reply: Reply::Written { version, emitted: emission.events.len() }, events: emission.events }
    }
}

fn check_version(conditions: &Conditions, version: u64) -> Result<()> {
    match conditions.if_version {
        Some(wanted) if wanted == version => Ok(()),
        Some(0) => refuse!(VersionConflict, "the document exists already, at version {version}"),
        Some(wanted) if version == 0 => {
            refuse!(VersionConflict, "the document does not exist, so it is not at version {wanted}")
        }
        Some(wanted) => refuse!(VersionConflict, "the document is at version {version}, not {wanted}"),
        None => Ok(()),
    }
}
