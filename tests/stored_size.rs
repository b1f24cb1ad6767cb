//! A small document takes at most three times its size. This is a program of its own, so that nothing else allocates.
#![cfg(target_os = "linux")]

use twigwatch::{Engine, Put};

fn resident_bytes() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse::<usize>().unwrap() * 1024
}

#[test]
fn a_kilobyte_of_any_layout_takes_at_most_three() {
    let fields: [fn(usize, usize) -> String; 5] = [
        |doc, field| format!("<field{field}>value {doc}</field{field}>"),
        |doc, field| format!("\n  <p:LongerName{field} unit='m'>{doc}</p:LongerName{field}>"),
        |doc, field| format!("<own{doc}-{field}/>"),
        |doc, field| format!("<v>{}</v>\n", doc + field),
        |doc, field| format!("<a>{}</a>\n", (doc + field) % 10),
    ];
    let mut engine = Engine::default();
    for (layout, field) in fields.into_iter().enumerate() {
        let (before, mut bytes) = (resident_bytes(), 0);
        for doc in 0..10_000 {
            let mut xml = String::from("<r xmlns:p='urn:example:a-namespace-as-long-as-most:2031'>");
            for index in 0.. {
                xml += &field(doc, index);
                if xml.len() > 1000 {
                    break;
                }
            }
            bytes += xml.len();
            engine.put(&Put::new(format!("d{layout}.{doc}"), xml + "</r>")).unwrap();
        }
        let taken = resident_bytes() - before;
        assert!(taken <= 3 * bytes, "layout {layout}: {taken} bytes for {bytes}");
    }
}
