//! The flags that set up engines and their store.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::time::Duration;

use clap::Args;
use clap::builder::RangedU64ValueParser as Range;

use crate::backend::{Retention, Settings};
use crate::engine::EngineSettings;
use crate::limits::{DEPTH_RANGE, Limits, PATTERN_DEPTH_RANGE, SIZE_RANGE};
use crate::probe::Strategy;

/// Reads a size such as `256MB` or `1GiB`.
pub(super) fn size(text: &str) -> Result<u64, String> {
    text.parse::<bytesize::ByteSize>().map(|size| size.as_u64())
}

fn size_up_to_a_gibibyte(text: &str) -> Result<usize, String> {
    let bytes = usize::try_from(size(text)?).ok();
    bytes.filter(|bytes| SIZE_RANGE.contains(bytes)).ok_or_else(|| "1GiB at most".into())
}

fn within(range: RangeInclusive<usize>) -> Range<usize> {
    Range::new().range(*range.start() as u64..=*range.end() as u64)
}

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub(super) struct EngineOptions {
    /// Which nodes keep probes
    #[arg(long, value_enum, default_value_t, env = "TWIGWATCH_STRATEGY")]
    pub strategy: Strategy,
    /// The largest document, also after gunzip and after edits
    #[arg(long, value_name = "SIZE", value_parser = size_up_to_a_gibibyte, default_value_t = Limits::default().document_bytes_max, env = "TWIGWATCH_DOCUMENT_BYTES_MAX")]
    document_bytes_max: usize,
    /// Levels of nested elements
    #[arg(long, value_name = "N", value_parser = within(DEPTH_RANGE), default_value_t = Limits::default().depth_max, env = "TWIGWATCH_DEPTH_MAX")]
    depth_max: usize,
    /// What entities may add to a document, beyond doubling it
    #[arg(long, value_name = "SIZE", value_parser = size_up_to_a_gibibyte, default_value_t = Limits::default().entity_bytes_max, env = "TWIGWATCH_ENTITY_BYTES_MAX")]
    entity_bytes_max: usize,
    /// The longest pattern
    #[arg(long, value_name = "SIZE", value_parser = size_up_to_a_gibibyte, default_value_t = Limits::default().pattern_bytes_max, env = "TWIGWATCH_PATTERN_BYTES_MAX")]
    pattern_bytes_max: usize,
    /// Levels of nesting in a pattern
    #[arg(long, value_name = "N", value_parser = within(PATTERN_DEPTH_RANGE), default_value_t = Limits::default().pattern_depth_max, env = "TWIGWATCH_PATTERN_DEPTH_MAX")]
    pattern_depth_max: usize,
    /// Edits in one patch
    #[arg(long, value_name = "N", default_value_t = Limits::default().edits_max, env = "TWIGWATCH_EDITS_MAX")]
    edits_max: usize,
    /// Subscriptions in force
    #[arg(long, value_name = "N", default_value_t = Limits::default().subscriptions_max, env = "TWIGWATCH_SUBSCRIPTIONS_MAX")]
    subscriptions_max: usize,
    /// Steps of one evaluation, beyond twenty passes over the document
    #[arg(long, value_name = "N", default_value_t = Limits::default().work_steps_max, env = "TWIGWATCH_WORK_STEPS_MAX")]
    work_steps_max: u64,
    /// Paths and XML in one reply or event
    #[arg(long, value_name = "SIZE", value_parser = size_up_to_a_gibibyte, default_value_t = Limits::default().listing_bytes_max, env = "TWIGWATCH_LISTING_BYTES_MAX")]
    listing_bytes_max: usize,
    /// Retry keys that each shard or partition remembers
    #[arg(long, value_name = "N", default_value_t = Limits::default().keys_max, env = "TWIGWATCH_KEYS_MAX")]
    keys_max: usize,
}

impl EngineOptions {
    pub fn limits(&self) -> Limits {
        Limits {
            document_bytes_max: self.document_bytes_max,
            depth_max: self.depth_max,
            entity_bytes_max: self.entity_bytes_max,
            pattern_bytes_max: self.pattern_bytes_max,
            pattern_depth_max: self.pattern_depth_max,
            edits_max: self.edits_max,
            subscriptions_max: self.subscriptions_max,
            work_steps_max: self.work_steps_max,
            listing_bytes_max: self.listing_bytes_max,
            keys_max: self.keys_max,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Storage")]
pub(super) struct StoreOptions {
    /// Threads that run requests; more are started while some are slow [default: one a core, at most 8]
    #[arg(long, value_name = "N", env = "TWIGWATCH_SHARDS")]
    shards: Option<NonZeroUsize>,
    /// How much of the event log is kept
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "256MiB", env = "TWIGWATCH_RETAIN_BYTES")]
    retain_bytes: u64,
    /// How long events are kept
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, default_value = "7days", env = "TWIGWATCH_RETAIN_FOR")]
    retain_for: Duration,
    /// Take a snapshot once the log is this long, and as long as the last snapshot
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "32MiB", env = "TWIGWATCH_SNAPSHOT_AFTER")]
    snapshot_after: u64,
    #[command(flatten)]
    engine: EngineOptions,
}

impl StoreOptions {
    pub fn settings(&self) -> Settings {
        let cores = || std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8));
        Settings {
            shards: self.shards.map_or_else(cores, NonZeroUsize::get),
            endpoints_changed: Default::default(),
            engine: EngineSettings::new(self.engine.strategy, self.engine.limits()),
            retention: Retention { bytes_max: self.retain_bytes, age_max: self.retain_for },
            snapshot_after_bytes: self.snapshot_after.max(1),
        }
    }

    /// As `serve` would have them with no flags.
    pub fn defaults() -> anyhow::Result<Settings> {
        let matches = Self::augment_args(clap::Command::new("twigwatch")).try_get_matches_from(["twigwatch"])?;
        Ok(<Self as clap::FromArgMatches>::from_arg_matches(&matches)?.settings())
    }
}
