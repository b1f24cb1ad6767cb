//! Finds the constants that a text may be part of, for `contains("de fr it", @country)`.

use crate::collections::Map;

const FRAGMENT_BYTES_MAX: usize = 3;

/// For each run of up to three bytes, the numbers of the constants that have it. Ascending.
#[derive(Debug, Default)]
pub(super) struct Fragments(Map<u32, Vec<u32>>);

impl Fragments {
    /// Numbers come in ascending order.
    pub fn add(&mut self, number: u32, constant: &str) {
        let fragments = (1..=FRAGMENT_BYTES_MAX).flat_map(|length| constant.as_bytes().windows(length));
        for fragment in fragments.chain([&[][..]]) {
            let numbers = self.0.entry(key_of(fragment)).or_default();
            numbers.extend((numbers.last() != Some(&number)).then_some(number));
        }
    }

    /// Those that have the text's rarest fragment.
    pub fn candidates(&self, text: &str) -> &[u32] {
        let having = |fragment: &[u8]| self.0.get(&key_of(fragment)).map_or(&[][..], Vec::as_slice);
        if self.0.is_empty() || text.len() <= FRAGMENT_BYTES_MAX {
            return having(text.as_bytes());
        }
        // Of a long text, the start is enough to choose from.
        let lists = text.as_bytes().windows(FRAGMENT_BYTES_MAX).take(64).map(having);
        lists.min_by_key(|numbers| numbers.len()).unwrap_or_default()
    }
}

/// The leading 1 tells the lengths apart.
fn key_of(fragment: &[u8]) -> u32 {
    fragment.iter().take(FRAGMENT_BYTES_MAX).fold(1, |key, &byte| key << 8 | u32::from(byte))
}
