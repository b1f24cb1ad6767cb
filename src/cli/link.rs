//! One way to send commands and follow events, over HTTP or NATS.

use std::time::Duration;

use anyhow::Context;
use async_nats::HeaderMap;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use reqwest::Method;
use serde_json::Value;

use super::broker::NatsOptions;
use super::failure::Unreachable;
use super::progress::progress;
use super::remote::{HttpOptions, Remote};
use super::sse::EventReader;
use crate::backend::cluster::jetstream::{Api, EventSource, Objects, Rights, resource_name};
use crate::backend::cluster::{OBJECT, header};
use crate::engine::names::{check_document_id, check_subscription_id};
use crate::engine::{Command, Put};
use crate::error::Error;
use crate::server::json::to_json;

/// Longer than a worker waits for a failover.
const NATS_PATIENCE: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(super) struct LinkOptions {
    #[command(flatten)]
    http: HttpOptions,
    #[command(flatten)]
    nats: NatsOptions,
}

#[derive(Clone)]
pub(super) enum Link {
    Http(Remote),
    /// With the prefix.
    Nats(Box<Api>, String),
}

impl LinkOptions {
    pub async fn connect(&self) -> anyhow::Result<Link> {
        Ok(match self.nats.connect(Duration::ZERO).await? {
            Some(api) => Link::Nats(api.into(), self.nats.prefix.clone()),
            None => Link::Http(self.http.connect()?),
        })
    }
}

/// A command's events, and the cursor after each.
pub(super) type Events = BoxStream<'static, anyhow::Result<(u64, Option<Value>)>>;

impl Link {
    /// The reply. A refusal comes back as an [`Error`].
    pub async fn send(&self, command: &Command) -> anyhow::Result<Value> {
        let mut reply: Value = match self {
            Self::Http(remote) => over_http(remote, command).await?,
            Self::Nats(api, prefix) => over_nats(api, prefix, command).await?,
        };
        if reply["ok"] == true {
            Ok(reply)
        } else {
            Err(serde_json::from_value::<Error>(reply["error"].take())?.into())
        }
    }

    /// One subscription's events after a cursor, or from now on. The first item has no event, only the cursor.
    pub async fn follow(&self, id: &str, after: Option<u64>) -> anyhow::Result<Events> {
        match self {
            Self::Http(remote) => {
                let request =
                    remote.request(Method::GET, "/v1/events").query(&[("subscription", id)]).query(&[("after", after)]);
                let reader = EventReader::new(remote.send(request).await?);
                let start = stream::iter([Ok((reader.cursor, None))]);
                let events = stream::try_unfold(reader, async |mut reader| {
                    let event = reader.next().await?.map(|data| serde_json::from_str(&data)).transpose()?;
                    Ok(Some(((reader.cursor, event), reader)))
                });
                Ok(start.chain(events).boxed())
            }
            Self::Nats(api, prefix) => {
                let stream = api.context.get_stream(resource_name(prefix, "EVENTS")).await;
                let stream = stream.context(Unreachable("cannot read the stream of events".into()))?;
                let source =
                    EventSource { api: Api::clone(api), stream, prefix: prefix.clone(), rights: Rights::Client };
                let reader = source.read(id, after).await?;
                let start = stream::iter([Ok((reader.cursor(), None))]);
                let stretches = stream::try_unfold(reader, async |mut reader| {
                    let deliveries = reader.next().await?.into_iter();
                    let events =
                        deliveries.map(|it| Ok((it.sequence, Some(serde_json::from_slice(&it.message.payload)?))));
                    anyhow::Ok(Some((stream::iter(events.chain([Ok((reader.cursor(), None))])), reader)))
                });
                Ok(start.chain(stretches.try_flatten()).boxed())
            }
        }
    }
}

async fn over_http(remote: &Remote, command: &Command) -> anyhow::Result<Value> {
    let body = Bytes::from(to_json(command));
    let (length, bar) = (body.len(), progress(Some(body.len() as u64)));
    let pieces = stream::iter(
        (0..length)
            .step_by(1 << 18)
            .map(move |start| std::io::Result::Ok(body.slice(start..length.min(start + (1 << 18))))),
    );
    let counter = bar.clone();
    let body = reqwest::Body::wrap_stream(pieces.inspect_ok(move |piece| counter.inc(piece.len() as u64)));
    let response =
        remote.send(remote.request(Method::POST, "/v1/commands").header("content-length", length).body(body)).await;
    bar.finish_and_clear();
    response?.json().await.context(Unreachable("the answer broke off".into()))
}

/// Each command goes to its own subject, which is all that a role's permissions allow.
async fn over_nats(api: &Api, prefix: &str, command: &Command) -> anyhow::Result<Value> {
    let (id, doc) = (command.subscription(), command.document());
    id.map(check_subscription_id).transpose()?;
    doc.map(check_document_id).transpose()?;
    let subject = match command {
        Command::Subscribe(subscribe) if subscribe.webhook.is_some() => format!("{prefix}.command"),
        _ => [Some(prefix), Some(command.op()), id, doc].into_iter().flatten().collect::<Vec<_>>().join("."),
    };
    let (client, mut headers) = (api.context.client(), HeaderMap::new());
    let mut body = match command {
        Command::Put(put) => {
            headers = headers_of(put)?;
            put.xml.clone().into_bytes()
        }
        _ => to_json(command),
    };
    let bytes_max = client.max_payload().saturating_sub(2048);
    let transfer = async || {
        let stream = api.context.get_stream(format!("OBJ_{}", resource_name(prefix, "TRANSFER"))).await?;
        anyhow::Ok(Objects::new(api.clone(), stream, bytes_max, Rights::Client))
    };
    let bar = progress(Some(body.len() as u64));
    if body.len() > bytes_max {
        headers.insert(
            OBJECT,
            transfer().await?.put("upload", bar.wrap_async_read(&std::mem::take(&mut body)[..])).await?,
        );
    }
    let request = async_nats::Request::new().headers(headers).payload(body.into()).timeout(Some(NATS_PATIENCE));
    let reply = client.send_request(subject.clone(), request).await;
    bar.finish_and_clear();
    let reply = reply.with_context(|| {
        Unreachable(format!("no worker answers on {subject}; is `twigwatch serve --nats` running?"))
    })?;
    Ok(match header(&reply, OBJECT) {
        Some(name) => serde_json::from_slice(
            &transfer().await?.get(name, usize::MAX).await?.context("the reply's object is gone")?,
        )?,
        None => serde_json::from_slice(&reply.payload)?,
    })
}

fn headers_of(put: &Put) -> anyhow::Result<HeaderMap> {
    let conditions = &put.conditions;
    let settings = [
        ("Content-Type", Some("application/xml; charset=utf-8".into())),
        ("Twig-Keep", Some(put.keep.to_string())),
        ("Twig-Lenient", put.lenient.then(|| true.to_string())),
        ("Twig-Decoded-As", put.decoded_as.clone()),
        ("Twig-Dry-Run", Some(conditions.dry_run.to_string())),
        ("Twig-If-Version", conditions.if_version.map(|version| version.to_string())),
        ("Nats-Msg-Id", conditions.key.clone()),
    ];
    let given = settings.into_iter().filter_map(|(name, value)| Some((name, value?)));
    let identities = put.identify.iter().map(|(name, expression)| ("Twig-Identify", format!("{name}={expression}")));
    let mut headers = HeaderMap::new();
    for (name, value) in given.chain(identities) {
        let value = value.parse::<async_nats::HeaderValue>().ok();
        headers.append(name, value.context("over NATS, --key and --identify cannot hold a line break")?);
    }
    Ok(headers)
}
