//! What some input has produced, until it is committed and answered.

use async_nats::HeaderMap;
use bytes::Bytes;

use super::answers::{TaggedResponse, write_answer};
use super::jetstream::{EventMessage, JetStream};
use super::ledger::{Ledger, LogEntry};
use super::pack;
use super::unavailable::unavailable;
use crate::error::Result;

#[derive(Default)]
pub(super) struct Turn {
    pub events: Vec<EventMessage>,
    /// By reply subject.
    pub answers: Vec<(String, Vec<Answered>)>,
    pub input_bytes: usize,
    /// Objects that held its input.
    pub objects: Vec<String>,
    /// Some request was a write, whether or not it was accepted.
    pub has_writes: bool,
    /// The last message lists matches, whose cursor is that of the commit.
    pub lists_matches: bool,
}

pub(super) struct Answered {
    pub number: u64,
    pub is_write: bool,
    pub answer: Result<TaggedResponse>,
}

impl Turn {
    /// Commits, which also proves that the partition is still ours, and only then answers.
    /// The turn ran the input after the sequence `before`, up to `last`, and its engine logged `records`.
    pub async fn finish(self, ledger: &mut Ledger, before: u64, last: u64, records: Vec<u8>) -> anyhow::Result<()> {
        let Self { events, answers, objects, has_writes, .. } = self;
        let is_only_reads = !has_writes && records.is_empty() && events.is_empty() && objects.is_empty();
        if !is_only_reads {
            let for_successor = answers.iter().map(|(subject, answers)| (subject.clone(), for_a_successor(answers)));
            let entry =
                LogEntry { records: records.into(), answers: for_successor.collect(), objects, ..LogEntry::default() };
            ledger.commit_entry(entry, events, last).await?;
        } else {
            // Reads do no harm twice, so a later owner can simply answer these again.
            let mut record = ledger.progress();
            record.input = before;
            ledger.commit(record, Default::default()).await?;
        }
        for (subject, answers) in answers {
            let mut body = Vec::new();
            for Answered { number, mut answer, .. } in answers {
                if let Ok(TaggedResponse::Matches { cursor, .. }) = &mut answer {
                    *cursor = ledger.committed.sequence;
                }
                write_answer(number, &answer, &mut body);
            }
            send_answers(&ledger.store, ledger.number, &subject, body).await;
        }
        Ok(())
    }
}

/// The answers to reads can be large, so they are not stored. Their callers are told to ask again.
fn for_a_successor(answers: &[Answered]) -> Bytes {
    let mut body = Vec::new();
    for Answered { number, is_write, answer } in answers {
        let moved = (!is_write).then(|| Err(unavailable("its partition has just moved")));
        write_answer(*number, moved.as_ref().unwrap_or(answer), &mut body);
    }
    body.into()
}

pub(super) async fn send_answers(store: &JetStream, partition: usize, subject: &str, body: Vec<u8>) {
    let sent = async {
        let mut headers = HeaderMap::new();
        let payload =
            pack::enclose(body, store.layout.message_bytes_max, &store.transfer, "answer", &mut headers).await?;
        anyhow::Ok(store.client.publish_with_headers(format!("{subject}.{partition}"), headers, payload).await?)
    };
    if let Err(fault) = sent.await {
        tracing::warn!(fault = format!("{fault:#}"), "answers could not be sent");
    }
}
