//! One document's values, end to end, each after its length.
//!
//! A changed value is appended, and the old one is dead until compaction. Lengths are written in ASCII, so that the
//! whole stays a `String` and a value needs no check of its encoding.

use crate::collections::combine;

/// A shorter value has its length in one byte. Another has this byte, and then [`LONG_DIGITS`] of seven bits.
const LONG: usize = 127;
const LONG_DIGITS: usize = 5;
const RECENT_MAX: usize = 2048;

#[derive(Debug, Default)]
pub(super) struct Text {
    stored: String,
    /// Of the values in use, as if none were shared.
    pub value_bytes: usize,
}

#[derive(Clone, Copy)]
pub(super) struct TextMark {
    stored_bytes: usize,
    value_bytes: usize,
}

/// Short values that were stored lately, such as indentation, codes and flags. A power of two of them, or none.
#[derive(Default)]
pub(super) struct RecentValues(Vec<Recent>);

#[derive(Clone, Copy, Default)]
struct Recent {
    /// The value's first bytes and its last. Of a value of up to 16 bytes, they and its length are all of it.
    ends: (u64, u64),
    length: u32,
    offset: u32,
}

impl RecentValues {
    /// For values of about so many bytes in all.
    pub fn for_bytes(bytes: usize) -> Self {
        Self(vec![Recent::default(); (bytes / 32).next_power_of_two().min(RECENT_MAX)])
    }

    /// `None` for a value that is not worth sharing.
    #[inline(always)]
    fn place_of(&mut self, value: &[u8]) -> Option<((u64, u64), &mut Recent)> {
        let (first, last) = match value.len() {
            1..4 => (u64::from(value[0]) << 8 | u64::from(value[value.len() / 2]), u64::from(*value.last()?)),
            4..8 => (u32::from_le_bytes(*value.first_chunk()?).into(), u32::from_le_bytes(*value.last_chunk()?).into()),
            8..LONG => (u64::from_le_bytes(*value.first_chunk()?), u64::from_le_bytes(*value.last_chunk()?)),
            _ => return None,
        };
        let index = combine(first, last.wrapping_add(value.len() as u64)) as usize & self.0.len().wrapping_sub(1);
        Some(((first, last), self.0.get_mut(index)?))
    }
}

impl Text {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { stored: String::with_capacity(bytes), value_bytes: 0 }
    }

    pub fn from_stored(stored: String, value_bytes: usize) -> Self {
        Self { stored, value_bytes }
    }

    /// The same offsets find the same values in it.
    pub fn copy_with_room(&self, bytes: usize) -> Self {
        Self { stored: String::with_capacity(self.stored.len() + bytes) + &self.stored, ..*self }
    }

    pub fn stored(&self) -> &str {
        &self.stored
    }

    pub fn stored_bytes(&self) -> usize {
        self.stored.len()
    }

    pub fn capacity(&self) -> usize {
        self.stored.capacity()
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.stored.reserve(bytes);
    }

    pub fn shrink_to_fit(&mut self) {
        self.stored.shrink_to_fit();
    }

    #[inline]
    pub fn get(&self, offset: u32) -> &str {
        let (start, length) = self.span(offset);
        &self.stored[start..start + length]
    }

    #[inline]
    fn span(&self, offset: u32) -> (usize, usize) {
        let (bytes, start) = (self.stored.as_bytes(), offset as usize + 1);
        match usize::from(bytes[offset as usize]) {
            LONG => {
                let digits = bytes[start..start + LONG_DIGITS].iter();
                (start + LONG_DIGITS, digits.fold(0, |length, &digit| length << 7 | usize::from(digit)))
            }
            length => (start, length),
        }
    }

    /// Returns the offset by which [`Self::get`] finds it.
    #[inline]
    pub fn push(&mut self, value: &str) -> u32 {
        let offset = self.stored.len() as u32;
        if value.len() < LONG {
            self.stored.push(ascii(value.len()));
        } else {
            self.stored.extend(long_length(value.len()));
        }
        self.stored.push_str(value);
        self.value_bytes += value.len();
        offset
    }

    /// As [`Self::push`], but a recent value takes no more room.
    #[inline]
    pub fn push_shared(&mut self, value: &str, recent: &mut RecentValues) -> u32 {
        let Some((ends, place)) = recent.place_of(value.as_bytes()) else { return self.push(value) };
        let length = value.len() as u32;
        if (place.ends, place.length) == (ends, length) && (length <= 16 || self.get(place.offset) == value) {
            self.value_bytes += value.len();
        } else {
            *place = Recent { ends, length, offset: self.push(value) };
        }
        place.offset
    }

    /// Adds to the value that was pushed last, and is not shared.
    pub fn extend_last(&mut self, offset: u32, piece: &str) {
        let (start, length) = self.span(offset);
        let written: String = match length + piece.len() {
            length @ ..LONG => ascii(length).into(),
            length => long_length(length).collect(),
        };
        self.stored.replace_range(offset as usize..start, &written);
        self.stored.push_str(piece);
        self.value_bytes += piece.len();
    }

    /// A node no longer has the value.
    #[inline]
    pub fn release(&mut self, offset: u32) {
        self.value_bytes -= self.span(offset).1;
    }

    pub fn mark(&self) -> TextMark {
        TextMark { stored_bytes: self.stored.len(), value_bytes: self.value_bytes }
    }

    pub fn go_back_to(&mut self, mark: TextMark) {
        self.stored.truncate(mark.stored_bytes);
        self.value_bytes = mark.value_bytes;
    }

    pub fn clear(&mut self) {
        self.go_back_to(TextMark { stored_bytes: 0, value_bytes: 0 });
    }
}

/// Of the lowest seven bits.
#[inline]
fn ascii(number: usize) -> char {
    char::from(number as u8 & 0x7F)
}

#[inline]
fn long_length(length: usize) -> impl Iterator<Item = char> {
    [ascii(LONG)].into_iter().chain((0..LONG_DIGITS).rev().map(move |digit| ascii(length >> (7 * digit))))
}
