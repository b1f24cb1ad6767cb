//! What some requests have produced, until it is committed and answered.

use std::sync::Arc;

use async_nats::HeaderMap;
use bytes::Bytes;
use tokio::sync::oneshot;

use super::answers::write_answer;
use super::input::Origin;
use super::jetstream::{EventMessage, JetStream, LineId, Progress};
use super::ledger::{Ledger, LogEntry};
use super::position::Position;
use super::tray::Portion;
use super::unavailable::unavailable;
use super::{pack, passage, pieces};
use crate::backend::memory::Unread;
use crate::backend::request::Response;
use crate::backend::scheduler::Share;
use crate::error::Result;

/// A larger answer is written and sent by a task of its own.
const ANSWER_BYTES_MAX: usize = 256 << 10;
/// Roughly what JetStream stores for an entry without a body.
const HEADING_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Turn {
    records: Vec<u8>,
    events: Vec<EventMessage>,
    replies: Replies,
    /// Objects that held its input or hold its records.
    objects: Vec<String>,
    /// Some request was a write, whether or not it was accepted.
    has_writes: bool,
    attached_bytes: usize,
    next_change: Option<LineId>,
}

/// What is sent once a turn's events are out.
#[derive(Default)]
pub(super) struct Replies {
    /// By reply subject. There are as many as workers.
    answers: Vec<Answers>,
    large_answers: Vec<(Arc<str>, u64, Response, Unread)>,
    shares: Vec<Share>,
    /// If the turn has taken the partition past changes of subscriptions.
    next_change: Option<LineId>,
    /// With what each is to get.
    proofs: Vec<(oneshot::Sender<u64>, u64)>,
}

struct Answers {
    subject: Arc<str>,
    lines: Vec<u8>,
    /// The answers to reads can be large, so they are not stored. Their callers are told to ask again.
    for_a_successor: Vec<u8>,
}

impl Turn {
    pub fn add(&mut self, mut portion: Portion) {
        self.records.append(&mut portion.records);
        self.events.append(&mut portion.events);
        self.replies.shares.push(portion.share);
        if let Some((name, bytes)) = portion.attached_records {
            self.objects.push(name);
            self.attached_bytes += bytes;
        }
        portion.next_change.into_iter().for_each(|next_change| self.pass_to(next_change));
        let answers = portion.answer.into_iter().chain(portion.outcome.map(|outcome| *outcome));
        answers.for_each(|(origin, answer)| self.answer(origin, answer));
    }

    /// For changes of subscriptions whose events are in this turn or in earlier ones.
    pub fn pass_to(&mut self, next_change: LineId) {
        self.skip_to(next_change);
        self.replies.next_change = Some(next_change);
    }

    /// For those whose records are in this turn, and whose events are still to come.
    pub fn skip_to(&mut self, next_change: LineId) {
        (self.next_change, self.has_writes) = (Some(next_change), true);
    }

    pub fn prove(&mut self, sender: oneshot::Sender<u64>, cursor: u64) {
        self.replies.proofs.push((sender, cursor));
    }

    pub fn answer(&mut self, Origin { number, reply_to, is_write, object, .. }: Origin, answer: Result<Response>) {
        self.has_writes |= is_write;
        self.objects.extend(object);
        let Some(subject) = reply_to else { return };
        let Replies { answers, large_answers, .. } = &mut self.replies;
        let place = answers.iter().position(|answers| answers.subject == subject).unwrap_or_else(|| {
            answers.push(Answers { subject: subject.clone(), lines: Vec::new(), for_a_successor: Vec::new() });
            answers.len() - 1
        });
        let Answers { lines, for_a_successor, .. } = &mut answers[place];
        let start = lines.len();
        match answer.map(|response| (response.bytes(), response)) {
            Ok((bytes, response)) if bytes > ANSWER_BYTES_MAX => match Unread::hold(bytes) {
                Ok(held) => large_answers.push((subject, number, response, held)),
                Err(error) => write_answer(number, &Err(error), lines),
            },
            answer => write_answer(number, &answer.map(|(_, response)| response.into()), lines),
        }
        if is_write {
            for_a_successor.extend_from_slice(&lines[start..]);
        } else {
            write_answer(number, &Err(unavailable("its partition has just moved")), for_a_successor);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.replies.answers.is_empty() && self.replies.proofs.is_empty() && self.is_only_reads()
    }

    fn is_only_reads(&self) -> bool {
        !self.has_writes && self.records.is_empty() && self.events.is_empty() && self.objects.is_empty()
    }

    pub fn changes_state(&self) -> bool {
        !self.records.is_empty()
    }

    /// What it adds to the log.
    pub fn logged_bytes(&self) -> usize {
        let event_bytes = self.events.iter().map(|event| event.subject.len() + event.json.len()).sum::<usize>();
        HEADING_BYTES + self.records.len() + self.attached_bytes + event_bytes
    }

    /// The commit also proves that the partition is still ours, so nothing may be answered before it.
    /// The turn has taken the partition from `before` to `after`. `parcel` names an object with further events, which are left
    /// to be published.
    pub async fn commit(
        mut self,
        ledger: &mut Ledger,
        parcel: Option<String>,
        before: Position,
        after: Position,
    ) -> anyhow::Result<Replies> {
        if self.is_only_reads() && parcel.is_none() {
            // Reads do no harm twice, so a later owner can simply answer these again.
            ledger.commit(ledger.progress_at(before)).await?;
        } else {
            let stored = |it: &mut Answers| (it.subject.to_string(), std::mem::take(&mut it.for_a_successor).into());
            let answers = self.replies.answers.iter_mut().map(stored).collect();
            let entry =
                LogEntry { records: self.records.into(), events: self.events, parcel, answers, objects: self.objects };
            let progress = ledger.progress_at(after);
            let next_change = self.next_change.or(progress.next_change);
            ledger.commit_entry(Progress { next_change, ..progress }, &entry).await?;
            ledger.herald.publish_entry(ledger.committed.sequence, &entry.events, 0, entry.parcel.is_some()).await?;
        }
        Ok(self.replies)
    }
}

impl Replies {
    pub async fn send(self, ledger: &Ledger) {
        for Answers { subject, lines, .. } in self.answers.into_iter().filter(|answers| !answers.lines.is_empty()) {
            send_answers(&ledger.store, &subject, lines).await;
        }
        for (subject, number, response, held) in self.large_answers {
            let store = ledger.store.clone();
            tokio::spawn(async move {
                let (mut line, _held) = (Vec::new(), held);
                tokio::task::block_in_place(|| write_answer(number, &Ok(response.into()), &mut line));
                send_answers(&store, &subject, line).await;
            });
        }
        self.proofs.into_iter().for_each(|(sender, cursor)| _ = sender.send(cursor));
        if let Some(next_change) = self.next_change {
            passage::report(&ledger.store, ledger.number, next_change).await;
        }
    }
}

pub(super) async fn send_answers(store: &JetStream, reply_to: &str, body: Vec<u8>) {
    // Workers of format 1 read only those on a subject that ends in a number.
    publish_answers(store, format!("{reply_to}.0"), body).await;
}

pub(super) async fn publish_answers(store: &JetStream, subject: String, body: Vec<u8>) {
    let sent = async {
        if body.len() <= store.layout.message_bytes_max {
            return Ok(store.client.publish(subject, body.into()).await?);
        }
        if !store.reserve.is_short()
            && let Ok(name) = store.transfer.put("answer", &body[..]).await
        {
            let mut headers = HeaderMap::new();
            headers.insert(pack::OBJECT, name);
            return Ok(store.client.publish_with_headers(subject, headers, Bytes::new()).await?);
        }
        pieces::send(store, subject, body.into()).await
    };
    if let Err(fault) = sent.await {
        tracing::warn!(fault = format!("{fault:#}"), "answers could not be sent");
    }
}
