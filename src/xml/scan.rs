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

/// Likewise.
#[inline(always)]
pub(super) fn byte_at(text: &str, offset: usize) -> u8 {
    text.as_bytes().get(offset).copied().unwrap_or(0)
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

/// Whether [`name_end`] stops there.
#[inline(always)]
pub(super) fn ends_name(text: &str, offset: usize) -> bool {
    matches!(byte_at(text, offset), 0..=b' ' | b'>' | b'/' | b'=')
}

/// The next `<`, `&` or `]]>`, or the end.
#[inline(always)]
pub(super) fn text_end(text: &str, mut offset: usize) -> usize {
    loop {
        offset = find(text, offset, |bytes| is(bytes, b'<') | is(bytes, b'&') | is(bytes, b']') | is(bytes, 0));
        if byte_at(text, offset) != b']' || text.as_bytes()[offset..].starts_with(b"]]>") {
            return offset;
        }
        offset += 1;
    }
}

/// For the `="value"` after a name: the place of the closing quote, if the value is the text as it stands.
#[inline(always)]
pub(super) fn plain_value_end(text: &str, name_end: usize) -> Option<usize> {
    let (b'=', quote @ (b'"' | b'\'')) = (byte_at(text, name_end), byte_at(text, name_end + 1)) else { return None };
    let is_end = |bytes| is(bytes, quote) | is(bytes, b'<') | is(bytes, b'&') | is_at_most(bytes, b'\r');
    let value_end = find(text, name_end + 2, is_end);
    (byte_at(text, value_end) == quote).then_some(value_end)
}

/// False if the text surely has no `\r`, and no character that XML cannot carry.
pub(super) fn may_have_odd_chars(text: &str) -> bool {
    // 0xEF opens U+FFFE and U+FFFF.
    let odd = |bytes: [u8; WINDOW_BYTES]| {
        let bytes = u8x16::from_array(bytes);
        (is_at_most(bytes, 0x1F) ^ is_at_most(bytes - u8x16::splat(b'\t'), 1)) | is(bytes, 0xEF)
    };
    let Some(&last) = text.as_bytes().last_chunk() else { return true };
    let whole = text.as_bytes().as_chunks().0.iter();
    whole.fold(odd(last), |found, &bytes| found | odd(bytes)).to_bitmask() != 0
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
