//! Which characters XML 1.0 (fifth edition) allows where.

use crate::error::{Code, Error, Result};

pub(crate) fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\n' | '\r')
}

#[inline]
pub(crate) fn trim_space(text: &str) -> &str {
    let is_bare = |end: Option<&u8>| end.is_some_and(|&byte| byte > b' ');
    if is_bare(text.as_bytes().first()) && is_bare(text.as_bytes().last()) { text } else { text.trim_matches(is_space) }
}

pub(super) fn is_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// Whether a name without a colon may start with `c`.
#[inline]
pub(crate) fn is_name_start(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_alphabetic() || c == '_';
    }
    matches!(c, '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}'
        | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}'
        | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}' | '\u{10000}'..='\u{EFFFF}')
}

/// Whether a name without a colon may contain `c`.
#[inline]
pub(crate) fn is_name_char(c: char) -> bool {
    if c.is_ascii() {
        return ASCII_NAME_CHARS[c as usize];
    }
    is_name_start(c) || matches!(c, '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

const ASCII_NAME_CHARS: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
        byte += 1;
    }
    table
};

/// The name without a colon that `text` starts with, or the empty string.
#[inline]
pub(crate) fn leading_ncname(text: &str) -> &str {
    let (ascii, rest) = text.split_at(text.bytes().take_while(|&byte| ASCII_NAME_CHARS[byte as usize]).count());
    let more = if rest.as_bytes().first().is_none_or(u8::is_ascii) {
        0
    } else {
        rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())
    };
    if text.starts_with(is_name_start) { &text[..ascii.len() + more] } else { "" }
}

pub(crate) fn is_ncname(name: &str) -> bool {
    name.starts_with(is_name_start) && name.chars().all(is_name_char)
}

/// The prefix (empty if there is none) and the local part of a valid qualified name.
#[inline(always)]
pub(crate) fn split_qname(name: &str) -> Option<(&str, &str)> {
    // Without an early exit there is one hard branch a name, and not one a character.
    let is_ascii_name = name.bytes().fold(true, |so_far, byte| so_far & ASCII_NAME_CHARS[byte as usize]);
    if is_ascii_name && name.as_bytes().first().is_some_and(|&first| is_name_start(first as char)) {
        Some(("", name))
    } else {
        split_other_qname(name)
    }
}

fn split_other_qname(name: &str) -> Option<(&str, &str)> {
    match name.split_once(':') {
        Some((prefix, local)) => (is_ncname(prefix) && is_ncname(local)).then_some((prefix, local)),
        None => is_ncname(name).then_some(("", name)),
    }
}

/// Refuses text that holds a character which XML cannot carry.
pub(crate) fn check_chars(text: &str, code: Code) -> Result<()> {
    // 0xEF opens U+FFFE and U+FFFF. The fold has no branch, so it is vectorised.
    let suspect = |byte: u8| ((byte < b' ') & (byte != b'\t') & (byte != b'\n') & (byte != b'\r')) | (byte == 0xEF);
    const BLOCK: usize = 128;
    for (index, block) in text.as_bytes().chunks(BLOCK).enumerate() {
        if !block.iter().fold(false, |found, &byte| found | suspect(byte)) {
            continue;
        }
        for offset in (index * BLOCK..).zip(block).filter(|(_, byte)| suspect(**byte)).map(|(offset, _)| offset) {
            if let Some(c) = text[offset..].chars().next().filter(|&c| !is_char(c)) {
                let message = format!("the character U+{:04X} is not allowed in XML", c as u32);
                return Err(Error::new(code, message).at(text, offset));
            }
        }
    }
    Ok(())
}
