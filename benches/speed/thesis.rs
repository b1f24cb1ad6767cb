//! The experiments of chapter 4 of Subhash's thesis. It gives the shapes of its data and queries; the names are ours.

use fastrand::Rng;
use twigwatch::{Action, Command, Edit, Engine, Limits, Notify, Patch, Put, Strategy, Subscribe};

use crate::auction::append;
use crate::measure::{apply, figure, header, median, row, stats, timed};

/// Elements, levels and fan-out.
const DATA_SETS: [(usize, usize, usize); 5] =
    [(21_875, 8, 4), (21_875, 4, 27), (21_875, 5, 13), (100_000, 4, 75), (300_000, 4, 100)];
const COLUMNS: [&str; 5] = ["set 1", "set 2", "set 3", "set 4", "set 5"];
const NAMES: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];
const QUERIES: [&str; 15] = [
    "//a[b][c]",
    "//a[b][c][d][e][f][g]",
    "//a/b/c/d/e/f",
    "//a[b[d][e]][c[f][g]]",
    "//a[b][absent]",
    "//absent[none][nothing]",
    "//a[.//b]",
    "//a[.//b][c]",
    "//a[.//b][.//c][.//d][e][f]",
    "//a//b//c//d",
    "//a[b][.//c[d][e]]",
    "//a[.//b[c]][.//d[e]]",
    "/*/*/*//h",
    "//a[.//b][.//absent]",
    "//absent[.//none]",
];

fn data_set((elements, levels, fan_out): (usize, usize, usize)) -> String {
    fn element(rng: &mut Rng, levels: usize, fan_out: usize, leaves: f64, out: &mut String) {
        let name = if rng.bool() { NAMES[rng.usize(..NAMES.len())] } else { "other" };
        let children = match levels {
            1 => 0,
            2 => (leaves + rng.f64()) as usize,
            _ => fan_out,
        };
        out.extend(["<", name, ">"]);
        (0..children).for_each(|_| element(rng, levels - 1, fan_out, leaves, out));
        out.extend(["</", name, ">"]);
    }
    let inner: usize = (0..levels as u32 - 1).map(|level| fan_out.pow(level)).sum();
    let (mut xml, leaves) = (String::new(), (elements - inner) as f64 / fan_out.pow(levels as u32 - 2) as f64);
    element(&mut Rng::with_seed(elements as u64), levels, fan_out, leaves, &mut xml);
    xml
}

fn engines(pattern: &str) -> [Engine; 2] {
    [Strategy::PathMatch, Strategy::NodeMatch].map(|strategy| {
        let (mut engine, mut subscribe) = (Engine::new(strategy, Limits::default()), Subscribe::new("q", pattern));
        subscribe.notify = Notify::Solutions;
        apply(&mut engine, subscribe);
        engine
    })
}

pub fn chapter_four() {
    let sets = DATA_SETS.map(data_set);
    header(&[&["load: ms (probes), PathMatch / NodeMatch"], &COLUMNS[..]].concat());
    for (number, pattern) in (1..).zip(QUERIES) {
        let cell = |xml: &String| {
            let put = [Put::new("d", xml).into()];
            let runs: Vec<_> = (0..5)
                .map(|_| engines(pattern).map(|mut engine| (timed(&mut engine, &put).0, stats(&mut engine).probes)))
                .collect();
            let [path, node] = [0, 1].map(|strategy| figure(median(runs.iter().map(|run| run[strategy].0 * 1e3))));
            format!("{path} / {node} ({} / {})", runs[0][0].1, runs[0][1].1)
        };
        row!(format!("Q{number} `{pattern}`"), sets.each_ref().map(cell).join(" | "));
    }
    header(&[&["with Q11: µs, PathMatch / NodeMatch"], &COLUMNS[..]].concat());
    let results: Vec<_> = sets.iter().zip(DATA_SETS).map(|(xml, shape)| updates(xml, shape)).collect();
    for (index, name) in
        ["I1", "I2", "I3", "I4", "D1", "D2", "D3", "D4", "D3, dry run", "D4, dry run"].into_iter().enumerate()
    {
        let cells: Vec<_> =
            results.iter().map(|times| times[index].map(|time| figure(time * 1e6)).join(" / ")).collect();
        row!(name, cells.join(" | "));
    }
}

/// The subtrees are as large as one child of the data set's root.
fn updates(xml: &str, (elements, levels, fan_out): (usize, usize, usize)) -> Vec<[f64; 2]> {
    let with_solutions = format!("<a><b/><c><d/><e/></c>{}</a>", data_set((elements / fan_out, levels - 1, fan_out)));
    let without = format!("<other>{}</other>", "<other/>".repeat(elements / fan_out));
    let mut engines = engines(QUERIES[10]);
    for engine in &mut engines {
        apply(engine, Put::new("d", xml));
        apply(engine, Patch::new("d", [Edit::at("/*", append("<a><b/><c><d/><e/></c></a>".into()))]));
    }
    let mut times = vec![[0.0; 2]; 10];
    for (index, content) in ["<b/>".into(), "<other/>".into(), without, with_solutions].into_iter().enumerate() {
        let insert = Command::from(Patch::new("d", [Edit::at("/*/a[last()]", append(content))]));
        let mut delete = Patch::new("d", [Edit::at("/*/a[last()]/*[last()]", Action::Delete)]);
        let real = Command::from(delete.clone());
        delete.conditions.dry_run = true;
        let commands = [[insert], [delete.into()], [real]];
        for (strategy, engine) in engines.iter_mut().enumerate() {
            let runs: Vec<_> = (0..101).map(|_| commands.each_ref().map(|command| timed(engine, command).0)).collect();
            let of = |command: usize| median(runs.iter().map(|run| run[command]));
            (times[index][strategy], times[index + 4][strategy]) = (of(0), of(2));
            if index >= 2 {
                times[index + 6][strategy] = of(1);
            }
        }
    }
    times
}
