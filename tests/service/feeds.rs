//! The shipped sets for feeds, on successive versions of their samples.

use std::path::Path;

use serde_json::Value;

use crate::harness::Server;

/// A line for each node of the event: its subscription, its list, and its fields.
fn lines(event: &Value) -> Vec<String> {
    let nodes = ["entered", "updated", "left"]
        .into_iter()
        .flat_map(|list| event[list].as_array().into_iter().flatten().map(move |node| (list, node)));
    let line = |(list, node): (&str, &Value)| {
        let before = node.get("before").map(|before| format!(" was {before}")).unwrap_or_default();
        format!("  {} {list} {}{before}", event["subscription"].as_str().unwrap(), node["fields"])
    };
    nodes.map(line).collect()
}

#[tokio::test]
async fn the_sets_for_feeds_tell_what_is_new_and_what_changed() {
    let shipped = Path::new(env!("CARGO_MANIFEST_DIR")).join("subscriptions");
    let server = Server::start(&["--subscriptions", shipped.to_str().unwrap()]).await;
    let (mut events, mut heard) = (server.api.events("").await, Vec::new());
    let by_vehicle = "identify.VehicleActivity=MonitoredVehicleJourney/VehicleRef";
    for (request, sample) in [
        ("PUT /v1/docs/feeds.rss".into(), "rss"),
        ("PUT /v1/docs/feeds.rss".into(), "rss.next"),
        ("PUT /v1/docs/feeds.atom".into(), "atom"),
        ("PUT /v1/docs/feeds.atom".into(), "atom.next"),
        ("PUT /v1/docs/vehicles.trams".into(), "vehicles"),
        ("PUT /v1/docs/vehicles.trams".into(), "vehicles.next"),
        (format!("PATCH /v1/docs/vehicles.trams?merge=true&{by_vehicle}"), "vehicles.partial"),
        ("PUT /v1/docs/alerts.river".into(), "alerts"),
        ("PUT /v1/docs/alerts.river".into(), "alerts"),
        (String::from("PUT /v1/docs/alerts.river"), "alerts.next"),
    ] {
        let xml = std::fs::read_to_string(shipped.join(format!("samples/{sample}.xml"))).unwrap();
        heard.push(sample.into());
        for _ in 0..server.api.call(&request, xml).await["emitted"].as_u64().unwrap() {
            heard.extend(lines(&events.next().await.1));
        }
    }
    let heard = heard.join("\n");
    assert!(heard == include_str!("feed-events.txt").trim_end(), "\n{heard}\n");
}
