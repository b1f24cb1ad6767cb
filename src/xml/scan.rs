//! Finds the ends of names, text and attribute values, sixteen bytes at a time.
//!
//! These run for every few bytes of markup, where the call into a general search would cost more than the search.

use wide::u8x16;

pub(super) const WINDOW_BYTES: usize = 16;

/// Zeros stand for what lies beyond the end. Checked text has none of its own.
#[inline(always)]
pub(super) fn window(text: &str, offset: usize) -> [u8; WINDOW_BYTES] {
    #[cold]
    fn padded(rest: &[u8]) -> [u8; WINDOW_BYTES] {
        let mut window = [0; WINDOW_BYTES];
        window[..rest.len()].copy_from_slice(rest);
        window
    }
    match text.as_bytes().get(offset..offset + WINDOW_BYTES) {
        Some(whole) => whole.try_into().expect("it is as long as a window"),
        None => padded(text.as_bytes().get(offset..).unwrap_or_default()),
    }
}

/// The first offset from `offset` on whose byte `is_end` marks. It must mark zeros.
#[inline(always)]
fn find(text: &str, mut offset: usize, is_end: impl Fn(u8x16) -> u8x16) -> usize {
    loop {
        match is_end(u8x16::from_array(window(text, offset))).to_bitmask() {
            0 => offset += WINDOW_BYTES,
            ends => return offset + ends.trailing_zeros() as usize,
        }
    }
}

#[inline(always)]
fn is(bytes: u8x16, byte: u8) -> u8x16 {
    bytes.simd_eq(u8x16::splat(byte))
}

#[inline(always)]
fn is_at_most(bytes: u8x16, byte: u8) -> u8x16 {
    bytes.min(u8x16::splat(byte)).simd_eq(bytes)
}

/// What lies before it has yet to be checked for being a name.
#[inline(always)]
pub(super) fn name_end(text: &str, offset: usize) -> usize {
    find(text, offset, |bytes| is_at_most(bytes, b' ') | is(bytes, b'>') | is(bytes, b'/') | is(bytes, b'='))
}

/// The next `<`, `&` or `]]>`, or the end.
#[inline(always)]
pub(super) fn text_end(text: &str, mut offset: usize) -> usize {
    loop {
        offset = find(text, offset, |bytes| is(bytes, b'<') | is(bytes, b'&') | is(bytes, b']') | is(bytes, 0));
        match text.as_bytes()[offset..] {
            [b']', b']', b'>', ..] => return offset,
            [b']', ..] => offset += 1,
            _ => return offset,
        }
    }
}

/// The closing quote, or whatever before it keeps an attribute's value from being the text as it stands.
#[inline(always)]
pub(super) fn plain_value_end(text: &str, offset: usize, quote: u8) -> usize {
    find(text, offset, |bytes| is(bytes, quote) | is(bytes, b'<') | is(bytes, b'&') | is_at_most(bytes, b'\r'))
}

/// Whether the `length` bytes from `first` are also those from `second`.
#[inline(always)]
pub(super) fn repeats(text: &str, first: usize, second: usize, length: usize) -> bool {
    if length > WINDOW_BYTES {
        return text.as_bytes().get(second..second + length) == Some(&text.as_bytes()[first..first + length]);
    }
    let same = u8x16::from_array(window(text, first)).simd_eq(u8x16::from_array(window(text, second))).to_bitmask();
    same.trailing_ones() as usize >= length
}
