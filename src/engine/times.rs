//! Times and durations as users write them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::agenda::Micros;
use crate::error::quoted;
use crate::xpath::{Instant, Time};

/// No delay or interval is longer.
pub(crate) const DURATION_MAX: Duration = Duration::from_secs(10 * 366 * 86_400);
/// The end of the year 9999.
const TIME_MAX: Micros = 253_402_300_799_999_999;

/// A duration such as `"5m"`, `"1h 30m"` or `"PT5M"`, or a number of seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span(pub Duration);

/// A time such as `"2031-03-04T10:00:00Z"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment(pub SystemTime);

/// `None` unless it is between 1970 and 9999.
pub(crate) fn micros_of(time: SystemTime) -> Option<Micros> {
    Micros::try_from(time.duration_since(UNIX_EPOCH).ok()?.as_micros()).ok().filter(|it| (1..=TIME_MAX).contains(it))
}

/// `None` for 0, the time before the first tick.
#[inline]
pub(crate) fn time_of(micros: Micros) -> Option<SystemTime> {
    (micros > 0).then(|| UNIX_EPOCH + Duration::from_micros(micros as u64))
}

#[cfg(feature = "service")]
impl Moment {
    pub fn in_millis(self) -> Self {
        Self(micros_of(self.0).and_then(|micros| time_of(micros - micros % 1000)).unwrap_or(self.0))
    }
}

impl std::str::FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let duration = match Time::parse_duration(text) {
            Some(Time::Duration(micros)) => u64::try_from(micros).ok().map(Duration::from_micros),
            _ if let Ok(seconds) = text.trim().parse() => Duration::try_from_secs_f64(seconds).ok(),
            // It would be months, where minutes are mostly meant.
            _ if text.contains('M') => None,
            _ => humantime::parse_duration(text.trim()).ok(),
        };
        duration
            .map(Self)
            .ok_or_else(|| format!("{} is not a duration such as \"90s\", \"5m\" or \"2h\"", quoted(text)))
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "a duration such as \"5m\", or a number of seconds")]
        enum Written {
            Seconds(f64),
            Text(String),
        }
        match Written::deserialize(deserializer)? {
            Written::Seconds(seconds) => Duration::try_from_secs_f64(seconds).map(Self).map_err(de::Error::custom),
            Written::Text(text) => text.parse().map_err(de::Error::custom),
        }
    }
}

impl std::fmt::Display for Moment {
    /// With as many digits as it needs, in threes.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let micros = micros_of(self.0).unwrap_or(0);
        let time = time_of(micros).unwrap_or(UNIX_EPOCH);
        match (micros % 1_000_000, micros % 1000) {
            (0, _) => humantime::format_rfc3339_seconds(time).fmt(f),
            (_, 0) => humantime::format_rfc3339_millis(time).fmt(f),
            _ => humantime::format_rfc3339_micros(time).fmt(f),
        }
    }
}

impl Serialize for Moment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Instant::parse(&text).and_then(|instant| time_of(instant.micros)).map(Self).ok_or_else(|| {
            de::Error::custom(format!("{} is not a time after 1970, such as \"2031-03-04T10:00:00Z\"", quoted(&text)))
        })
    }
}

#[cfg(feature = "service")]
mod schemas {
    use std::borrow::Cow;

    use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

    impl JsonSchema for crate::engine::times::Span {
        fn schema_name() -> Cow<'static, str> {
            "Duration".into()
        }

        fn json_schema(_: &mut SchemaGenerator) -> Schema {
            json_schema!({"type": ["string", "number"], "description": "Such as `5m` or `PT5M`, or seconds"})
        }
    }

    impl JsonSchema for crate::engine::times::Moment {
        fn schema_name() -> Cow<'static, str> {
            "Time".into()
        }

        fn json_schema(_: &mut SchemaGenerator) -> Schema {
            json_schema!({"type": "string", "format": "date-time"})
        }
    }
}

/// Lets serde read and write an optional field of the standard library's type as one of the above.
macro_rules! optional_as {
    ($module:ident, $wrapper:ident, $plain:ty) => {
        pub(super) mod $module {
            use serde::{Deserialize, Deserializer, Serialize, Serializer};

            pub fn serialize<S: Serializer>(value: &Option<$plain>, serializer: S) -> Result<S::Ok, S::Error> {
                value.map(crate::engine::times::$wrapper).serialize(serializer)
            }

            pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<$plain>, D::Error> {
                Ok(Option::<crate::engine::times::$wrapper>::deserialize(deserializer)?.map(|it| it.0))
            }
        }
    };
}
optional_as!(as_span, Span, std::time::Duration);
optional_as!(as_moment, Moment, std::time::SystemTime);
