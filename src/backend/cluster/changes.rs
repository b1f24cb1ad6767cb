//! Changes of subscriptions: each worker reads them once, and all engines run them in the same order.

use std::sync::atomic::Ordering;
use std::time::Duration;

use async_nats::HeaderMap;

use super::answers::write_answer;
use super::crew::Crew;
use super::input::{self, Origin};
use super::jetstream::{Delivery, LineId, PROTOCOL, Reader};
use super::outbox::{Suspect, Tag};
use super::pack;
use super::turn::send_answers;
use crate::backend::request::{Request, hit_a_bug};
use crate::backend::threads::lock;
use crate::error::{Code, Error, Result};

/// Ends only with a fault.
pub(super) async fn follow(crew: &Crew) -> anyhow::Result<()> {
    let (store, first) = (&crew.quarters.store, *crew.outbox().next_change.borrow());
    let mut reader = Reader::new(&store.api, &store.input, vec![store.input_subject(None)], first.0 - 1);
    loop {
        for delivery in reader.next_under(&crew.quarters.strain).await {
            take_in(crew, delivery, first).await?;
        }
    }
}

/// Lines before `first` have been run.
async fn take_in(crew: &Crew, delivery: Delivery, first: LineId) -> anyhow::Result<()> {
    let next_message = (delivery.sequence + 1, 0);
    let requests = input::open(crew.quarters.store.clone(), None, delivery).await?.requests;
    let mut requests = requests.into_iter().filter(|(origin, _)| origin.line >= first).peekable();
    if requests.peek().is_none() {
        let _permit = crew.shut_gate().await;
        crew.outbox().pass_over(next_message, None);
    }
    while let Some((origin, request)) = requests.next() {
        let next = requests.peek().map_or(next_message, |(following, _)| following.line);
        match check(crew, &origin, request) {
            Ok(request) => {
                let underway = origin.reply_to.clone().and_then(|subject| crew.lengthy.begin(subject, origin.number));
                let permit = crew.pass_gate(origin.bytes).await;
                crew.scheduler.submit([(request, Tag::Change(origin, next, underway, permit))]);
            }
            Err(error) => {
                let _permit = crew.shut_gate().await;
                crew.outbox().pass_over(next, Some((origin, Err(error))));
            }
        }
    }
    Ok(())
}

fn check(crew: &Crew, origin: &Origin, request: Result<Request>) -> Result<Request> {
    if lock(&crew.quarters.skipped).contains(&origin.line) {
        return Err(hit_a_bug());
    }
    let is_a_change = |request: &Request| request.changed_subscription().is_some();
    request.map(Some)?.filter(is_a_change).ok_or_else(|| Error::new(Code::BadRequest, "this changes no subscription"))
}

/// For a crew that has been retired. If a change has made its engine panic, this keeps all engines in agreement.
///
/// Other workers may have made the subscription, since their documents differ. So it is taken back, by a further change.
/// The next engine runs both before it has documents. A change that panics even then is skipped.
pub(super) async fn make_amends(crew: &Crew) {
    let (store, suspect) = (&crew.quarters.store, lock(&crew.outbox().suspect).take());
    let Some(Suspect { origin, undoing }) = suspect else { return };
    if !crew.is_founded.load(Ordering::Relaxed) {
        tracing::error!(line = ?origin.line, "a change of subscriptions is skipped from now on");
        lock(&crew.quarters.skipped).insert(origin.line);
    }
    let Some(undoing) = undoing else { return };
    tracing::error!(id = undoing.changed_subscription(), "a subscription has made the engine panic, and is taken back");
    let (mut line, mut headers, mut answer) = (Vec::new(), HeaderMap::new(), Vec::new());
    pack::write_request(0, &undoing, &mut line);
    headers.insert(pack::SENDER_PROTOCOL, PROTOCOL.to_string());
    while store.append(store.input_subject(None), headers.clone(), line.clone().into()).await.is_err() {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    if let Some(subject) = origin.reply_to {
        write_answer(origin.number, &Err(hit_a_bug()), &mut answer);
        send_answers(store, &subject, answer).await;
    }
}
