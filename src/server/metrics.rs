//! Prometheus metrics. Every label comes from a fixed set, and none from a user.

use std::sync::Arc;
use std::time::Instant;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::backend::{Backend, memory};
use crate::engine::Stats;
use crate::error::Code;

type Label = (&'static str, &'static str);

pub(crate) struct Metrics {
    seconds: Family<[Label; 1], Histogram>,
    refusals: Family<[(&'static str, String); 1], Counter>,
    consumers: Gauge,
    fetches: Family<[Label; 1], Counter>,
    deliveries: Family<[Label; 1], Counter>,
    pub failing_sources: Gauge,
    pub failing_webhooks: Gauge,
}

/// Times one command.
pub(crate) struct Timer {
    metrics: Arc<Metrics>,
    op: &'static str,
    started: Instant,
}

impl Timer {
    pub fn stop(self) {
        self.metrics.seconds.get_or_create(&[("op", self.op)]).observe(self.started.elapsed().as_secs_f64());
    }
}

/// Adds one to a gauge for as long as it lives.
pub(crate) struct Counted(Gauge);

impl Counted {
    pub fn on(gauge: &Gauge) -> Self {
        gauge.inc();
        Self(gauge.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}

impl Default for Metrics {
    fn default() -> Self {
        let seconds = Family::new_with_constructor(
            (|| Histogram::new(exponential_buckets(0.000_125, 2.0, 18))) as fn() -> Histogram,
        );
        let (refusals, consumers, fetches, deliveries, failing_sources, failing_webhooks) = Default::default();
        Self { seconds, refusals, consumers, fetches, deliveries, failing_sources, failing_webhooks }
    }
}

impl Metrics {
    pub fn start(self: &Arc<Self>, op: &'static str) -> Timer {
        Timer { metrics: self.clone(), op, started: Instant::now() }
    }

    pub fn count_consumer(&self) -> Counted {
        Counted::on(&self.consumers)
    }

    pub fn fetches(&self, outcome: &'static str) -> Counter {
        self.fetches.get_or_create(&[("outcome", outcome)]).clone()
    }

    pub fn deliveries(&self, outcome: &'static str) -> Counter {
        self.deliveries.get_or_create(&[("outcome", outcome)]).clone()
    }

    pub fn refused(&self, code: Code) {
        self.refusals.get_or_create(&[("code", serde_json::json!(code).as_str().unwrap_or_default().into())]).inc();
    }

    /// `stats` is absent while the engines cannot answer, which is when the rest matters most.
    pub fn render(&self, stats: Option<&Stats>, backend: &dyn Backend) -> String {
        let mut registry = Registry::with_prefix("twigwatch");
        registry.register(
            "ready",
            "Whether this process can take writes",
            ConstGauge::new(i64::from(backend.is_ready())),
        );
        registry.register(
            "store_full",
            "Whether only reads and removals go on, for lack of storage",
            ConstGauge::new(i64::from(backend.is_store_full())),
        );
        registry.register(
            "partitions_stalled",
            "Partitions of this process that make no progress",
            ConstGauge::new(backend.stalled_partitions().len() as i64),
        );
        registry.register(
            "request_seconds",
            "From queueing a request in this process to its answer",
            self.seconds.clone(),
        );
        registry.register("refusals", "Requests and commands that this process has refused", self.refusals.clone());
        registry.register("consumers", "Open event streams of this process", self.consumers.clone());
        registry.register(
            "source_fetches",
            "Fetches of this process: changed, unchanged or failed",
            self.fetches.clone(),
        );
        registry.register(
            "sources_failing",
            "Sources of this process whose last poll failed",
            self.failing_sources.clone(),
        );
        registry.register(
            "webhook_deliveries",
            "Of this process: attempts that were delivered or failed, events that expired, and gaps",
            self.deliveries.clone(),
        );
        registry.register(
            "webhooks_failing",
            "Webhooks of this process that are being retried or are disabled",
            self.failing_webhooks.clone(),
        );
        let as_gauge = |bytes: u64| ConstGauge::new(i64::try_from(bytes).unwrap_or(i64::MAX));
        registry.register("memory_bytes", "Resident memory of this process", as_gauge(memory::resident()));
        registry.register("memory_max_bytes", "The most that this process may use", as_gauge(memory::max()));
        if let Some(stats) = stats {
            let gauges = [
                ("documents", "Stored documents", stats.documents),
                ("subscriptions", "Subscriptions in force", stats.subscriptions),
                ("matching", "Pairs of a subscription and a document that it matches", stats.matching),
                ("nodes", "Nodes of all documents", stats.nodes),
                ("probes", "Nodes that have a probe", stats.probes),
                ("twigs", "Distinct sub-twigs", stats.twigs),
                ("tables", "Tables of subscriptions that differ only in their constants", stats.tables),
                ("rows", "Rows that the tables keep in all documents", stats.rows),
            ];
            gauges
                .into_iter()
                .for_each(|(name, help, value)| registry.register(name, help, ConstGauge::new(value as i64)));
            let counters = [
                ("writes", "Accepted writes", stats.writes),
                ("events", "Emitted events", stats.events),
                ("probes_touched", "Entries of probes written", stats.probes_touched),
                ("evaluations", "Runs of the evaluator for subscriptions", stats.evaluations),
                (
                    "tables_dissolved",
                    "Tables whose subscriptions went back to being answered one by one",
                    stats.tables_dissolved,
                ),
            ];
            counters
                .into_iter()
                .for_each(|(name, help, value)| registry.register(name, help, ConstCounter::new(value)));
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).expect("a string takes any text");
        text
    }
}
