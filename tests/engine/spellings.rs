//! One tree, written in the many ways that XML allows, with names and values of every length near the reader's steps.

use fastrand::Rng;
use twigwatch::Code;

use crate::harness::{Bench, put, seeds};

const LENGTHS: [usize; 16] = [1, 2, 3, 4, 7, 8, 9, 15, 16, 17, 31, 32, 33, 126, 127, 128];

/// Writes a tree both in a random way, and as `get` does.
struct Writer {
    rng: Rng,
    varied: String,
    canonical: String,
}

impl Writer {
    /// Words of one length differ in one letter, which may be anywhere.
    fn word(&mut self, others: &[char]) -> String {
        let mut letters = vec!['a'; self.rng.choice(LENGTHS).unwrap()];
        let place = [0, letters.len() / 2, letters.len() - 1][self.rng.usize(..3)];
        letters[place] = *self.rng.choice(others).unwrap();
        letters.into_iter().collect()
    }

    fn both(&mut self, text: &str) {
        self.varied += text;
        self.canonical += text;
    }

    fn space(&mut self) {
        self.varied += self.rng.choice(["", "", "", " ", "\r\n\t"]).unwrap();
    }

    fn quote(&mut self, quote: &str) {
        self.varied += quote;
        self.canonical += "\"";
    }

    fn value(&mut self, is_attribute: bool) {
        let value = self.word(&['a', 'b', 'é', '<', '&', ']', '=', '/', ' ', '\u{FEFF}']);
        let escaped = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;");
        self.canonical += &escaped(&value);
        let (start, end) = value.split_at(value.floor_char_boundary(self.rng.usize(..=value.len())));
        for piece in [start, end] {
            self.varied += &match self.rng.u8(..6) {
                0 if !is_attribute => format!("<![CDATA[{piece}]]>"),
                1 => piece.chars().map(|c| format!("&#x{:x};", c as u32)).collect(),
                _ => escaped(piece),
            };
        }
    }

    fn element(&mut self, depth: usize) {
        let name = self.rng.choice(["", "", "p:"]).unwrap().to_owned() + &self.word(&['a', 'b', 'é']);
        self.both(&format!("<{name}"));
        if depth == 0 || self.rng.u8(..6) == 0 {
            let uri = self.rng.u8(..2);
            self.both(&format!(" xmlns:p=\"urn:{uri}\""));
        }
        for index in 0..self.rng.choice([0, 0, 1, 2, 18]).unwrap() {
            let (name, quote) = (self.word(&['a', 'b']), self.rng.choice(["'", "\""]).unwrap());
            self.space();
            self.both(&format!(" {name}{index}"));
            self.space();
            self.both("=");
            self.space();
            self.quote(quote);
            self.value(true);
            self.quote(quote);
        }
        self.space();
        let width = if depth == 3 { 0 } else { self.rng.usize(..5) };
        if width == 0 {
            self.varied += &if self.rng.bool() { "/>".into() } else { format!("></{name}>") };
            return self.canonical += "/>";
        }
        self.both(">");
        for _ in 0..width {
            match self.rng.u8(..6) {
                0 | 1 => self.value(false),
                2 => self.both("<!-- - ]]> <a> --><?pi ? > ?>"),
                _ => self.element(depth + 1),
            }
        }
        self.both(&format!("</{name}"));
        self.space();
        self.both(">");
    }

    fn document(seed: u64) -> Self {
        let mut writer = Self { rng: Rng::with_seed(seed), varied: String::new(), canonical: String::new() };
        writer.element(0);
        writer
    }
}

#[test]
fn every_spelling_reads_as_the_same_tree() {
    for seed in seeds(400) {
        let Writer { varied, canonical, .. } = Writer::document(seed);
        let mut bench = Bench::with(&varied);
        assert_eq!(bench.xml(), canonical, "{varied}");
        assert!(bench.0.save() == Bench::with(&canonical).0.save(), "{varied}");
    }
}

#[test]
fn a_document_that_is_cut_anywhere_is_refused_for_that() {
    let (mut bench, mut cuts) = (Bench::default(), 0);
    for Writer { varied, .. } in seeds(60).map(Writer::document).filter(|writer| writer.varied.len() < 1500) {
        for (end, _) in varied.char_indices() {
            let error = bench.refusal(put(&varied[..end]));
            let causes = ["the XML ends", "never closed", "found the end", "root element"];
            let names_the_end = causes.iter().any(|cause| error.message().contains(cause));
            assert!(error.code() == Code::BadXml && names_the_end, "{}: {error}", &varied[..end]);
            cuts += 1;
        }
    }
    assert!(cuts > 2000, "{cuts}");
}

#[test]
fn the_same_bytes_are_another_name_under_another_declaration() {
    let scopes = ["", " xmlns='urn:a'", " xmlns='urn:b' xmlns:p='urn:a'", " xmlns:p='urn:b'"];
    let scoped = |declarations| format!("<s{declarations}><a a=''/><p:a p:a=''/></s>");
    let mut bench = Bench::with(&format!("<r xmlns:p='urn:r'>{}</r>", scopes.map(scoped).concat().repeat(20)));
    for (uri, count) in [("", 120), ("urn:a", 60), ("urn:b", 60), ("urn:r", 80)] {
        let named = format!("(//* | //@*)[local-name() = 'a'][namespace-uri() = '{uri}']");
        assert_eq!(bench.query(&named)["count"], count, "{uri}");
    }
}
