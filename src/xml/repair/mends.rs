//! Replacements in a text, each for a kind of fault.

use std::collections::BTreeMap;
use std::ops::Range;

use compact_str::CompactString;

use crate::error::{Result, line_and_column, quoted, refuse};

const MENDS_MAX: usize = 1_000_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    ControlCharacter,
    TextBefore,
    Declaration,
    UndeclaredPrefix,
    NamedCharacter,
    CharacterNumber,
    BareAmpersand,
    BareMarkup,
    TextAfter,
}

struct Mend {
    fault: Fault,
    range: Range<usize>,
    replacement: CompactString,
}

#[derive(Default)]
pub(super) struct Mends {
    list: Vec<Mend>,
    /// Faults whose mends lie elsewhere, each at its own place.
    noted: Vec<(Fault, Range<usize>)>,
}

impl Fault {
    pub fn warning(self, count: usize, text: &str, first: Range<usize>) -> String {
        let done = match self {
            Self::ControlCharacter => "dropped a character that XML does not allow",
            Self::TextBefore => "dropped text before the root element",
            Self::Declaration => "dropped a faulty XML declaration",
            Self::UndeclaredPrefix => "declared a missing prefix",
            Self::NamedCharacter => "replaced a named character of HTML",
            Self::CharacterNumber => "repaired a character reference that XML does not allow",
            Self::BareAmpersand => "read a bare `&` as text",
            Self::BareMarkup => "read a bare `<` or `]]>` as text",
            Self::TextAfter => "dropped text after the root element",
        };
        let ((line, column), found) = (line_and_column(text, first.start), quoted(&text[first]));
        let others = if count > 1 { format!(", and {} more", count - 1) } else { String::new() };
        format!("{done}: {found} at line {line}, column {column}{others}")
    }
}

impl Mends {
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn has(&self, fault: Fault) -> bool {
        self.list.iter().any(|mend| mend.fault == fault)
    }

    /// The ranges must not overlap.
    pub fn add(&mut self, fault: Fault, range: Range<usize>, replacement: impl Into<CompactString>) -> Result<()> {
        if self.list.len() == MENDS_MAX {
            refuse!(TooLarge, "the XML needs more than {MENDS_MAX} repairs");
        }
        self.list.push(Mend { fault, range, replacement: replacement.into() });
        Ok(())
    }

    /// For a fault at `found` that is mended by an insertion at `offset`.
    pub fn insert(&mut self, fault: Fault, found: Range<usize>, offset: usize, text: String) -> Result<()> {
        self.noted.push((fault, found));
        self.add(fault, offset..offset, text)
    }

    pub fn apply(&mut self, text: &str) -> String {
        self.list.sort_by_key(|mend| mend.range.start);
        let (mut mended, mut copied) = (String::with_capacity(text.len()), 0);
        for Mend { range, replacement, .. } in &self.list {
            mended.extend([&text[copied..range.start], replacement]);
            copied = range.end;
        }
        mended + &text[copied..]
    }

    /// Where an offset of the mended text was before.
    pub fn origin(&self, offset: usize) -> usize {
        let (mut before, mut after) = (0, 0);
        for Mend { range, replacement, .. } in &self.list {
            let start_after = after + range.start - before;
            if offset < start_after + replacement.len() {
                return before + offset.min(start_after) - after;
            }
            (before, after) = (range.end, start_after + replacement.len());
        }
        before + offset - after
    }

    /// Each kind of fault, with how often it occurs and where first.
    pub fn kinds(&self) -> impl Iterator<Item = (Fault, usize, Range<usize>)> {
        let replaced =
            self.list.iter().filter(|mend| !mend.range.is_empty()).map(|mend| (mend.fault, mend.range.clone()));
        let mut kinds = BTreeMap::new();
        for (fault, range) in replaced.chain(self.noted.iter().cloned()) {
            kinds.entry(fault).or_insert((0, range)).0 += 1;
        }
        kinds.into_iter().map(|(fault, (count, first))| (fault, count, first))
    }
}
