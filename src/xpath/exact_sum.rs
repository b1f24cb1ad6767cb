//! A sum that is rounded only when it is read. So it does not depend on the order of its terms, and a term can be
//! taken out again without a trace.

use smallvec::SmallVec;

/// Terms from this size on are added up apart and scaled down, so that no partial sum overflows.
const HUGE: f64 = 1e280;
const HUGE_SCALE: f64 = (1u128 << 100) as f64;

#[derive(Clone, Debug, Default)]
pub(crate) struct ExactSum {
    ordinary: Partials,
    huge: Partials,
    /// How many terms are NaN, the positive infinity and the negative one.
    irregular: [u32; 3],
}

/// Shewchuk's expansion: numbers whose bits do not overlap, the smallest first.
#[derive(Clone, Debug, Default)]
struct Partials(SmallVec<[f64; 2]>);

impl ExactSum {
    /// Adds a term (1), or takes out one that was added (-1).
    pub fn add(&mut self, term: f64, sign: i32) {
        if term.abs() < HUGE {
            self.ordinary.add(term * f64::from(sign));
        } else if term.is_finite() {
            self.huge.add(term / HUGE_SCALE * f64::from(sign));
        } else {
            let count = &mut self.irregular[if term.is_nan() { 0 } else { 1 + usize::from(term < 0.0) }];
            *count = count.strict_add_signed(sign);
        }
    }

    pub fn total(&self) -> f64 {
        match self.irregular {
            [0, 0, 0] => self.huge.rounded() * HUGE_SCALE + self.ordinary.rounded(),
            [0, _, 0] => f64::INFINITY,
            [0, 0, _] => f64::NEG_INFINITY,
            _ => f64::NAN,
        }
    }
}

impl FromIterator<f64> for ExactSum {
    fn from_iter<I: IntoIterator<Item = f64>>(terms: I) -> Self {
        let mut sum = Self::default();
        terms.into_iter().for_each(|term| sum.add(term, 1));
        sum
    }
}

impl Partials {
    fn add(&mut self, mut carried: f64) {
        self.0.retain(|partial| {
            (carried, *partial) = sum_and_error(carried, *partial);
            *partial != 0.0
        });
        self.0.extend(Some(carried).filter(|&carried| carried != 0.0));
    }

    fn rounded(&self) -> f64 {
        let (mut rest, mut sum, mut error) = (self.0.iter().rev(), 0.0, 0.0);
        while error == 0.0
            && let Some(&partial) = rest.next()
        {
            (sum, error) = sum_and_error(sum, partial);
        }
        // The error may be exactly half a unit, which was rounded to even. Then the next partial breaks the tie.
        let other_neighbour = sum + 2.0 * error;
        let is_tie = other_neighbour - sum == 2.0 * error;
        if is_tie && rest.next().is_some_and(|next| (*next < 0.0) == (error < 0.0)) { other_neighbour } else { sum }
    }
}

/// Knuth's two-sum: the rounded sum, and exactly what rounding lost.
fn sum_and_error(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let share_of_b = sum - a;
    (sum, (a - (sum - share_of_b)) + (b - share_of_b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_equals_whole_number_arithmetic_whatever_came_and_went() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let terms: Vec<i128> = (0..rng.usize(..8)).map(|_| rng.i128(-9..9) << (rng.u32(..5) * 26 + 1)).collect();
            let passing = [0.1, f64::NAN, f64::MAX, f64::MAX, f64::NEG_INFINITY, 1e-300];
            let mut sum: ExactSum = passing.into_iter().chain(terms.iter().map(|&term| term as f64)).collect();
            passing.into_iter().for_each(|term| sum.add(term, -1));
            assert_eq!(sum.total(), terms.iter().sum::<i128>() as f64, "{terms:?}");
        }
    }
}
