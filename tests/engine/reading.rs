//! How XML is read, and written back.

use twigwatch::{Code, decode_xml};

use crate::harness::{Bench, put};

#[test]
fn documents_read_back_with_the_same_meaning() {
    let table = [
        ("\u{FEFF}\n <?xml version='1.0' encoding='ISO-8859-1'?><a>é</a>\n", "<a>é</a>"),
        ("<a>x &amp; <![CDATA[<y>]]>&#x1F600;</a>", "<a>x &amp; &lt;y&gt;😀</a>"),
        ("<a k='1\r\n2&#10;'>\r\n\r&#13;</a>", "<a k=\"1 2&#10;\">\n\n&#13;</a>"),
        ("<!--a--><?p d?><a> <!--b--> </a><?q?>", "<!--a--><?p d?><a> <!--b--> </a><?q?>"),
        (
            "<!DOCTYPE a [<!ENTITY i 'in'><!ENTITY e '<b k=\"&i;\">&i;</b>'>]><a>&e;&e;</a>",
            "<a><b k=\"in\">in</b><b k=\"in\">in</b></a>",
        ),
        (
            "<!DOCTYPE a [<!ATTLIST a k CDATA 'v' t NMTOKENS #IMPLIED xmlns CDATA 'u'>]><a t=' x  y '/>",
            "<a t=\"x y\" k=\"v\" xmlns=\"u\"/>",
        ),
        ("<!DOCTYPE a [<!ENTITY % p '<!ENTITY e \"x\">'>%p;]><a>&e;</a>", "<a>x</a>"),
        ("<!DOCTYPE a SYSTEM 'never-fetched.dtd'><a k='&eacute;'>&uuml;</a>", "<a k=\"é\">ü</a>"),
        (
            "<!DOCTYPE a [<!ATTLIST a k ID #REQUIRED>]><a k='1'/>",
            "<!DOCTYPE a [<!ATTLIST a k ID #IMPLIED>]><a k=\"1\"/>",
        ),
        ("<p:a xmlns:p='u'><p:b xmlns:p='v' p:k=''/></p:a>", "<p:a xmlns:p=\"u\"><p:b xmlns:p=\"v\" p:k=\"\"/></p:a>"),
    ];
    for (xml, expected) in table {
        assert_eq!(Bench::with(xml).xml(), expected);
    }
}

#[test]
fn ill_formed_xml_is_refused_at_its_place_and_the_old_document_stays() {
    let table = [
        ("", (1, 1), "root element"),
        ("<a>\n<b></a>", (2, 4), "\"b\""),
        ("<a><b>half", (1, 11), "\"b\" is closed"),
        ("<a/><b/>", (1, 5), "one root element"),
        ("<a>é & b</a>", (1, 6), "&amp;"),
        ("<a>&uuml;</a>", (1, 4), "not declared"),
        ("<a>&#0;</a>", (1, 4), "not a character"),
        ("<a>\u{1}</a>", (1, 4), "U+0001"),
        ("<a>]]></a>", (1, 4), "]]>"),
        ("<a>1 < 2</a>", (1, 6), "&lt;"),
        ("<a k=1/>", (1, 6), "quotes"),
        ("<a k='<'/>", (1, 6), "&lt;"),
        ("<r>\n<a x='1'\n y='2'\n x='3'/></r>", (4, 2), "\"x\" is given twice"),
        ("<a xmlns:p='u' xmlns:q='u' p:k='' q:k=''/>", (1, 35), "the prefix of \"q:k\" means the same namespace"),
        ("<r><a></a\n<b/></r>", (1, 7), "the end tag of \"a\" has no `>`"),
        ("<r><a></ab></r>", (1, 7), "\"ab\" does not close the open element \"a\""),
        ("<r><a></ab<c/></r>", (1, 7), "\"ab\" does not close the open element \"a\""),
        ("<r><a<b/></a></r>", (1, 4), "the tag \"a\" has no `>`"),
        ("<r><a k='1'\n<b/></a></r>", (1, 4), "the tag \"a\" has no `>`"),
        ("<r><a some text</a></r>", (1, 4), "the tag \"a\" has no `>`"),
        ("<r><br/</r>", (1, 4), "the tag \"br\" has no `>`"),
        ("<?xml vers", (1, 7), "the XML ends"),
        ("<!DOC", (1, 1), "the XML ends"),
        ("<p:a/>", (1, 1), "\"p\""),
        ("<a k='1>x</a><b k='2'/>", (1, 6), "close its quote"),
        ("<a k;='1'l/>", (1, 4), "not a valid name"),
        ("<a p:k='1' x%mlns:p='u'/>", (1, 12), "not a valid name"),
        ("<a><br/ ></a>", (1, 7), "between the `/` and the `>`"),
        ("<a><!--c--", (1, 4), "never closed"),
        ("<a><![CDATA[c]]", (1, 4), "never closed"),
        ("<a><!--c---></a>", (1, 11), "--"),
        ("<a><!-- -- --></a>", (1, 11), "--"),
        ("<!DOCTYPE a [<!ENTITY e '&e;'>]><a>&e;</a>", (1, 36), "itself"),
        ("<!DOCTYPE a [<!ENTITY e '<b>'>]><a>&e;</b></a>", (1, 36), "entity \"e\""),
        ("<!DOCTYPE a SYSTEM 'x.dtd'><a>&ours;</a>", (1, 31), "not fetched"),
    ];
    let mut bench = Bench::with("<old/>");
    for (xml, position, words) in table {
        let error = bench.refusal(put(xml));
        assert_eq!((error.code(), error.position()), (Code::BadXml, Some(position)), "{xml}: {error}");
        assert!(error.message().contains(words), "{xml}: {error}");
    }
    assert_eq!(bench.xml(), "<old/>");
}

#[test]
fn bytes_are_decoded_by_mark_then_charset_then_declaration() {
    let declared = |label: &str, bytes: &[u8]| {
        [format!("<?xml version='1.0' encoding='{label}'?><a>").as_bytes(), bytes, b"</a>"].concat()
    };
    let table: [(Vec<u8>, Option<&str>, &str); 8] = [
        ("\u{FEFF}<a>é</a>".encode_utf16().flat_map(u16::to_le_bytes).collect(), Some("latin1"), "é"),
        ("<a>é</a>".encode_utf16().flat_map(u16::to_be_bytes).collect(), None, "é"),
        ("\u{FEFF}<a>é</a>".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(), None, "é"),
        ([b"\xEF\xBB\xBF".into(), declared("ISO-8859-1", "é".as_bytes())].concat(), None, "é"),
        (declared("UTF-8", b"\xE9"), Some("ISO-8859-1"), "é"),
        (declared("ISO-8859-1", b"\xE9\x80"), None, "é\u{80}"),
        (declared("windows-1252", b"\x80"), None, "€"),
        (declared("Shift_JIS", b"\x93\xFA"), None, "日"),
    ];
    for (bytes, charset, expected) in table {
        assert_eq!(Bench::with(&decode_xml(bytes, charset).unwrap()).xml(), format!("<a>{expected}</a>"));
    }
    let error = decode_xml(b"<a>\n\xE9</a>".into(), None).unwrap_err();
    assert_eq!((error.code(), error.position()), (Code::BadXml, Some((2, 1))));
    assert!(decode_xml(declared("KLINGON", b""), None).unwrap_err().message().contains("KLINGON"));
}

#[test]
fn the_deepest_allowed_document_needs_no_stack() {
    let nested = |text| format!("{}{text}{}", "<a>".repeat(10_000), "</a>".repeat(10_000));
    let mut bench = Bench::with(&nested("x"));
    assert_eq!(bench.subscribe("s", "//a[not(a)][. = 'y']", "nodes")["events"][0], serde_json::Value::Null);
    let path = bench.put(&nested("y"))["events"][0]["entered"][0]["path"].take();
    assert_eq!(bench.query(path.as_str().unwrap())["count"], 1);
    assert_eq!(bench.xml(), nested("y"));
}
