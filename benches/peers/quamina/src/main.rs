//! Times quamina. Reads patterns, a blank line and records, each as JSON on a line of its own. Prints the median
//! seconds that a record takes, and how many matches all records have together.

use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let input = std::io::read_to_string(std::io::stdin()).unwrap();
    let (patterns, records) = input.split_once("\n\n").unwrap();
    let mut matcher = quamina::QuaminaBuilder::<usize>::new().with_arena_byte_budget(8 << 30).build().unwrap();
    for (number, pattern) in patterns.lines().enumerate() {
        matcher.add_pattern(number, pattern).unwrap();
    }
    let (records, mut matches): (Vec<_>, _) = (records.lines().collect(), 0);
    let round = |_| {
        let start = Instant::now();
        matches = records.iter().map(|record| matcher.matches_for_event(record.as_bytes()).unwrap().len()).sum();
        start.elapsed().as_secs_f64() / records.len() as f64
    };
    let mut times: Vec<_> = (0..15).map(round).collect();
    times.sort_by(f64::total_cmp);
    println!("{} {matches}", times[times.len() / 2]);
}
