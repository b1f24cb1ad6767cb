//! Messages that are matched and not kept.

use fastrand::Rng;
use twigwatch::{Command, Put, Subscribe};

use crate::auction::{LARGE, Layout, Site, engine_with, subscriptions};
use crate::measure::{duration, figure, header, median, megabytes, ratio, row, seconds, timed};
use crate::peers;

const MESSAGES: usize = 2000;
const SUBSCRIPTIONS: usize = 100_000;

pub fn passing(doc: &str, xml: &str) -> Command {
    let mut put = Put::new(doc, xml);
    put.keep = false;
    put.into()
}

fn mean_bytes(texts: &[String]) -> f64 {
    texts.iter().map(String::len).sum::<usize>() as f64 / texts.len() as f64
}

pub fn beside_tokenizing() {
    let columns = ["messages", "bytes", "quick-xml, tokenizing only", "no subscriptions", "ratio"];
    header(&[&columns[..], &["100,000 subscriptions", "ratio", "events a message"]].concat());
    let mut engines = [0, SUBSCRIPTIONS].map(|count| engine_with(subscriptions("mixed", count)));
    let cases = [(Layout::Plain, 1), (Layout::Plain, 6), (Layout::Indented, 1), (Layout::Indented, 4)];
    for (layout, keys) in cases {
        let message = |index| layout.of(&Site::with_keys(index * 50..index * 50 + keys, LARGE).xml);
        let messages: Vec<_> = (0..MESSAGES).map(message).collect();
        let commands: Vec<_> = messages.iter().map(|xml| passing("message", xml)).collect();
        let tokenize = |xml: &String| {
            let mut reader = quick_xml::Reader::from_str(xml);
            while std::hint::black_box(reader.read_event().unwrap()) != quick_xml::events::Event::Eof {}
        };
        let round = |_| {
            let [(bare, _), (subscribed, events)] = engines.each_mut().map(|engine| timed(engine, &commands));
            let tokenizing = seconds(|| messages.iter().for_each(tokenize));
            [tokenizing / MESSAGES as f64, bare, subscribed, events as f64 / MESSAGES as f64]
        };
        let rounds: Vec<_> = (0..15).map(round).collect();
        let [theirs, bare, subscribed, events] =
            [0, 1, 2, 3].map(|case| median(rounds.iter().map(|round| round[case])));
        let speed = |seconds: f64| format!("{}/s", megabytes(mean_bytes(&messages) / seconds));
        let against = |ours| format!("{} | {}", speed(ours), ratio(theirs, ours));
        row!(
            layout.name(),
            figure(mean_bytes(&messages)),
            speed(theirs),
            against(bare),
            against(subscribed),
            figure(events)
        );
    }
}

/// Flat records, as XML for us and as JSON for quamina. Each pattern asks for one customer and one status.
pub fn beside_quamina() {
    const STATUSES: [&str; 3] = ["open", "paid", "sent"];
    let wanted = || (0..SUBSCRIPTIONS).map(|index| (format!("c{index}"), STATUSES[index % STATUSES.len()]));
    let as_json = |(customer, status)| format!(r#"{{"customer":["{customer}"],"status":["{status}"]}}"#);
    let as_xpath = |(customer, status)| {
        Subscribe::new(&customer, format!(r#"/record[customer = "{customer}"][status = "{status}"]"#))
    };
    let mut quamina = peers::Quamina::new(&wanted().map(as_json).collect::<Vec<_>>());
    let mut engine = engine_with(wanted().map(as_xpath));
    header(&["fields of a record", "bytes of XML", "of JSON", "quamina", "twigwatch", "our rate, of quamina's"]);
    for width in [5, 28, 140] {
        let mut rng = Rng::with_seed(1);
        let record = |_| {
            let mut text = || std::iter::repeat_with(|| rng.alphanumeric()).take(16).collect::<String>();
            let mut fields: Vec<_> = (2..width).map(|index| (format!("field{index}"), text())).collect();
            fields.insert(fields.len() / 3, ("customer".into(), format!("c{}", rng.usize(..SUBSCRIPTIONS))));
            fields.insert(fields.len() * 2 / 3, ("status".into(), STATUSES[rng.usize(..STATUSES.len())].into()));
            let xml: String = fields.iter().map(|(name, value)| format!("<{name}>{value}</{name}>")).collect();
            let json: Vec<_> = fields.iter().map(|(name, value)| format!(r#""{name}":"{value}""#)).collect();
            (format!("<record>{xml}</record>"), format!("{{{}}}", json.join(",")))
        };
        let (xml, json): (Vec<_>, Vec<_>) = (0..MESSAGES).map(record).unzip();
        let commands: Vec<_> = xml.iter().map(|xml| passing("record", xml)).collect();
        let round = |_| {
            let (theirs, matches) = quamina.timed(&json);
            let [_, (ours, events)] = [(); 2].map(|()| timed(&mut engine, &commands));
            assert_eq!(events, matches, "both find as many matches");
            [theirs, ours]
        };
        let rounds: Vec<_> = (0..31).map(round).collect();
        let [theirs, ours] = [0, 1].map(|side| median(rounds.iter().map(|round| round[side])));
        let bytes = [&xml, &json].map(|all| figure(mean_bytes(all)));
        row!(width, bytes.join(" | "), duration(theirs), duration(ours), ratio(theirs, ours));
    }
}
