//! Headless Chromium.

use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Api, Process, Server, answer, eventually, lasting_port};

/// A WebDriver session.
pub struct Browser {
    session: Api,
    driver: Process,
    _profile: tempfile::TempDir,
}

impl Browser {
    pub async fn start() -> Self {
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

    pub async fn ask(&self, path: &str, body: Value) -> Value {
        answer(self.session.request(&format!("POST {path}")).json(&body)).await.1["value"].take()
    }

    pub async fn open(&self, server: &Server, view: &str) {
        self.ask("/url", json!({"url": format!("{}/#/{view}", server.api.url)})).await;
    }

    pub async fn evaluate(&self, expression: &str) -> Value {
        self.ask("/execute/sync", json!({"script": format!("return {expression}"), "args": []})).await
    }

    pub async fn type_into(&self, name: &str, text: &str) {
        let query = json!({"using": "css selector", "value": format!("[name={name}]")});
        let find = async || {
            Some(self.ask("/element", query.clone()).await["element-6066-11e4-a52e-4f735466cecf"].as_str()?.to_owned())
        };
        let element = eventually(name, find).await;
        self.ask(&format!("/element/{element}/clear"), json!({})).await;
        assert_eq!(self.ask(&format!("/element/{element}/value"), json!({"text": text})).await, Value::Null);
    }

    /// Waits until the view's text has `wanted`, with any run of white space read as one space.
    pub async fn sees(&self, wanted: &str) {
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
