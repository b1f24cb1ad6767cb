//! Memory, measured in child processes so that each case starts from nothing.

use twigwatch::{Action, Command, Edit, Patch, Put, Subscribe};

use crate::auction::{DOC, Layout, MEDIUM, SMALL, Site, append, engine_with, member, subscriptions};
use crate::measure::{apply, duration, header, megabytes, ratio, row, seconds, stats, timed};

pub const CHILD: &str = "--child";

/// A field of a process's status, in bytes: `VmRSS` now, or `VmHWM` at the peak.
pub fn resident(process: &str, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    status.split_once(field).unwrap().1.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0
}

/// What the child printed: its case's figures, and last its peak memory.
pub fn run(arguments: &[&str]) -> Vec<f64> {
    let output = crate::peers::output(
        std::process::Command::new(std::env::current_exe().unwrap()).arg(CHILD).args(arguments),
        "",
    );
    output.split_whitespace().map(|figure| figure.parse().unwrap()).collect()
}

pub fn peak(arguments: &[&str]) -> f64 {
    run(arguments).pop().unwrap()
}

pub fn child(arguments: &[String]) {
    let number = |index: usize| arguments[index].parse::<usize>().unwrap();
    match arguments[0].as_str() {
        "edited" => {
            let mut site = Site::new(MEDIUM);
            let mut engine = engine_with(subscriptions(&arguments[1], number(2)));
            apply(&mut engine, Put::new(DOC, std::mem::take(&mut site.xml)));
            (0..100).for_each(|_| _ = timed(&mut engine, &site.edits(1000, MEDIUM)));
        }
        "load" => {
            let mut engine = engine_with(subscriptions("mixed", number(2)));
            let read = || twigwatch::decode_xml(std::fs::read(&arguments[1]).unwrap(), None).unwrap();
            println!("{}", seconds(|| drop(apply(&mut engine, Put::new(DOC, read())))));
        }
        "small" => load_small(Layout::ALL[number(1)], number(2), number(3)),
        "many" => many_documents(number(1), number(2)),
        _ => churn(),
    }
    println!("{}", resident("self", "VmHWM"));
}

fn many_documents(documents: usize, count: usize) {
    let mut engine = engine_with([]);
    for key in 0..documents {
        apply(&mut engine, Put::new(format!("d{key}"), Site::with_keys(key..key + 1, documents).xml));
    }
    let time = seconds(|| subscriptions("mixed", count).for_each(|subscribe| drop(apply(&mut engine, subscribe))));
    println!("{time} {}", stats(&mut engine).matching);
}

/// Prints the bytes of all documents, the seconds that a tenth and all of them took, and the resident memory before.
fn load_small(layout: Layout, documents: usize, count: usize) {
    let (mut engine, mut bytes, mut times) = (engine_with(subscriptions("mixed", count)), 0, vec![0.0]);
    let before = resident("self", "VmRSS");
    for tenth in 0..10 {
        let mut time = times[tenth];
        for key in tenth * documents / 10..(tenth + 1) * documents / 10 {
            let put = Put::new(format!("d{key}"), layout.of(&Site::with_keys(key..key + 1, documents).xml));
            bytes += put.xml.len();
            time += seconds(|| drop(engine.put(&put).unwrap()));
        }
        times.push(time);
    }
    println!("{bytes} {} {} {before}", times[1], times[10]);
}

pub fn small_documents() {
    const DOCUMENTS: usize = 1_000_000;
    let columns = ["a million documents", "subscriptions", "bytes each", "memory each", "ratio"];
    header(&[&columns[..], &["the first 100,000 take", "all take", "ratio"]].concat());
    for (layout, count) in Layout::ALL.into_iter().flat_map(|layout| [(layout, 0), (layout, 100_000)]) {
        let arguments = [layout as usize, DOCUMENTS, count].map(|number| number.to_string());
        let [bytes, tenth, all, before, peak] = run(&["small", &arguments[0], &arguments[1], &arguments[2]])[..] else {
            panic!("the child prints five figures")
        };
        let each = |total: f64| format!("{:.0}", total / DOCUMENTS as f64);
        let (held, times) = (peak - before, [tenth, all].map(duration).join(" | "));
        row!(layout.name(), count, each(bytes), each(held), ratio(held, bytes), times, ratio(all, tenth));
    }
}

/// Ten million edits and a million subscriptions, all with names and values that were never used before.
fn churn() {
    let mut engine =
        Site::new(SMALL).engine(subscriptions("mixed", 3000).chain([Subscribe::new("any", "//person/*[. = 'x']")]));
    for round in 0..2_500_000 {
        let person = format!("//person[@id=\"person{}\"]", round % SMALL);
        let edits = [
            Edit::at(&person, append(format!("<n{round} a{round}=\"v{round}\">t{round}</n{round}>"))),
            Edit::at(format!("{person}/name"), Action::Set { value: format!("name {round}") }),
            Edit::at(format!("//n{round}[@a{round}=\"v{round}\"]"), Action::Rename { name: format!("m{round}") }),
            Edit::at(format!("{person}/m{round}"), Action::Delete),
        ];
        edits.into_iter().for_each(|edit| drop(apply(&mut engine, Patch::new(DOC, [edit]))));
        if round % 5 < 2 {
            let fresh = Subscribe::new(
                "passing",
                format!("//person[@id=\"person{}\"][f{round} or contains(name, \"k{round}\")]", round % SMALL),
            );
            let subscribe = if round % 100 == 0 { fresh } else { member("deep-key", SMALL + round) };
            let id = subscribe.id.clone();
            apply(&mut engine, subscribe);
            apply(&mut engine, Command::Unsubscribe { id });
        }
        if (round + 1) % 500_000 == 0 {
            println!("{}", resident("self", "VmRSS"));
        }
    }
}

pub fn growth() {
    header(&[
        "documents of 0.9 KB",
        "subscriptions, added afterwards",
        "matching pairs",
        "time to subscribe",
        "peak memory",
    ]);
    for (documents, count) in [("100000", "0"), ("0", "100000"), ("100000", "100000")] {
        let figures = run(&["many", documents, count]);
        row!(
            documents,
            count,
            figures[1],
            if count == "0" { String::new() } else { duration(figures[0]) },
            megabytes(figures[2])
        );
    }
    header(&["edits with fresh names", "subscribe and unsubscribe pairs", "resident memory"]);
    (1..=5).zip(run(&["churn"])).for_each(|(step, bytes)| row!(step * 2_000_000, step * 200_000, megabytes(bytes)));
}
