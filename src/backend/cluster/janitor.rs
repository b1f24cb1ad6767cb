//! Trims what the partitions share. The owner of partition 0 does it, though two at once would do no harm.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use async_nats::jetstream::stream::RawMessageErrorKind;

use super::jetstream::{JetStream, PURGE_DELAY, Progress, Thinned};
use super::thinning::Reports;
use crate::backend::Retention;
use crate::backend::threads::lock;

pub(super) async fn sweep_forever(store: Arc<JetStream>, retention: Retention, is_our_job: impl Fn() -> bool) {
    let (mut swept, reports) = (Swept::default(), Arc::<Mutex<Reports>>::default());
    let sweeping = async {
        loop {
            tokio::time::sleep(PURGE_DELAY).await;
            if is_our_job()
                && let Err(fault) = sweep(&store, retention, &reports, &mut swept).await
            {
                tracing::debug!(fault = format!("{fault:#}"), "the logs were not trimmed");
            }
        }
    };
    tokio::join!(sweeping, Reports::gather(store.clone(), reports.clone()));
}

/// How far each thing has been trimmed, so that an idle cluster is left alone.
#[derive(Default)]
struct Swept {
    floor: u64,
    thinned: Thinned,
    records: u64,
    shared_input: u64,
}

async fn sweep(
    store: &JetStream,
    retention: Retention,
    reports: &Mutex<Reports>,
    swept: &mut Swept,
) -> anyhow::Result<()> {
    let floor = store.read_record::<u64>(&store.record_subject("floor")).await?;
    let thinned = store.read_record::<Thinned>(&store.record_subject("thinned")).await?;
    if floor.record > swept.floor || thinned.record != swept.thinned {
        tokio::time::sleep(PURGE_DELAY).await;
    }
    if thinned.record != swept.thinned {
        for (id, last) in thinned.record.iter().filter(|&(id, last)| swept.thinned.get(id) != Some(last)) {
            store.events.purge().filter(format!("{}.events.{id}.>", store.prefix)).sequence(last + 1).await?;
        }
        store.events.purge().filter(store.record_subject("thinned")).sequence(thinned.sequence).await?;
        swept.thinned = thinned.record.clone();
    }
    if floor.record > swept.floor {
        store.events.purge().filter(store.all_events_subject()).sequence(floor.record + 1).await?;
        store.events.purge().filter(store.record_subject("floor")).sequence(floor.sequence).await?;
        swept.floor = floor.record;
    }
    let last = store.events.get_info().await?.state.last_sequence;
    if last >= swept.records + 100 {
        let mut covered = u64::MAX;
        for number in 0..store.layout.partitions {
            let latest = store.read_record::<Progress>(&store.record_subject(number)).await?;
            covered = covered.min(latest.record.input);
            if latest.sequence > swept.records.max(1) {
                store.events.purge().filter(store.record_subject(number)).sequence(latest.sequence).await?;
            }
        }
        if covered > swept.shared_input {
            store.input.purge().filter(store.input_subject(None)).sequence(covered + 1).await?;
        }
        (swept.records, swept.shared_input) = (last, covered);
    }
    let (state, mut to_thin) = (store.events.get_info().await?.state, thinned.record.clone());
    let excess = state.bytes.saturating_sub(retention.bytes_max);
    let freed = lock(reports).thin(&mut to_thin, floor.record, excess, retention.bytes_max);
    if to_thin != thinned.record {
        store.commit(&store.record_subject("thinned"), thinned.sequence, &to_thin, Arc::default()).await?;
    }
    // The share of the events that must go is taken by their number, which is far off while large ones are among them.
    let share = if freed > 0 { 0.0 } else { excess as f64 / state.bytes.max(1) as f64 };
    let due = due_floor(store, retention, floor.record..=state.last_sequence, share).await?;
    if due > floor.record {
        store.commit(&store.record_subject("floor"), floor.sequence, &due, Arc::default()).await?;
    }
    Ok(())
}

/// The last event that is too old, or else about the last of the share that must go for the rest to fit.
async fn due_floor(
    store: &JetStream,
    retention: Retention,
    kept: RangeInclusive<u64>,
    share: f64,
) -> anyhow::Result<u64> {
    let (floor, last) = kept.into_inner();
    let by_size = floor + (last.saturating_sub(floor) as f64 * share) as u64;
    let cutoff = SystemTime::now().checked_sub(retention.age_max).unwrap_or(SystemTime::UNIX_EPOCH);
    // The first event at or after a sequence, if it is due.
    let due_from = async |sequence| match store
        .events
        .get_first_raw_message_by_subject(store.all_events_subject(), sequence)
        .await
    {
        Ok(event) => Ok((event.sequence <= by_size || event.time < cutoff).then_some(event.sequence)),
        Err(fault) if fault.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        Err(fault) => Err(fault),
    };
    let Some(mut low) = due_from(floor + 1).await? else { return Ok(floor) };
    let mut high = last;
    while low < high {
        let middle = (low + high).div_ceil(2);
        match due_from(middle).await? {
            Some(found) => low = found,
            None => high = middle - 1,
        }
    }
    Ok(low)
}
