//! RFC 5261, RFC 7351 and DASH MPD patches.

use serde_json::{Value, json};
use twigwatch::Code;

use crate::harness::Bench;

fn xml_patch(xml: &str) -> Value {
    json!({"op": "patch", "doc": "d", "xml_patch": xml})
}

#[test]
fn operations_follow_the_rfc() {
    let table = [
        ("<r><a/></r>", "<add sel='r/a' pos='before'>x<b/></add>", "<r>x<b/><a/></r>"),
        ("<r/>", "<add sel='r' type='@k'> v </add>", "<r k=\" v \"/>"),
        ("<r/>", "<add sel='r' type='namespace::p'>u</add>", "<r xmlns:p=\"u\"/>"),
        ("<r xmlns:d='given'/>", "<add sel='r'><g:a g:k=''/></add>", "<r xmlns:d=\"given\"><d:a d:k=\"\"/></r>"),
        ("<r xmlns:g='other'/>", "<add sel='r'><g:a/></add>", "<r xmlns:g=\"other\"><g:a xmlns:g=\"given\"/></r>"),
        ("<r xmlns='given'/>", "<add sel='g:r'><a/></add>", "<r xmlns=\"given\"><a xmlns=\"\"/></r>"),
        ("<r><a/>x</r>", "<replace sel='r/a'><b/></replace><replace sel='r/text()'/>", "<r><b/></r>"),
        (
            "<p:r xmlns:p='u'/>",
            "<replace sel='*/namespace::p'>given</replace><add sel='g:r'>x</add>",
            "<p:r xmlns:p=\"given\">x</p:r>",
        ),
        ("<r> <a/> <b/></r>", "<remove sel='r/a' ws='both'/>", "<r><b/></r>"),
        (
            "<r xmlns:p='u'><?p?></r>",
            "<remove sel='r/namespace::p'/><remove sel=\"r/processing-instruction('p')\"/>",
            "<r/>",
        ),
    ];
    for (xml, operations, expected) in table {
        for root in ["diff", "patch xmlns='urn:ietf:rfc:7351'"] {
            let mut bench = Bench::with(xml);
            bench.send(xml_patch(&format!(
                "<{root} xmlns:g='given'>{operations}</{}>",
                root.split(' ').next().unwrap()
            )));
            assert_eq!(bench.xml(), expected, "{operations}");
        }
    }
}

#[test]
fn a_refused_operation_undoes_those_before_it() {
    let xml = "<r xmlns:p=\"u\" k=\"1\"><a/><p:b/><p:b/></r>";
    let table = [
        ("<remove sel='a'/>", Code::NoTarget),
        ("<remove sel='r/b'/>", Code::NoTarget),
        ("<remove sel='r/*'/>", Code::AmbiguousTarget),
        ("<remove sel='r/a' ws='after'/>", Code::BadEdit),
        ("<remove sel='r/namespace::p'/>", Code::BadEdit),
        ("<add sel='r' type='@k'>2</add>", Code::BadEdit),
        ("<replace sel='r/a'>text</replace>", Code::BadEdit),
        ("<replace sel='r/@k'><a/></replace>", Code::BadEdit),
        ("<move sel='r/a'/>", Code::BadEdit),
    ];
    for (operation, code) in table {
        let mut bench = Bench::with(xml);
        let error = bench.refusal(xml_patch(&format!("<diff><add sel='r'>x</add>{operation}</diff>")));
        assert_eq!((error.code(), error.edit(), &*bench.xml()), (code, Some(1), xml), "{operation}");
    }
}

#[test]
fn mpd_patches_apply_as_packagers_write_them() {
    let mpd = |time, timeline| {
        format!("<MPD xmlns=\"urn:mpeg:dash:schema:mpd:2011\" id=\"m\" publishTime=\"{time}\"><T>{timeline}</T></MPD>")
    };
    let patch = |id, time| {
        xml_patch(&format!(
            "<Patch xmlns='urn:mpeg:dash:schema:mpd-patch:2020' mpdId='{id}' originalPublishTime='{time}'>
               <replace sel='/MPD/@publishTime'> 2026-01-01T00:00:02Z </replace>
               <replace sel='/MPD/T/S[@t=1]'>\n <S t='3'/>\n </replace>
               <add sel='/MPD/T/S[1]/@r'>4</add>
               <remove sel='/MPD/T/S[2]/@d'>9</remove>
             </Patch>"
        ))
    };
    let mut bench = Bench::with(&mpd("2026-01-01T00:00:00Z", "<S t='1'/><S d='9'/>"));
    assert_eq!(bench.refusal(patch("other", "2026-01-01T00:00:00Z")).code(), Code::VersionConflict);
    bench.send(patch("m", "2026-01-01T01:00:00.000+01:00"));
    assert_eq!(bench.xml(), mpd("2026-01-01T00:00:02Z", "<S t=\"3\" r=\"4\"/><S/>"));
    assert_eq!(bench.refusal(patch("m", "2026-01-01T00:00:00Z")).code(), Code::VersionConflict);
}
