//! The accounts of deploy/permissions.conf.

use async_nats::jetstream::{self, Context};
use async_nats::{ConnectOptions, RequestErrorKind};
use futures_util::StreamExt;
use serde_json::json;
use tokio::io::AsyncReadExt;

use crate::harness::{NatsServer, Server, summary};
use crate::nats::{ask, stored_events};

const API_PREFIX: &str = "JS.twig.API";

async fn start() -> (NatsServer, Server) {
    let nats = NatsServer::with_documented_permissions().await;
    let url = nats.url.replace("//", "//worker:not-for-logs%2Fworker@");
    let worker = Server::start(&["--nats", &url, "--partitions", "1"]).await;
    (nats, worker)
}

async fn connect(nats: &NatsServer, role: &str) -> Context {
    let options = ConnectOptions::with_user_and_password(role.into(), format!("not-for-logs/{role}"));
    let client = options.custom_inbox_prefix(format!("_INBOX_{role}")).connect(&nats.url).await.unwrap();
    jetstream::with_prefix(client, if role == "worker" { "$JS.API" } else { API_PREFIX })
}

#[tokio::test]
async fn each_role_has_its_subjects_and_no_others() {
    let (nats, worker) = start().await;
    let roles =
        [connect(&nats, "publisher").await, connect(&nats, "subscriber").await, connect(&nats, "operator").await];
    let table = [
        ("twig.subscribe.s", r#"{"pattern": "/a"}"#, "so"),
        ("twig.put.d", "<a/>", "po"),
        ("twig.patch.d", "<diff/>", "po"),
        ("twig.get.d", "", "pso"),
        ("twig.status.s.d", "", "so"),
        ("twig.stats", "", "o"),
        ("twig.command", r#"{"op": "stats"}"#, "o"),
        ("twig.events.s.d", "{}", ""),
        ("twig._input.0", "", ""),
        ("twig._log.0", "", ""),
        ("twig._large", "", ""),
        ("JS.twig.API.STREAM.PURGE.TWIG_EVENTS", "", ""),
        ("JS.twig.API.STREAM.MSG.GET.TWIG_LOG", r#"{"seq": 1}"#, ""),
    ];
    for (subject, body, allowed) in table {
        for (client, initial) in roles.iter().map(Context::client).zip(['p', 's', 'o']) {
            if allowed.contains(initial) {
                assert_eq!(ask(&client, subject, &[], body).await["ok"], true, "{subject} as {initial}");
            } else {
                let refusal = client.request(subject, body.into()).await.unwrap_err();
                assert_eq!(refusal.kind(), RequestErrorKind::NoResponders, "{subject} as {initial}");
            }
        }
    }
    let [publisher, subscriber, _] = roles;
    ask(&publisher.client(), "twig.remove.d", &[], "").await;
    let events = stored_events(&subscriber, "twig.events.s.>", 2).await;
    assert_eq!(events.iter().map(summary).collect::<Vec<_>>(), ["matched s d 1", "unmatched s d 5"]);
    publisher.get_object_store("TWIG_TRANSFER").await.unwrap().put("upload", &mut &b"<a/>"[..]).await.unwrap();
    assert_eq!(ask(&publisher.client(), "twig.put.e", &[("Twig-Object", "upload")], "").await["ok"], true);
    let objects = subscriber.get_object_store("TWIG_TRANSFER").await.unwrap();
    assert_eq!(objects.get("upload").await.unwrap().read_to_end(&mut Vec::new()).await.unwrap(), 4);
    assert!(!worker.process.log().contains("not-for-logs"));
}

#[tokio::test]
async fn a_reply_subject_reaches_nothing_that_the_role_may_not_do() {
    let (nats, mut worker) = start().await;
    worker.api.call("PUT /v1/subscriptions/s", json!({"pattern": "/a"})).await;
    worker.api.call("PUT /v1/docs/d", "<a/>").await;
    let inside = connect(&nats, "worker").await.client();
    let mut heard = inside.subscribe("twig.>").await.unwrap();
    inside.flush().await.unwrap();
    let targets = ["twig.remove.d", "twig._commit.0", "twig._log.0", "twig.events.s.forged"];
    let table = [
        ("subscriber", &targets[..], "JS.twig.API.STREAM.INFO.TWIG_EVENTS"),
        ("subscriber", &targets[..], "twig.get.d"),
        ("publisher", &targets[1..], "JS.twig.API.STREAM.INFO.OBJ_TWIG_TRANSFER"),
        ("publisher", &targets[1..], "$O.TWIG_TRANSFER.C.chunk"),
    ];
    for (role, targets, call) in table {
        let client = connect(&nats, role).await.client();
        for &target in targets {
            let mut replies = client.subscribe(target).await.unwrap();
            client.publish_with_reply(call, target, "".into()).await.unwrap();
            assert!(replies.next().await.unwrap().status.is_none(), "the reply to {call} stays in the role's account");
        }
    }
    inside.publish("twig.end", "".into()).await.unwrap();
    while let Some(message) = heard.next().await.filter(|message| message.subject.as_str() != "twig.end") {
        // The worker's own entries of the log are headings.
        let is_an_entry = message.payload.starts_with(b"{\"progress\"");
        assert!(is_an_entry || !targets.contains(&message.subject.as_str()), "{message:?}");
    }
    worker.restart(&["--nats", &nats.url.replace("//", "//worker:not-for-logs%2Fworker@")]).await;
    assert_eq!(worker.api.xml("d").await, "<a/>");
    assert_eq!(worker.api.all_events().await.len(), 1);
}

#[tokio::test]
async fn a_worker_does_not_reply_on_its_own_subjects() {
    let nats = NatsServer::start().await;
    let (worker, client) = (nats.worker(&["--partitions", "1"]).await, nats.context().await.client());
    worker.api.call("PUT /v1/docs/d", "<a/>").await;
    client.publish_with_reply("twig.get.d", "twig.events.s.d", "".into()).await.unwrap();
    ask(&client, "twig.get.d", &[], "").await;
    assert_eq!(worker.api.all_events().await, []);
}
