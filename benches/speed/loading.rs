//! Reading whole documents.

use twigwatch::{Command, Put};

use crate::auction::{LARGE, Site, engine_with, subscriptions};
use crate::measure::{duration, figure, header, median, megabytes, ratio, row, seconds, timed};
use crate::{memory, peers};

/// Every figure is from a fresh process that reads the file itself, and the median of five.
pub fn load() {
    let xml = Site::new(LARGE).xml;
    let file = peers::saved(&xml);
    let ours = |count| memory::run(&["load", file.path().to_str().unwrap(), count]);
    let rounds: Vec<_> = (0..5)
        .map(|_| {
            [ours("0"), ours("100000"), peers::parse("libxml2", file.path()), peers::parse("pugixml", file.path())]
        })
        .collect();
    let of = |case: usize, field: usize| median(rounds.iter().map(|round| round[case][field]));
    header(&[&format!("loading {}", megabytes(xml.len() as f64)), "time", "ratio", "peak memory"]);
    for (case, name) in
        ["twigwatch", "twigwatch, with 100,000 subscriptions", "libxml2", "pugixml"].into_iter().enumerate()
    {
        row!(name, duration(of(case, 0)), ratio(of(case, 0), of(0, 0)), megabytes(of(case, 1)));
    }
}

/// Messages of 5 KB that are matched and not kept.
pub fn stream() {
    let messages: Vec<_> = (0..2000).map(|index| Site::with_keys(index * 50..index * 50 + 6, LARGE).xml).collect();
    let bytes = messages.iter().map(String::len).sum::<usize>() as f64 / messages.len() as f64;
    let passing = |xml: &String| {
        let mut put = Put::new("message", xml);
        put.keep = false;
        Command::from(put)
    };
    let commands: Vec<_> = messages.iter().map(passing).collect();
    let tokenize = |xml: &String| {
        let mut reader = quick_xml::Reader::from_str(xml);
        while std::hint::black_box(reader.read_event().unwrap()) != quick_xml::events::Event::Eof {}
    };
    let mut engines = [0, 100_000].map(|count| engine_with(subscriptions("mixed", count)));
    let round = |_| {
        (
            seconds(|| messages.iter().for_each(tokenize)) / messages.len() as f64,
            engines.each_mut().map(|engine| timed(engine, &commands)),
        )
    };
    let rounds: Vec<_> = (0..15).map(round).collect();
    let tokenizing = median(rounds.iter().map(|round| round.0));
    let speed = |seconds: f64| format!("{}/s", megabytes(bytes / seconds));
    header(&[&format!("messages of {bytes:.0} bytes"), "speed", "of quick-xml's", "events a message"]);
    row!("quick-xml, tokenizing only", speed(tokenizing), "", "");
    for (case, name) in
        ["`keep: false`, no subscriptions", "`keep: false`, 100,000 subscriptions"].into_iter().enumerate()
    {
        let time = median(rounds.iter().map(|round| round.1[case].0));
        row!(name, speed(time), ratio(tokenizing, time), figure(rounds[0].1[case].1 as f64 / messages.len() as f64));
    }
}
