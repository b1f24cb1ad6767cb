//! How far a partition has come in its input. Requests do not end in their order, so that is more than one number.

use std::collections::BTreeSet;

use super::jetstream::{Beyond, LineId};

/// As the log has it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Position {
    pub input: u64,
    pub beyond: Option<Beyond>,
}

pub(super) struct Intake {
    /// The last input that has been taken in.
    read_through: u64,
    unfinished: BTreeSet<LineId>,
    /// What earlier owners have run of the input that is still to be read.
    inherited: Beyond,
}

impl Intake {
    pub fn after(Position { input, beyond }: Position) -> Self {
        Self { read_through: input, unfinished: BTreeSet::new(), inherited: beyond.unwrap_or_default() }
    }

    /// Whether any line of the input is yet to be run.
    pub fn wants_any(&self, sequence: u64) -> bool {
        sequence > self.inherited.through || self.inherited.except.iter().any(|run| run.0 == sequence)
    }

    /// Says whether the line is to be run. It then counts as unfinished.
    pub fn begin(&mut self, id @ (sequence, line): LineId) -> bool {
        let is_in = |&(own, first, last): &(u64, usize, usize)| own == sequence && (first..=last).contains(&line);
        (sequence > self.inherited.through || self.inherited.except.iter().any(is_in)) && self.unfinished.insert(id)
    }

    /// All lines of the input have been offered to [`Self::begin`].
    pub fn note_read(&mut self, sequence: u64) {
        self.read_through = sequence;
    }

    pub fn finish(&mut self, id: LineId) {
        self.unfinished.remove(&id);
    }

    pub fn unfinished(&self) -> usize {
        self.unfinished.len()
    }

    pub fn position(&self) -> Position {
        let mut except = Vec::<(u64, usize, usize)>::new();
        for &(sequence, line) in &self.unfinished {
            match except.last_mut() {
                Some((own, _, last)) if *own == sequence && *last + 1 == line => *last = line,
                _ => except.push((sequence, line, line)),
            }
        }
        except.extend(self.inherited.except.iter().filter(|run| run.0 > self.read_through));
        let through = self.read_through.max(self.inherited.through);
        match except.first() {
            None => Position { input: through, beyond: None },
            Some(&(sequence, ..)) => Position { input: sequence - 1, beyond: Some(Beyond { through, except }) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_is_finished_once_whenever_owners_change() {
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let input: Vec<_> = (1..=20).map(|number| (3 * number, rng.usize(1..5))).collect();
            let (mut position, mut finished) = (Position::default(), Vec::new());
            while position != (Position { input: 60, beyond: None }) {
                let (mut intake, mut running) = (Intake::after(position.clone()), Vec::new());
                let mut unread = input.iter().filter(|(sequence, _)| *sequence > position.input);
                for _ in 0..rng.usize(..30) {
                    if rng.bool() && !running.is_empty() {
                        finished.push(running.swap_remove(rng.usize(..running.len())));
                        intake.finish(finished[finished.len() - 1]);
                    } else if let Some(&(sequence, lines)) = unread.next() {
                        let lines = (0..lines).filter(|_| intake.wants_any(sequence)).collect::<Vec<_>>();
                        running.extend(lines.into_iter().map(|line| (sequence, line)).filter(|&id| intake.begin(id)));
                        intake.note_read(sequence);
                    }
                }
                position = intake.position();
            }
            finished.sort_unstable();
            let all = input.iter().flat_map(|&(sequence, lines)| (0..lines).map(move |line| (sequence, line)));
            assert_eq!(finished, all.collect::<Vec<_>>(), "seed {seed}");
        }
    }
}
