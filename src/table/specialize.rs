//! Puts a node's values into a formula, which leaves its row.

use smallvec::SmallVec;

use super::backward::{each_origin, reach_among_siblings};
use super::constant::{Constant, Hole, Key};
use super::formula::{Formula, Source};
use super::row::{Gate, Inputs, Row, Values};
use crate::tree::NodeId;
use crate::xpath::{Comparison, Evaluator, Expr, Lookup, Nodes, Outcome, Scale, fold_case};

type Keys = SmallVec<[Key; 2]>;
type Numbers = SmallVec<[f64; 2]>;

/// Passes on the rows that a joined view has under a key.
pub(super) type Joiner<'j> = &'j mut dyn FnMut(usize, Key, &mut dyn FnMut(&Row));

/// For each step of a turned path, by the address of its formula: the last node on it, and its row. The nodes of a
/// view come in document order, so the children of one parent need that parent's row one after the other.
#[derive(Default)]
pub(super) struct LastOrigins(Vec<(usize, NodeId, Row)>);

pub(super) struct Specializer<'a, 'j> {
    /// As [`Template::fixed`](super::template::Template::fixed).
    pub fixed: &'a [Option<Constant>],
    pub evaluator: &'j Evaluator<'a>,
    pub join: Joiner<'j>,
    /// Not for a view with joins, where each node must ask for its keys itself.
    pub last_origins: Option<&'j mut LastOrigins>,
    /// The two ends of a range compare one subject, which is evaluated once for both.
    pub last_numbers: Option<((NodeId, Scale, &'a Expr), Numbers)>,
}

impl<'a> Specializer<'a, '_> {
    pub fn row(&mut self, formula: &'a Formula, node: NodeId) -> Outcome<Row> {
        let evaluator = self.evaluator;
        evaluator.spend(Row::FALSE.steps())?;
        Ok(match formula {
            Formula::Known(condition) => Row::fixed(evaluator.holds(condition, node)?),
            Formula::Value(number) => Row::fixed(evaluator.number_at(number, node)?),
            Formula::Is(test) => Row::fixed(evaluator.doc.passes(test, node)),
            Formula::Hole(hole) => self.fixed(*hole).map_or(Row::Hole(*hole), |constant| Row::fixed(constant.number())),
            Formula::Gate(gate, parts) => {
                let mut inputs = Inputs::of(*gate);
                for part in parts {
                    self.add(&mut inputs, part, node)?;
                }
                inputs.finish()
            }
            Formula::Each(gate, source, body) => self.each(*gate, source, body, node)?,
            Formula::FirstOr(nodes, parts) => {
                let mut inputs = Inputs::of(Gate::First);
                for context in evaluator.select(nodes, node)? {
                    parts[..2].iter().try_for_each(|part| self.add(&mut inputs, part, context))?;
                }
                self.add(&mut inputs, &parts[2], node)?;
                inputs.finish()
            }
            Formula::Compare { subject, scale, comparison, number } => {
                let (values, number) =
                    (self.deciding_numbers(subject, *scale, *comparison, node)?, self.row(number, node)?);
                evaluator.spend(values.len() * number.steps())?;
                let compared = |value| Row::gate(Gate::Compare(*comparison), [Row::fixed(value), number.clone()]);
                Row::gate(Gate::Any, values.into_iter().map(compared))
            }
            Formula::Key { subject, scale, is_equal, hole } => {
                self.key_row(self.keys(subject, *scale, node)?, *is_equal, *hole)
            }
            Formula::Text { subject, lookup, hole } => {
                let text = evaluator.string_at(subject, node)?;
                let folded = || Values::Folded(Box::new([(&*text).into(), fold_case(&text).into()]));
                self.test(*hole, if *lookup == Lookup::Literals { folded() } else { Values::Text((&*text).into()) })
            }
            Formula::Join { key, view } => {
                let keys = key.as_ref().map_or(Ok(smallvec::smallvec![Key::ANY]), |key| self.keys(key, None, node))?;
                let mut rows = Vec::new();
                for key in keys {
                    let before = rows.len();
                    (self.join)(*view, key, &mut |row| rows.push(row.clone()));
                    evaluator.spend(rows[before..].iter().map(Row::steps).sum())?;
                }
                Row::gate(Gate::Any, rows)
            }
        })
    }

    fn add(&mut self, inputs: &mut Inputs, part: &'a Formula, node: NodeId) -> Outcome<()> {
        if !inputs.is_decided() {
            let input = if inputs.ignores_next() { Row::FALSE } else { self.row(part, node)? };
            inputs.push(input);
        }
        Ok(())
    }

    fn each(&mut self, gate: Gate, source: &'a Source, body: &'a [Formula], node: NodeId) -> Outcome<Row> {
        let (doc, evaluator, mut inputs) = (self.evaluator.doc, self.evaluator, Inputs::of(gate));
        let mut add_body =
            |this: &mut Self, context| body.iter().try_for_each(|part| this.add(&mut inputs, part, context));
        match source {
            Source::Nodes(nodes) => {
                evaluator.select(nodes, node)?.into_iter().try_for_each(|context| add_body(self, context))?;
            }
            Source::Items(items, variable) => {
                for item in evaluator.items_at(items, node)? {
                    evaluator.bind(*variable, Some(item));
                    self.last_numbers = None;
                    add_body(self, node)?;
                }
            }
            Source::Origins(test, step) => {
                let selects = |origin| -> Outcome<Nodes> { evaluator.select_steps(std::slice::from_ref(step), origin) };
                let mut visit = |origin| {
                    evaluator.spend(1)?;
                    let is_origin =
                        doc.passes(test, origin) && (step.predicates.is_empty() || selects(origin)?.contains(&node));
                    if is_origin {
                        inputs.push(self.row_of_origin(&body[0], origin)?);
                    }
                    Ok(inputs.is_decided())
                };
                let mut outcome = Ok(false);
                each_origin(doc, node, step.axis, reach_among_siblings(step), &mut |origin| {
                    outcome = visit(origin);
                    !matches!(outcome, Ok(false))
                });
                outcome?;
            }
        }
        Ok(with_keys_merged(inputs.finish()))
    }

    fn row_of_origin(&mut self, formula: &'a Formula, origin: NodeId) -> Outcome<Row> {
        let address = std::ptr::from_ref(formula).addr();
        let mut known = self.last_origins.iter().flat_map(|last| &last.0);
        if let Some((.., row)) = known.find(|(own, node, _)| (*own, *node) == (address, origin)) {
            return self.evaluator.spend(row.steps()).map(|()| row.clone());
        }
        let row = self.row(formula, origin)?;
        if let Some(LastOrigins(last)) = &mut self.last_origins {
            last.retain(|(own, ..)| *own != address);
            last.push((address, origin, row.clone()));
        }
        Ok(row)
    }

    /// If one of the subject's values compares so with a number, then one of these does.
    fn deciding_numbers(
        &mut self,
        subject: &'a Expr,
        scale: Scale,
        comparison: Comparison,
        node: NodeId,
    ) -> Outcome<Numbers> {
        let question = (node, scale, subject);
        let (_, all) = match &mut self.last_numbers {
            Some(last) if last.0 == question => last,
            last => {
                let mut all = Numbers::new();
                self.evaluator.each_value(subject, node, &mut |value| all.extend(value.on(scale)))?;
                last.insert((question, all))
            }
        };
        if comparison.is_equality() {
            return Ok(all.clone());
        }
        let better = |best: f64, number: f64| if comparison.holds(&number, &best) { number } else { best };
        Ok(all.iter().copied().filter(|number| !number.is_nan()).reduce(better).into_iter().collect())
    }

    fn keys(&self, subject: &'a Expr, scale: Option<Scale>, node: NodeId) -> Outcome<Keys> {
        let mut keys = Keys::new();
        self.evaluator.each_value(subject, node, &mut |value| keys.extend(Key::of(&value, scale)))?;
        keys.sort_unstable();
        keys.dedup();
        Ok(keys)
    }

    fn key_row(&self, keys: Keys, is_equal: bool, hole: Hole) -> Row {
        match keys.len() {
            0 => Row::FALSE,
            _ if is_equal => self.test(hole, Values::Keys(keys)),
            1 => Row::gate(Gate::Not, [self.test(hole, Values::Keys(keys))]),
            // One of two different values differs from any constant.
            _ => Row::fixed(true),
        }
    }

    fn test(&self, hole: Hole, values: Values) -> Row {
        match self.fixed(hole) {
            Some(constant) => Row::fixed(values.pass(constant)),
            None => Row::Test(hole, values),
        }
    }

    fn fixed(&self, hole: Hole) -> Option<&'a Constant> {
        self.fixed.get(hole as usize)?.as_ref()
    }
}

/// `a[@k = $1]` leaves a test for each `a`, and one test of all their keys is quicker to search with.
fn with_keys_merged(row: Row) -> Row {
    let Row::Gate(Gate::Any, inputs) = &row else { return row };
    let (mut all, mut only_hole) = (Keys::new(), None);
    for input in inputs.iter() {
        match input {
            Row::Test(hole, Values::Keys(keys)) if *only_hole.get_or_insert(*hole) == *hole => {
                all.extend_from_slice(keys)
            }
            _ => return row,
        }
    }
    all.sort_unstable();
    all.dedup();
    only_hole.map_or(row, |hole| Row::Test(hole, Values::Keys(all)))
}
