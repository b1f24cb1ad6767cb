//! From a plan to a member of a table, given which of the constants differ within its family.
//!
//! A constant that all patterns of a family agree on is put back into the template. Rows then need not mention it, and
//! a node that fails on it has no row.

use std::sync::Arc;

use super::{Plan, Threshold};
use crate::table::constant::{Constant, Hole};
use crate::table::formula::Formula;
use crate::table::row::Gate;
use crate::table::template::{Measure, Member, Template, View};
use crate::xpath::{Comparison, Expr, Number, SOLUTIONS_CAP};

const UNUSED: Constant = Constant::Number(Number(0.0));

/// For each plan of a family's patterns and each of its holes: the constant, until two patterns have differed there.
#[derive(Default)]
pub(crate) struct Variation(Vec<Box<[Option<Constant>]>>);

impl Variation {
    /// Takes in a pattern's plans, and says whether a constant has begun to vary.
    pub fn widen(&mut self, plans: &[Plan]) -> bool {
        if self.0.is_empty() {
            self.0 = plans.iter().map(|plan| plan.constants.iter().cloned().map(Some).collect()).collect();
        }
        let holes = self.0.iter_mut().zip(plans).flat_map(|(fixed, plan)| fixed.iter_mut().zip(&plan.constants));
        holes.filter_map(|(fixed, own)| fixed.take_if(|fixed| fixed != own)).count() > 0
    }

    /// For the plan at `index` of a pattern that has been taken in. With the member comes what its weight is to be
    /// compared with; without that, any weight is a match.
    pub fn member(&self, index: usize, plan: Plan) -> (Arc<Member>, Option<Threshold>) {
        let (fixed, Template { mut views, has_counted_twigs, .. }) = (self.0[index].clone(), plan.template);
        let varying =
            plan.constants.into_iter().zip(&fixed).map(|(own, fixed)| if fixed.is_some() { UNUSED } else { own });
        let mut constants: Box<[_]> = varying.collect();
        let count_max = match (&plan.total, &views[views.len() - 1].measure) {
            (None, Measure::Exists) => 1,
            // Without a constant that varies, one member serves all thresholds.
            (Some((Expr::Variable(..), threshold)), Measure::Count) if fixed.contains(&None) => {
                (threshold.number as u64).min(SOLUTIONS_CAP) + 1
            }
            _ => SOLUTIONS_CAP,
        };
        let (result, threshold) = plan.total.map(|(result, threshold)| (Box::new(result), threshold)).unzip();
        let threshold = threshold.or_else(|| lift_bound(views.last_mut()?, &fixed, &mut constants));
        (
            Arc::new(Member {
                template: Arc::new(Template::new(views, fixed, has_counted_twigs)),
                constants,
                result,
                count_max,
            }),
            threshold,
        )
    }
}

/// `//a[f > 9]` is "the greatest `f` of any `a` is above 9". Members that differ only in the bound are then one.
/// That pays only while few of the remaining members hold on any one node: beside single keys, or beside nothing.
fn lift_bound(view: &mut View, fixed: &[Option<Constant>], constants: &mut [Constant]) -> Option<Threshold> {
    let mut others: Vec<_> = (0..).zip(fixed).filter(|(_, fixed)| fixed.is_none()).map(|(hole, _)| hole).collect();
    view.formula.each_required(None, &mut |part, _| {
        if let Formula::Key { hole, .. } = part
            && matches!(&constants[*hole as usize], Constant::Keys(keys) if keys.len() == 1)
        {
            others.retain(|other| other != hole);
        }
    });
    let ([hole], Measure::Exists) = (&others[..], &view.measure) else { return None };
    let mut parts = view.formula.clone().into_conjuncts();
    let (at, comparison) = parts.iter().enumerate().find_map(|(at, part)| Some((at, as_bound(part, *hole)?)))?;
    let is_least = matches!(comparison, Comparison::Less | Comparison::LessOrEqual);
    view.measure = Measure::Extreme { bound: parts.remove(at), is_least };
    view.formula = Formula::all(parts);
    let number = std::mem::replace(&mut constants[*hole as usize], UNUSED).number();
    let (comparison, number) = if is_least { (comparison.mirrored(), -number) } else { (comparison, number) };
    Some(Threshold { comparison, number, without_rows: f64::NAN })
}

fn as_bound(formula: &Formula, hole: Hole) -> Option<Comparison> {
    let (Formula::Compare { comparison, .. } | Formula::Gate(Gate::Compare(comparison), _)) = formula else {
        return None;
    };
    (formula.parts().last() == Some(&Formula::Hole(hole)) && !comparison.is_equality()).then_some(*comparison)
}
