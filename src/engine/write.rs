//! `put`, `patch` and `remove`.

use std::sync::Arc;

use super::command::{Changes, Conditions, Patch, Put, Remove};
use super::documents::Stored;
use super::emit::{DocumentView, Emission};
use super::errand::Errand;
use super::keys::FirstReply;
use super::pacer::Pacer;
use super::past::{Past, note_changed_surroundings};
use super::reply::Written;
use super::{Engine, names};
use crate::edit::{Identify, Rules, apply_edits, apply_merge, apply_xml_patch, warning_of_plain_operation};
use crate::error::{Result, refuse};
use crate::probe::{Motion, Probes, Tracker};
use crate::record::{AnswerChange, DocumentFact};
use crate::tree::{Document, Held, Transaction};
use crate::xpath::{Clock, Dialect, Namespaces, Timing};

impl Engine {
    /// Stores a document, or a new snapshot of one. Nodes that are in both snapshots keep their ids.
    ///
    /// # Errors
    /// [`Code::BadXml`](crate::Code::BadXml) with the place, a version conflict, or a limit.
    pub fn put(&mut self, put: &Put) -> Result<Written> {
        self.write_once(&put.doc, &put.conditions, |engine| {
            names::check_document_id(&put.doc)?;
            let slot = engine.documents.by_id.get(&*put.doc).copied();
            check_version(&put.conditions, slot.map_or(0, |slot| engine.documents.stored[slot].version))?;
            if put.keep || !put.identify.is_empty() {
                return engine.put_whole(put, slot.filter(|_| put.keep));
            }
            let Some(emission) = engine.match_message(put) else { return engine.put_whole(put, None) };
            Ok(Written { warnings: put.warnings_of_decoding(), ..engine.written_in_passing(emission, put) })
        })
    }

    /// `slot` has the document that this one takes the place of.
    fn put_whole(&mut self, put: &Put, slot: Option<u32>) -> Result<Written> {
        let limits = &self.settings.limits;
        let stored = slot.and_then(|slot| self.documents.stored[slot].doc.if_open());
        let (doc, mut warnings) = put.read(|xml| put.parse(xml, limits, stored))?;
        let identify = Identify::new(&put.identify, Dialect::pattern(const { &Namespaces::new() }), &doc, limits)?;
        warnings.extend(identify.warnings(&doc, true, limits));
        let Some(slot) = slot else { return Ok(Written { warnings, ..self.load(put, doc)? }) };
        self.elements_reused += doc.with_twins().count() as u64;
        let written = self.edit(slot, &put.conditions, |tx, rules| (rules.apply_snapshot)(tx, &doc, &identify))?;
        if !put.conditions.dry_run {
            self.documents.stored[slot].doc.open().take_sources_from(doc);
        }
        Ok(Written { warnings, ..written })
    }

    /// Edits a document. The edits apply in order, and all or not at all.
    ///
    /// # Errors
    /// [`Error::edit`](crate::Error::edit) says which edit was refused.
    pub fn patch(&mut self, patch: &Patch) -> Result<Written> {
        self.write_once(&patch.doc, &patch.conditions, |engine| {
            let slot = engine.existing(&patch.doc, &patch.conditions)?;
            let timing = Timing::At(engine.clock_of(slot));
            let dialect = Dialect::checked(&patch.namespaces, &patch.variables)?.timed(timing);
            if patch.merge.is_some() || !patch.identify.is_empty() {
                return engine.merge(slot, patch, dialect);
            }
            engine.edit(slot, &patch.conditions, |tx, rules| match &patch.changes {
                Changes::Edits(edits) => apply_edits(tx, rules, edits, dialect),
                Changes::XmlPatch(xml) => apply_xml_patch(tx, rules, xml, dialect),
            })
        })
    }

    fn merge(&mut self, slot: u32, patch: &Patch, dialect: Dialect<'_>) -> Result<Written> {
        let Some(xml) = &patch.merge else { refuse!(BadRequest, "on a patch, `identify` needs `merge`") };
        if patch.changes != Changes::Edits(Vec::new()) {
            refuse!(BadRequest, "a patch has only one of `edits`, `xml_patch` and `merge`");
        }
        let message = Document::parse(xml, &self.settings.limits)?;
        let identify = Identify::new(&patch.identify, dialect, &message, &self.settings.limits)?;
        let mut warnings = identify.warnings(&message, false, &self.settings.limits);
        warnings.extend(warning_of_plain_operation(&message));
        Ok(Written { warnings, ..self.edit(slot, &patch.conditions, |tx, _| apply_merge(tx, &message, &identify))? })
    }

    /// Removes a document. The subscriptions that it matched get `unmatched`.
    ///
    /// # Errors
    /// [`Code::NotFound`](crate::Code::NotFound), or a version conflict.
    pub fn remove(&mut self, remove: &Remove) -> Result<Written> {
        self.write_once(&remove.doc, &remove.conditions, |engine| {
            let slot = engine.existing(&remove.doc, &remove.conditions)?;
            let stored = &engine.documents.stored[slot];
            let version = stored.version + 1;
            let view = DocumentView { version, ..stored.view(&engine.graph, &engine.settings, engine.now) };
            let mut emission = view.emit_whole(&engine.subscriptions, &stored.probes.holding_tops(), Motion::Left);
            if remove.conditions.dry_run {
                let pacer = Pacer { doc: None, ..view.pacer(&engine.subscriptions) };
                pacer.preview(engine.timers.holds_of(&remove.doc), &mut emission);
                drop(view);
            } else {
                drop(view);
                let Stored { id, .. } = engine.documents.remove(slot);
                engine.log.document(&id, || DocumentFact::Removed);
                engine.pace_now(&id, &mut emission);
            }
            Ok(engine.written(version, emission, &remove.conditions))
        })
    }

    /// Runs the write unless its key has been seen. A refusal uses up no key.
    #[inline]
    fn write_once(
        &mut self,
        doc: &str,
        conditions: &Conditions,
        write: impl FnOnce(&mut Self) -> Result<Written>,
    ) -> Result<Written> {
        // The keys of a deputy's writes are kept by the engine that it works for.
        let Some(key) = conditions.retry_key(doc)?.filter(|_| self.errand.is_none()) else { return write(self) };
        if let Some(FirstReply { version, emitted, .. }) = self.keys.get(&key) {
            return Ok(Written { version, emitted, events: Vec::new(), warnings: Vec::new() });
        }
        let written @ Written { version, emitted, .. } = write(self)?;
        self.use_key(key, FirstReply { version, emitted, stamp: 0 });
        Ok(written)
    }

    fn existing(&self, id: &str, conditions: &Conditions) -> Result<u32> {
        let slot = self.documents.slot(id)?;
        check_version(conditions, self.documents.stored[slot].version).map(|()| slot)
    }

    /// Matches a document that is new, or is not to be kept.
    fn load(&mut self, put: &Put, mut doc: Document) -> Result<Written> {
        if let Some(errand) = self.errand.as_ref().filter(|_| put.keep) {
            errand.check_size(doc.size(), || doc.size())?;
        }
        let (settings, graph, clock) = (&self.settings, &self.graph, self.clock_of_write());
        let (id, version, mut probes) = (Arc::from(&*put.doc), u64::from(put.keep), Probes::default());
        let context = settings.context(graph, &id, clock, &self.work);
        let mut tracker = Tracker::new(context, settings.budget(), &mut probes, &mut self.scratch);
        tracker.load(&doc);
        if tracker.probes().has_overloaded() {
            self.dissolve_or_hand_over(probes.take_overloaded())?;
            return self.load(put, doc);
        }
        let view = DocumentView {
            graph,
            limits: &settings.limits,
            id: &id,
            version,
            doc: (&doc).into(),
            probes: tracker.probes(),
            past: None,
            clock,
        };
        let mut emission = view.emit_effects(&self.subscriptions, tracker.effects());
        if put.keep && put.conditions.dry_run {
            view.pacer(&self.subscriptions).preview(self.timers.holds_of(&id), &mut emission);
        }
        self.scratch.trim();
        if !put.keep {
            return Ok(self.written_in_passing(emission, put));
        }
        if !put.conditions.dry_run {
            doc.shrink_to_fit();
            doc.keep_sources();
            self.log.document(&put.doc, || DocumentFact::Stored { version, tree: doc.to_stored() });
            let doc = Held::Open(doc.into());
            let modified = clock.now;
            let slot = self.documents.insert(Stored { id, version, modified, doc, probes, nodes_at_failure: 0 });
            self.log.modified(&self.documents.stored[slot]);
            self.log.failures(&self.documents.stored[slot]);
            self.log.told(&emission.events);
            self.pace(slot, &mut emission);
        }
        Ok(self.written(version, emission, &put.conditions))
    }

    /// A document that is not kept adds to no subscription's matches.
    fn written_in_passing(&mut self, mut emission: Emission, put: &Put) -> Written {
        emission.tallies.iter_mut().for_each(|tally| tally.change = 0);
        self.pace_message(&mut emission, put.conditions.dry_run);
        self.written(0, emission, &put.conditions)
    }

    /// Runs `change` as one transaction on a stored document.
    fn edit(
        &mut self,
        slot: u32,
        conditions: &Conditions,
        change: impl Fn(&mut Transaction<'_>, &Rules) -> Result<()>,
    ) -> Result<Written> {
        self.documents.unpack(slot);
        let (settings, graph, clock) = (&self.settings, &self.graph, self.clock_of_write());
        let Stored { id, version, modified, doc, probes, nodes_at_failure } = &mut self.documents.stored[slot];
        let doc = doc.open();
        let context = settings.context(graph, id, Clock { modified: *modified, ..clock }, &self.work);
        let mut tracker = Tracker::new(context, settings.budget(), probes, &mut self.scratch);
        let mut primitives = Vec::new();
        let recording = (self.log.is_on && !conditions.dry_run).then_some(&mut primitives);
        let mut tx = Transaction::begin(doc, &mut tracker, &settings.limits).recording_into(recording);
        let (result, mut journal) = (change(&mut tx, &settings.rules), tx.finish());
        let check_size = |errand: &Errand| errand.check_size(doc.size(), || journal.size_after(doc));
        if let Err(error) = result.and_then(|()| self.errand.as_ref().map_or(Ok(()), check_size)) {
            journal.roll_back(doc, &mut tracker);
            return Err(error);
        }
        tracker.note_write();
        tracker.settle(doc);
        if tracker.probes().has_overloaded() {
            journal.roll_back(doc, &mut tracker);
            let overloaded = probes.take_overloaded();
            if self.errand.is_some() {
                // Other commands may come before the tables are dissolved, and they need the rows.
                let budget = settings.budget().sparing_tables();
                *probes = Probes::rebuild(context, &budget, doc, &probes.failed, |_| false);
            }
            self.dissolve_or_hand_over(overloaded)?;
            return self.edit(slot, conditions, change);
        }
        tracker.effects_mut().note_respelled(&journal.respelled);
        let past = self.subscriptions.have_fields().then(|| {
            note_changed_surroundings(graph, &self.subscriptions, &mut tracker);
            Past::of(&self.subscriptions, &tracker.effects().nodes, (doc, &mut journal), &settings.limits, clock)
        });
        let next_version = *version + 1;
        let view = DocumentView {
            graph,
            limits: &settings.limits,
            id,
            version: next_version,
            doc: (&*doc).into(),
            probes: tracker.probes(),
            past: past.as_ref(),
            clock,
        };
        let mut emission = view.emit_effects(&self.subscriptions, tracker.effects());
        if conditions.dry_run {
            view.pacer(&self.subscriptions).preview(self.timers.holds_of(id), &mut emission);
            journal.roll_back(doc, &mut tracker);
            return Ok(self.written(next_version, emission, conditions));
        }
        let failed_before = tracker.effects().failed_before;
        journal.commit(doc, &mut tracker);
        (*version, *modified) = (next_version, clock.now);
        self.log.document(id, || match clock.now {
            0 => DocumentFact::Edited { version: next_version, primitives },
            time => DocumentFact::EditedAt { version: next_version, primitives, time },
        });
        if probes.failed.len() > failed_before {
            self.documents.note_failures(slot);
            self.log.failures(&self.documents.stored[slot]);
        } else if failed_before > 0 && doc.node_count() <= *nodes_at_failure / 2 {
            self.retry_failed(slot, &mut emission);
        }
        self.log.told(&emission.events);
        self.pace(slot, &mut emission);
        self.documents.catalog.note_change(slot);
        self.scratch.trim();
        Ok(self.written(next_version, emission, conditions))
    }

    /// Gives the subscriptions that failed on a document another go, now that it has shrunk.
    fn retry_failed(&mut self, slot: u32, emission: &mut Emission) {
        let (settings, graph, subscriptions) = (&self.settings, &self.graph, &self.subscriptions);
        let clock = self.clock_of(slot);
        let stored = &mut self.documents.stored[slot];
        let mut tops = stored.view(graph, settings, self.now).failed_tops(subscriptions);
        let failed = std::mem::take(&mut stored.probes).failed;
        let (context, budget) =
            (settings.context(graph, &stored.id, clock, &self.work), settings.budget().sparing_tables());
        stored.probes = Probes::rebuild(context, &budget, &stored.doc.read(), &[], |twig| failed.contains(&twig));
        tops.retain(|&top| !stored.probes.has_failed(graph, top));
        let matches = stored.view(graph, settings, self.now).emit_whole(subscriptions, &tops, Motion::Entered);
        emission.events.extend(matches.events);
        emission.tallies.extend(matches.tallies);
        // One that fails no more and does not match gets no event, and yet its answer has changed.
        let recovered = tops.into_iter().flat_map(|top| subscriptions.of(top));
        let no_match = |slot| AnswerChange::no_match(&subscriptions[slot].id);
        self.log.document(&stored.id, || DocumentFact::Told(recovered.map(no_match).collect()));
        self.documents.with_failures.remove(&slot);
        self.documents.note_failures(slot);
        self.log.failures(&self.documents.stored[slot]);
    }

    #[inline]
    fn written(&mut self, version: u64, emission: Emission, conditions: &Conditions) -> Written {
        if !conditions.dry_run {
            self.writes += 1;
            self.count(&emission);
        }
        Written { version, emitted: emission.events.len(), events: emission.events, warnings: Vec::new() }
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
