//! Dates and durations, to the microsecond.

use std::fmt;

use jiff::SignedDuration;
use jiff::civil::{self, DateTime};
use jiff::fmt::{rfc2822, temporal};

use crate::xml::trim_space;

/// Without the white space around it, no longer text is a date.
pub(crate) const DATE_BYTES_MAX: usize = 80;

pub(super) const SECOND: i64 = 1_000_000;
pub(super) const MINUTE: i64 = 60 * SECOND;
pub(super) const HOUR: i64 = 60 * MINUTE;
pub(super) const DAY: i64 = 24 * HOUR;
const EPOCH: DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Time {
    Instant(Instant),
    /// In microseconds.
    Duration(i64),
}

/// Its year, where it was written, is from -9999 to 9999.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Instant {
    /// Since 1970 began in UTC.
    pub micros: i64,
    /// Minutes ahead of UTC. An instant without a zone is in UTC.
    zone: Option<i16>,
    /// It stands for a whole day, and is that day's start.
    pub is_date: bool,
}

impl Instant {
    /// Reads ISO 8601 or RFC 2822.
    pub fn parse(text: &str) -> Option<Self> {
        let text = trim_space(text);
        if !(7..=DATE_BYTES_MAX).contains(&text.len()) {
            return None;
        }
        if text.as_bytes()[..4].iter().all(u8::is_ascii_digit) {
            Self::from_iso(text)
        } else {
            Self::from_rfc_2822(text)
        }
    }

    /// `None` if it is out of range.
    pub fn in_utc(micros: f64) -> Option<Self> {
        Self { micros: 0, zone: Some(0), is_date: false }.after(micros.round() as i64)
    }

    fn from_iso(text: &str) -> Option<Self> {
        let read = |text: &str| {
            let pieces = temporal::Pieces::parse(text).ok()?;
            let zone = pieces.to_numeric_offset().map(|offset| offset.seconds());
            let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
            Some(Self { is_date: pieces.time().is_none(), ..Self::at(local, zone) })
        };
        // The forms of XML Schema that jiff does not read: a month, a date with a zone, and the end of a day.
        read(text).or_else(|| match text.split_at_checked(10) {
            None => read(&format!("{text}-01")),
            Some((date, zone)) if zone.starts_with(['Z', '+', '-']) => {
                read(&format!("{date}T00:00{zone}")).map(Self::to_date)
            }
            Some((date, time)) => read(&format!("{date}T00:00:00{}", time.strip_prefix("T24:00:00")?))?.after(DAY),
        })
    }

    fn from_rfc_2822(text: &str) -> Option<Self> {
        static PARSER: rfc2822::DateTimeParser = rfc2822::DateTimeParser::new().relaxed_weekday(true);
        if !text.contains(':') {
            return None;
        }
        if let Ok(zoned) = PARSER.parse_zoned(text) {
            return Some(Self::at(zoned.datetime(), Some(zoned.offset().seconds())));
        }
        Some(Self::at(PARSER.parse_zoned(format!("{text} GMT")).ok()?.datetime(), None))
    }

    fn at(local: DateTime, zone_seconds: Option<i32>) -> Self {
        let zone = zone_seconds.map(|seconds| (seconds / 60) as i16);
        let micros = local.duration_since(EPOCH).as_nanos().div_euclid(1000) as i64;
        Self { micros: micros - i64::from(zone.unwrap_or(0)) * MINUTE, zone, is_date: false }
    }

    pub(super) fn local_micros(self) -> i64 {
        self.micros.saturating_add(i64::from(self.zone.unwrap_or(0)) * MINUTE)
    }

    fn checked_local(self) -> Option<DateTime> {
        EPOCH.checked_add(SignedDuration::from_micros(self.local_micros())).ok()
    }

    /// The date and time in its own zone.
    pub fn local(self) -> DateTime {
        self.checked_local().expect("an instant's year is in range")
    }

    pub fn to_date(self) -> Self {
        Self { micros: self.micros - self.local_micros().rem_euclid(DAY), is_date: true, ..self }
    }

    pub fn to_date_time(self) -> Self {
        Self { is_date: false, ..self }
    }

    /// `None` if that is out of range.
    pub fn after(self, micros: i64) -> Option<Self> {
        let moved = Self { micros: self.micros.checked_add(micros)?, ..self };
        moved.checked_local().map(|_| if self.is_date { moved.to_date() } else { moved })
    }
}

impl Time {
    /// Reads an `xs:dayTimeDuration`, such as `-P1DT2H`. Months and years have no fixed length, and are not read.
    pub fn parse_duration(text: &str) -> Option<Self> {
        let text = trim_space(text);
        let (sign, unsigned) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
        let units = unsigned.strip_prefix('P').filter(|units| !units.is_empty() && !units.ends_with('T'))?;
        let (days, clock) = units.split_once('T').unwrap_or((units, ""));
        let micros = sum_of_units(days, &[('D', DAY)])?
            .checked_add(sum_of_units(clock, &[('H', HOUR), ('M', MINUTE), ('S', SECOND)])?)?;
        Some(Self::Duration(sign * micros))
    }

    /// `None` if it is out of range.
    pub fn duration_of(micros: f64) -> Option<Self> {
        (micros.abs() < 9e18).then(|| Self::Duration(micros.round() as i64))
    }

    /// Times of one kind compare as these numbers do.
    pub fn micros(self) -> f64 {
        let (Self::Instant(Instant { micros, .. }) | Self::Duration(micros)) = self;
        micros as f64
    }
}

fn sum_of_units(mut text: &str, units: &[(char, i64)]) -> Option<i64> {
    let mut total = 0i64;
    for &(letter, unit) in units {
        let Some((amount, rest)) = text.split_once(letter) else { continue };
        let (whole, fraction) = amount.split_once('.').filter(|_| unit == SECOND).unwrap_or((amount, ""));
        if !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let micros = format!("{fraction:0<6.6}").parse().ok()?;
        total = whole.parse::<i64>().ok()?.checked_mul(unit)?.checked_add(total)?.checked_add(micros)?;
        text = rest;
    }
    text.is_empty().then_some(total)
}

/// The canonical forms of XML Schema.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Duration(micros) => write_duration(f, micros),
            Self::Instant(instant) => {
                if instant.is_date { instant.local().date().fmt(f) } else { instant.local().fmt(f) }?;
                match instant.zone {
                    None => Ok(()),
                    Some(0) => f.write_str("Z"),
                    Some(zone) => {
                        write!(f, "{}{:02}:{:02}", if zone < 0 { '-' } else { '+' }, zone.abs() / 60, zone.abs() % 60)
                    }
                }
            }
        }
    }
}

fn write_duration(f: &mut fmt::Formatter<'_>, micros: i64) -> fmt::Result {
    let (days, clock) = ((micros / DAY).abs(), (micros % DAY).abs());
    let part = |amount: f64, letter| if amount > 0.0 { format!("{amount}{letter}") } else { String::new() };
    let seconds = (clock % MINUTE) as f64 / SECOND as f64;
    let clock =
        [part((clock / HOUR) as f64, 'H'), part((clock % HOUR / MINUTE) as f64, 'M'), part(seconds, 'S')].concat();
    match (if micros < 0 { "-" } else { "" }, part(days as f64, 'D')) {
        _ if micros == 0 => f.write_str("PT0S"),
        (sign, days) if clock.is_empty() => write!(f, "{sign}P{days}"),
        (sign, days) => write!(f, "{sign}P{days}T{clock}"),
    }
}
