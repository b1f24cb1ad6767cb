//! What `lenient` repairs, and what it still refuses.

use fastrand::Rng;
use serde_json::Value;
use twigwatch::{Code, Engine, Put};

use crate::harness::{Bench, items, plus, put, seeds};
use crate::random::{Namespaces, Random, Style};
use crate::shapes::Shape;

fn lenient(xml: &str) -> Value {
    plus(put(xml), "lenient", true)
}

/// Each with what it reads as, and words of its warning.
const FAULTS_IN_TEXT: [(&str, &str, &str); 9] = [
    ("&eacute;&nbsp;", "é\u{A0}", "named character"),
    ("&LT;", "&lt;", "named character"),
    ("a & b", "a &amp; b", "bare `&`"),
    ("?a=1&copy=2&no-such;", "?a=1&amp;copy=2&amp;no-such;", "bare `&`"),
    ("a\u{8}\u{FFFF}b", "ab", "does not allow"),
    ("a&#8;&#x0;", "a", "character reference"),
    ("&#55357;&#56832;&#xD800;", "😀\u{FFFD}", "character reference"),
    ("1 < 2", "1 &lt; 2", "bare `<`"),
    ("&#X41;", "A", "character reference"),
];

#[test]
fn faults_in_text_and_attributes_are_repaired_with_a_warning_for_each_kind() {
    for seed in seeds(200) {
        let mut rng = Rng::with_seed(seed);
        let faults: Vec<_> = (0..rng.usize(1..5)).map(|_| (rng.choice(FAULTS_IN_TEXT).unwrap(), rng.bool())).collect();
        let document = |is_repaired: bool| {
            let element = |&((faulty, clean, _), in_attribute): &((&str, &str, &str), bool)| {
                let text = if is_repaired { clean } else { faulty };
                if in_attribute { format!("<e k='{text}'/>") } else { format!("<e>{text}</e>") }
            };
            format!("<r><!-- & --><![CDATA[&nbsp;<]]>{}<?p &?></r>", faults.iter().map(element).collect::<String>())
        };
        let mut bench = Bench::default();
        assert!(bench.refusal(put(&document(false))).message().contains("`lenient`"));
        let warnings = bench.send(lenient(&document(false)))["warnings"].take();
        assert_eq!(bench.xml(), Bench::with(&document(true)).xml());
        let kinds: std::collections::BTreeSet<_> = faults.iter().map(|((.., words), _)| words).collect();
        assert!(
            items(&warnings).len() == kinds.len() && kinds.iter().all(|it| warnings.to_string().contains(*it)),
            "{warnings}"
        );
    }
}

#[test]
fn the_document_is_found_among_what_surrounds_it_and_gets_its_prefixes() {
    let table = [
        ("Notice: slow\n<?xml version='1.0'?><r/>", "<r/>", "before the root element: \"Notice: slow\\n\" at line 1"),
        ("<br />\n<b>Warning</b>: x<br><?xml version='1.0'?><r/>", "<r/>", "before"),
        ("<?xml version='1.0'?><br><b>Warning</b><r/>", "<r/>", "before"),
        ("<?xml version='1.0'?>\u{FEFF}<!--c--><r/>", "<!--c--><r/>", "before"),
        ("<?xml encoding='utf 8'?><r/>", "<r/>", "declaration"),
        ("<r/>\n<!--c--><script>if (a<b) f('</script>", "<r/><!--c-->", "after the root element"),
        ("<r/></r>\u{0}", "<r/>", "after"),
        ("<div><a>]]></a></div>", "<div><a>]]&gt;</a></div>", "`]]>`"),
        ("<!DOCTYPE r [<!ENTITY eacute 'own'>]><r>&eacute;&uuml;</r>", "<r>ownü</r>", "\"&uuml;\""),
        ("<r><dc:a/></r>", "<r xmlns:dc=\"http://purl.org/dc/elements/1.1/\"><dc:a/></r>", "prefix: \"dc\""),
        (
            "<r><a xmlns:p='u'><p:b/></a>\n<c p:k=''/></r>",
            "<r xmlns:p=\"urn:twigwatch:undeclared:p\"><a xmlns:p=\"u\"><p:b/></a>\n<c p:k=\"\"/></r>",
            "line 2, column 4",
        ),
    ];
    for (xml, expected, words) in table {
        let mut bench = Bench::default();
        let warnings = bench.send(lenient(xml))["warnings"].take();
        assert!(items(&warnings).iter().any(|it| it.as_str().unwrap().contains(words)), "{xml}: {warnings}");
        assert_eq!(bench.xml(), expected);
    }
}

#[test]
fn what_would_lose_data_is_refused_at_its_place_in_the_original() {
    let table = [
        ("<r>&nbsp;\u{1}\r\n&<a></b></r>", (2, 5)),
        ("<r/><r/>", (1, 5)),
        ("<a/><b/></r>", (1, 5)),
        ("x</a><a/></r>", (1, 2)),
        ("<!DOCTYPE r [<!ENTITY e SYSTEM 'f'>]><r>&e;</r>", (1, 41)),
        ("Error: no connection<br/>", (1, 1)),
        ("<br/><b>Fatal error</b>: no memory", (1, 6)),
        ("<title>T</title><item/>", (1, 17)),
        ("Service Unavailable", (1, 1)),
    ];
    for (xml, position) in table {
        let mut bench = Bench::default();
        let error = bench.refusal(lenient(xml));
        assert_eq!((error.code(), error.position()), (Code::BadXml, Some(position)), "{xml}: {error}");
        assert!(!bench.refusal(put(xml)).message().contains("lenient"), "{xml}");
    }
    assert_eq!(Bench::default().refusal(lenient(&format!("<r>{}</r>", "& ".repeat(1_000_001)))).code(), Code::TooLarge);
}

#[test]
fn a_well_formed_document_is_untouched_and_a_cut_off_one_refused() {
    for seed in seeds(40) {
        let style = Style { namespaces: Namespaces::Mixed, is_indented: seed % 2 == 0, has_rare_values: false };
        let xml = format!("<feed>{}</feed>", Shape::Small.document(&mut Random::new(seed, style)));
        let (mut strict, mut bench) = (Bench::default(), Bench::default());
        assert_eq!(bench.send(lenient(&xml)), strict.put(&xml));
        for (end, _) in xml.char_indices() {
            assert_eq!(bench.refusal(lenient(&xml[..end])).code(), Code::BadXml);
        }
        assert_eq!(bench.xml(), strict.xml());
    }
}

#[test]
fn bytes_are_read_in_the_encoding_that_they_are_in() {
    let declared = |encoding: &str, content: &[u8]| {
        [format!("<?xml version='1.0' encoding='{encoding}'?><r>").as_bytes(), content, b"</r>"].concat()
    };
    let table: [(_, &[u8], _, _, _); 11] = [
        ("UTF-8", b"caf\xE9 \x93", None, "café “", Some("windows-1252")),
        ("UTF-8", b"\xC3\xA9 \xE9", None, "é é", Some("windows-1252")),
        ("ISO-8859-1", "café".as_bytes(), None, "café", Some("UTF-8")),
        ("ISO-8859-1", b"\x93\xE9\x94", None, "“é”", Some("windows-1252")),
        ("UTF-16", b"plain", None, "plain", Some("UTF-8")),
        ("no-such", "é".as_bytes(), None, "é", Some("UTF-8")),
        ("KOI8-R", b"\xC4\xC1", Some("utf-8"), "да", Some("KOI8-R")),
        ("ISO-8859-1", b"caf\xE9", None, "café", None),
        ("Shift_JIS", b"\x93\xFA", None, "日", None),
        ("Shift_JIS", b"\x93\xFA\x96\x7B\x8C\xEA \xFF", None, "日本語 \u{FFFD}", Some("Shift_JIS")),
        ("ISO-8859-1", b"plain", None, "plain", None),
    ];
    for (encoding, content, charset, text, read_as) in table {
        let mut engine = Engine::default();
        let written = engine.put(&Put::from_lenient_bytes("d", declared(encoding, content), charset).unwrap()).unwrap();
        assert_eq!(engine.get("d").unwrap().xml, format!("<r>{text}</r>"));
        assert_eq!(written.warnings.len(), usize::from(read_as.is_some()), "{text}");
        assert!(read_as.is_none_or(|read_as| written.warnings[0].contains(read_as)), "{:?}", written.warnings);
    }
    let after_a_warning = [b"<b>Warning</b>", &declared("KOI8-R", b"\xC4\xC1")[..]].concat();
    assert!(Put::from_lenient_bytes("d", after_a_warning, None).unwrap().xml.ends_with("<r>да</r>"));
}
