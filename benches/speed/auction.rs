//! A seeded auction site, its subscriptions and its edits.

use std::fmt::Write;

use fastrand::Rng;
use twigwatch::{Action, Command, Edit, Engine, Patch, Position, Put, Subscribe};

use crate::measure::apply;

/// Sizes, as the number of people, of items and of auctions. One of each takes about 840 bytes and 30 elements.
pub const SMALL: usize = 1000;
pub const MEDIUM: usize = 10_000;
pub const LARGE: usize = 100_000;
pub const DOC: &str = "site";
const WORDS: usize = 50_000;

/// A word that is part of no other.
fn word(index: usize) -> String {
    (0..4).map(|place| (b'a' + (index / 26usize.pow(place) % 26) as u8) as char).chain(['Q']).collect()
}

fn words(rng: &mut Rng, count: usize) -> String {
    (0..count).map(|_| word(rng.usize(..WORDS))).collect::<Vec<_>>().join(" ")
}

fn price(rng: &mut Rng) -> String {
    format!("{:.2}", rng.f64() * 1000.0)
}

fn bidder(rng: &mut Rng, person: usize) -> String {
    format!(
        "<bidder><date>{:02}/11/2026</date><personref person=\"person{person}\"/><increase>{}</increase></bidder>",
        rng.u8(1..29),
        rng.u8(1..50)
    )
}

pub struct Site {
    pub xml: String,
    pub has_phone: Vec<bool>,
    pub interests: Vec<usize>,
    /// Bids that edits have added to each auction and not yet taken back.
    added_bids: Vec<u32>,
    rng: Rng,
}

impl Site {
    pub fn new(size: usize) -> Self {
        Self::with_keys(0..size, size)
    }

    /// Its people, items and auctions have these numbers, and its bidders are drawn from `people`.
    pub fn with_keys(keys: std::ops::Range<usize>, people: usize) -> Self {
        let mut rng = Rng::with_seed(keys.start as u64);
        let has_phone: Vec<_> = keys.clone().map(|_| rng.bool()).collect();
        let interests: Vec<_> = keys.clone().map(|_| rng.usize(..4)).collect();
        let mut xml = String::from("<site><regions><europe>");
        for key in keys.clone() {
            let (name, text) = (words(&mut rng, 3), words(&mut rng, 19));
            let _ = write!(
                xml,
                "<item id=\"item{key}\"><location>Norway</location><quantity>1</quantity><name>{name}</name><description><text>{text}</text></description></item>"
            );
        }
        xml += "</europe></regions><people>";
        for (index, key) in keys.clone().enumerate() {
            let phone = if has_phone[index] { "<phone>555 0100</phone>" } else { "" };
            let interests: String =
                (0..interests[index]).map(|_| format!("<interest category=\"c{}\"/>", rng.u8(..))).collect();
            let (name, age) = (words(&mut rng, 2), rng.u8(18..90));
            let _ = write!(
                xml,
                "<person id=\"person{key}\"><name>{name}</name>{phone}<address><city>Oslo</city></address><profile>{interests}<age>{age}</age></profile></person>"
            );
        }
        xml += "</people><open_auctions>";
        for key in keys.clone() {
            let bidders: String = (0..rng.usize(..7))
                .map(|_| (rng.usize(..people), rng.fork()))
                .map(|(person, mut rng)| bidder(&mut rng, person))
                .collect();
            let (initial, current) = (price(&mut rng), price(&mut rng));
            let _ = write!(
                xml,
                "<open_auction id=\"auction{key}\"><initial>{initial}</initial>{bidders}<current>{current}</current><type>Regular</type></open_auction>"
            );
        }
        xml += "</open_auctions></site>";
        Self { xml, has_phone, interests, added_bids: vec![0; keys.len()], rng }
    }

    /// An engine with these subscriptions, and then this document.
    pub fn engine(&self, subscriptions: impl IntoIterator<Item = Subscribe>) -> Engine {
        let mut engine = engine_with(subscriptions);
        apply(&mut engine, Put::new(DOC, &self.xml));
        engine
    }

    pub fn toggle_phone(&mut self, key: usize) -> Edit {
        self.has_phone[key] ^= true;
        match self.has_phone[key] {
            true => Edit::at(format!("//person[@id=\"person{key}\"]"), append("<phone>555 0199</phone>".into())),
            false => Edit::at(format!("//person[@id=\"person{key}\"]/phone"), Action::Delete),
        }
    }

    /// In turn: a phone comes or goes, a price is set, a bid comes or goes, and an item is renamed. Each target is
    /// drawn afresh from the first `keys`, so none is in the cache for having just been used.
    pub fn edits(&mut self, count: usize, keys: usize) -> Vec<Command> {
        let edit = |index: usize| {
            let (key, person) = (self.rng.usize(..keys), self.rng.usize(..keys));
            let auction = format!("/site/open_auctions/open_auction[{}]", key + 1);
            let edit = match index % 4 {
                0 => self.toggle_phone(key),
                1 => Edit::at(
                    format!("//open_auction[@id=\"auction{key}\"]/current"),
                    Action::Set { value: price(&mut self.rng) },
                ),
                2 if self.added_bids[key] > 0 => {
                    self.added_bids[key] -= 1;
                    Edit::at(auction + "/bidder[last()]", Action::Delete)
                }
                2 => {
                    self.added_bids[key] += 1;
                    Edit::at(auction, append(bidder(&mut self.rng, person)))
                }
                _ => Edit::at(
                    format!("/site/regions/europe/item[@id=\"item{key}\"]/name"),
                    Action::Set { value: words(&mut self.rng, 3) },
                ),
            };
            Patch::new(DOC, [edit]).into()
        };
        laid_out((0..count).map(edit))
    }
}

/// How a document is written. Each benchmark of reading runs on both.
#[derive(Clone, Copy)]
pub enum Layout {
    Plain,
    Indented,
}

impl Layout {
    pub const ALL: [Self; 2] = [Self::Plain, Self::Indented];

    pub fn name(self) -> &'static str {
        ["plain", "indented, with a namespace"][self as usize]
    }

    /// `plain` has no mixed content, and nothing before its root.
    pub fn of(self, plain: &str) -> String {
        let Self::Indented = self else { return plain.into() };
        let (mut xml, mut depth, mut follows_text) = (String::from("<?xml version=\"1.0\"?>"), 0, false);
        for (index, piece) in plain.split('<').skip(1).enumerate() {
            depth -= usize::from(piece.starts_with('/'));
            if !follows_text {
                xml.extend(["\n"].into_iter().chain(std::iter::repeat_n("  ", depth)));
            }
            xml.push('<');
            xml += &if index == 0 { piece.replace('>', " xmlns=\"urn:example:auctions:2\">") } else { piece.into() };
            depth += usize::from(!piece.starts_with('/') && !piece.ends_with("/>"));
            follows_text = !piece.ends_with('>');
        }
        xml
    }

    /// The size of a site that takes about so many bytes.
    pub fn size_for(self, bytes: usize) -> usize {
        (bytes * SMALL).div_ceil(self.of(&Site::new(SMALL).xml).len())
    }
}

/// The copy lays the commands out in order in memory, as they would be if each had just been read.
pub fn laid_out(commands: impl Iterator<Item = Command>) -> Vec<Command> {
    commands.collect::<Vec<_>>().clone()
}

pub fn append(xml: String) -> Action {
    Action::Insert { xml, position: Position::Append }
}

pub fn engine_with(subscriptions: impl IntoIterator<Item = Subscribe>) -> Engine {
    let mut engine = Engine::default();
    subscriptions.into_iter().for_each(|subscribe| drop(apply(&mut engine, subscribe)));
    engine
}

pub const FAMILIES: [&str; 5] = ["keyed", "keyed-range", "deep-key", "range", "keyword"];

/// The subscription of a family that has the constants numbered `index`.
pub fn member(family: &str, index: usize) -> Subscribe {
    let bound = (index as f64 * 618.033_988_75) % 1000.0;
    let pattern = match family {
        "keyed" => format!("//person[@id=\"person{index}\"][phone]/profile[interest]"),
        "keyed-range" => format!("//open_auction[@id=\"auction{index}\"][current > {bound:.4}]"),
        "deep-key" => format!("/site//open_auction[initial][.//personref/@person=\"person{index}\"]"),
        "range" => format!("//open_auction[current > {bound:.4}]"),
        _ => format!("//item[contains(name, \"{}\")]", word(index)),
    };
    Subscribe::new(format!("{family}-{index}"), pattern)
}

/// `count` of one family or, for "mixed", of the three keyed ones in turn.
pub fn subscriptions(family: &str, count: usize) -> impl Iterator<Item = Subscribe> {
    (0..count).map(
        move |index| if family == "mixed" { member(FAMILIES[index % 3], index / 3) } else { member(family, index) },
    )
}
