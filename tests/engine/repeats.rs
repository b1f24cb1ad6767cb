//! A snapshot skips the bytes that it repeats. An engine that has just been restored knows none of them, and must give
//! the same replies, node ids and events.

use serde_json::{Value, json};
use twigwatch::{Engine, Limits};

use crate::harness::{Bench, kinds, patch, plus, put, seeds};
use crate::random::{Namespaces, Random, Style, URI};

const PATTERNS: [&str; 4] = ["//*", "//record/* | //text()", "//@*", "//p:*[@n]"];

struct Feed {
    random: Random,
    lists: Vec<List>,
    /// The DOCTYPE, and the declarations on the root.
    doctype: &'static str,
    declarations: String,
    indentation: &'static str,
    /// Which of the ways of telling records apart they have.
    key: u8,
    serial: usize,
}

struct List {
    start: &'static str,
    end: &'static str,
    records: Vec<String>,
}

const DOCTYPES: [&str; 6] = [
    "<!DOCTYPE r [<!ENTITY e 'x'>]>",
    "<!DOCTYPE r [<!ENTITY e 'y'>]>",
    "<!DOCTYPE r [<!ENTITY e '<b>x</b>'>]>",
    "<!DOCTYPE r [<!ENTITY e 'x'><!ATTLIST b n CDATA '1'>]>",
    "<!DOCTYPE r [<!ENTITY e 'x'><!ATTLIST a k ID #IMPLIED>]>",
    // The records that use the entity make this one ill-formed.
    "",
];
const FRAMES: [(&str, &str); 7] = [
    ("<list>", "</list>"),
    ("<other>", "</other>"),
    ("<list id='1'>", "</list>"),
    ("<list xml:space='preserve'>", "</list>"),
    ("<list xmlns:p='urn:inner'>", "</list>"),
    ("<list xmlns='urn:inner'>", "</list>"),
    ("<outer><list>", "</list></outer>"),
];

impl Feed {
    fn new(seed: u64) -> Self {
        let style = Style {
            namespaces: Namespaces::Mixed,
            is_indented: seed % 2 == 1,
            has_rare_values: !seed.is_multiple_of(3),
        };
        let (random, key) = (Random::new(seed, style), (seed % 5) as u8);
        let declarations = format!("xmlns:p='{URI}'");
        let mut feed =
            Self { random, lists: Vec::new(), doctype: DOCTYPES[0], declarations, indentation: "\n", key, serial: 0 };
        for _ in 0..feed.random.rng.usize(2..5) {
            let ((start, end), count) = (feed.random.pick(&FRAMES), feed.random.pick(&[1, 8, 70, 130]));
            let records = (0..count).map(|_| feed.record()).collect();
            feed.lists.push(List { start, end, records });
        }
        let records = (0..130).map(|_| feed.record()).collect();
        feed.lists.push(List { start: "<long>", end: "</long>", records });
        feed
    }

    fn record(&mut self) -> String {
        self.serial += 1;
        let (attribute, child) = match self.key {
            0 => (format!(" id='r{}'", self.serial), String::new()),
            1 => (String::new(), format!("<guid>g{}</guid>", self.serial)),
            2 => (String::new(), format!("<kind>k</kind><zq>Z{}</zq>", self.serial)),
            3 => (format!(" id='{}'", self.serial % 40), String::new()),
            _ => Default::default(),
        };
        let width = if self.random.one_in(60) { 60 } else { 2 };
        let (content, extra) = (self.random.content(2, width), self.random.pick(&["", "", "&e;", "<![CDATA[<]]>"]));
        format!("<record{attribute}>{child}{content}{extra}<v>0</v></record>")
    }

    fn change(&mut self) {
        let (record, from) = (self.record(), self.random.rng.usize(..self.lists.len()));
        let (random, to) = (&mut self.random, self.lists.len() - 1 - from / 2);
        let list = &mut self.lists[from];
        let (length, (start, end)) = (list.records.len(), random.pick(&FRAMES));
        let [at, other] = [(); 2].map(|()| random.rng.usize(..length));
        match random.rng.u8(..24) {
            0..5 => list.records[at] = list.records[at].replace("<v>", "<v>1"),
            5 => list.records.iter_mut().step_by(3).for_each(|record| *record = record.replace("<v>", "<v>2")),
            6 => list.records[at] = list.records[at].replace("'", "\"").replace("<v>", "\n<v>"),
            7 | 8 => list.records.insert(at, record),
            9 | 10 => list.records.insert(at, list.records[other].clone()),
            11 | 12 => list.records[at] = record,
            13 | 14 => {
                list.records.push(record);
                list.records.drain(..at.min(9));
            }
            15 => random.rng.shuffle(&mut list.records[at..]),
            16 | 17 if length > 1 => {
                let moved = list.records.remove(at);
                self.lists[to].records.push(moved);
            }
            18 => (list.start, list.end) = (start, end),
            19 => self.lists.swap(from, to),
            20 => self.doctype = random.pick(&DOCTYPES[..5]),
            21 => {
                let (prefixed, default) = (random.pick(&[URI, "urn:other"]), random.pick(&["", "urn:default"]));
                self.declarations = format!("xmlns:p='{prefixed}' xmlns='{default}'");
            }
            22 => self.indentation = random.pick(&["", "\n", "\r\n", "\n\t"]),
            _ => {}
        }
    }

    fn xml(&self) -> String {
        let list = |list: &List| [list.start, &list.records.join(self.indentation), list.end].join(self.indentation);
        let lists: String = self.lists.iter().map(list).collect();
        format!("{}<r {}>{lists}</r>", self.doctype, self.declarations)
    }

    /// A put, which now and then is faulty only for what surrounds its records.
    fn put(&mut self) -> Value {
        let xml = match self.random.rng.u8(..30) {
            0 => self.xml().replacen(self.doctype, DOCTYPES[5], 1),
            1 => self.xml().replacen("xmlns:p=", "xmlns:q=", 1),
            2 => self.xml().replacen("</record>", "</recorc>", 1),
            _ => self.xml(),
        };
        let command = plus(plus(put(&xml), "dry_run", self.random.one_in(10)), "lenient", self.random.one_in(3));
        if self.random.one_in(5) { plus(command, "identify", json!({"record": "@id, guid, zq"})) } else { command }
    }
}

#[test]
fn a_snapshot_gives_the_same_tree_and_events_with_and_without_the_shortcut() {
    let (mut reused, mut refused) = (0, 0);
    for seed in seeds(20) {
        let (mut feed, mut live) = (Feed::new(seed), Bench::default());
        for (index, pattern) in PATTERNS.iter().enumerate() {
            let subscribe =
                json!({"op": "subscribe", "id": format!("s{index}"), "pattern": pattern, "notify": "nodes"});
            live.send(plus(subscribe, "namespaces", json!({"p": URI})));
        }
        live.put(&feed.xml());
        for step in 0..14 {
            for _ in 0..feed.random.pick(&[0, 0, 1, 3]) {
                let target = feed.random.pick(&live.paths("/*/* | /*/*/*[position() < 9]/descendant-or-self::node()"));
                let preserve = json!({"edit": "set", "at": format!("{target}/@xml:space"), "value": "preserve"});
                let edit = if feed.random.one_in(8) { preserve } else { feed.random.edit(&target) };
                // A random edit may well be refused.
                drop(live.attempt(plus(patch([edit]), "dry_run", feed.random.one_in(5))));
            }
            (0..feed.random.rng.usize(..4)).for_each(|_| feed.change());
            let (command, mut plain) = (feed.put(), Bench(Engine::restore(&live.0.save()).unwrap().engine));
            let reply = live.attempt(command.clone());
            assert!(reply == plain.attempt(command.clone()), "seed {seed}, step {step}");
            assert!(live.0.save() == plain.0.save(), "seed {seed}, step {step}");
            assert_eq!(plain.stat("elements_reused"), 0);
            if reply.is_ok() && command["dry_run"] == false {
                let mut fresh = Bench::default();
                fresh.send(command);
                assert!(live.xml() == fresh.xml(), "seed {seed}, step {step}");
            }
            refused += usize::from(reply.is_err());
        }
        reused += live.stat("elements_reused");
    }
    assert!(reused > 10_000 && refused > 3, "{reused} elements were reused, and {refused} snapshots refused");
}

fn numbered(numbers: impl Iterator<Item = usize>, content: &str) -> String {
    numbers.map(|number| format!("<record id='r{number}'><name>Number {number}</name>{content}</record>\n")).collect()
}

#[test]
fn nearly_all_unchanged_records_are_reused_however_the_list_has_shifted() {
    let mut bench = Bench::with(&format!("<r>{}</r>", numbered(0..1000, "<v>0</v>")));
    let versions: [(Vec<_>, _); 3] = [
        ((100..1100).collect(), 900),
        ((100..1100).filter(|n| n % 10 > 0).collect(), 900),
        ((0..1100).rev().collect(), 900),
    ];
    for (numbers, unchanged) in versions {
        let before = bench.stat("elements_reused");
        bench.put(&format!("<r>{}</r>", numbered(numbers.into_iter(), "<v>0</v>")));
        assert_eq!(bench.stat("elements_reused") - before, unchanged);
    }
}

#[test]
fn what_is_skipped_still_counts_against_the_limits() {
    let limits = Limits::builder().entity_bytes_max(150_000).depth_max(4).build().unwrap();
    let mut bench = Bench(Engine::builder().limits(limits).build().unwrap());
    let version = |count, (start, end)| {
        let records = numbered(0..count, "<v>&e;</v>");
        put(&format!("<!DOCTYPE r [<!ENTITY e '{}'>]><r>{start}{records}{end}</r>", "x".repeat(200)))
    };
    bench.send(version(900, ("<l>", "</l>")));
    assert!(bench.refusal(version(1100, ("<l>", "</l>"))).message().contains("entity_bytes_max"));
    assert!(bench.refusal(version(900, ("<l><l>", "</l></l>"))).message().contains("depth_max"));
    assert_eq!(
        (kinds(&bench.send(version(900, ("<l>", "</l>")))), bench.stat("elements_reused")),
        (String::new(), 900)
    );
}
