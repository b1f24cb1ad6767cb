//! The programs that we compare with. `scripts/bench` builds them from benches/peers into target/peers.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::NamedTempFile;
use twigwatch::{Engine, Query, Reply};

use crate::auction::DOC;
use crate::measure::apply;

fn start(command: &mut Command) -> Child {
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    spawned.unwrap_or_else(|fault| panic!("cannot start {command:?}: {fault}; scripts/bench builds the peers"))
}

pub fn output(command: &mut Command, input: &str) -> String {
    let mut child = start(command);
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{command:?} failed");
    String::from_utf8(output.stdout).unwrap()
}

fn program(name: &str) -> Command {
    Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("target/peers").join(name))
}

pub fn saved(xml: &str) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(xml.as_bytes()).unwrap();
    file
}

fn run(peer: &str, file: &Path, patterns: &[String]) -> Vec<Vec<f64>> {
    let printed = output(program("xpath").arg(peer).arg(file), &patterns.join("\n"));
    printed.lines().map(|line| line.split(' ').map(|figure| figure.parse().unwrap()).collect()).collect()
}

/// The seconds and peak bytes of parsing.
pub fn parse(peer: &str, file: &Path) -> Vec<f64> {
    run(peer, file, &[]).remove(0)
}

/// The seconds that pugixml takes to parse what is in memory already, as the median of several times in one process.
pub fn parse_again(file: &Path) -> f64 {
    run("pugixml-again", file, &[])[0][0]
}

/// It stays running, so that it can take turns with us.
pub struct Quamina {
    process: Child,
    figures: Lines<BufReader<ChildStdout>>,
}

impl Quamina {
    pub fn new(patterns: &[String]) -> Self {
        let mut process = start(&mut program("release/quamina"));
        let mut quamina = Self { figures: BufReader::new(process.stdout.take().unwrap()).lines(), process };
        quamina.send(patterns);
        quamina
    }

    fn send(&mut self, list: &[String]) {
        self.process.stdin.as_ref().unwrap().write_all((list.join("\n") + "\n\n").as_bytes()).unwrap();
    }

    /// The seconds that a record takes on a second pass, and how many matches there were in all.
    pub fn timed(&mut self, records: &[String]) -> (f64, usize) {
        self.send(records);
        let printed = self.figures.next().expect("quamina answers").unwrap();
        let (seconds, matches) = printed.split_once(' ').unwrap();
        (seconds.parse().unwrap(), matches.parse().unwrap())
    }
}

impl Drop for Quamina {
    fn drop(&mut self) {
        // This closes its input, at which it ends.
        let _ = self.process.wait();
    }
}

/// The seconds that each pattern takes. The peer must select as many nodes as we do in `engine`.
pub fn evaluate(peer: &str, file: &Path, patterns: &[String], engine: &mut Engine) -> Vec<f64> {
    let results = run(peer, file, patterns);
    assert_eq!(results.len(), patterns.len() + 1);
    for (pattern, result) in patterns.iter().zip(&results[1..]) {
        let Reply::Answer(answer) = apply(engine, Query::new(DOC, pattern)).reply else { unreachable!() };
        assert_eq!(answer.count, Some(result[1] as usize), "{peer} on {pattern}");
    }
    results[1..].iter().map(|result| result[0]).collect()
}

/// The seconds that all edits took, and their events.
pub fn dataflow(input: &str) -> (f64, Vec<String>) {
    let printed = output(&mut program("release/dataflow"), input);
    let mut lines = printed.lines();
    (lines.next().unwrap().parse().unwrap(), lines.map(Into::into).collect())
}
