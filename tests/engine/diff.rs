//! A new snapshot reports only its difference. That it leaves the right document is in `property`.

use crate::harness::{Bench, items, texts};

/// The paths that entered and were updated, and how many nodes left.
fn difference(pattern: &str, old: &str, new: &str) -> (Vec<String>, Vec<String>, usize) {
    let mut bench = Bench::with(old);
    bench.subscribe("s", pattern, "nodes");
    let event = bench.put(new)["events"].get(0).cloned().unwrap_or_default();
    assert_eq!(bench.xml(), Bench::with(new).xml());
    (texts(&event["entered"], "path"), texts(&event["updated"], "path"), items(&event["left"]).len())
}

fn list(ids: impl IntoIterator<Item = usize>) -> String {
    format!("<r>{}\n</r>", ids.into_iter().map(|id| format!("\n <i id='{id}'><v>{id}</v></i>")).collect::<String>())
}

#[test]
fn one_changed_value_is_one_change() {
    let auctions = |price| {
        let lot = |n| {
            format!(
                "<lot>\n<bid><by>b{}</by><price>{}</price></bid><bid><by>b1</by><price>5</price></bid></lot>\n",
                n % 3,
                if n == 40 { price } else { 5 }
            )
        };
        format!("<site>{}</site>", (0..100).map(lot).collect::<String>())
    };
    let (entered, updated, left) = difference("//text()", &auctions(5), &auctions(6));
    assert_eq!((entered.len(), updated, left), (0, vec!["/site[1]/lot[41]/bid[1]/price[1]/text()[1]".into()], 0));
}

#[test]
fn a_list_that_slides_loses_one_and_gains_one() {
    assert_eq!(difference("//i", &list(0..5000), &list(1..5001)), (vec!["/r[1]/i[5000]".into()], vec![], 1));
}

#[test]
fn a_shuffled_list_keeps_all_its_nodes() {
    let mut ids: Vec<_> = (0..5000).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut ids);
    assert_eq!(difference("//i | //v", &list(0..5000), &list(ids)), (vec![], vec![], 0));
}

#[test]
fn siblings_are_known_by_an_id_before_their_name() {
    for (one, two) in
        [("<e id='1'>", "<e id='2'>"), ("<e itemId='1'>", "<e itemId='2'>"), ("<e><guid>1</guid>", "<e><guid>2</guid>")]
    {
        let (old, new) = (format!("<r>{one}a</e>{two}b</e></r>"), format!("<r>{two}c</e></r>"));
        let mut bench = Bench::with(&old);
        let second = bench.query("/r/e[2]")["nodes"][0]["node"].take();
        bench.put(&new);
        assert_eq!(bench.query("/r/e")["nodes"][0]["node"], second, "{two}");
    }
}

#[test]
fn prefixes_and_attribute_order_are_no_change_of_match() {
    assert_eq!(
        difference("//a/@*", "<a xmlns:p='u' x='1' p:y='2'/>", "<a xmlns:p='u' x='1' p:y='2'></a>"),
        (vec![], vec![], 0)
    );
    let mut bench = Bench::with("<p:a xmlns:p='u' x='1' y='2'/>");
    bench.subscribe("s", "//@*", "nodes");
    assert_eq!(bench.put("<q:a y='2' x='1' xmlns:q='u'/>")["emitted"], 0);
    assert_eq!(bench.xml(), "<q:a y=\"2\" x=\"1\" xmlns:q=\"u\"/>");
}
