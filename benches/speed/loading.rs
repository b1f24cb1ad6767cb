//! A first load of a large document.

use crate::auction::{LARGE, Layout, Site};
use crate::measure::{duration, header, median, megabytes, ratio, row};
use crate::{memory, peers};

/// Every figure is from a fresh process that reads the file itself, and the median of seven.
pub fn load() {
    header(&["a first load", "by", "time", "of pugixml's", "peak memory", "of pugixml's"]);
    let plain = Site::new(LARGE).xml;
    Layout::ALL.into_iter().for_each(|layout| compare(layout.name(), &layout.of(&plain), true));
    if let Ok(path) = std::env::var("QUERY_DOCUMENT") {
        compare("XMark", &repeated(&std::fs::read_to_string(path).unwrap(), plain.len()), false);
    }
}

/// Copies of the document's root under a new one, until they take about so many bytes.
fn repeated(xml: &str, bytes: usize) -> String {
    let root = xml.split_once("?>").map_or(xml, |(_, root)| root);
    format!("<copies>{}</copies>", root.repeat(bytes / root.len()))
}

fn compare(what: &str, xml: &str, has_subscriptions: bool) {
    let file = peers::saved(xml);
    let ours = |count| memory::run(&["load", file.path().to_str().unwrap(), count]);
    let cases: [(_, &dyn Fn() -> Vec<f64>); 4] = [
        ("pugixml", &|| peers::parse("pugixml", file.path())),
        ("libxml2", &|| peers::parse("libxml2", file.path())),
        ("twigwatch", &|| ours("0")),
        ("twigwatch, with 100,000 subscriptions", &|| ours("100000")),
    ];
    let cases = &cases[..3 + usize::from(has_subscriptions)];
    let rounds: Vec<Vec<_>> = (0..7).map(|_| cases.iter().map(|(_, run)| run()).collect()).collect();
    let of = |case: usize, field: usize| median(rounds.iter().map(|round| round[case][field]));
    for (case, (name, _)) in cases.iter().enumerate() {
        let what = if case == 0 { format!("{}, {what}", megabytes(xml.len() as f64)) } else { String::new() };
        let (time, peak) = (of(case, 0), of(case, 1));
        row!(what, name, duration(time), ratio(time, of(0, 0)), megabytes(peak), ratio(peak, of(0, 1)));
    }
}
