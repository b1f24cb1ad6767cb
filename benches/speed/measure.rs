//! Timing and printing.

use std::time::Instant;

use twigwatch::{Command, Engine, Outcome, Reply, Stats};

pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    percentile(samples, 50)
}

pub fn percentile(samples: impl IntoIterator<Item = f64>, percent: usize) -> f64 {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    samples[samples.len() * percent / 100]
}

pub fn apply(engine: &mut Engine, command: impl Into<Command>) -> Outcome {
    engine.apply(&command.into()).unwrap()
}

/// Applies the commands, and returns the seconds that each took on average and the number of events.
pub fn timed(engine: &mut Engine, commands: &[Command]) -> (f64, usize) {
    let mut events = 0;
    let total = seconds(|| commands.iter().for_each(|command| events += engine.apply(command).unwrap().events.len()));
    (total / commands.len() as f64, events)
}

pub fn stats(engine: &mut Engine) -> Stats {
    let Reply::Stats(stats) = apply(engine, Command::Stats).reply else { unreachable!() };
    *stats
}

/// Three significant digits.
pub fn figure(number: f64) -> String {
    format!(
        "{number:.*}",
        if number >= 100.0 {
            0
        } else if number >= 10.0 {
            1
        } else {
            2
        }
    )
}

pub fn duration(seconds: f64) -> String {
    match seconds {
        ..1e-3 => format!("{} µs", figure(seconds * 1e6)),
        ..1.0 => format!("{} ms", figure(seconds * 1e3)),
        _ => format!("{} s", figure(seconds)),
    }
}

pub fn megabytes(bytes: f64) -> String {
    format!("{} MB", figure(bytes / 1e6))
}

pub fn ratio(above: f64, below: f64) -> String {
    format!("{}×", figure(above / below))
}

pub fn header(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

/// Prints a row of a table.
macro_rules! row {
    ($($cell:expr),+ $(,)?) => { println!("| {} |", [$($cell.to_string()),+].join(" | ")) };
}
pub(crate) use row;
