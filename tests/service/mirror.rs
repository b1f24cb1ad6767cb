//! `twigwatch mirror`.

use std::collections::BTreeMap;
use std::path::Path;

use rusqlite::Connection;
use serde_json::json;

use crate::backends::{Backend, on_both_backends};
use crate::harness::{Process, complaint, eventually, twigwatch};
use crate::outside::{Page, Site};
use crate::random::{Random, Style};

on_both_backends! {
    after_random_edits_and_kills_the_tables_are_those_of_a_fresh_mirror
}

/// Each row as its document and its values by element, path and position. How they are laid out does not show.
fn contents(database: &Path) -> Vec<(String, BTreeMap<String, String>)> {
    let mut connection = Connection::open(database).unwrap();
    let (reading, mut rows) =
        (connection.transaction().unwrap(), BTreeMap::<(String, i64), (String, BTreeMap<_, _>)>::new());
    let Ok(mut listing) = reading.prepare("SELECT * FROM _twigwatch_paths ORDER BY element, path") else {
        return Vec::new();
    };
    let quoted = |name: &str| format!("\"{}\"", name.replace('"', "\"\""));
    for listed in listing.query_map([], |row| <(String, String, String, String, String)>::try_from(row)).unwrap() {
        let (element, path, position, table, column) = listed.unwrap();
        let selected = match (&*path, &*position) {
            ("", _) => "_id, '', _doc".into(),
            (_, "") => "_id, position, value".into(),
            _ => format!("_id, '{position}', {}", quoted(&column)),
        };
        let mut query = reading.prepare(&format!("SELECT {selected} FROM {}", quoted(&table))).unwrap();
        for row in query.query_map([], |row| <(i64, String, Option<String>)>::try_from(row)).unwrap() {
            let (id, position, Some(value)) = row.unwrap() else { continue };
            if path.is_empty() {
                rows.insert((element.clone(), id), (format!("{element} in {value}"), BTreeMap::new()));
            } else {
                let values = &mut rows.get_mut(&(element.clone(), id)).expect("a value has its row").1;
                assert!(values.insert(format!("{path} {position}"), value).is_none());
            }
        }
    }
    let mut rows: Vec<_> = rows.into_values().collect();
    rows.sort();
    rows
}

fn mirror(pattern: &str, database: &Path, arguments: &[&str]) -> Process {
    Process::spawn(twigwatch().args(["mirror", pattern]).arg(database).args(arguments))
}

async fn once(pattern: &str, database: &Path, arguments: &[&str]) -> Vec<(String, BTreeMap<String, String>)> {
    assert!(mirror(pattern, database, &[arguments, &["--once"]].concat()).ended().await.success());
    contents(database)
}

async fn after_random_edits_and_kills_the_tables_are_those_of_a_fresh_mirror(backend: &Backend) {
    const PATTERN: &str = "/*/*";
    let (service, folder) = (backend.start(&[]).await, tempfile::tempdir().unwrap());
    let (api, live, mut random) = (service.api(), folder.path().join("live.sqlite"), Random::new(1, Style::default()));
    let arguments = ["--url", &api.url];
    let mut process = mirror(PATTERN, &live, &arguments);
    for round in 0..6 {
        for step in 0..60 {
            let (doc, nth) = (format!("d{}", random.rng.u8(..4)), random.rng.u8(2..20));
            let command = match random.rng.u8(..20) {
                0 => json!({"op": "remove", "doc": doc}),
                1..4 => {
                    let content = random.content(3, 12);
                    json!({"op": "put", "doc": doc, "xml": random.root(&content)})
                }
                _ => json!({"op": "patch", "doc": doc, "edits": [random.edit(&format!("(//*)[{nth}]"))]}),
            };
            api.commands([command]).await;
            if step == 10 * round {
                process.kill();
            } else if step == 10 * round + 5 {
                process = mirror(PATTERN, &live, &arguments);
            }
        }
        // In a cluster, this event comes in parts.
        api.call("PUT /v1/docs/large", format!("<r><big><v>{}</v></big></r>", format!("{round}é").repeat(500_000)))
            .await;
        let fresh = once(PATTERN, &folder.path().join(format!("{round}.sqlite")), &arguments).await;
        assert!(fresh.len() > 3);
        eventually("the mirror has caught up", async || (contents(&live) == fresh).then_some(())).await;
    }
    process.kill();
    let listed = api.call("GET /v1/subscriptions", "").await["subscriptions"].take();
    assert_eq!(listed.as_array().unwrap().len(), 1);
    api.commands([json!({"op": "unsubscribe", "id": listed[0]["id"]}), json!({"op": "remove", "doc": "large"})]).await;
    let fresh = once(PATTERN, &folder.path().join("last.sqlite"), &arguments).await;
    let _process = mirror(PATTERN, &live, &arguments);
    eventually("the mirror has read all again", async || (contents(&live) == fresh).then_some(())).await;
}

#[tokio::test]
async fn frequent_paths_are_columns_and_no_value_is_lost() {
    let folder = tempfile::tempdir().unwrap();
    let (database, file) = (folder.path().join("db.sqlite"), folder.path().join("list.xml"));
    let order =
        |n| format!("<order id='{n}'><select>00{n}</select><Select/><_id>x</_id><by><n>a</n><n>b</n></by></order>");
    let odd =
        "<order><a.b>1</a.b><a><b>2</b></a><p>x<b>y</b>z</p><by><n>'); DROP--</n><n/><n k='\"'>c</n></by></order>";
    std::fs::write(&file, format!("<list>{}{odd}</list>", (0..9).map(order).collect::<String>())).unwrap();
    let rows = once("//order", &database, &[file.to_str().unwrap()]).await;
    let values =
        |row: usize| rows[row].1.iter().map(|(place, value)| format!("{place}={value}")).collect::<Vec<_>>().join("|");
    assert_eq!(values(0), "@id 1=0|Select 1=|_id 1=x|by/n 1.1=a|by/n 1.2=b|select 1=000");
    assert_eq!(
        values(9),
        "a.b 1=1|a/b 1.1=2|by/n 1.1='); DROP--|by/n 1.2=|by/n 1.3=c|by/n/@k 1.3.1=\"|p/#text 1.1=x|p/#text 1.2=z|p/b 1.1=y"
    );
    let connection = Connection::open(&database).unwrap();
    let columns = connection.prepare("SELECT * FROM \"order\"").unwrap().column_names().collect::<Vec<_>>().join(" ");
    assert_eq!(columns, "_id _doc _node @id select Select~2 _id~2 by.n by.n[2]");
    let third: String =
        connection.query_one("SELECT value FROM \"overflow_order.by.n\"", [], |row| row.get(0)).unwrap();
    assert_eq!(third, "c");

    std::fs::write(&file, "<list><order>").unwrap();
    for (pattern, cause) in [("//order", "line 1"), ("//other", "another pattern")] {
        let said = complaint(twigwatch().args(["mirror", pattern, "--once"]).args([&database, &file])).await;
        assert!(said.contains(cause) && contents(&database) == rows, "{said}");
    }
    std::fs::write(&file, "<list/>").unwrap();
    assert_eq!(once("//order", &database, &[file.to_str().unwrap()]).await, []);
}

#[tokio::test]
async fn a_path_that_becomes_frequent_moves_into_a_column() {
    let (site, folder) = (Site::start().await, tempfile::tempdir().unwrap());
    let database = folder.path().join("db.sqlite");
    let feed = |count| {
        Page::of(format!(
            "<r>{}</r>",
            (0..count).map(|n| format!("<i id='{n}'>{}</i>", if n < 4 { "" } else { "<t>x</t>" })).collect::<String>()
        ))
    };
    let _process = mirror("//i", &database, &[&site.url("/feed"), "--every", "20ms"]);
    for count in [4, 5, 6, 30] {
        site.set("/feed", feed(count));
        eventually("the rows are there", async || (contents(&database).len() == count).then_some(())).await;
    }
    let with_column = Connection::open(&database).unwrap().query_one("SELECT count(t) FROM i", [], |row| row.get(0));
    assert_eq!(with_column, Ok(26));
}
