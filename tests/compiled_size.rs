//! A pattern takes memory in proportion to its length. This is a program of its own, so that nothing else allocates.
#![cfg(target_os = "linux")]

use twigwatch::{Engine, Notify, Put, Subscribe};

fn peak_bytes() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<usize>().unwrap() * 1024
}

#[test]
fn no_pattern_of_32_kb_takes_more_than_a_thousand_times_that() {
    let long = format!("'{}'", "x".repeat(16_000));
    let many = |form: &str, count: usize, separator: &str| {
        (0..count).map(|n| form.replace('#', &n.to_string())).collect::<Vec<_>>().join(separator)
    };
    let nested = |form: &str, depth| (0..depth).fold(format!("a[. = {long}]"), |inner, _| form.replace('#', &inner));
    let patterns = [
        format!("//r[({}) = {long}]", many("a#", 2800, "|")),
        format!("//r[({}) = ({})]", many("a#", 2800, "|"), many("#", 3000, ",")),
        format!("({})[. = {long}]/b", many("a#", 2800, "|")),
        format!("//r[some $v in ({}) satisfies contains({long}, $v)]", many("'#'", 2000, ",")),
        format!("//r[some $v in ({long}, 'y') satisfies {}]", many("a# = $v", 1000, " or ")),
        format!("//r[. = {long}]{}", many("//a/..", 120, "")),
        format!("//r[. = {long}]{}", many("/(a|b)", 40, "")),
        format!("//r[{}]", many("matches(., '\\w{3}#')", 100, " or ")),
        format!("//{}", nested("a[count(#) = 1]", 15)),
        format!("//{}", nested("a[#][1]", 25)),
        format!("//{}", nested("a[contains(#, 'x')]", 25)),
        format!("//{}", nested("a[.//b[#][1]]", 25)),
        format!("//{}", nested("a[if (#) then b else c]", 25)),
    ];
    let start = peak_bytes();
    for (index, pattern) in patterns.iter().enumerate() {
        for notify in [Notify::Match, Notify::Nodes] {
            let mut engine = Engine::default();
            engine.put(&Put::new("d", "<r><a>x</a></r>")).unwrap();
            // The eighth brings them all into a table.
            (0..8).for_each(|n| {
                drop(engine.subscribe(&Subscribe::new(format!("s{n}"), pattern).notify(notify)).unwrap())
            });
            assert!(peak_bytes() - start < 32_000_000, "pattern {index} took {} bytes", peak_bytes() - start);
        }
    }
}
