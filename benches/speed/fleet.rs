//! A seeded network of lines and vehicles, and its edits as JSON. The engine's tests use it too.

use fastrand::Rng;
use serde_json::{Value, json};

pub const KINDS: usize = 200;
pub const SPEED_MAX: f64 = 1000.0;
pub const DELAY_MAX: f64 = 6000.0;
pub const LOAD_MAX: f64 = 90.0;
pub const PRIORITY_MAX: f64 = 1000.0;
pub const LATITUDE_MAX: f64 = 90.0;
pub const LONGITUDE_MAX: f64 = 180.0;
/// Vehicles were last seen within so many seconds.
pub const SECONDS_MAX: f64 = 28.0 * 86_400.0;

/// Sized by its number of vehicles, each of which takes about 600 bytes.
#[derive(Clone, Copy)]
pub struct Fleet(pub usize);

/// A word that is part of no other.
pub fn word(index: usize) -> String {
    (0..4).map(|place| (b'a' + (index / 20usize.pow(place) % 20) as u8) as char).chain(['z']).collect()
}

pub fn capitalised(word: &str) -> String {
    word[..1].to_uppercase() + &word[1..]
}

pub fn instant(seconds: f64) -> String {
    let seconds = (seconds as u32).min(31 * 86_400 - 1);
    let (day, hour, minute) = (1 + seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    format!("2031-03-{day:02}T{hour:02}:{minute:02}:{:02}Z", seconds % 60)
}

fn number(rng: &mut Rng, max: f64) -> String {
    format!("{:.3}", rng.f64() * max)
}

impl Fleet {
    pub fn lines(self) -> usize {
        self.0 / 20
    }

    pub fn depots(self) -> usize {
        self.0 / 4
    }

    pub fn words(self) -> usize {
        self.0 * 2
    }

    fn text(self, rng: &mut Rng, count: usize) -> String {
        (0..count).map(|_| word(rng.usize(..self.words()))).collect::<Vec<_>>().join(" ")
    }

    fn name(self, rng: &mut Rng) -> String {
        capitalised(&self.text(rng, 1))
    }

    fn call(self, rng: &mut Rng) -> String {
        format!("<call stop=\"s{}\"><delay>{}</delay></call>", rng.usize(..self.0), number(rng, DELAY_MAX))
    }

    fn position(rng: &mut Rng) -> String {
        format!(
            "<position><lat>{}</lat><lon>{}</lon></position>",
            number(rng, LATITUDE_MAX),
            number(rng, LONGITUDE_MAX)
        )
    }

    fn vehicle(self, rng: &mut Rng, key: usize) -> String {
        let (kind, depot, tags) = (rng.usize(..KINDS), rng.usize(..self.depots()), self.text(rng, 3));
        let calls: String = (0..rng.usize(1..5)).map(|_| self.call(rng)).collect();
        format!(
            "<vehicle id=\"v{key}\" kind=\"k{kind}\" depot=\"d{depot}\" tags=\"{tags}\"><name>{}</name>{}<speed>{}</speed>\
             <load>{}</load><seen>{}</seen><note>{} <em>{}</em></note>{calls}</vehicle>",
            self.name(rng),
            Self::position(rng),
            number(rng, SPEED_MAX),
            rng.usize(..LOAD_MAX as usize),
            instant(rng.f64() * SECONDS_MAX),
            self.text(rng, 20),
            self.text(rng, 1),
        )
    }

    pub fn xml(self) -> String {
        let rng = &mut Rng::with_seed(1);
        let depots: String = (0..self.depots())
            .map(|key| format!("<depot id=\"d{key}\"><town>{}</town></depot>", self.name(rng)))
            .collect();
        let line = |key: usize| {
            let vehicles: String = (key * 20..key * 20 + 20).map(|key| self.vehicle(rng, key)).collect();
            format!(
                "<line id=\"l{key}\" priority=\"{}\"><title>t{key}</title>{vehicles}</line>",
                number(rng, PRIORITY_MAX)
            )
        };
        format!(
            "<network><depots>{depots}</depots><lines>{}</lines></network>",
            (0..self.lines()).map(line).collect::<String>()
        )
    }

    /// Patches of the document `d`, with one edit each. They take turns at every part that a pattern can read.
    pub fn patches(self, count: usize) -> Vec<Value> {
        let rng = &mut Rng::with_seed(2);
        let of_one_vehicle = |round: usize| {
            let vehicle = format!("//vehicle[@id=\"v{}\"]", rng.usize(..self.0));
            let set =
                |part: &str, value: String| json!({"edit": "set", "at": format!("{vehicle}/{part}"), "value": value});
            let seldom = match round % 4 {
                0 => set("note/em", self.text(rng, 1)),
                1 => set("@depot", format!("d{}", rng.usize(..self.depots()))),
                2 => set("@tags", self.text(rng, 3)),
                _ => {
                    json!({"edit": "set", "at": format!("//depot[@id=\"d{}\"]/town", rng.usize(..self.depots())), "value": self.name(rng)})
                }
            };
            [
                json!({"edit": "insert", "at": vehicle, "xml": self.call(rng)}),
                json!({"edit": "delete", "at": format!("{vehicle}/call[1]")}),
                json!({"edit": "replace", "at": format!("{vehicle}/position"), "xml": Self::position(rng)}),
                set("speed", number(rng, SPEED_MAX)),
                set("seen", instant(rng.f64() * SECONDS_MAX)),
                set("name", self.name(rng)),
                seldom,
            ]
        };
        (0..)
            .flat_map(of_one_vehicle)
            .take(count)
            .map(|edit| json!({"op": "patch", "doc": "d", "edits": [edit]}))
            .collect()
    }
}
