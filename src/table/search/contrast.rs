//! Takes apart what an old row and a new one have in common. An edit mostly changes one test of many.

use crate::table::row::{Gate, Inputs, Row};

/// Two rows that differ for a member only where `guard` is 1, and have the values of `rows` there.
pub(in crate::table) struct Contrast {
    pub(super) guard: Row,
    pub(super) rows: [Row; 2],
}

impl Contrast {
    pub fn of(rows: [&Row; 2]) -> Self {
        let (mut guard, mut rows) = (Inputs::of(Gate::All), rows.map(Row::clone));
        while let Some(inner) = without_negation(&rows).or_else(|| without_common_inputs(&rows, &mut guard)) {
            rows = inner;
        }
        Self { guard: guard.finish(), rows }
    }

    /// As [`Row::steps`], of what must be searched for all members.
    pub fn steps(&self) -> usize {
        self.rows.iter().map(Row::steps).sum()
    }
}

/// Where two truths differ, each is the other's negation.
fn without_negation(rows: &[Row; 2]) -> Option<[Row; 2]> {
    let [Row::Gate(Gate::Not, old), Row::Gate(Gate::Not, new)] = rows else { return None };
    (old[0].is_truth() && new[0].is_truth()).then(|| [new[0].clone(), old[0].clone()])
}

/// The rest of an `and` matters only where its common inputs hold, and that of an `or` only where they do not.
fn without_common_inputs(rows: &[Row; 2], guard: &mut Inputs) -> Option<[Row; 2]> {
    let mut gates = rows.iter().filter_map(|row| match row {
        Row::Gate(gate @ (Gate::All | Gate::Any), _) => Some(*gate),
        _ => None,
    });
    gates.find_map(|gate| {
        let [old, new] = rows.each_ref().map(|row| inputs_under(gate, row));
        let is_common = |(old, new): &(&Row, &Row)| old == new && old.is_truth();
        let head = old.iter().zip(new).take_while(is_common).count();
        let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(is_common).count();
        let rests = [old, new].map(|inputs| &inputs[head..inputs.len() - tail]);
        // What is left of an `or` may lose its gate, and must be a truth without it.
        if head + tail == 0 || (gate == Gate::Any && !rests.into_iter().flatten().all(Row::is_truth)) {
            return None;
        }
        for common in old[..head].iter().chain(&old[old.len() - tail..]).cloned() {
            guard.push(if gate == Gate::Any { Row::gate(Gate::Not, [common]) } else { common });
        }
        Some(rests.map(|inputs| Row::gate(gate, inputs.iter().cloned())))
    })
}

/// A gate with one input has been replaced by it.
fn inputs_under(gate: Gate, row: &Row) -> &[Row] {
    match row {
        Row::Gate(own, inputs) if *own == gate => inputs,
        _ => std::slice::from_ref(row),
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::table::random_rows::{constants, weight};

    /// With one of its parts replaced, left out or added to.
    fn changed(row: &Row, rng: &mut Rng) -> Row {
        let Row::Gate(gate @ (Gate::All | Gate::Any | Gate::Not), inputs) = row else { return weight(rng, 1) };
        let (mut inputs, at) = (inputs.to_vec(), rng.usize(..inputs.len()));
        match rng.u8(..6) {
            0 if *gate != Gate::Not => drop(inputs.remove(at)),
            1 if *gate != Gate::Not => inputs.insert(at, weight(rng, 1)),
            _ => inputs[at] = changed(&inputs[at], rng),
        }
        Row::gate(*gate, inputs)
    }

    #[test]
    fn a_contrast_has_the_differences_of_its_rows() {
        let (rng, mut guarded) = (&mut Rng::with_seed(1), 0);
        for _ in 0..3000 {
            let old = weight(rng, 3);
            let new = changed(&old, rng);
            let contrast = Contrast::of([&old, &new]);
            for constants in (0..20).map(|_| constants(rng)) {
                let value = |row: &Row| row.value(&&constants[..]);
                let difference = |rows: [&Row; 2]| Some(rows.map(value)).filter(|[old, new]| old != new);
                let found = difference(contrast.rows.each_ref()).filter(|_| value(&contrast.guard) == 1.0);
                assert_eq!(found, difference([&old, &new]), "{old:?} to {new:?} on {constants:?}");
                guarded += usize::from(found.is_some() && !matches!(contrast.guard, Row::Fixed(_)));
            }
        }
        assert!(guarded > 1000, "{guarded}");
    }
}
