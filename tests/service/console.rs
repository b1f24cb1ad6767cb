//! The console, in headless Chromium.

use std::process::Command;

use serde_json::{Value, json};

use crate::access::{secret, with_tokens};
use crate::harness::{Api, Process, Server, answer, eventually, lasting_port};

const ENTER: &str = "\u{e007}";

/// A WebDriver session.
struct Browser {
    session: Api,
    driver: Process,
    _profile: tempfile::TempDir,
}

impl Browser {
    async fn start() -> Self {
        use std::os::unix::process::CommandExt;
        let (port, profile) = (lasting_port(), tempfile::tempdir().unwrap());
        let driver = Process::spawn(
            Command::new("chromedriver")
                .arg(format!("--port={port}"))
                .stdout(std::process::Stdio::null())
                .process_group(0),
        );
        let api = Api::new(format!("http://127.0.0.1:{port}"));
        eventually("chromedriver answers", async || api.request("GET /status").send().await.ok()).await;
        let folder = format!("--user-data-dir={}", profile.path().display());
        let arguments = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--no-proxy-server",
            &folder,
        ];
        let wishes = json!({"goog:chromeOptions": {"args": arguments}, "goog:loggingPrefs": {"browser": "ALL"}});
        let (_, reply) =
            answer(api.request("POST /session").json(&json!({"capabilities": {"alwaysMatch": wishes}}))).await;
        let id = reply["value"]["sessionId"].as_str().unwrap_or_else(|| panic!("Chromium did not start: {reply}"));
        Self { session: Api::new(format!("{}/session/{id}", api.url)), driver, _profile: profile }
    }

    async fn ask(&self, path: &str, body: Value) -> Value {
        answer(self.session.request(&format!("POST {path}")).json(&body)).await.1["value"].take()
    }

    async fn open(&self, server: &Server, view: &str) {
        self.ask("/url", json!({"url": format!("{}/#/{view}", server.api.url)})).await;
    }

    async fn evaluate(&self, expression: &str) -> Value {
        self.ask("/execute/sync", json!({"script": format!("return {expression}"), "args": []})).await
    }

    async fn type_into(&self, name: &str, text: &str) {
        let query = json!({"using": "css selector", "value": format!("[name={name}]")});
        let find = async || {
            Some(self.ask("/element", query.clone()).await["element-6066-11e4-a52e-4f735466cecf"].as_str()?.to_owned())
        };
        let element = eventually(name, find).await;
        self.ask(&format!("/element/{element}/clear"), json!({})).await;
        assert_eq!(self.ask(&format!("/element/{element}/value"), json!({"text": text})).await, Value::Null);
    }

    /// Waits until the view's text has `wanted`, with any run of white space read as one space.
    async fn sees(&self, wanted: &str) {
        let text = async || self.evaluate(r"document.querySelector('main').innerText.replace(/\s+/g, ' ')").await;
        eventually(&format!("the page shows {wanted:?}"), async || {
            text().await.as_str()?.contains(wanted).then_some(())
        })
        .await;
    }
}

impl Drop for Browser {
    /// Chromium is in the driver's process group, and would outlive the driver.
    fn drop(&mut self) {
        let _ = Command::new("sh").args(["-c", &format!("kill -KILL -{}", self.driver.child.id())]).status();
    }
}

#[tokio::test]
async fn an_operator_subscribes_sees_an_edit_arrive_and_markup_stays_text() {
    let (server, browser) = (Server::start(&[]).await, Browser::start().await);
    let markup = "<img src=x onerror=document.title=1>";
    let xml = format!("<shop><item><price>24</price></item><note><![CDATA[{markup}]]></note><img/><script/></shop>");
    server.api.call("PUT /v1/docs/shop", xml).await;
    let has_no_markup =
        async || assert_eq!(browser.evaluate("document.querySelectorAll('main img, main script').length").await, 0);

    browser.open(&server, "subscriptions").await;
    browser.sees("No subscriptions yet").await;
    browser.type_into("id", "cheap").await;
    browser.type_into("pattern", &format!("//item[{ENTER}")).await;
    browser.sees("column 8").await;
    let pattern = format!("/shop[note = '{markup}']/item[price < 10]");
    browser.type_into("pattern", &format!("{pattern}{ENTER}")).await;
    browser.sees(&format!("cheap {pattern} > counted 0 0")).await;
    has_no_markup().await;
    browser.open(&server, "subscriptions/cheap").await;
    browser.sees("0 nodes ← no node is like this").await;
    has_no_markup().await;

    browser.open(&server, "events").await;
    browser.sees("Live").await;
    server.api.call("PATCH /v1/docs/shop", json!({"edits": [{"edit": "set", "at": "price", "value": "9"}]})).await;
    browser.sees("matched cheap shop 2").await;
    browser.open(&server, "subscriptions").await;
    browser.sees("counted 1 1").await;
    browser.open(&server, "subscriptions/cheap").await;
    browser.sees("matched 1 solution").await;
    browser.open(&server, "documents/shop").await;
    browser.sees("<img/><script/>").await;
    has_no_markup().await;

    browser.open(&server, "subscriptions").await;
    browser.type_into("id", "valued").await;
    browser.type_into("fields", "price; note = ../note").await;
    browser.type_into("pattern", &format!("//item{ENTER}")).await;
    browser.sees("Subscribed valued").await;
    server.api.call("PUT /v1/subscriptions/plain", json!({"pattern": "//price", "notify": "nodes"})).await;
    browser.open(&server, "events").await;
    browser.sees("Live").await;
    server.api.call("PATCH /v1/docs/shop", json!({"edits": [{"edit": "set", "at": "price", "value": "8"}]})).await;
    browser.sees(&format!("note: {markup} · price: 9 → 8")).await;
    browser.sees("updated /shop[1]/item[1]/price[1] 8").await;
    has_no_markup().await;

    browser.open(&server, "playground").await;
    browser.sees("the edit emits matched").await;
    assert_eq!(server.api.call("GET /v1/stats", "").await["writes"], 3);
    browser.open(&server, "").await;
    browser.sees("Subscriptions").await;
    // Script errors and breaches of the Content-Security-Policy end up here.
    assert_eq!(browser.ask("/se/log", json!({"type": "browser"})).await, json!([]));

    let guarded = with_tokens(&[]).await;
    browser.open(&guarded, "documents").await;
    browser.type_into("token", &format!("wrong{ENTER}")).await;
    browser.sees("That token is not known").await;
    browser.type_into("token", &format!("{}{ENTER}", secret("operator"))).await;
    browser.sees("No documents yet").await;
}
