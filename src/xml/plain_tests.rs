//! Reads generated texts, sound and faulty, with and without the quick way.

use fastrand::Rng;

use crate::limits::Limits;
use crate::xml::{QName, Sink, Spellings, read_document};

/// Writes down all that it is told.
#[derive(Default)]
struct Recorder {
    names: Vec<String>,
    lines: Vec<String>,
}

impl Sink for Recorder {
    type Name = usize;

    fn element_name(&mut self, name: QName<'_>) -> usize {
        self.names.push(format!("{name:?}"));
        self.names.len() - 1
    }
    fn start_named(&mut self, name: usize) {
        self.lines.push(format!("start {}", self.names[name]));
    }
    fn namespace(&mut self, prefix: &str, uri: &str) {
        self.lines.push(format!("namespace {prefix} {uri}"));
    }
    fn attribute_named(&mut self, name: usize, value: &str) {
        self.lines.push(format!("attribute {} {value}", self.names[name]));
    }
    fn end(&mut self) {
        self.lines.push("end".into());
    }
    fn text(&mut self, text: &str) {
        self.lines.push(format!("text {text}"));
    }
    fn comment(&mut self, text: &str) {
        self.lines.push(format!("comment {text}"));
    }
    fn instruction(&mut self, target: &str, data: &str) {
        self.lines.push(format!("instruction {target} {data}"));
    }
    fn id_attribute(&mut self, _: &str, _: &str) {}
    fn spelled(&mut self, source: &[u8], context: u64, entity_bytes: usize) {
        self.lines.push(format!("source {} {context} {entity_bytes}", source.len()));
    }
}

fn pick(rng: &mut Rng, choices: &'static str) -> &'static str {
    rng.choice(choices.split('|').collect::<Vec<_>>()).unwrap()
}

fn element(rng: &mut Rng, depth: usize) -> String {
    const NAMES: &str = "a|a|ab|abc|é|p:a|q:a|sixteen-letters-|sixteen-letters-2|a-name-of-thirty-three-characters";
    const TEXTS: &str = "x|\n  |a text of over sixteen bytes|]|]]|é|&amp;|&e;|<![CDATA[c]]>|<!--c-->|<?p d?>";
    let attribute = |rng: &mut Rng| match rng.u8(..12) {
        0 => pick(rng, " xmlns='urn:1'| xmlns:q='urn:2'").into(),
        _ => [" | | |\n |\t", NAMES, "=|=|=| = ", "''|'v'|\"it's\"|'>'|'a\tb'|'&lt;'"].map(|it| pick(rng, it)).concat(),
    };
    let (name, space) = (pick(rng, NAMES), pick(rng, "|||| |\n"));
    let attributes: String = (0..rng.usize(..8).saturating_sub(5)).map(|_| attribute(rng)).collect();
    let width = if depth == 0 { 0 } else { rng.usize(..4) };
    let content: String =
        (0..width).map(|_| if rng.bool() { pick(rng, TEXTS).into() } else { element(rng, depth - 1) }).collect();
    match content.is_empty() && rng.bool() {
        true => format!("<{name}{attributes}{space}/>"),
        false => format!("<{name}{attributes}{space}>{content}</{name}{}>", pick(rng, "||||| ")),
    }
}

#[test]
fn the_quick_way_and_the_general_way_tell_the_same_and_refuse_the_same() {
    let (rng, limits) = (&mut Rng::with_seed(1), Limits { depth_max: 5, ..Limits::default() });
    let (mut recorder, mut kept, mut outcomes) = (Recorder::default(), Spellings::default(), [0, 0]);
    for _ in 0..20_000 {
        let content: String = (0..3).map(|_| element(rng, 4)).collect();
        let mut xml =
            format!("<!DOCTYPE r [<!ENTITY e '<a>x<ab/></a>'>]><r xmlns:p='urn:1' xmlns:q='urn:1'>{content}</r>");
        if rng.bool() {
            let start = rng.usize(..xml.len());
            let range = xml.floor_char_boundary(start)..xml.ceil_char_boundary(start + rng.usize(..2));
            xml.replace_range(range, pick(rng, "|<|>|/|=|'| |a|&|]]>|:"));
        }
        let [quick, general] = [&mut kept, &mut Spellings::for_text("")].map(|spellings| {
            let outcome = read_document(&xml, &limits, &mut recorder, spellings).map_err(|error| error.to_string());
            let lines = std::mem::take(&mut recorder.lines);
            outcome.map(|()| lines)
        });
        assert_eq!(quick, general, "{xml}");
        outcomes[usize::from(quick.is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 5000), "{outcomes:?}");
}
