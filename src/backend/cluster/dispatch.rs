//! Appends this worker's requests to the input, and matches the partitions' answers to them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::{HeaderMap, Message};
use dashmap::DashMap;
use futures_util::StreamExt;
use futures_util::future::{OptionFuture, join_all};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::Instant;

use super::answers::read_answers;
use super::jetstream::{JetStream, PROTOCOL};
use super::losses::Losses;
use super::quotas::Quotas;
use super::tail::Tail;
use super::unavailable::unavailable;
use super::{matches, pack};
use crate::backend::request::{Inspection, Replier, Request, Response, merge};
use crate::backend::threads::lock;
use crate::collections::Map;
use crate::engine::{Command, EngineSettings};
use crate::error::{Error, Result, refuse};

/// Long enough for a failover.
const PATIENCE: Duration = Duration::from_secs(30);
/// Answers sent while this worker was disconnected are lost, so there is little point in waiting for them.
const PATIENCE_AFTER_RECONNECT: Duration = Duration::from_secs(3);
const BYTES_A_SECOND_MIN: u64 = 4 << 20;
const QUEUED_AT_ONCE: usize = 4096;

/// For the answers that come as objects.
static FETCHES: Semaphore = Semaphore::const_new(4);

struct Waiting {
    replier: Replier,
    deadline: Instant,
    expected: usize,
    /// By partition. After a takeover one can answer twice.
    answers: BTreeMap<usize, Result<Response>>,
    /// For a list of matches, whose parts hold at different cursors.
    matches: Option<Inspection>,
}

pub(super) struct Dispatcher {
    store: Arc<JetStream>,
    tail: Arc<Tail>,
    losses: Arc<Losses>,
    settings: EngineSettings,
    inbox: String,
    next_number: AtomicU64,
    waiting: DashMap<u64, Waiting>,
    /// Bounded by admission, as `waiting` is.
    queue: mpsc::UnboundedSender<(u64, Request)>,
    held: Mutex<Held>,
    quotas: Mutex<Quotas>,
}

/// By stream, the requests that wait for a large one.
type Held = Map<u64, Vec<(Request, Replier)>>;

fn travels_apart(request: &Request) -> bool {
    const APART_BYTES_MIN: usize = 2 << 20;
    request.document().is_some() && request.bytes() >= APART_BYTES_MIN
}

/// The requests for one message of the input.
#[derive(Default)]
struct Pack {
    numbers: Vec<u64>,
    body: Vec<u8>,
}

impl Dispatcher {
    pub async fn start(store: Arc<JetStream>, tail: Arc<Tail>, settings: EngineSettings) -> anyhow::Result<Arc<Self>> {
        let (inbox, (queue, queued)) =
            (format!("{}._answers.{}", store.prefix, nuid::next()), mpsc::unbounded_channel());
        let answers = store.client.subscribe(format!("{inbox}.*")).await?;
        let (next_number, waiting, held, quotas) = Default::default();
        let losses = Losses::gather(&store).await?;
        let this = Arc::new(Self { store, tail, losses, settings, inbox, next_number, waiting, queue, held, quotas });
        tokio::spawn(this.clone().append_all(queued));
        tokio::spawn(this.clone().expire());
        let receiver = this.clone();
        tokio::spawn(answers.for_each(move |message| {
            let (is_large, received) =
                (pack::header(&message, pack::OBJECT).is_some(), receiver.clone().receive(message));
            async move { if is_large { drop(tokio::spawn(received)) } else { received.await } }
        }));
        Ok(this)
    }

    pub fn submit(self: &Arc<Self>, request: Request, replier: Replier) {
        match request.mandate.stream {
            None => self.enqueue(request, replier),
            Some(stream) => self.submit_in_stream(&mut lock(&self.held), stream, request, replier),
        }
    }

    /// A large request travels apart from the others, so those of its stream wait here until it is answered.
    fn submit_in_stream(self: &Arc<Self>, held: &mut Held, stream: u64, request: Request, mut replier: Replier) {
        if let Some(waiting) = held.get_mut(&stream) {
            return waiting.push((request, replier));
        }
        if travels_apart(&request) {
            held.insert(stream, Vec::new());
            let this = self.clone();
            replier = Replier::new(move |result| {
                replier.reply(result);
                let held = &mut *lock(&this.held);
                for (request, replier) in held.remove(&stream).unwrap_or_default() {
                    this.submit_in_stream(held, stream, request, replier);
                }
            });
        }
        self.enqueue(request, replier);
    }

    fn enqueue(self: &Arc<Self>, mut request: Request, mut replier: Replier) {
        let (number, partitions) = (self.next_number.fetch_add(1, Ordering::Relaxed), self.store.layout.partitions);
        let home = request.home(partitions);
        if let Some(home) = home.filter(|_| request.mandate.stored_bytes_max.is_some())
            && let Some(promise) = lock(&self.quotas).narrow(&mut request, home)
        {
            let this = self.clone();
            replier = Replier::new(move |result| {
                lock(&this.quotas).settle(promise, result.as_ref().ok());
                replier.reply(result);
            });
        }
        let expected = if home.is_some() { 1 } else { partitions };
        let deadline = Instant::now() + PATIENCE + Duration::from_secs(request.bytes() as u64 / BYTES_A_SECOND_MIN);
        let matches = matches::prepare_matches(&mut request);
        self.waiting.insert(number, Waiting { replier, deadline, expected, answers: BTreeMap::new(), matches });
        let _ = self.queue.send((number, request));
    }

    async fn append_apart(self: Arc<Self>, number: u64, request: Request) {
        let (home, mut line) =
            (request.home(self.store.layout.partitions), Vec::with_capacity(request.bytes() / 8 * 9));
        tokio::task::block_in_place(|| pack::write_request(number, &{ request }, &mut line));
        let mut headers = HeaderMap::new();
        headers.insert(pack::APART, "true");
        if let Err(fault) = self.append(home, headers, line).await {
            self.refuse(number, unavailable(&fault));
        }
    }

    /// Each partition must see this worker's requests in order, so it has one message in flight at most, and a
    /// message for all partitions is in flight alone.
    async fn append_all(self: Arc<Self>, mut queued: mpsc::UnboundedReceiver<(u64, Request)>) {
        let (mut requests, mut packs) = (Vec::new(), BTreeMap::<Option<usize>, Pack>::new());
        while queued.recv_many(&mut requests, QUEUED_AT_ONCE).await > 0 {
            self.refuse_for_losses(&requests);
            self.place_webhooks(&mut requests).await;
            // One that has been given up on must not take effect long after.
            for (number, request) in requests.drain(..).filter(|(number, _)| self.waiting.contains_key(number)) {
                if travels_apart(&request) {
                    self.flush(&mut packs).await;
                    tokio::spawn(self.clone().append_apart(number, request));
                    continue;
                }
                let (home, bytes_max) =
                    (request.home(self.store.layout.partitions), self.store.layout.message_bytes_max);
                let write = || self.line_for(number, &request);
                let line = match if request.bytes() < 64 << 10 { write() } else { tokio::task::block_in_place(write) } {
                    Ok(line) => line,
                    Err(error) => {
                        self.refuse(number, error);
                        continue;
                    }
                };
                let is_full = packs.get(&home).is_some_and(|pack| pack.body.len() + line.len() > bytes_max);
                if is_full || packs.keys().next().is_some_and(|other| other.is_none() != home.is_none()) {
                    self.flush(&mut packs).await;
                }
                let pack = packs.entry(home).or_default();
                pack.numbers.push(number);
                if pack.body.is_empty() { pack.body = line } else { pack.body.extend(line) }
            }
            self.flush(&mut packs).await;
        }
    }

    fn refuse_for_losses(&self, requests: &[(u64, Request)]) {
        if self.losses.check(None).is_ok() {
            return;
        }
        for (number, request) in requests {
            if let Err(error) = self.losses.check(request.home(self.store.layout.partitions)) {
                self.refuse(*number, error);
            }
        }
    }

    /// A partition cannot know from where a new webhook must read: another may have published its first events already.
    async fn place_webhooks(&self, requests: &mut [(u64, Request)]) {
        if !requests.iter().any(|(_, request)| request.has_webhook()) {
            return;
        }
        let kept = self.store.event_source().kept().await;
        for (number, request) in requests.iter_mut().filter(|(_, request)| request.has_webhook()) {
            match &kept {
                Ok(kept) => request.mandate.cursor = kept.last,
                Err(fault) => self.refuse(*number, unavailable(fault)),
            }
        }
    }

    fn line_for(&self, number: u64, request: &Request) -> Result<Vec<u8>> {
        // One partition may reach a subscription before an upgrade, and another after it. They agree on it only if it
        // was legal before.
        if let Some(Command::Subscribe(subscribe)) = request.command() {
            subscribe.compile(&self.settings.rules, &self.settings.limits)?;
        }
        let (mut line, bytes_max) = (Vec::new(), self.store.layout.message_bytes_max);
        pack::write_request(number, request, &mut line);
        if request.home(self.store.layout.partitions).is_none() && line.len() > bytes_max {
            refuse!(TooLarge, "in a cluster, a subscription must fit a message of {bytes_max} bytes");
        }
        Ok(line)
    }

    async fn flush(&self, packs: &mut BTreeMap<Option<usize>, Pack>) {
        let append = async |(home, Pack { numbers, body })| {
            if let Err(fault) = self.append(home, HeaderMap::new(), body).await {
                numbers.into_iter().for_each(|number| self.refuse(number, unavailable(&fault)));
            }
        };
        join_all(std::mem::take(packs).into_iter().map(append)).await;
    }

    async fn append(&self, home: Option<usize>, mut headers: HeaderMap, body: Vec<u8>) -> anyhow::Result<()> {
        let store = &self.store;
        headers.insert(pack::REPLY_TO, self.inbox.as_str());
        headers.insert(pack::SENDER_PROTOCOL, PROTOCOL.to_string());
        let family = home.unwrap_or_default().to_string();
        let payload = pack::enclose(body, store.layout.message_bytes_max, &store.state, &family, &mut headers).await?;
        store.append(store.input_subject(home), headers, payload).await.map(drop)
    }

    fn refuse(&self, number: u64, error: Error) {
        if let Some((_, waiting)) = self.waiting.remove(&number) {
            waiting.replier.reply(Err(error));
        }
    }

    async fn receive(self: Arc<Self>, message: Message) {
        let Some(partition) = message.subject.rsplit('.').next().and_then(|number| number.parse().ok()) else { return };
        if let Some(number) = pack::header(&message, pack::WORKING).and_then(|number| number.parse().ok()) {
            return self.wait_longer_from(number);
        }
        let is_large = pack::header(&message, pack::OBJECT).is_some();
        let _fetching = OptionFuture::from(is_large.then(|| FETCHES.acquire())).await;
        let Ok(Some(body)) = pack::disclose(&message, &self.store.transfer).await else { return };
        let deliver = || read_answers(&body).for_each(|(number, answer)| self.deliver(partition, number, answer));
        if body.len() < 256 << 10 {
            deliver()
        } else {
            tokio::task::block_in_place(deliver)
        }
        if let Some(name) = pack::header(&message, pack::OBJECT) {
            self.store.transfer.delete(name).await;
        }
    }

    fn wait_longer_from(&self, first: u64) {
        let deadline = Instant::now() + PATIENCE;
        let later = self.waiting.iter_mut().filter(|waiting| *waiting.key() >= first);
        later.for_each(|mut waiting| waiting.deadline = waiting.deadline.max(deadline));
    }

    fn deliver(&self, partition: usize, number: u64, answer: Result<Response>) {
        if let Ok(Response::Usage(stored)) = &answer {
            lock(&self.quotas).learn(partition, stored);
        }
        let is_complete = |_: &u64, waiting: &mut Waiting| {
            waiting.answers.entry(partition).or_insert(answer);
            waiting.answers.len() == waiting.expected
        };
        let Some((_, Waiting { replier, answers, matches, .. })) = self.waiting.remove_if_mut(&number, is_complete)
        else {
            return;
        };
        let Some(asked) = matches else {
            return replier.reply(answers.into_values().reduce(merge).expect("an answer has come"));
        };
        let tail = self.tail.clone();
        tokio::spawn(async move {
            replier.reply(matches::align_matches(tail, asked, answers.into_values().collect()).await)
        });
    }

    async fn expire(self: Arc<Self>) {
        let connects = || self.store.client.statistics().connects.load(Ordering::Relaxed);
        let mut known = connects();
        loop {
            tokio::time::sleep(Duration::from_millis(250)).await;
            let now = Instant::now();
            if std::mem::replace(&mut known, connects()) != known {
                self.waiting
                    .iter_mut()
                    .for_each(|mut waiting| waiting.deadline = waiting.deadline.min(now + PATIENCE_AFTER_RECONNECT));
            }
            let late: Vec<_> =
                self.waiting.iter().filter(|waiting| waiting.deadline <= now).map(|waiting| *waiting.key()).collect();
            late.into_iter().for_each(|number| self.refuse(number, unavailable("no answer came in time")));
        }
    }
}
