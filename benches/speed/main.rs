//! The benchmarks. `cargo bench` runs `edit`; `cargo bench -- NAME…` runs the named ones; `scripts/bench` builds the
//! peers and runs all. Each prints Markdown tables, in which every ratio is between figures of the same run.

mod auction;
mod cluster;
mod deadlines;
mod durable;
mod edits;
mod families;
mod feeds;
mod fleet;
mod ingredients;
mod lists;
mod loading;
mod measure;
mod memory;
mod messages;
mod mirror;
mod neighbours;
mod outside;
mod pages;
mod peers;
mod plot;
mod queries;
mod service;
mod snapshots;
mod thesis;
mod web;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const BENCHMARKS: &[(&str, fn())] = &[
    ("edit", edits::beside_reevaluation),
    ("headline", edits::headline),
    ("flat", edits::flat),
    ("cliffs", edits::cliffs),
    ("nodes", edits::under_nodes),
    ("families", families::at_random),
    ("feeds", feeds::snapshots_and_messages),
    ("load", loading::load),
    ("snapshots", snapshots::beside_pugixml),
    ("log", durable::log_growth),
    ("stream", messages::beside_tokenizing),
    ("quamina", messages::beside_quamina),
    ("late", queries::late_subscriptions),
    ("queries", queries::one_shot),
    ("memory", memory::growth),
    ("small", memory::small_documents),
    ("pages", pages::of_matches),
    ("lists", lists::of_subscriptions),
    ("shards", service::shards),
    ("durable", durable::patches),
    ("recovery", durable::recovery),
    ("sources", outside::sources),
    ("webhooks", outside::webhooks),
    ("deadlines", deadlines::pending),
    ("mirror", mirror::beside_a_table_for_each_tag),
    ("neighbours", neighbours::in_one_process),
    ("cluster-neighbours", neighbours::in_a_cluster),
    ("cluster", cluster::patches),
    ("workers", cluster::workers),
    ("copies", cluster::copies),
    ("listeners", cluster::listeners),
    ("thesis", thesis::chapter_four),
];

fn main() {
    let mut names: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if names.first().is_some_and(|name| name == memory::CHILD) {
        return memory::child(&names[1..]);
    }
    if names.is_empty() {
        names.push("edit".into());
    }
    if let Some(unknown) = names.iter().find(|name| *name != "all" && BENCHMARKS.iter().all(|(known, _)| known != name))
    {
        panic!("{unknown} is not `all` or one of {:?}", BENCHMARKS.iter().map(|(name, _)| name).collect::<Vec<_>>());
    }
    for (name, run) in BENCHMARKS.iter().filter(|(known, _)| names.iter().any(|name| name == known || name == "all")) {
        println!("\n### {name}");
        run();
    }
}
