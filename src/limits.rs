//! Every bound that the engine enforces.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::error::{Result, refuse};

/// Offsets into a document's text are 32 bits wide, and a transaction can hold it three times.
pub(crate) const SIZE_RANGE: RangeInclusive<usize> = 0..=1 << 30;
pub(crate) const DEPTH_RANGE: RangeInclusive<usize> = 1..=1_000_000;
/// Patterns are parsed and evaluated by recursion.
pub(crate) const PATTERN_DEPTH_RANGE: RangeInclusive<usize> = 1..=256;

/// Bounds on input and work. Past one of them a command is refused with [`Code::TooLarge`](crate::Code::TooLarge).
///
/// ```
/// use twigwatch::Limits;
///
/// let limits = Limits::builder().document_bytes_max(1 << 20).depth_max(100).build()?;
/// assert_eq!(limits.depth_max, 100);
/// assert!(Limits::builder().depth_max(0).build().is_err());
/// # Ok::<(), twigwatch::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of one document, as sent and as grown by edits. Like every size here, it is 1 GiB at most.
    pub document_bytes_max: usize,
    /// Levels of nested elements, from 1 to 1,000,000.
    pub depth_max: usize,
    /// Bytes that entities and attribute defaults may add to a document, beyond doubling it.
    pub entity_bytes_max: usize,
    /// Bytes of one pattern.
    pub pattern_bytes_max: usize,
    /// Levels of nested predicates, parentheses, calls and operators in a pattern, from 1 to 256.
    pub pattern_depth_max: usize,
    /// Edits in one patch.
    pub edits_max: usize,
    /// Subscriptions in force.
    pub subscriptions_max: usize,
    /// Steps of evaluation that one command may spend on a query, on its targets, or on one part of a subscription.
    /// Twenty passes over the document are allowed on top, so only work that grows faster than the document runs out.
    pub work_steps_max: u64,
    /// Bytes of paths, XML and fields in one reply or event. A reply beyond it is refused; an event lists further nodes by id alone.
    pub listing_bytes_max: usize,
    /// Writes for which a retry key is remembered.
    pub keys_max: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            document_bytes_max: 256 << 20,
            depth_max: 10_000,
            entity_bytes_max: 8 << 20,
            pattern_bytes_max: 128 << 10,
            pattern_depth_max: 64,
            edits_max: 100_000,
            subscriptions_max: 5_000_000,
            work_steps_max: 10_000_000,
            listing_bytes_max: 512 << 20,
            keys_max: 100_000,
        }
    }
}

impl Limits {
    /// Starts from the defaults.
    pub fn builder() -> LimitsBuilder {
        LimitsBuilder(Self::default())
    }

    /// For reading a stored pattern again: what was accepted once is not held to today's limits.
    pub(crate) fn for_stored_patterns() -> Self {
        Self { pattern_bytes_max: usize::MAX, pattern_depth_max: usize::MAX, ..Self::default() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let ranges = [
            ("document_bytes_max", self.document_bytes_max, SIZE_RANGE),
            ("depth_max", self.depth_max, DEPTH_RANGE),
            ("entity_bytes_max", self.entity_bytes_max, SIZE_RANGE),
            ("pattern_bytes_max", self.pattern_bytes_max, SIZE_RANGE),
            ("pattern_depth_max", self.pattern_depth_max, PATTERN_DEPTH_RANGE),
            ("listing_bytes_max", self.listing_bytes_max, SIZE_RANGE),
        ];
        if let Some((name, value, range)) = ranges.into_iter().find(|(_, value, range)| !range.contains(value)) {
            refuse!(BadRequest, "{name} is from {} to {}, not {value}", range.start(), range.end());
        }
        Ok(())
    }
}

/// Makes [`Limits`] that an engine can keep to; see [`Limits::builder`].
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct LimitsBuilder(Limits);

macro_rules! setters {
    ($($name:ident: $kind:ty,)+) => {$(
        #[doc = concat!("Sets [`Limits::", stringify!($name), "`].")]
        pub fn $name(mut self, value: $kind) -> Self {
            self.0.$name = value;
            self
        }
    )+};
}

impl LimitsBuilder {
    setters! {
        document_bytes_max: usize,
        depth_max: usize,
        entity_bytes_max: usize,
        pattern_bytes_max: usize,
        pattern_depth_max: usize,
        edits_max: usize,
        subscriptions_max: usize,
        work_steps_max: u64,
        listing_bytes_max: usize,
        keys_max: usize,
    }

    /// The limits.
    ///
    /// # Errors
    /// [`Code::BadRequest`](crate::Code::BadRequest), naming a limit that is out of its range.
    pub fn build(self) -> Result<Limits> {
        self.0.check().map(|()| self.0)
    }
}
