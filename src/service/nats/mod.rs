//! NATS: requests on subjects, and events in a JetStream stream.

use std::sync::Arc;

use anyhow::Context;
use async_nats::jetstream::{self, stream};
use async_nats::{Client, Message};
use futures_util::{StreamExt, stream::select_all};

use super::Service;
use super::feed::Audience;
use super::input::{Envelope, charset_of};
use super::request::command_json;
use crate::engine::{Event, Fields};
use crate::twig::Filter;

/// Starts answering requests and publishing events.
pub(crate) async fn start(url: &str, service: Arc<Service>) -> anyhow::Result<()> {
    let client = async_nats::connect(url).await.context("cannot connect to NATS")?;
    let jetstream = jetstream::new(client.clone());
    let config =
        stream::Config { name: "TWIG_EVENTS".into(), subjects: vec!["twig.events.>".into()], ..Default::default() };
    jetstream.get_or_create_stream(config).await.context("cannot create the stream TWIG_EVENTS")?;
    let mut feed = service.backend.events(None, Audience { subscriptions: None, documents: Filter::ALL }).await?;
    tokio::spawn(async move {
        while let Some(Ok(stretch)) = feed.stretches.next().await {
            for (_, json) in stretch.events {
                let Ok(event) = serde_json::from_slice::<Event>(&json) else { continue };
                let subject = format!("twig.events.{}.{}", event.subscription, event.doc);
                if let Err(fault) = async { jetstream.publish(subject, json).await?.await }.await {
                    tracing::error!(%fault, "an event could not be published");
                }
            }
        }
    });
    let mut subscribers = Vec::new();
    for subject in ["twig.put.>", "twig.patch.>", "twig.command"] {
        subscribers.push(client.subscribe(subject).await?);
    }
    client.flush().await?;
    tokio::spawn(select_all(subscribers).for_each(move |message| answer(client.clone(), service.clone(), message)));
    Ok(())
}

async fn answer(client: Client, service: Arc<Service>, message: Message) {
    let header =
        |name: &str| message.headers.as_ref().and_then(|headers| headers.get(name)).map(|value| value.as_str());
    let mut tokens = message.subject.splitn(3, '.').skip(1).map(String::from);
    let (op, doc) = (tokens.next().filter(|op| op != "command"), tokens.next());
    let fields = Fields { key: doc.as_ref().and(header("Nats-Msg-Id")).map(Into::into), op, doc, ..Fields::default() };
    let envelope = Envelope {
        fields,
        body: message.payload.to_vec(),
        charset: header("Content-Type").and_then(charset_of).map(Into::into),
    };
    let ticket = envelope
        .open_off_runtime(&service)
        .await
        .and_then(|command| super::Session { service, caller: super::access::Caller::TRUSTED }.submit(command.into()));
    if let Some(inbox) = message.reply {
        tokio::spawn(async move { client.publish(inbox, command_json(&async { ticket?.await }.await).into()).await });
    }
}
