//! What one edit costs.

use std::fmt::Write;

use twigwatch::{Command, Engine, Notify, Patch, Query, Reply};

use crate::auction::{DOC, FAMILIES, LARGE, MEDIUM, SMALL, Site, laid_out, member, subscriptions};
use crate::measure::{apply, duration, figure, header, median, megabytes, ratio, row, seconds, timed};
use crate::{memory, peers, plot};

const ROUNDS: usize = 15;
/// How many edits differential-dataflow takes in one step, and we in one patch.
const BATCHES: [usize; 3] = [1, 100, 10_000];
const EDITS_A_ROUND: usize = 20_000;

/// A document with its engine, and how many of its keys are edited.
struct Case(Site, Engine, usize);

impl Case {
    fn new(size: usize, family: &str, count: usize) -> Self {
        let site = Site::new(size);
        let engine = site.engine(subscriptions(family, count));
        Self(site, engine, size)
    }
}

/// For each case, the median seconds of an edit and the events of an edit. The cases take turns, round by round.
fn costs<const N: usize>(mut cases: [Case; N]) -> [(f64, f64); N] {
    let round = |Case(site, engine, keys): &mut Case| timed(engine, &site.edits(EDITS_A_ROUND, *keys));
    let rounds: Vec<_> = (0..=ROUNDS).map(|_| cases.each_mut().map(round)).skip(1).collect();
    std::array::from_fn(|case| {
        let events: usize = rounds.iter().map(|round| round[case].1).sum();
        (median(rounds.iter().map(|round| round[case].0)), events as f64 / (ROUNDS * EDITS_A_ROUND) as f64)
    })
}

pub fn beside_reevaluation() {
    header(&["subscriptions, on 8 MB", "one edit", "evaluating them all again, with our indexes", "ratio"]);
    for count in [1000, 100_000] {
        let mut case = Case::new(MEDIUM, "mixed", count);
        let queries: Vec<Command> =
            subscriptions("mixed", count).map(|it| Query::new(DOC, it.pattern).into()).collect();
        let again = median((0..3).map(|_| timed(&mut case.1, &queries).0)) * count as f64;
        let [(edit, _)] = costs([case]);
        row!(count, duration(edit), duration(again), ratio(again, edit));
    }
}

pub fn headline() {
    let mut case = Case::new(MEDIUM, "mixed", 100_000);
    let keys = || (0..10).map(|step| step * MEDIUM / 10 + MEDIUM / 20);
    let targets: Vec<_> = keys()
        .flat_map(|key| {
            [format!("/site/people/person[@id=\"person{key}\"]"), format!("/site/open_auctions/open_auction[{key}]")]
        })
        .collect();
    let patterns: Vec<_> =
        keys().flat_map(|key| FAMILIES[..3].iter().map(move |family| member(family, key).pattern)).collect();
    let file = peers::saved(&case.0.xml);
    let peers = ["pugixml", "libxml2"].map(|peer| {
        let mean = |engine: &mut Engine, all: &[String]| {
            peers::evaluate(peer, file.path(), all, engine).iter().sum::<f64>() / all.len() as f64
        };
        (peer, mean(&mut case.1, &targets), mean(&mut case.1, &patterns))
    });
    let dataflow = BATCHES.map(|batch| (batch, beside_dataflow(&mut case, batch)));
    let [(edit, events)] = costs([case]);
    header(&["on 8 MB, with 100,000 subscriptions", "peer", "twigwatch", "ratio"]);
    for (peer, target, pattern) in peers {
        let what =
            format!("{peer} finds a target ({}) and evaluates one pattern ({})", duration(target), duration(pattern));
        row!(what, duration(target + pattern), duration(edit), ratio(target + pattern, edit));
    }
    for (batch, (ours, theirs)) in dataflow {
        row!(
            format!("differential-dataflow takes edits of a phone, {batch} at a time"),
            duration(theirs),
            duration(ours),
            ratio(theirs, ours)
        );
    }
    println!("\nAn edit emits {} events on average.", figure(events));
}

/// Our seconds and the peer's for one of the same edits of the keyed family. The peer is told each edit's target.
fn beside_dataflow(Case(site, engine, keys): &mut Case, batch: usize) -> (f64, f64) {
    const EDITS: usize = 100_000;
    let mut input = format!("batch {batch}\nsubscriptions {}\n", 100_000_usize.div_ceil(3));
    for key in 0..*keys {
        let _ = writeln!(input, "person {key} {} {}", u8::from(site.has_phone[key]), site.interests[key]);
    }
    let mut rng = fastrand::Rng::with_seed(7);
    let mut toggle = |_| {
        let key = rng.usize(..*keys);
        let edit = site.toggle_phone(key);
        let _ = writeln!(input, "phone {key} {}", u8::from(site.has_phone[key]));
        edit
    };
    let commands = laid_out((0..EDITS / batch).map(|_| Patch::new(DOC, (0..batch).map(&mut toggle)).into()));
    let Reply::Answer(_) = apply(engine, Query::new(DOC, "//person[@id='builds the index']")).reply else {
        unreachable!()
    };
    let mut heard = Vec::with_capacity(commands.len());
    let ours = seconds(|| commands.iter().for_each(|command| heard.extend(engine.apply(command).unwrap().events)));
    let (theirs, mut events) = peers::dataflow(&input);
    let mut ours_heard: Vec<_> = heard.iter().map(|event| format!("{} {:?}", event.subscription, event.kind)).collect();
    // Within a batch, the order is each one's own.
    ours_heard.sort();
    events.sort();
    assert!(!events.is_empty() && events == ours_heard, "differential-dataflow emits the same events");
    (ours / EDITS as f64, theirs / EDITS as f64)
}

pub fn flat() {
    let sizes = [SMALL, 3000, MEDIUM, 30_000, LARGE];
    let bytes = sizes.map(|size| Site::new(size).xml.len() as f64);
    let [with, without] = [100_000, 0].map(|count| costs(sizes.map(|size| Case::new(size, "mixed", count))));
    header(&["document", "an edit, with 100,000 subscriptions", "ratio", "with none", "ratio"]);
    for index in 0..sizes.len() {
        let (edit, bare) = (with[index].0, without[index].0);
        row!(
            megabytes(bytes[index]),
            duration(edit),
            ratio(edit, with[0].0),
            duration(bare),
            ratio(bare, without[0].0)
        );
    }
    let line =
        |costs: &[(f64, f64)]| bytes.iter().zip(costs).map(|(bytes, cost)| (bytes / 1e6, cost.0 * 1e6)).collect();
    plot::draw("edit-by-size", "document (MB)", &[("100,000 subscriptions", line(&with)), ("none", line(&without))]);

    // The edited keys are those of the first 3,000 subscriptions, so the events are the same.
    let counts = [3000, 30_000, 300_000, 1_000_000];
    let costs = costs(counts.map(|count| {
        let Case(site, engine, _) = Case::new(MEDIUM, "mixed", count);
        Case(site, engine, 1000)
    }));
    assert!(costs.iter().all(|cost| cost.1 > 0.0 && cost.1 == costs[0].1));
    header(&["subscriptions, on 8 MB", "an edit", "ratio"]);
    counts.iter().zip(costs).for_each(|(count, (edit, _))| row!(count, duration(edit), ratio(edit, costs[0].0)));
    let line = counts.iter().zip(costs).map(|(&count, cost)| (count as f64, cost.0 * 1e6)).collect();
    plot::draw("edit-by-subscriptions", "subscriptions", &[("8 MB document", line)]);
}

/// The families of `cliffs`, told which nodes entered, were updated and left.
pub fn under_nodes() {
    header(&["on 8 MB", "`match`: an edit", "its events", "`nodes`: an edit", "its events", "ratio"]);
    for (family, count) in [("keyed", 100_000), ("keyed-range", 100_000), ("deep-key", 100_000), ("keyword", 10_000)] {
        let case = |notify| {
            let site = Site::new(MEDIUM);
            let engine = site.engine(subscriptions(family, count).map(|subscribe| subscribe.notify(notify)));
            Case(site, engine, MEDIUM)
        };
        let [(matching, few), (listing, more)] = costs([Notify::Match, Notify::Nodes].map(case));
        row!(
            format!("{count} {family}"),
            duration(matching),
            figure(few),
            duration(listing),
            figure(more),
            ratio(listing, matching)
        );
    }
}

pub fn cliffs() {
    let bare_peak = memory::peak(&["edited", "mixed", "0"]);
    header(&[
        "on 8 MB",
        "an edit",
        "with none",
        "ratio",
        "its own kind of edit: ratio",
        "peak memory",
        "twice the bare document's + 1 KB each",
    ]);
    // For each family, which of every four edits concerns it.
    for ((family, count), own) in
        FAMILIES.into_iter().zip([100_000, 100_000, 100_000, 10_000, 10_000]).zip([0, 1, 2, 1, 3])
    {
        let mut cases = [count, 0].map(|count| Case::new(MEDIUM, family, count));
        let round = |Case(site, engine, keys): &mut Case| {
            let all = site.edits(EDITS_A_ROUND, *keys);
            let kind = |kind| all.iter().skip(kind).step_by(4).cloned().collect::<Vec<_>>();
            [0, 1, 2, 3].map(|index| timed(engine, &kind(index)).0)[own]
        };
        let own = median((0..7).map(|_| cases.each_mut().map(round)).map(|[with, without]| with / without));
        let [(edit, _), (bare, _)] = costs(cases);
        let (peak, allowed) =
            (memory::peak(&["edited", family, &count.to_string()]), 2.0 * bare_peak + 1000.0 * count as f64);
        row!(
            format!("{count} {family}"),
            duration(edit),
            duration(bare),
            ratio(edit, bare),
            ratio(own, 1.0),
            megabytes(peak),
            megabytes(allowed)
        );
    }
}
