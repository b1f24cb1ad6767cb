//! Tells all workers of the partitions that have lost data, so that requests for them are refused at once.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::StreamExt;

use super::jetstream::JetStream;
use super::pack;
use crate::backend::threads::lock;
use crate::error::{Result, refuse};

/// A partition's worker repeats its report with each renewal of its lease.
const REPORT_LIFE: Duration = Duration::from_millis(1500);

/// By partition: when it was last reported, and what is gone.
#[derive(Default)]
pub(super) struct Losses(Mutex<BTreeMap<usize, (Instant, String)>>);

fn subject(store: &JetStream) -> String {
    format!("{}._lost", store.prefix)
}

pub(super) async fn report(store: &JetStream, partition: usize, cause: &str) {
    let _ = store.client.publish(subject(store), serde_json::json!((partition, cause)).to_string().into()).await;
}

impl Losses {
    pub async fn gather(store: &JetStream) -> anyhow::Result<Arc<Self>> {
        let (this, mut reports) = (Arc::<Self>::default(), store.client.subscribe(subject(store)).await?);
        let (gatherer, own) = (this.clone(), subject(store));
        tokio::spawn(async move {
            while let Some(report) = reports.next().await {
                if let Some((partition, cause)) = pack::read_notice(&report, &own) {
                    lock(&gatherer.0).insert(partition, (Instant::now(), cause));
                }
            }
        });
        Ok(this)
    }

    /// `None` stands for all partitions.
    pub fn check(&self, home: Option<usize>) -> Result<()> {
        let mut lost = lock(&self.0);
        lost.retain(|_, (heard, _)| heard.elapsed() < REPORT_LIFE);
        if let Some((partition, (_, cause))) = lost.range(home.unwrap_or(0)..=home.unwrap_or(usize::MAX)).next() {
            refuse!(Busy, "partition {partition} is not served, since {cause}");
        }
        Ok(())
    }
}
