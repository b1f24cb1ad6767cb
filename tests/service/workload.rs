//! Writers that retry through any fault, and what their writes must add up to.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::harness::{Api, PATIENCE};

pub fn subscriptions() -> [Value; 3] {
    [
        json!({"op": "subscribe", "id": "items", "pattern": "/list/i", "notify": "nodes", "include_xml": true}),
        json!({"op": "subscribe", "id": "pairs", "pattern": "/list[i]/i[@n > 4]", "notify": "solutions"}),
        json!({"op": "subscribe", "id": "odd", "pattern": "/list[count(i) mod 2 = 1]"}),
    ]
}

/// A writer's `serial`-th command. Applying one twice, or not at all, changes every later event.
pub fn write(doc: &str, serial: usize) -> Value {
    let item = format!("<i n='{}'>{serial}</i>", serial % 10);
    let mut command = match serial % 200 {
        0 => json!({"op": "put", "xml": "<list><i/><i/></list>"}),
        199 => json!({"op": "remove"}),
        step if step % 50 == 0 => json!({"op": "put", "xml": format!("<list>{item}<i/></list>")}),
        step if step % 3 == 0 => json!({"op": "patch", "edits": [{"edit": "delete", "at": "/list/i[1]"}]}),
        _ => json!({"op": "patch", "edits": [{"edit": "insert", "at": "/list", "xml": item}]}),
    };
    (command["doc"], command["key"]) = (json!(doc), json!(format!("k{serial}")));
    command
}

/// Sends the command to one of the services until one answers it.
pub async fn until_answered(services: &watch::Receiver<Vec<Api>>, command: &Value) -> Value {
    let deadline = Instant::now() + 2 * PATIENCE;
    loop {
        let api = fastrand::choice(services.borrow().iter()).unwrap().clone();
        let reply = async {
            api.request("POST /v1/commands")
                .body(command.to_string())
                .timeout(Duration::from_secs(3))
                .send()
                .await?
                .json::<Value>()
                .await
        };
        match reply.await {
            Ok(reply) if reply["error"]["code"] != "busy" => return reply,
            outcome => assert!(Instant::now() < deadline, "{command} was never answered: {outcome:?}"),
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

pub struct Writers {
    stop: Arc<AtomicBool>,
    tasks: Vec<JoinHandle<Vec<(Value, Value)>>>,
}

impl Writers {
    /// Each has a document of its own, and waits for one write's answer before it sends the next.
    pub fn start(count: usize, services: &watch::Receiver<Vec<Api>>, pause: Duration) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let start = |index| {
            let (stop, services) = (stop.clone(), services.clone());
            tokio::spawn(async move {
                let mut done = Vec::new();
                while !stop.load(Ordering::Relaxed) {
                    let command = write(&format!("list.{index}"), done.len());
                    let reply = until_answered(&services, &command).await;
                    assert_eq!(reply["ok"], true, "{command}: {reply}");
                    done.push((command, reply));
                    tokio::time::sleep(pause).await;
                }
                done
            })
        };
        Self { tasks: (0..count).map(start).collect(), stop }
    }

    /// Every command with its reply, writer by writer.
    pub async fn finish(self) -> Vec<(Value, Value)> {
        self.stop.store(true, Ordering::Relaxed);
        futures_util::future::try_join_all(self.tasks).await.unwrap().concat()
    }
}

/// Each document's events, in their order.
pub fn by_document(events: impl IntoIterator<Item = Value>) -> BTreeMap<String, Vec<Value>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    events.into_iter().for_each(|event| all.entry(event["doc"].as_str().unwrap().to_owned()).or_default().push(event));
    all
}
