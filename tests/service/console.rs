//! The console, in headless Chromium.

use serde_json::json;

use crate::access::{secret, with_tokens};
use crate::browser::Browser;
use crate::harness::Server;

const ENTER: &str = "\u{e007}";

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
