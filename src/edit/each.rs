//! What holds for every kind of patch: its order, its limits, and the place of an error.

use super::rules::Rules;
use super::target::Targets;
use crate::error::{Result, refuse};
use crate::tree::Transaction;
use crate::xpath::Evaluator;

/// Enough to find an ordinary target, so that a patch does not run out merely by being long.
const STEPS_PER_EDIT: u64 = 500;

/// Applies the steps of a patch in order. They share one budget of evaluation steps, and an error names its step.
pub(super) fn apply_each<T>(
    tx: &mut Transaction<'_>,
    rules: &Rules,
    edits: &[T],
    mut apply: impl FnMut(&mut Transaction<'_>, &T, &mut Targets<'_>) -> Result<()>,
) -> Result<()> {
    let limits = tx.limits();
    if edits.len() > limits.edits_max {
        refuse!(TooLarge, "the patch has more than {} edits (edits_max)", limits.edits_max);
    }
    let steps_left =
        Evaluator::budget(tx.doc(), limits.work_steps_max).saturating_add(STEPS_PER_EDIT * edits.len() as u64);
    let mut targets = Targets { rules, steps_left };
    for (index, edit) in edits.iter().enumerate() {
        apply(tx, edit, &mut targets).and_then(|()| tx.check_growth()).map_err(|error| error.in_edit(index))?;
    }
    tx.check_size()
}
