//! Late subscriptions and one-shot queries.

use std::path::PathBuf;

use twigwatch::{Command, Put, Query};

use crate::auction::{DOC, FAMILIES, LARGE, Site, engine_with, member};
use crate::measure::{apply, duration, header, median, ratio, row, timed};
use crate::peers;

pub fn late_subscriptions() {
    let mut site = Site::new(LARGE);
    let (mut engine, file) = (site.engine([]), peers::saved(&site.xml));
    let theirs = FAMILIES[..3].iter().map(|family| member(family, LARGE / 2).pattern).collect::<Vec<_>>();
    let theirs = peers::evaluate("pugixml", file.path(), &theirs, &mut site.engine([]));
    header(&[
        "added to 84 MB",
        "the first",
        "later ones",
        "with edits between",
        "pugixml evaluates it",
        "ratio, with edits",
    ]);
    for (family, theirs) in FAMILIES.into_iter().zip(theirs) {
        let mut keys = (0..).map(|index| index * 7919 % LARGE);
        let mut add = |edits| {
            timed(&mut engine, &site.edits(edits, LARGE));
            timed(&mut engine, &[member(family, keys.next().unwrap()).into()]).0
        };
        let first = add(0);
        let [quiet, edited] = [0, 20].map(|edits| (0..1000).map(|_| add(edits)).sum::<f64>() / 1000.0);
        row!(family, duration(first), duration(quiet), duration(edited), duration(theirs), ratio(theirs, edited));
    }
}

/// `QUERY_DOCUMENT` is an XML file, and `QUERY_LIST` a JSON list of `{"xpath": …}`.
pub fn one_shot() {
    let [Some(document), Some(list)] =
        ["QUERY_DOCUMENT", "QUERY_LIST"].map(|name| std::env::var_os(name).map(PathBuf::from))
    else {
        return println!("Not run: QUERY_DOCUMENT and QUERY_LIST are not set.");
    };
    let list: Vec<serde_json::Value> = serde_json::from_slice(&std::fs::read(list).unwrap()).unwrap();
    let patterns: Vec<String> = list.iter().map(|query| query["xpath"].as_str().unwrap().into()).collect();
    let loaded = || {
        let mut engine = engine_with([]);
        apply(&mut engine, Put::new(DOC, twigwatch::decode_xml(std::fs::read(&document).unwrap(), None).unwrap()));
        engine
    };
    let [pugixml, libxml2] =
        ["pugixml", "libxml2"].map(|peer| peers::evaluate(peer, &document, &patterns, &mut loaded()));
    header(&["query", "first run", "later runs", "pugixml", "libxml2"]);
    let mut logs = [0.0; 4];
    for (index, pattern) in patterns.iter().enumerate() {
        let mut query = Query::new(DOC, pattern);
        query.limit = 0;
        let (query, mut engine) = ([Command::from(query)], loaded());
        let cold = median((0..5).map(|_| timed(&mut loaded(), &query).0));
        let times = [cold, median((0..21).map(|_| timed(&mut engine, &query).0)), pugixml[index], libxml2[index]];
        logs.iter_mut().zip(times).for_each(|(sum, time)| *sum += time.ln());
        row!(format!("`{}`", pattern.replace('|', "\\|")), times.map(duration).join(" | "));
    }
    row!("geometric mean", logs.map(|sum| duration((sum / patterns.len() as f64).exp())).join(" | "));
}
