//! The console, in headless Chromium.

use serde_json::{Value, json};

use crate::access::{acting, secret, with_tokens};
use crate::harness::{Api, Server, json_lines};
use crate::outside::{ALLOWED, Page, Site};
use crate::user::{ENTER, User};

const FEW_STEPS: [&str; 2] = ["--work-steps-max", "20000"];
const WEBHOOK_SECRET: &str = "whsec_c2hhcmVkLXdpdGgtdGhlLXJlY2VpdmVy";

async fn subscribe(api: &Api, id: &str, definition: Value) {
    api.call(&format!("PUT /v1/subscriptions/{id}"), definition).await;
}

async fn set_price(api: &Api, doc: &str, price: u32) {
    let edit = json!({"edit": "set", "at": "price", "value": price.to_string()});
    api.call(&format!("PATCH /v1/docs/{doc}"), json!({"edits": [edit]})).await;
}

/// In a service with `FEW_STEPS`. Gives the reason.
async fn add_failed_subscription(api: &Api, id: &str) -> String {
    api.call("PUT /v1/docs/ledger", format!("<ledger>{}</ledger>", "<entry>1</entry>".repeat(500))).await;
    let quadratic = "//entry[count(following::entry[contains(., 'x')]) > count(preceding::entry)]";
    subscribe(api, id, json!({"pattern": quadratic, "documents": "ledger"})).await;
    let failed = api.call(&format!("GET /v1/subscriptions/{id}"), "").await;
    failed["failure"]["reason"].as_str().expect("it has failed").into()
}

/// The first command of this kind in an export, which shows secrets too.
async fn exported(api: &Api, op: &str) -> Value {
    let export = api.text("GET /v1/export").await;
    json_lines(&export).into_iter().find(|command| command["op"] == op).unwrap()
}

#[tokio::test]
async fn an_operator_subscribes_sees_an_edit_arrive_and_markup_stays_text() {
    let (server, user) = (Server::start(&[]).await, User::start().await);
    let markup = "<img src=x onerror=document.title=1>";
    let xml = format!("<shop><item><price>24</price></item><note><![CDATA[{markup}]]></note><img/><script/></shop>");
    server.api.call("PUT /v1/docs/shop", xml).await;
    let sees_as_text = async |wanted: &str| {
        user.sees(wanted).await;
        assert_eq!(user.texts("main img, main script").await, [""; 0]);
    };

    user.open(&server, "").await;
    user.sees("All is well").await;
    user.click("Subscriptions").await;
    user.sees("No subscriptions yet").await;
    user.click("New subscription").await;
    user.fill("id", "cheap").await;
    user.fill("pattern", &format!("//item[{ENTER}")).await;
    user.sees("column 8").await;
    let pattern = format!("/shop[note = '{markup}']/item[price < 10]");
    user.fill("pattern", &pattern).await;
    user.click("Values in events").await;
    user.fill("fields-name", "note").await;
    user.fill("fields-value", &format!("concat(../note, price){ENTER}")).await;
    sees_as_text(&format!("{pattern} never matched")).await;

    set_price(&server.api, "shop", 9).await;
    user.click("Events").await;
    sees_as_text(&format!("matched cheap shop v2 entered note: {markup}9")).await;
    set_price(&server.api, "shop", 8).await;
    sees_as_text(&format!("changed cheap shop v3 updated note: {markup}9 → {markup}8")).await;
    assert_eq!(user.texts("td time").await.len(), 2);

    user.click("shop").await;
    sees_as_text("<img/><script/>").await;
    user.click("Open in the playground").await;
    user.fill("pattern", "//note").await;
    sees_as_text(&format!("Selected {markup} /shop[1]/note[1]")).await;
    user.click("Subscriptions").await;
    sees_as_text(&format!("cheap {pattern} matching > 1 2")).await;
    user.met_no_errors_but(&[400]).await;
}

#[tokio::test]
async fn the_busiest_a_never_matching_and_a_failed_subscription_of_100_000_are_three_clicks_away() {
    let (server, user) = (Server::start(&FEW_STEPS).await, User::start().await);
    let api = &server.api;
    let ordinary = (0..100_000).map(
        |number| json!({"op": "subscribe", "id": format!("s{number:06}"), "pattern": "/crowd", "documents": "crowd"}),
    );
    assert!(api.commands(ordinary).await.iter().all(|reply| reply["ok"] == true));
    api.call("PUT /v1/docs/crowd", "<crowd/>").await;
    // Their ids lie in the middle, so the order of ids is of no help.
    subscribe(api, "s040000-busy", json!({"pattern": "//price", "notify": "nodes", "documents": "shop"})).await;
    subscribe(api, "s050000-never", json!({"pattern": "//prise", "documents": "shop"})).await;
    let reason = add_failed_subscription(api, "s060000-failed").await;
    api.call("PUT /v1/docs/shop", "<shop><price>1</price></shop>").await;
    set_price(api, "shop", 2).await;

    let cases = [
        ("s040000-busy", "Busiest", "//th/button[. = 'Events']", "It matches 1 document"),
        ("s050000-never", "Never matched", "//label[. = 'Never matched']", "It has not matched yet"),
        ("s060000-failed", "Needs attention", "//label[. = 'Failed']", &reason),
    ];
    for (id, section, control, state) in cases {
        user.open(&server, "").await;
        user.until_loaded().await;
        user.click_on(&format!("//section[.//h2 = '{section}']//li[1]//a")).await;
        user.sees_exactly("h1", &[id]).await;
        user.sees(state).await;
        assert_eq!(user.clicks(), 1);

        user.open(&server, "").await;
        user.click("Subscriptions").await;
        user.click_on(control).await;
        user.click_on(&format!("//tbody/tr[1]//a[. = '{id}']")).await;
        user.sees_exactly("h1", &[id]).await;
        assert_eq!(user.clicks(), 3);
    }
    user.open(&server, "events?subscription=s060000-failed").await;
    user.sees(&format!("failed s060000-failed ledger v1 {reason}")).await;

    // The search, the filter, the order and the page all survive a reload.
    user.open(&server, "subscriptions").await;
    user.fill("search", "s0400").await;
    user.click("Matching").await;
    user.click_on("//th/button[. = 'Events']").await;
    user.until("location.hash === '#/subscriptions?search=s0400&state=matching&sort=emitted'").await;
    user.follow_own_link(&server).await;
    user.sees_exactly("tbody tr:nth-child(-n + 2) a", &["s040000-busy", "s040000"]).await;
    assert_eq!(user.value_of("search").await, "s0400");
    user.click("Next").await;
    user.sees("Page 2").await;
    user.browser.ask("/refresh", json!({})).await;
    user.sees_exactly("tbody tr:first-child a", &["s040024"]).await;
    user.met_no_errors_but(&[]).await;
}

#[tokio::test]
async fn a_subscription_opens_on_a_telling_document_and_shows_why_it_does_not_match() {
    let (server, user) = (Server::start(&[]).await, User::start().await);
    let api = &server.api;
    api.call("PUT /v1/docs/a", "<other/>").await;
    api.call("PUT /v1/docs/shop", "<shop xmlns='urn:new'><item><price>9</price><state> low\n</state></item></shop>")
        .await;

    subscribe(api, "fine", json!({"pattern": "//item"})).await;
    user.open(&server, "subscriptions/fine").await;
    user.sees("match 1 solution on shop").await;
    user.fill("doc", "a").await;
    user.sees("no match on a").await;

    let cases = [
        ("name", "//item[prise < 10]", "price"),
        ("whitespace", "//item[state = 'low']", "·low↵"),
        ("namespace", "//old:item", "urn:new"),
    ];
    for (cause, pattern, found) in cases {
        subscribe(api, cause, json!({"pattern": pattern, "documents": "shop", "namespaces": {"old": "urn:old"}})).await;
        let status = api.call("POST /v1/commands", json!({"op": "status", "id": cause, "doc": "shop"})).await;
        let diagnosis = format!(".diagnosis[data-cause={cause}]");
        user.open(&server, &format!("subscriptions/{cause}")).await;
        user.sees_in(&diagnosis, &status["diagnosis"]["message"].as_str().unwrap().replace('`', "")).await;
        user.sees_in(&format!("{diagnosis} .value"), found).await;

        user.click("Try it in the playground").await;
        user.sees_in(".verdict", "match 1 node").await;
        assert_eq!(user.value_of("pattern").await, status["diagnosis"]["suggestion"]);
    }
    user.met_no_errors_but(&[]).await;
}

#[tokio::test]
async fn it_asks_before_it_replaces_a_subscription_and_an_edit_keeps_every_field() {
    let (server, site, user) = (Server::start(&ALLOWED).await, Site::start().await, User::start().await);
    let api = &server.api;
    let definition = json!({
        "pattern": "//s:item[price < $most][@id != $code]", "documents": "shop.*", "notify": "nodes",
        "namespaces": {"s": "urn:shop", "": ""}, "variables": {"most": 5, "code": "5", "list": ["a", 1]},
        "fields": {"a = b": "concat(name,\n'!')"}, "include_text": true, "include_xml": true, "owner": "team",
        "ttl": 3600, "for": "5m", "keep_for": 90, "dampen": "250ms",
        "webhook": {"url": site.url("/hook"), "secret": WEBHOOK_SECRET, "headers": {"key": "k"}, "body": "{{ doc }}"},
    });
    subscribe(api, "cheap", definition).await;
    let original = exported(api, "subscribe").await;

    user.open(&server, "subscriptions/cheap").await;
    user.click("Edit").await;
    user.fill("documents", &format!("store.*{ENTER}")).await;
    user.sees_in("dialog", "Its webhook will have no secret, no headers").await;
    user.answer("Cancel").await;
    assert_eq!(exported(api, "subscribe").await, original);

    user.fill("webhook-secret", WEBHOOK_SECRET).await;
    user.fill("webhook-headers-name", "key").await;
    user.fill("webhook-headers-value", &format!("k{ENTER}")).await;
    user.answer("Replace").await;
    user.sees("Documents store.*").await;
    let mut edited = original;
    edited["documents"] = json!("store.*");
    assert_eq!(exported(api, "subscribe").await, edited);

    user.open(&server, "subscribe").await;
    user.fill("id", "cheap").await;
    user.fill("pattern", &format!("/other{ENTER}")).await;
    user.sees_in("dialog", "Replace the subscription cheap?").await;
    user.sees_in("dialog", "Its webhook is removed").await;
    user.answer("Cancel").await;
    assert_eq!(exported(api, "subscribe").await, edited);
    user.click("Subscribe").await;
    user.answer("Replace").await;
    user.sees("/other never matched").await;

    user.click("Unsubscribe").await;
    user.answer("Unsubscribe").await;
    user.sees("No subscriptions yet").await;
    user.met_no_errors_but(&[412]).await;
}

#[tokio::test]
async fn documents_are_uploaded_and_sources_added_and_neither_replaced_unasked() {
    let (server, site, user) = (Server::start(&ALLOWED).await, Site::start().await, User::start().await);
    let api = &server.api;
    let file = server.folder.path().join("menu.xml");
    std::fs::write(&file, b"<?xml version='1.0' encoding='ISO-8859-1'?><menu>caf\xe9</menu>").unwrap();

    user.open(&server, "documents").await;
    user.click("Upload a document").await;
    user.append("file", file.to_str().unwrap()).await;
    user.click("Upload").await;
    user.sees("Stored menu as version 1").await;
    assert!(api.xml("menu").await.contains("café"));

    user.fill("xml", "<menu>fish & chips</menu>").await;
    user.click("Upload").await;
    user.sees_in("dialog", "Replace the document menu?").await;
    user.answer("Cancel").await;
    assert!(api.xml("menu").await.contains("café"));
    user.click("Upload").await;
    user.answer("Replace").await;
    user.sees("Stored menu as version 2").await;
    assert!(api.xml("menu").await.contains("fish &amp; chips"));
    assert_eq!(user.texts(".notice.warn").await.len(), 1, "the repair is told");

    let add_source = async |path: &str| {
        user.open(&server, "add-source").await;
        user.fill("url", &site.url(path)).await;
        user.fill("doc", &format!("news{ENTER}")).await;
    };
    add_source("/missing").await;
    user.sees("Polls failing").await;
    user.click("Overview").await;
    user.sees_in(".attention", "Source news has failed").await;
    user.sees_in(".attention", "404").await;

    site.set("/feed", Page::of("<rss/>"));
    add_source("/feed").await;
    user.sees_in("dialog", "Replace the source news?").await;
    assert_eq!(exported(api, "source").await["url"], site.url("/missing"));
    user.answer("Replace").await;
    user.sees("Polls working Document news, version 1").await;
    user.click("Remove").await;
    user.answer("Remove").await;
    user.sees("No sources yet").await;

    user.open(&server, "documents").await;
    user.fill("search", "new").await;
    user.until("location.hash === '#/documents?search=new'").await;
    user.follow_own_link(&server).await;
    user.sees_exactly("tbody a", &["news"]).await;
    user.met_no_errors_but(&[412]).await;
}

#[tokio::test]
async fn each_role_signs_in_to_a_page_that_it_may_see_and_is_offered_only_what_it_may_do() {
    let (server, user) = (with_tokens(&[]).await, User::start().await);
    acting(&server, "publisher").call("PUT /v1/docs/shop", "<shop/>").await;
    subscribe(&acting(&server, "rival"), "theirs", json!({"pattern": "/shop"})).await;
    let sign_in = async |name: &str, start: &str, views: &str| {
        user.fill("token", &format!("{}{ENTER}", secret(name))).await;
        user.sees_exactly("h1", &[start]).await;
        assert_eq!(user.texts("nav a").await.join(" "), views);
    };
    let is_offered = async |view: &str, actions: &[&str]| {
        user.open(&server, view).await;
        user.sees_exactly("main > .heading :is(a, button)", actions).await;
    };

    user.open(&server, "").await;
    user.fill("token", &format!("wrong{ENTER}")).await;
    user.sees("That token is not known").await;

    sign_in("publisher", "Documents", "Documents Playground").await;
    is_offered("documents/shop", &["Open in the playground", "Replace", "Remove"]).await;
    is_offered("playground", &["Copy link"]).await;
    user.open(&server, "documents/missing").await;
    user.sees(r#"there is no document "missing""#).await;
    assert_eq!(user.texts("main > .heading :is(a, button)").await, [""; 0]);
    user.open(&server, "subscriptions/theirs").await;
    user.sees("This page needs the role subscriber, and your token has the role publisher").await;
    user.click("Sign out").await;

    sign_in("subscriber", "Subscriptions", "Subscriptions Documents Webhooks Events Playground").await;
    is_offered("documents/shop", &["Open in the playground", "Events"]).await;
    is_offered("subscriptions/theirs", &["Events"]).await;
    user.click("Subscriptions").await;
    user.click("New subscription").await;
    user.sees_exactly("summary", &["Values in events", "Namespaces and variables", "Timing", "Time to live"]).await;
    user.open(&server, "overview").await;
    user.sees("This page needs the role operator").await;
    user.click("Sign out").await;

    sign_in("operator", "Overview", "Overview Subscriptions Documents Sources Webhooks Events Playground Cluster")
        .await;
    user.sees("All is well").await;
    is_offered("subscriptions/theirs", &["Events", "Edit", "Unsubscribe"]).await;
    // There is no 403 among them.
    user.met_no_errors_but(&[401]).await;
}

/// Holds the answer to the next request back until `release()`, even if the page aborts the request. `release` ends
/// once the page has had its turn with that answer.
const HOLD_NEXT_ANSWER: &str = "void ((realFetch) => {
    window.fetch = async (path, options) => {
        window.fetch = realFetch;
        const reply = await (await realFetch(path, {...options, signal: undefined})).json();
        return new Promise((deliver) => {
            window.release = () => {
                deliver({ok: true, json: async () => reply});
                return new Promise((done) => setTimeout(done));
            };
        });
    };
})(window.fetch)";

#[tokio::test]
async fn the_playground_follows_typing_marks_what_it_selects_and_is_restored_from_its_link() {
    let (server, user) = (Server::start(&[]).await, User::start().await);
    // The first character takes two code units and four bytes.
    user.open(&server, "playground?xml=<r xmlns='urn:r'>%F0%9F%8C%BF<a id='x'>1</a><a id='y'>2</a></r>").await;
    user.fill("pattern", "//a").await;
    user.sees_exactly("mark.selected", &["<a id='x'>1</a>", "<a id='y'>2</a>"]).await;
    user.append("pattern", "[. > 1 adn b]").await;
    user.sees_exactly("mark", &["adn"]).await;
    user.fill("pattern", "sum(//a)").await;
    user.sees_in(".verdict", "The value is 3").await;

    // The verdict goes as soon as the input changes, and an answer that comes too late is not shown.
    user.browser.evaluate(HOLD_NEXT_ANSWER).await;
    user.append("pattern", " ").await;
    assert_eq!(user.texts(".verdict, .results > *").await, ["…"]);
    user.until("'release' in window").await;
    user.fill("pattern", "count(//a)").await;
    user.sees_in(".verdict", "The value is 2").await;
    user.browser.evaluate("release()").await;
    assert!(user.texts(".verdict").await[0].contains("The value is 2"));

    user.fill("pattern", "//p:a[. > $least]").await;
    user.click("Namespaces, variables and fields").await;
    for (map, name, value) in [("namespaces", "p", "urn:r"), ("variables", "least", "1"), ("fields", "id", "@id")] {
        user.fill(&format!("{map}-name"), name).await;
        user.fill(&format!("{map}-value"), value).await;
    }
    user.click("An edit").await;
    user.fill("patch", r#"{"edits": [{"edit": "delete", "at": "//p:a"}]}"#).await;
    user.sees_in("details .notice", "is not bound").await;
    user.fill("patch", r#"{"edits": [{"edit": "set", "at": "a[1]", "value": "7"}]}"#).await;
    user.click("Copy link").await;

    user.follow_own_link(&server).await;
    user.sees_exactly("mark.selected", &["<a id='y'>2</a>"]).await;
    user.sees("Selected id: y").await;
    user.sees("The edit emits changed entered id: x").await;
    assert_eq!(server.api.call("GET /v1/stats", "").await["writes"], 0);
    user.met_no_errors_but(&[400]).await;
}

/// The elements that reach beyond the window, or whose content is cut off or scrolls sideways.
const OVERFLOWING: &str = "[...document.querySelectorAll('html, body *:not(svg *, option, input, select)')]
    .filter((it) => {
        const isOutside = it.getBoundingClientRect().right > document.documentElement.clientWidth + 1;
        const hidesOverflow = it.tagName === 'HTML' || getComputedStyle(it).overflowX !== 'visible';
        return isOutside || (hidesOverflow && it.scrollWidth > it.clientWidth);
    })
    .map((it) => it.cloneNode().outerHTML)";

#[tokio::test]
async fn no_view_overflows_on_a_phone() {
    let (server, site) = (Server::start(&[FEW_STEPS, ALLOWED].concat()).await, Site::start().await);
    let (api, user) = (&server.api, User::start().await);
    let long = "long".repeat(30);
    api.call(&format!("PUT /v1/docs/{long}"), format!("<{long}><a>{long}</a></{long}>")).await;
    api.call(&format!("PUT /v1/sources/s{long}"), json!({"url": site.url(&format!("/{long}"))})).await;
    let hooked = json!({
        "pattern": format!("/{long}/a"), "documents": long, "notify": "nodes", "fields": {&long: "."},
        "webhook": {"url": site.url(&format!("/{long}"))},
    });
    subscribe(api, &long, hooked).await;
    subscribe(api, "misspelt", json!({"pattern": format!("/{long}[a = '{long}s']"), "documents": long})).await;
    add_failed_subscription(api, &format!("f{long}")).await;

    // Each view, and a text that it has once it is complete.
    let views = [
        ("overview".into(), "The webhook of"),
        ("subscriptions".into(), "never matched"),
        (format!("subscriptions/{long}"), "retrying"),
        ("subscriptions/misspelt".into(), "Fails at"),
        (format!("subscribe/{long}"), "Secret"),
        ("documents".into(), "ledger"),
        (format!("documents/{long}"), "</a>"),
        ("upload".into(), "Lenient"),
        ("sources".into(), "404"),
        (format!("sources/s{long}"), "404"),
        ("add-source".into(), "Every"),
        ("webhooks".into(), "retrying"),
        ("events".into(), "failed"),
        (format!("playground/{long}"), "Selected"),
        ("cluster".into(), "runs alone"),
    ];
    for (view, text) in views {
        user.open(&server, &view).await;
        user.sees(text).await;
        user.until_loaded().await;
        // A tablet is checked too, since tables are at their narrowest there.
        for width in [390, 900] {
            user.resize(width).await;
            let clipped = user.browser.evaluate(OVERFLOWING).await;
            assert_eq!(clipped, json!([]), "{view} at {width} px");
        }
    }
    user.met_no_errors_but(&[]).await;
}
