//! Sends this worker's requests on their way, and matches the answers to them.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::Message;
use dashmap::DashMap;
use futures_util::StreamExt;
use futures_util::future::OptionFuture;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::Instant;

use super::answers::read_answers;
use super::jetstream::JetStream;
use super::losses::Losses;
use super::passage::{self, Passage};
use super::pieces::Pieces;
use super::quotas::Quotas;
use super::sequencer::{Sequencer, Way};
use super::surveys::{self, Cover, Survey};
use super::tail::Tail;
use super::unavailable::unavailable;
use super::{matches, pack};
use crate::backend::request::{Inspection, Replier, Request, Response, merge};
use crate::backend::threads::{lock, off_the_runtime};
use crate::collections::keyed_hash;
use crate::engine::EngineSettings;
use crate::error::{Code, Error, Result};

/// Long enough for a failover.
const PATIENCE: Duration = Duration::from_secs(30);
/// Answers sent while this worker was disconnected are lost, so there is little point in waiting for them.
const PATIENCE_AFTER_RECONNECT: Duration = Duration::from_secs(3);
const BYTES_A_SECOND_MIN: u64 = 4 << 20;

/// For the answers that come as objects.
static FETCHES: Semaphore = Semaphore::const_new(4);

struct Waiting {
    replier: Replier,
    deadline: Instant,
    awaited: Awaited,
}

enum Awaited {
    Answer,
    /// Its outcome from any engine, and that all partitions have it.
    Change {
        outcome: Option<Box<Result<Response>>>,
        has_passed: bool,
    },
    /// With what was asked, if that is a list of matches, whose parts hold at different cursors.
    Survey(Box<(Survey, Option<Inspection>)>),
}

pub(super) struct Dispatcher {
    pub store: Arc<JetStream>,
    tail: Arc<Tail>,
    pub losses: Arc<Losses>,
    pub settings: EngineSettings,
    pub inbox: String,
    next_number: AtomicU64,
    waiting: DashMap<u64, Waiting>,
    /// Bounded by admission, as `waiting` is.
    queue: mpsc::UnboundedSender<(u64, Request)>,
    sequencer: Mutex<Sequencer<Replier>>,
    passage: Mutex<Passage>,
    quotas: Mutex<Quotas>,
    /// The requests under a quota, until this worker has first asked what each token has stored.
    early_under_quota: Mutex<Option<Vec<(Request, Replier)>>>,
}

impl Dispatcher {
    pub async fn start(store: Arc<JetStream>, tail: Arc<Tail>, settings: EngineSettings) -> anyhow::Result<Arc<Self>> {
        let (inbox, (queue, queued)) =
            (format!("{}._answers.{}", store.prefix, nuid::next()), mpsc::unbounded_channel());
        let answers = store.client.subscribe(format!("{inbox}.*")).await?;
        let reports = store.client.subscribe(passage::subject(&store)).await?;
        let (next_number, waiting, sequencer, quotas) = Default::default();
        let (losses, passage) = (Losses::gather(&store).await?, Passage::new(store.layout.partitions).into());
        let this = Arc::new(Self {
            store,
            tail,
            losses,
            settings,
            inbox,
            next_number,
            waiting,
            queue,
            sequencer,
            passage,
            quotas,
            early_under_quota: Mutex::new(Some(Vec::new())),
        });
        tokio::spawn(this.clone().append_all(queued));
        tokio::spawn(this.clone().watch());
        let (receiver, hearer, mut pieces) = (this.clone(), this.clone(), Pieces::default());
        let answers = answers.filter_map(move |message| std::future::ready(pieces.join(message)));
        tokio::spawn(answers.for_each(move |message| {
            let (is_large, received) =
                (pack::header(&message, pack::OBJECT).is_some(), receiver.clone().receive(message));
            async move { if is_large { drop(tokio::spawn(received)) } else { received.await } }
        }));
        tokio::spawn(reports.for_each(move |report| {
            hearer.follow_passage(|passage| passage.hear(&hearer.store, &report));
            std::future::ready(())
        }));
        Ok(this)
    }

    pub fn submit(self: &Arc<Self>, request: Request, replier: Replier) {
        if request.mandate.stored_bytes_max.is_some()
            && let Some(early) = lock(&self.early_under_quota).as_mut()
        {
            if early.is_empty() {
                let this = self.clone();
                self.enqueue(Inspection::Usage.into(), Replier::new(move |_| this.submit_early_ones()));
            }
            return early.push((request, replier));
        }
        self.submit_in_order(request, replier);
    }

    fn submit_early_ones(self: &Arc<Self>) {
        let mut early = lock(&self.early_under_quota);
        early.take().into_iter().flatten().for_each(|(request, replier)| self.submit_in_order(request, replier));
    }

    fn submit_in_order(self: &Arc<Self>, request: Request, replier: Replier) {
        let Some(stream) = request.mandate.stream else { return self.enqueue(request, replier) };
        // Requests are queued under the lock, so that they keep their order.
        let mut sequencer = lock(&self.sequencer);
        sequencer.push(stream, request, replier).into_iter().for_each(|next| self.enqueue_in_stream(stream, next));
    }

    fn enqueue_in_stream(self: &Arc<Self>, stream: u64, (request, replier): (Request, Replier)) {
        let (this, subscription) = (self.clone(), request.changed_subscription().map(String::from));
        let replier = Replier::new(move |result| {
            replier.reply(result);
            let mut sequencer = lock(&this.sequencer);
            sequencer
                .end(stream, subscription.as_deref())
                .into_iter()
                .for_each(|it| this.enqueue_in_stream(stream, it));
        });
        self.enqueue(request, replier);
    }

    fn enqueue(self: &Arc<Self>, mut request: Request, mut replier: Replier) {
        let (number, partitions) = (self.next_number.fetch_add(1, Ordering::Relaxed), self.store.layout.partitions);
        if request.mandate.stored_bytes_max.is_some()
            && let Some(home) = request.home(partitions)
            && let Some(promise) = lock(&self.quotas).narrow(&mut request, home)
        {
            let this = self.clone();
            replier = Replier::new(move |result| {
                lock(&this.quotas).settle(promise, result.as_ref().ok());
                replier.reply(result);
            });
        }
        let awaited = match Way::of(&request) {
            Way::Partition | Way::Apart => Awaited::Answer,
            Way::Change => {
                // By this, partitions tell a subscription from an earlier one that is alike.
                request.mandate.stamp = keyed_hash(number);
                request.mandate.stream = None;
                Awaited::Change { outcome: None, has_passed: false }
            }
            Way::Survey => {
                request.mandate.stream = None;
                let matches = matches::prepare_matches(&mut request);
                Awaited::Survey((Survey::new(number, &request), matches).into())
            }
        };
        let deadline = Instant::now() + PATIENCE + Duration::from_secs(request.bytes() as u64 / BYTES_A_SECOND_MIN);
        self.waiting.insert(number, Waiting { replier, deadline, awaited });
        let _ = self.queue.send((number, request));
    }

    /// It has been neither answered nor given up on.
    pub fn is_waiting(&self, number: u64) -> bool {
        self.waiting.contains_key(&number)
    }

    pub fn refuse(&self, number: u64, error: Error) {
        if let Some((_, waiting)) = self.waiting.remove(&number) {
            waiting.replier.reply(Err(error));
        }
    }

    /// If the request is a survey, and it is time to ask.
    pub async fn ask_around(&self, number: u64) {
        let question = self.waiting.get_mut(&number).and_then(|mut waiting| match &mut waiting.awaited {
            Awaited::Survey(survey) => survey.0.question(self.store.layout.partitions),
            _ => None,
        });
        if let Some(question) = question {
            surveys::ask(&self.store, &self.inbox, question).await;
        }
    }

    async fn receive(self: Arc<Self>, message: Message) {
        if let Some(number) = pack::header(&message, pack::WORKING).and_then(|number| number.parse().ok()) {
            return self.wait_longer_from(number);
        }
        let is_large = pack::header(&message, pack::OBJECT).is_some();
        let _fetching = OptionFuture::from(is_large.then(|| FETCHES.acquire())).await;
        let Ok(Some(body)) = pack::disclose(&message, &self.store.transfer).await else { return };
        off_the_runtime(body.len(), || {
            if !message.subject.ends_with(surveys::ANSWERS) {
                read_answers(&body).for_each(|(number, answer)| self.deliver(number, answer));
            } else if let Some((cover, rest)) = surveys::split_heading(&body)
                && let Some((number, answer)) = read_answers(rest).next()
            {
                self.add_to_survey(number, cover, answer);
            }
        });
        if let Some(name) = pack::header(&message, pack::OBJECT) {
            self.store.transfer.delete(name).await;
        }
    }

    fn wait_longer_from(&self, first: u64) {
        let deadline = Instant::now() + PATIENCE;
        let later = self.waiting.iter_mut().filter(|waiting| *waiting.key() >= first);
        later.for_each(|mut waiting| waiting.deadline = waiting.deadline.max(deadline));
    }

    /// Ends the wait if `settle` gives the reply.
    fn settle(&self, number: u64, settle: impl FnOnce(&mut Awaited) -> Option<Result<Response>>) {
        let mut reply = None;
        let settled = self.waiting.remove_if_mut(&number, |_, waiting| {
            reply = settle(&mut waiting.awaited);
            reply.is_some()
        });
        settled.zip(reply).into_iter().for_each(|((_, waiting), reply)| waiting.replier.reply(reply));
    }

    fn deliver(&self, number: u64, answer: Result<Response>) {
        // Other engines may have succeeded, and are made to take that back.
        let is_a_bug = answer.as_ref().is_err_and(|error| error.code() == Code::Internal);
        self.settle(number, |awaited| match awaited {
            Awaited::Change { outcome, has_passed: false } if !is_a_bug => {
                outcome.get_or_insert(answer.into());
                None
            }
            _ => Some(answer),
        });
    }

    pub fn follow_passage(&self, change: impl FnOnce(&mut Passage)) {
        let mut passage = lock(&self.passage);
        change(&mut passage);
        let passed = passage.take_passed();
        drop(passage);
        for number in passed {
            self.settle(number, |awaited| {
                let Awaited::Change { outcome, has_passed } = awaited else { return None };
                *has_passed = true;
                outcome.take().map(|outcome| *outcome)
            });
        }
    }

    fn add_to_survey(&self, number: u64, cover: Cover, answer: Result<Response>) {
        if let Ok(Response::Usage(stored)) = &answer {
            lock(&self.quotas).learn(cover.keys().copied(), stored);
        }
        let complete = self.waiting.remove_if_mut(&number, |_, waiting| match &mut waiting.awaited {
            Awaited::Survey(survey) => survey.0.add(cover, answer, self.store.layout.partitions),
            _ => false,
        });
        let Some((_, Waiting { replier, awaited: Awaited::Survey(survey), .. })) = complete else { return };
        let ((answers, cursors), tail) = (survey.0.finish(), self.tail.clone());
        let Some(asked) = survey.1 else {
            return replier.reply(answers.into_iter().reduce(merge).expect("an answer has come"));
        };
        tokio::spawn(async move { replier.reply(matches::align_matches(tail, asked, answers, cursors).await) });
    }

    /// Gives up on requests that are late, and repeats surveys.
    async fn watch(self: Arc<Self>) {
        let connects = || self.store.client.statistics().connects.load(Ordering::Relaxed);
        let mut known = connects();
        loop {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let (now, has_reconnected) = (Instant::now(), std::mem::replace(&mut known, connects()) != known);
            let (mut late, mut surveys) = (Vec::new(), Vec::new());
            for mut waiting in self.waiting.iter_mut() {
                if has_reconnected {
                    waiting.deadline = waiting.deadline.min(now + PATIENCE_AFTER_RECONNECT);
                }
                late.extend((waiting.deadline <= now).then_some(*waiting.key()));
                surveys.extend(matches!(waiting.awaited, Awaited::Survey(_)).then_some(*waiting.key()));
            }
            late.into_iter().for_each(|number| self.refuse(number, unavailable("no answer came in time")));
            for number in surveys {
                match self.losses.check(None) {
                    Ok(()) => self.ask_around(number).await,
                    Err(error) => self.refuse(number, error),
                }
            }
        }
    }
}
