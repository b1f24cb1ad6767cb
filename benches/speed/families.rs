//! Random families of patterns, each with 10,000 members, beside the same work with no subscriptions.
//!
//! The commands go through `twigwatch run`, and the times are that process's processor time. `FAMILY_SEEDS` can name
//! the families, as `0..200` or `7,31`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use serde_json::{Value, json};

use crate::fleet::Fleet;
use crate::ingredients::Family;
use crate::measure::{figure, header, median, row};
use crate::memory::resident;

const FLEET: Fleet = Fleet(10_000);
const MEMBERS: usize = 10_000;
const LATE_MEMBERS: usize = 2000;
const ROUNDS: usize = 5;
const EDITS_A_ROUND: usize = 1400;
/// The first edits build the indexes of targets.
const WARMING_EDITS: usize = 56;
/// What an event may cost, and each node that it lists.
const SECONDS_AN_EVENT: f64 = 2e-6;
/// Of what is allowed.
const CLOSE_SHARE: f64 = 0.8;
/// A family that takes longer over one stage has missed its target, by however much.
const STAGE_MAX: Duration = Duration::from_secs(10);

struct Process {
    child: Child,
    input: ChildStdin,
    replies: BufReader<ChildStdout>,
}

/// What one stage took, and the events and listed nodes that it gave.
#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    events: f64,
}

impl Process {
    fn start() -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_twigwatch"));
        let mut child = command.arg("run").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self {
            input: child.stdin.take().unwrap(),
            replies: BufReader::with_capacity(1 << 20, child.stdout.take().unwrap()),
            child,
        }
    }

    fn processor_seconds(&self) -> f64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).into_iter().flatten();
        let nanoseconds = |thread: std::fs::DirEntry| {
            std::fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').next()?.parse::<f64>().ok()
        };
        threads.flatten().filter_map(nanoseconds).sum::<f64>() / 1e9
    }

    /// Infinite if it has been ended.
    fn peak_memory(&mut self) -> f64 {
        let is_running = self.child.try_wait().unwrap().is_none();
        if is_running { resident(&self.child.id().to_string(), "VmHWM") } else { f64::INFINITY }
    }

    /// If the commands take too long, the process is ended, and they cost infinitely much.
    fn run(&mut self, commands: &[Value]) -> Cost {
        let (lines, before) =
            (commands.iter().map(|command| format!("{command}\n")).collect::<String>(), self.processor_seconds());
        let (mut events, mut answered, (done, waiting)) = (0, 0, channel::<()>());
        std::thread::scope(|scope| {
            let Self { child, input, replies } = self;
            scope.spawn(|| input.write_all(lines.as_bytes()));
            scope.spawn(move || {
                (waiting.recv_timeout(STAGE_MAX) == Err(RecvTimeoutError::Timeout))
                    .then(|| child.kill().and_then(|()| child.wait()))
            });
            for reply in replies.lines().take(commands.len()).map_while(Result::ok) {
                assert!(!reply.contains("\"error\"") && !reply.contains("\"failed\""), "{reply:.300}");
                events += reply.matches("\"subscription\"").count() + reply.matches("\"node\"").count();
                answered += 1;
            }
            drop(done);
        });
        let seconds = if answered == commands.len() { self.processor_seconds() - before } else { f64::INFINITY };
        Cost { seconds, events: events as f64 }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

struct Workload {
    put: [Value; 1],
    patches: Vec<Value>,
}

impl Workload {
    /// A process that has the subscriptions and then the document, and what the load took.
    fn loaded(&self, subscriptions: &[Value]) -> (Process, Cost) {
        let mut process = Process::start();
        process.run(subscriptions);
        let load = process.run(&self.put);
        (process, load)
    }

    /// A load is timed only once, and noise can decide a close case either way. So those get the median of three.
    fn judge(&self, seed: u64) -> Outcome {
        let first = self.measure(seed);
        if first.worst() < CLOSE_SHARE {
            return first;
        }
        let all = [first.shares, self.measure(seed).shares, self.measure(seed).shares];
        Outcome { shares: std::array::from_fn(|target| median(all.map(|shares| shares[target]))), ..first }
    }

    /// The machine drifts, so each figure has bare ones from just before and after it.
    fn measure(&self, seed: u64) -> Outcome {
        let family = Family::new(seed);
        let subscriptions = family.subscriptions(FLEET, MEMBERS);
        let ((mut bare, first_load), (mut full, load)) = (self.loaded(&[]), self.loaded(&subscriptions));
        let (mut empty, second_load) = self.loaded(&[]);
        let late = empty.run(&subscriptions[..LATE_MEMBERS]);
        let bare_load = median([first_load, second_load, self.loaded(&[]).1].map(|cost| cost.seconds));
        let share = |cost: Cost, allowed: f64| cost.seconds / (allowed + cost.events * SECONDS_AN_EVENT);
        let (warming, measured) = self.patches.split_at(WARMING_EDITS);
        let mut round = |patches| (full.run(patches), bare.run(patches));
        round(warming);
        let rounds: Vec<_> = measured.chunks(EDITS_A_ROUND).map(round).collect();
        let shares = [
            median(rounds.iter().map(|&(full, bare)| share(full, 5.0 * bare.seconds))),
            share(load, 10.0 * bare_load),
            share(late, 20.0 * bare_load),
            full.peak_memory() / (2.0 * bare.peak_memory() + 1e4 * MEMBERS as f64),
        ];
        eprintln!("{seed}: {shares:.2?} {} {}", family.notify, family.pattern);
        let events = rounds.iter().map(|(full, _)| full.events).sum::<f64>() / measured.len() as f64;
        Outcome { seed, family, shares, events }
    }
}

struct Outcome {
    seed: u64,
    family: Family,
    /// For an edit, the load, late subscriptions and memory: the figure over the most that is allowed.
    shares: [f64; 4],
    /// Of one edit, with the nodes that they list.
    events: f64,
}

impl Outcome {
    fn worst(&self) -> f64 {
        self.shares.into_iter().fold(0.0, f64::max)
    }
}

fn seeds() -> Vec<u64> {
    let seeds = std::env::var("FAMILY_SEEDS").unwrap_or("0..200".into());
    match seeds.split_once("..") {
        Some((from, to)) => (from.parse().unwrap()..to.parse().unwrap()).collect(),
        None => seeds.split(',').map(|seed| seed.parse().unwrap()).collect(),
    }
}

pub fn at_random() {
    let file = crate::peers::saved(&FLEET.xml());
    let put = [json!({"op": "put", "doc": "d", "file": file.path()})];
    let workload = Workload { put, patches: FLEET.patches(WARMING_EDITS + ROUNDS * EDITS_A_ROUND) };
    let mut outcomes: Vec<_> = seeds().into_iter().map(|seed| workload.judge(seed)).collect();
    outcomes.sort_by(|a, b| b.worst().total_cmp(&a.worst()));
    let missed = outcomes.iter().filter(|outcome| outcome.worst() > 1.0).count();
    println!("\n{} of {} families meet all four targets.", outcomes.len() - missed, outcomes.len());
    header(&["share of what is allowed", "an edit", "load", "late", "memory"]);
    let [edit, load, late, memory] = [0, 1, 2, 3].map(|at| figure(median(outcomes.iter().map(|it| it.shares[at]))));
    row!("the median family", edit, load, late, memory);
    header(&["seed", "notify", "family", "events and nodes an edit", "an edit", "load", "late", "memory"]);
    for Outcome { seed, family, shares, events } in &outcomes[..missed.max(10).min(outcomes.len())] {
        let ([a, b, c, d], pattern) = (shares.map(figure), format!("`{}`", family.pattern.replace('|', "\\|")));
        row!(seed, family.notify, pattern, figure(*events), a, b, c, d);
    }
}
