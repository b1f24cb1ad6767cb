//! Feeds that know which of their items is which, against what a subscriber is told of their snapshots.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::{Bench, items, plus, put, seeds};

const VERSIONS: usize = 12;
/// Some say what they are, and most do not.
const KEY_NAMES: [&str; 12] =
    ["id", "guid", "link", "TrainCode", "name", "unit_no", "slot", "callsign", "nummer", "plate", "ticker", "zq"];
/// The last three are named like keys, and are none.
const FIELD_NAMES: [&str; 12] =
    ["title", "state", "lat", "lon", "seen", "note", "owner", "level", "checksum", "RouteCode", "image_url", "trip_id"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Code,
    Serial,
    Url,
    Word,
    Sentence,
    Decimal,
    Time,
    /// One of so many values.
    Choice(usize),
    /// The item's place in its list.
    Rank,
}

#[derive(Clone, Debug)]
struct Field {
    name: &'static str,
    form: Form,
    is_attribute: bool,
    /// The elements between the item and the field.
    wrappers: usize,
    /// That it is among what changes, when an item does.
    change_odds: f64,
}

#[derive(Clone)]
struct Item {
    serial: u64,
    list: usize,
    values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Arrivals {
    First,
    Last,
    Anywhere,
}

#[derive(Debug)]
struct Habits {
    fields: Vec<Field>,
    key: usize,
    lists: usize,
    size: usize,
    arrivals: Arrivals,
    /// Of an item, from one version to the next.
    leave_odds: f64,
    change_odds: f64,
    /// That all fields change at once, when an item does.
    whole_change_odds: f64,
    move_odds: f64,
    /// Of a version.
    shuffle_odds: f64,
    /// That a new item takes a rare value from one that leaves.
    inherit_odds: f64,
}

struct Feed {
    rng: Rng,
    habits: Habits,
    items: Vec<Item>,
    serials: u64,
}

impl Habits {
    fn new(rng: &mut Rng) -> Self {
        use Form::*;
        let field = |rng: &mut Rng, name, form| Field {
            name,
            form,
            is_attribute: rng.u8(..3) == 0,
            wrappers: rng.choice([0, 0, 0, 1, 2]).unwrap(),
            change_odds: rng.choice([0.0, 0.0, 0.1, 0.5, 1.0]).unwrap(),
        };
        let mut names = FIELD_NAMES;
        rng.shuffle(&mut names);
        let forms =
            [Code, Serial, Word, Sentence, Sentence, Decimal, Decimal, Time, Choice(1), Choice(3), Choice(12), Rank];
        let mut fields = Vec::new();
        for name in &names[..rng.usize(1..8)] {
            let form = match *name {
                "RouteCode" => Choice(6),
                "image_url" => Url,
                "trip_id" => Code,
                _ => rng.choice(forms).unwrap(),
            };
            fields.push(field(rng, name, form));
        }
        let key = if rng.bool() { 0 } else { rng.usize(..=fields.len()) };
        let (name, form) = (rng.choice(KEY_NAMES).unwrap(), rng.choice([Code, Code, Serial, Url, Word]).unwrap());
        fields.insert(key, field(rng, name, form));
        Self {
            fields,
            key,
            lists: rng.choice([1, 1, 2, 4]).unwrap(),
            size: rng.choice([4, 10, 25, 60]).unwrap(),
            arrivals: rng.choice([Arrivals::First, Arrivals::Last, Arrivals::Anywhere]).unwrap(),
            leave_odds: rng.choice([0.03, 0.1, 0.3]).unwrap(),
            change_odds: rng.choice([0.0, 0.1, 0.4, 1.0]).unwrap(),
            whole_change_odds: rng.choice([0.0, 0.0, 0.2, 1.0]).unwrap(),
            move_odds: rng.choice([0.0, 0.1]).unwrap(),
            shuffle_odds: rng.choice([0.0, 0.0, 0.3, 1.0]).unwrap(),
            inherit_odds: rng.choice([0.0, 0.15]).unwrap(),
        }
    }

    fn key_path(&self) -> String {
        let key = &self.fields[self.key];
        format!(
            "{}{}{}",
            ["", "about/", "about/more/"][key.wrappers],
            if key.is_attribute { "@" } else { "" },
            key.name
        )
    }
}

impl Feed {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut feed = Self { habits: Habits::new(&mut rng), rng, items: Vec::new(), serials: 0 };
        feed.items = (0..feed.habits.size).map(|_| feed.item()).collect();
        feed
    }

    fn value(&mut self, form: Form) -> String {
        self.serials += 1;
        let (rng, unique) = (&mut self.rng, self.serials);
        let word = |rng: &mut Rng| (0..rng.usize(5..9)).map(|_| rng.lowercase()).collect::<String>();
        match form {
            Form::Code => format!("{}{unique}", rng.uppercase()),
            Form::Serial => (1000 + unique).to_string(),
            Form::Url => format!("https://example.org/{unique}"),
            Form::Word => word(rng),
            Form::Sentence => format!("{} {}", word(rng), word(rng)),
            Form::Decimal => format!("{:.3}", rng.f64() * 90.0),
            Form::Time => format!("2031-03-04T{:02}:{:02}:00Z", rng.u8(..24), rng.u8(..60)),
            Form::Choice(count) => format!("kind{}", (b'a' + rng.usize(..count) as u8) as char),
            Form::Rank => String::new(),
        }
    }

    fn item(&mut self) -> Item {
        let values = (0..self.habits.fields.len()).map(|field| self.value(self.habits.fields[field].form)).collect();
        Item { serial: self.serials, list: self.rng.usize(..self.habits.lists), values }
    }

    fn happens(&mut self, odds: f64) -> bool {
        self.rng.f64() < odds
    }

    fn advance(&mut self) {
        let leaving = (0..self.items.len()).filter(|_| self.happens(self.habits.leave_odds)).count();
        let left: Vec<_> = (0..leaving).map(|_| self.leave()).collect();
        (0..self.items.len()).for_each(|index| self.change(index));
        let arriving = (self.habits.size + self.rng.usize(..3)).saturating_sub(self.items.len() + 1);
        (0..arriving).for_each(|index| self.arrive(left.get(index)));
        if self.happens(self.habits.shuffle_odds) {
            self.rng.shuffle(&mut self.items);
        }
    }

    fn leave(&mut self) -> Item {
        self.items.remove(match self.habits.arrivals {
            Arrivals::First => self.items.len() - 1,
            Arrivals::Last => 0,
            Arrivals::Anywhere => self.rng.usize(..self.items.len()),
        })
    }

    fn change(&mut self, index: usize) {
        if self.happens(self.habits.move_odds) {
            self.items[index].list = self.rng.usize(..self.habits.lists);
        }
        let (changes, is_whole) = (self.happens(self.habits.change_odds), self.happens(self.habits.whole_change_odds));
        for (at, field) in self.habits.fields.clone().into_iter().enumerate() {
            if changes && at != self.habits.key && (is_whole || self.happens(field.change_odds)) {
                self.items[index].values[at] = self.value(field.form);
            }
        }
    }

    fn arrive(&mut self, left: Option<&Item>) {
        let (mut item, field) = (self.item(), self.rng.usize(..self.habits.fields.len()));
        if let Some(left) = left.filter(|_| field != self.habits.key && self.happens(self.habits.inherit_odds)) {
            item.values[field].clone_from(&left.values[field]);
        }
        let place = match self.habits.arrivals {
            Arrivals::First => 0,
            Arrivals::Last => self.items.len(),
            Arrivals::Anywhere => self.rng.usize(..=self.items.len()),
        };
        self.items.insert(place, item);
    }

    /// In document order, each item's serial and XML.
    fn written(&self) -> Vec<Vec<(u64, String)>> {
        let in_list = |list| self.items.iter().filter(move |item| item.list == list).zip(1..);
        let write = |(item, rank): (&Item, usize)| (item.serial, self.element(item, rank, 0));
        (0..self.habits.lists).map(|list| in_list(list).map(write).collect()).collect()
    }

    fn element(&self, item: &Item, rank: usize, wrappers: usize) -> String {
        let (name, mut attributes, mut content) = (["item", "about", "more"][wrappers], String::new(), String::new());
        for (field, value) in self.habits.fields.iter().zip(&item.values).filter(|(it, _)| it.wrappers == wrappers) {
            let value = if field.form == Form::Rank { &rank.to_string() } else { value };
            match field.is_attribute {
                true => attributes += &format!(" {}='{value}'", field.name),
                false => content += &format!("<{0}>{value}</{0}>", field.name),
            }
        }
        if self.habits.fields.iter().any(|field| field.wrappers > wrappers) {
            content += &self.element(item, rank, wrappers + 1);
        }
        format!("<{name}{attributes}>{content}</{name}>")
    }
}

/// Events that were due and came, and those that were missing or not due.
#[derive(Clone, Copy, Default, Debug)]
struct Tally {
    right: usize,
    wrong: usize,
}

impl Tally {
    fn add(&mut self, due: &BTreeSet<(&str, u64)>, told: &BTreeSet<(&str, u64)>) {
        self.right += due.intersection(told).count();
        self.wrong += due.symmetric_difference(told).count();
    }
}

fn play(seed: u64, is_declared: bool) -> Tally {
    let (mut feed, mut bench, mut tally) = (Feed::new(seed), Bench::default(), Tally::default());
    bench.subscribe("s", "//item", "nodes");
    let (mut known, mut serials) = (BTreeMap::<u64, String>::new(), BTreeMap::<u64, u64>::new());
    for version in 0..VERSIONS {
        let lists = feed.written();
        let list = |(items, number): (&Vec<(u64, String)>, usize)| {
            format!(
                "<list{number}>{}\n</list{number}>",
                items.iter().map(|it| format!("\n {}", it.1)).collect::<String>()
            )
        };
        let mut command = put(&format!("<feed>{}</feed>", lists.iter().zip(0..).map(list).collect::<String>()));
        if is_declared {
            command = plus(command, "identify", json!({"item": feed.habits.key_path()}));
        }
        let event = bench.send(command)["events"].get(0).cloned().unwrap_or_default();
        let id = |node: &Value| node["node"].as_u64().unwrap();
        let present: Vec<_> = lists.into_iter().flatten().collect();
        let now: BTreeMap<_, _> =
            items(&bench.query("//item")["nodes"]).iter().map(id).zip(present.iter().map(|it| it.0)).collect();
        let listed = |list: &'static str, serials: &BTreeMap<u64, u64>| {
            items(&event[list]).iter().map(|node| (list, serials[&id(node)])).collect::<Vec<_>>()
        };
        let told = [listed("entered", &now), listed("updated", &now), listed("left", &serials)].concat();

        let present: BTreeMap<_, _> = present.into_iter().collect();
        let mut due: BTreeSet<_> =
            known.keys().filter(|it| !present.contains_key(it)).map(|&it| ("left", it)).collect();
        due.extend(present.iter().filter_map(|(&serial, xml)| match known.get(&serial) {
            None => Some(("entered", serial)),
            Some(before) => (before != xml).then_some(("updated", serial)),
        }));
        if version > 0 {
            tally.add(&due, &told.into_iter().collect());
        }
        (known, serials) = (present, now);
        feed.advance();
    }
    tally
}

#[test]
fn without_identify_nearly_all_events_are_right() {
    let mut tallies: Vec<_> = seeds(600).map(|seed| (play(seed, false), seed)).collect();
    let (right, wrong) = tallies.iter().fold((0, 0), |(right, wrong), (it, _)| (right + it.right, wrong + it.wrong));
    tallies.sort_by_key(|(tally, _)| std::cmp::Reverse(tally.wrong));
    for (tally, seed) in tallies.iter().take(8) {
        println!("seed {seed}: {tally:?} with {:?}", Feed::new(*seed).habits);
    }
    println!("{right} events are right, and {wrong} wrong or missing");
    assert!(wrong * 100 <= right + wrong);
}

#[test]
fn with_identify_all_events_are_right() {
    for seed in seeds(600) {
        assert_eq!(play(seed, true).wrong, 0, "seed {seed}");
    }
}
