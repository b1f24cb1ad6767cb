//! Repairs what feeds get wrong, by rewriting their text. The strict reader then reads the result, so nothing that it
//! would refuse gets into a document.

mod content;
mod frame;
mod mends;
mod tokens;

use self::content::UsualUri;
use self::mends::{Fault, Mends};
use super::chars::is_char;
use crate::error::{Error, Result};

pub(crate) struct Repaired<'a> {
    pub text: String,
    original: &'a str,
    /// The second applies to what the first leaves.
    passes: [Mends; 2],
}

/// `None` if there is nothing that can be repaired.
pub(crate) fn repair(original: &str, usual_uri: UsualUri) -> Result<Option<Repaired<'_>>> {
    let original = original.strip_prefix('\u{FEFF}').unwrap_or(original);
    let mut of_characters = Mends::default();
    for (offset, forbidden) in original.match_indices(|c| !is_char(c)) {
        of_characters.add(Fault::ControlCharacter, offset..offset + forbidden.len(), "")?;
    }
    let clean = of_characters.apply(original);
    let mut of_markup = frame::mend_document(&clean, usual_uri)?;
    if of_characters.is_empty() && of_markup.is_empty() {
        return Ok(None);
    }
    Ok(Some(Repaired { text: of_markup.apply(&clean), original, passes: [of_characters, of_markup] }))
}

impl Repaired<'_> {
    /// One for each kind of repair, with its first place.
    pub fn warnings(&self) -> Vec<String> {
        let [of_characters, of_markup] = &self.passes;
        let of_markup = of_markup.kinds().map(|(fault, count, first)| {
            (fault, count, of_characters.origin(first.start)..of_characters.origin(first.end))
        });
        let all = of_characters.kinds().chain(of_markup);
        all.map(|(fault, count, first)| fault.warning(count, self.original, first)).collect()
    }

    /// Moves an error from its place in the repaired text to that in the original.
    pub fn place_in_original(&self, error: Error) -> Error {
        let Some((line, column)) = error.position() else { return error };
        let bytes = self.text.as_bytes();
        let ends_line = |&at: &usize| bytes[at] == b'\n' || bytes.get(at + 1) != Some(&b'\n');
        let line_starts = memchr::memchr2_iter(b'\n', b'\r', bytes).filter(ends_line).map(|end| end + 1);
        let start = [0].into_iter().chain(line_starts).nth(line - 1).unwrap_or(0);
        let offset = self.text[start..].char_indices().nth(column - 1).map_or(bytes.len(), |(at, _)| start + at);
        error.at(self.original, self.passes[0].origin(self.passes[1].origin(offset)))
    }
}
