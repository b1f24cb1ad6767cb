//! Turns the order of texts into an order of numbers, which a block can search like any other.

use compact_str::CompactString;

use crate::table::constant::Constant;
use crate::xpath::{Comparison, TextTest};

/// The constants of a hole such as that of `name lt $1`.
#[derive(Debug)]
pub(super) struct TextOrder {
    pub comparison: Comparison,
    /// Sorted, each once.
    texts: Box<[CompactString]>,
}

impl TextOrder {
    /// `None` for a hole of another kind.
    pub fn of<'c>(column: impl Iterator<Item = &'c Constant>) -> Option<Self> {
        let mut tests: Vec<_> = column.map(as_test).collect::<Option<_>>()?;
        tests.sort_unstable_by_key(|&(_, text)| text);
        tests.dedup();
        Some(Self { comparison: tests.first()?.0, texts: tests.into_iter().map(|(_, text)| text.into()).collect() })
    }

    /// It compares with the ranks of the constants as the text does with them.
    pub fn rank(&self, text: &str) -> f64 {
        match self.texts.binary_search_by(|own| own.as_str().cmp(text)) {
            Ok(index) => index as f64,
            Err(next) => next as f64 - 0.5,
        }
    }

    pub fn rank_of(&self, constant: &Constant) -> f64 {
        as_test(constant).map_or(f64::NAN, |(_, text)| self.rank(text))
    }
}

fn as_test(constant: &Constant) -> Option<(Comparison, &str)> {
    if let Constant::Text(TextTest::Sorts(comparison, text)) = constant { Some((*comparison, text)) } else { None }
}
