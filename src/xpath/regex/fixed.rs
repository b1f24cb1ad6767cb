//! Matches an expression of a fixed length, such as `\bword\b` or `^[A-Z]{2}\d`, on ASCII text without an automaton.

use regex_syntax::hir::{Class, Hir, HirKind, Look};

const BYTES_MAX: usize = 32;

#[derive(Debug)]
pub(super) struct Fixed {
    /// For each place, the ASCII characters that may stand there, as bits.
    allowed: Box<[u128]>,
    /// What must hold before a place.
    looks: Box<[(usize, Look)]>,
}

impl Fixed {
    /// `None` for an expression of another kind.
    pub fn of(hir: &Hir) -> Option<Self> {
        let (mut allowed, mut looks) = (Vec::new(), Vec::new());
        gather(hir, &mut allowed, &mut looks)?;
        Some(Self { allowed: allowed.into(), looks: looks.into() })
    }

    /// For ASCII.
    pub fn is_match(&self, text: &[u8]) -> bool {
        let starts = 0..(text.len() + 1).saturating_sub(self.allowed.len());
        starts.into_iter().any(|start| {
            self.allowed.iter().zip(&text[start..]).all(|(allowed, &byte)| allowed >> byte & 1 == 1)
                && self.looks.iter().all(|&(place, look)| holds(look, text, start + place) == Some(true))
        })
    }
}

fn gather(hir: &Hir, allowed: &mut Vec<u128>, looks: &mut Vec<(usize, Look)>) -> Option<()> {
    let bit = |code: u32| 1u128.checked_shl(code).unwrap_or(0);
    match hir.kind() {
        HirKind::Look(look) => looks.push((allowed.len(), holds(*look, &[], 0).map(|_| *look)?)),
        HirKind::Literal(literal) => allowed.extend(literal.0.iter().take(BYTES_MAX + 1).map(|&byte| bit(byte.into()))),
        HirKind::Class(Class::Unicode(class)) => {
            let ranges = class.iter().take_while(|range| range.start().is_ascii());
            let codes = ranges.flat_map(|range| u32::from(range.start())..=u32::from(range.end()).min(127));
            allowed.push(codes.map(bit).sum());
        }
        HirKind::Capture(capture) => gather(&capture.sub, allowed, looks)?,
        HirKind::Concat(parts) => parts.iter().try_for_each(|part| gather(part, allowed, looks))?,
        HirKind::Repetition(repeated) if repeated.max == Some(repeated.min) => {
            (0..repeated.min).try_for_each(|_| gather(&repeated.sub, allowed, looks))?;
        }
        _ => return None,
    }
    (allowed.len() <= BYTES_MAX && looks.len() <= BYTES_MAX).then_some(())
}

/// `None` for the rarer kinds.
fn holds(look: Look, text: &[u8], place: usize) -> Option<bool> {
    let (before, after) = (text[..place].last(), text.get(place));
    let is_in_word = |byte: Option<&u8>| byte.is_some_and(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    Some(match look {
        Look::Start => before.is_none(),
        Look::End => after.is_none(),
        Look::WordUnicode | Look::WordAscii => is_in_word(before) != is_in_word(after),
        _ => return None,
    })
}
