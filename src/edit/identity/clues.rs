//! How much a detail looks like a key, by its name and by the form of its value.

use super::details::Detail;
use crate::tree::parse_number;
use crate::xpath::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    /// A whole number of one or two digits.
    Count,
    /// Any other number that is no [`Self::Integer`].
    Quantity,
    Time,
    Prose,
    Word,
    Integer,
    /// Such as `E214`, `10.0.0.7` or a URL.
    Code,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Naming {
    Other,
    /// Such as `name`, `StationName` or `ip`.
    Name,
    /// Such as `link`, `TrainCode` or `VehicleRef`.
    Key,
    /// Such as `trip_id`.
    Id,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clues {
    pub form: Form,
    pub naming: Naming,
}

impl Clues {
    pub fn of(detail: &Detail<'_>) -> Self {
        Self { form: Form::of(detail.text), naming: Naming::of(detail.name) }
    }

    /// How unlikely it is that different elements have such a value alone in common, as a natural logarithm.
    pub fn weight(self) -> f64 {
        let of_form = match self.form {
            Form::Count | Form::Quantity => 1.0,
            Form::Time => 1.5,
            Form::Prose => 2.0,
            Form::Word => 2.5,
            Form::Integer => 3.0,
            Form::Code => 4.0,
        };
        let of_name = match self.naming {
            Naming::Other => 0.0,
            Naming::Name => 2.0,
            Naming::Key => 3.0,
            Naming::Id => 4.0,
        };
        of_form + of_name
    }

    /// Whether another value is a reason to think of another element. Amounts, times and prose simply change.
    pub fn is_firm(self) -> bool {
        self.naming != Naming::Other || self.form >= Form::Word
    }

    /// A number that is not named like a key.
    pub fn is_amount(self) -> bool {
        self.naming == Naming::Other && matches!(self.form, Form::Count | Form::Quantity | Form::Integer)
    }

    /// Neither an amount nor a time, so it does not drift.
    pub fn is_label(self) -> bool {
        !self.is_amount() && self.form != Form::Time
    }

    /// Whether it can be taken for a key with no siblings to compare it with.
    pub fn is_surely_a_key(self) -> bool {
        self.naming == Naming::Id || (self.naming != Naming::Other && self.form == Form::Code)
    }
}

impl Form {
    pub fn of(text: &str) -> Self {
        let is_clock =
            || text.contains(':') && text.bytes().all(|byte| byte.is_ascii_digit() || b":.-+/TZ ".contains(&byte));
        match text {
            _ if text.bytes().all(|byte| byte.is_ascii_digit()) => {
                if text.len() > 2 {
                    Self::Integer
                } else {
                    Self::Count
                }
            }
            _ if !parse_number(text).is_nan() && !text.contains(['e', 'E']) => Self::Quantity,
            _ if is_clock() || Instant::parse(text).is_some() => Self::Time,
            _ if text.contains(char::is_whitespace) => Self::Prose,
            _ if !text.contains(|c: char| c.is_ascii_digit() || "-./:@_".contains(c)) => Self::Word,
            _ => Self::Code,
        }
    }
}

impl Naming {
    pub fn of(name: &str) -> Self {
        let ends_in = |word: &&str| {
            name.len()
                .checked_sub(word.len())
                .and_then(|start| name.get(start..))
                .is_some_and(|end| end.eq_ignore_ascii_case(word))
        };
        // Short words also end others, as `id` does `paid`.
        let last_word_is = |word: &&str| ends_in(word) && starts_word(name, name.len() - word.len());
        if ["id", "uid"].iter().any(last_word_is) || ["identifier", "guid", "uuid"].iter().any(ends_in) {
            Self::Id
        } else if ["key", "ref", "no", "nr", "loc", "about"].iter().any(last_word_is)
            || ["code", "number", "link", "href", "url", "uri", "sku", "isbn", "serial", "slug", "symbol"]
                .iter()
                .any(ends_in)
        {
            Self::Key
        } else if ["name", "ip", "address", "prefix", "mac"].iter().any(last_word_is) {
            Self::Name
        } else {
            Self::Other
        }
    }
}

/// Such as `ResponseMessageIdentifier`, which is another in each message about the same things.
pub(crate) fn names_the_message(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["message", "request", "response"].iter().any(|word| name.contains(word))
}

/// Whether the name is one word, or starts with a part of the element's.
pub(crate) fn is_about(name: &str, element: &str) -> bool {
    element.to_lowercase().contains(&subject_of(name))
}

/// In lower case, the name without its last word: `train` for `TrainCode`, and nothing for `code`.
pub(crate) fn subject_of(name: &str) -> String {
    let last_word = name.char_indices().rev().map(|(offset, _)| offset).find(|&offset| starts_word(name, offset));
    name[..last_word.unwrap_or(0)].trim_end_matches(|c: char| !c.is_alphabetic()).to_lowercase()
}

fn starts_word(name: &str, offset: usize) -> bool {
    let Some(before) = name[..offset].chars().next_back() else { return true };
    !before.is_alphabetic() || (before.is_lowercase() && name[offset..].starts_with(char::is_uppercase))
}
