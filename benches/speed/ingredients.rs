//! Families of patterns on the [`Fleet`], each a random mix of ingredients. The engine's tests use them too.
//!
//! A family is a pattern with places for constants, such as `«id»`. Each of its members draws them anew.

use fastrand::Rng;
use serde_json::{Value, json};

use super::fleet::{
    DELAY_MAX, Fleet, KINDS, LATITUDE_MAX, LOAD_MAX, LONGITUDE_MAX, PRIORITY_MAX, SECONDS_MAX, SPEED_MAX, capitalised,
    instant, word,
};

pub struct Family {
    pub notify: &'static str,
    pub pattern: String,
}

/// How many of the vehicles a condition holds on.
#[derive(Clone, Copy, PartialEq)]
enum Share {
    Few,
    Many,
}

struct Mixer(Rng);

impl Family {
    pub fn new(seed: u64) -> Self {
        let mut mixer = Mixer(Rng::with_seed(seed));
        let notify = mixer.pick(&["match", "match", "nodes", "solutions"]);
        Self { notify, pattern: mixer.pattern(notify) }
    }

    /// The commands that subscribe its first members.
    pub fn subscriptions(&self, fleet: Fleet, count: usize) -> Vec<Value> {
        let mut rng = Rng::with_seed(3);
        let subscribe = |index| json!({"op": "subscribe", "id": format!("s{index}"), "notify": self.notify, "pattern": self.member(fleet, &mut rng)});
        (0..count).map(subscribe).collect()
    }

    /// `«number A B»` is between A and B, and `«more A B»` is that much more than the last number.
    fn member(&self, fleet: Fleet, rng: &mut Rng) -> String {
        let mut last = 0.0;
        let mut constant = |place: &str| {
            let mut words = place.split(' ');
            let (kind, range) = (words.next().unwrap(), words.map(|it| it.parse().unwrap()).collect::<Vec<f64>>());
            if let [low, high] = range[..] {
                last = low + rng.f64() * (high - low) + if matches!(kind, "more" | "later") { last } else { 0.0 };
            }
            match kind {
                "number" | "more" => format!("{last:.4}"),
                "whole" => format!("{last:.0}"),
                "date" | "later" => instant(last),
                "vehicle" | "stop" => rng.usize(..fleet.0).to_string(),
                "line" => rng.usize(..fleet.lines()).to_string(),
                "kind" => rng.usize(..KINDS).to_string(),
                "word" => word(rng.usize(..fleet.words())),
                _ => capitalised(&word(rng.usize(..fleet.words()))),
            }
        };
        let parts = self.pattern.split(['«', '»']).enumerate();
        parts.map(|(index, part)| if index % 2 == 0 { part.to_owned() } else { constant(part) }).collect()
    }
}

impl Mixer {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())].clone()
    }

    fn pattern(&mut self, notify: &str) -> String {
        // Where each vehicle that holds is listed or counted, people ask for few of them.
        let share = if notify == "match" { self.pick(&[Share::Few, Share::Few, Share::Many]) } else { Share::Few };
        let anchor = self.pick(&[
            "//vehicle",
            "//vehicle",
            "vehicle",
            "/network/lines/line/vehicle",
            "//line[title]//vehicle",
            "//*[local-name() = \"vehicle\"]",
        ]);
        let downward = ["", "", "", "/speed", "/call", "/@id", "//delay"];
        let others =
            ["/..", "/ancestor::line/title", "/following-sibling::vehicle[1]", "/call[last()]", "/(name | speed)"];
        let tail = if notify == "solutions" || self.0.bool() { self.pick(&downward) } else { self.pick(&others) };
        let path = format!("{anchor}{}{tail}", self.predicates(share));
        match self.0.u8(..10) {
            _ if notify != "match" => path,
            0 => format!("count({path}) > «whole 0 4»"),
            1 => format!("sum({anchor}{}/load) > «number 0 200»", self.predicates(Share::Few)),
            2 => format!("{path} and not(//line[@id = \"l«line»\"]/closed)"),
            _ => path,
        }
    }

    fn predicates(&mut self, share: Share) -> String {
        let first = self.condition(share);
        let (alike, any) = (self.condition(share), self.condition(Share::Many));
        match self.0.u8(..12) {
            0..3 => format!("[{first}]"),
            3 | 4 => format!("[{first}][{any}]"),
            5 => format!("[{any} and {first}]"),
            6 => format!("[{first} or {alike}]"),
            7 | 8 => format!("[not({})][{first}]", self.condition(Share::Few)),
            9 => format!("[({first} or {alike}) and {any}]"),
            10 => format!("[if (load > 45) then {first} else {alike}]"),
            _ => format!("[{any}][{first}][{}]", self.condition(Share::Many)),
        }
    }

    fn condition(&mut self, share: Share) -> String {
        match (share, self.0.u8(..12)) {
            (Share::Few, 0..3) => self.key(),
            (Share::Few, 3..5) => self.text(),
            (Share::Few, 5) => self.geofence(),
            (Share::Few, 6) => self
                .pick(&[
                    "@depot = //depot[town = \"«Word»\"]/@id",
                    "@depot = /network/depots/depot[starts-with(town, \"«Word»\")]/@id",
                    "call[@stop = \"s«stop»\"][delay > «number 0 6000»]",
                    "some $call in call satisfies $call/@stop = \"s«stop»\"",
                ])
                .into(),
            (Share::Many, 0) => {
                self.pick(&["@kind != \"k«kind»\"", "@id != \"v«vehicle»\"", "count(call) >= «whole 1 4»"]).into()
            }
            (_, 7) => self.dates(share),
            _ => self.numbers(share),
        }
    }

    fn key(&mut self) -> String {
        let (subject, constant) = self.pick(&[
            ("@id", "v«vehicle»"),
            ("@id", "v«vehicle»"),
            ("call/@stop", "s«stop»"),
            ("call[last()]/@stop", "s«stop»"),
            ("following-sibling::vehicle[1]/@id", "v«vehicle»"),
            ("../@id", "l«line»"),
            ("ancestor::line/title", "t«line»"),
            ("name", "«Word»"),
        ]);
        let test = self.pick(&[
            "S = \"C\"",
            "S = \"C\"",
            "S eq \"C\"",
            "S = (\"C\", \"C\")",
            "normalize-space(S) = \"C\"",
            "string(S) = \"C\"",
            "concat(S, \"!\") = \"C!\"",
            "contains(\" C C \", concat(\" \", S, \" \"))",
        ]);
        test.replace('S', subject).replace('C', constant)
    }

    fn text(&mut self) -> String {
        let subject = self.pick(&["name", "name", "note", "@tags"]);
        let folded = ["lower-case(S)", "translate(S, \"ABCDEFGHIJKLMNOPQRST\", \"abcdefghijklmnopqrst\")"];
        let test = self.pick(&[
            "contains(F, \"«word»\")",
            "contains(F, \"«word»\")",
            "starts-with(F, \"«word»\")",
            "ends-with(normalize-space(F), \"«word»\")",
            "matches(S, \"\\b«word»\\b\", \"i\")",
            "matches(F, \"(«word»|«word») ?\")",
            "tokenize(F, \" \") = \"«word»\"",
            "contains(concat(\" \", F, \" \"), \" «word» \")",
        ]);
        let lowered = if subject == "name" || self.0.bool() { self.pick(&folded) } else { "S" };
        test.replace('F', "¹").replace('S', "²").replace('¹', &lowered.replacen('S', "²", 1)).replace('²', subject)
    }

    fn geofence(&mut self) -> String {
        let range = |max: f64| format!("> «number 0 {max}» and # < «more {} {}»", max / 100.0, max / 50.0);
        let (lat, lon) = (range(LATITUDE_MAX), range(LONGITUDE_MAX));
        let both = |lat_name: &str, lon_name: &str| [lat.replace('#', lat_name), lon.replace('#', lon_name)];
        let ([a, b], [c, d], [e, f]) = (both("lat", "lon"), both(".", "."), both("position/lat", "position/lon"));
        self.pick(&[
            format!("position[lat {a} and lon {b}]"),
            format!("position[lat[. {c}]][lon[. {d}]]"),
            format!("position/lat[. {c}] and position/lon[. {d}]"),
            format!("position/lat {e} and position/lon {f}"),
            "abs(position/lat - «number 0 90») < 0.6 and abs(position/lon - «number 0 180») < 1.2".into(),
        ])
    }

    fn dates(&mut self, share: Share) -> String {
        let (subject, cast) = self.pick(&[("seen", ""), ("xs:dateTime(seen)", "xs:dateTime")]);
        let constant = |place: String| {
            if cast.is_empty() { format!("\"«{place}»\"") } else { format!("{cast}(\"«{place}»\")") }
        };
        let (at_least, below) = self.pick(&[(">=", "<"), (">=", "<"), ("ge", "lt")]);
        let from = format!("{subject} {at_least} {}", constant(format!("date 0 {SECONDS_MAX}")));
        match share {
            Share::Many if self.0.bool() => from,
            Share::Many => format!("{from} and {subject} {below} {}", constant("later 86400 400000".into())),
            Share::Few => format!("{from} and {subject} {below} {}", constant("later 300 900".into())),
        }
    }

    fn numbers(&mut self, share: Share) -> String {
        let (subject, max) = self.pick(&[
            ("speed", SPEED_MAX),
            ("speed", SPEED_MAX),
            ("position/lat", LATITUDE_MAX),
            ("call[1]/delay", DELAY_MAX),
            ("call[last()]/delay", DELAY_MAX),
            ("following-sibling::vehicle[1]/speed", SPEED_MAX),
            ("preceding-sibling::*[1]/position/lon", LONGITUDE_MAX),
            ("../@priority", PRIORITY_MAX),
            ("max(.//delay)", DELAY_MAX),
            ("sum(call/delay)", 2.0 * DELAY_MAX),
            ("avg(call/delay)", DELAY_MAX),
            ("speed + load", SPEED_MAX + LOAD_MAX),
        ]);
        let wrapper = self.pick(&[
            "S",
            "S",
            "S",
            "number(S)",
            "xs:double(S)",
            "abs(S)",
            "(S) div (load * 0 + 1)",
            "round((S) * 100) div 100",
        ]);
        let value = wrapper.replace('S', subject);
        let (narrow, wide) =
            (format!("«more {} {}»", max / 8000.0, max / 4000.0), format!("«more {} {}»", max / 20.0, max / 5.0));
        match (share, self.0.u8(..4)) {
            (Share::Few, 0) if subject == "speed" => format!("{value} > «number {} {max}»", max * 0.9995),
            (Share::Few, _) => format!("{value} >= «number 0 {max}» and {value} < {narrow}"),
            (Share::Many, 0) => format!("{value} > «number 0 {max}» and {value} <= {wide}"),
            (Share::Many, _) => format!("{value} {} «number 0 {max}»", self.pick(&[">", "<", "ge"])),
        }
    }
}
