//! Times quamina. Reads patterns and then lists of records, each as JSON on a line of its own, with a blank line after
//! each list. For each list of records, it prints the seconds that one takes, and how many matches they all have.

use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn next_list() -> Vec<String> {
    std::io::stdin().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect()
}

fn main() {
    let mut matcher = quamina::QuaminaBuilder::<usize>::new().with_arena_byte_budget(8 << 30).build().unwrap();
    for (number, pattern) in next_list().iter().enumerate() {
        matcher.add_pattern(number, pattern).unwrap();
    }
    for records in std::iter::repeat_with(next_list).take_while(|records| !records.is_empty()) {
        let matches = || -> usize {
            records.iter().map(|record| matcher.matches_for_event(record.as_bytes()).unwrap().len()).sum()
        };
        // The first pass fills the caches.
        let (count, start) = (matches(), Instant::now());
        assert_eq!(matches(), count);
        println!("{} {count}", start.elapsed().as_secs_f64() / records.len() as f64);
    }
}
