//! How sources and webhooks are doing. The JSON of these types is shown to users, and is part of the stored format.

use serde::{Deserialize, Serialize};

use super::times::Moment;

/// How a source's polls have gone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub(crate) struct PollStatus {
    /// When it was last polled, and when that last gave a document or confirmed it.
    pub polled: Option<Moment>,
    pub succeeded: Option<Moment>,
    pub next_poll: Option<Moment>,
    /// Polls in a row that have failed.
    pub failures: u32,
    /// Why the last poll failed, or else why a linked document could not be fetched.
    pub error: Option<String>,
    /// The repairs of the last new document.
    pub warnings: Vec<String>,
    /// With `follow`: the links that there are, and how many of them could not be fetched.
    pub links: usize,
    pub links_failing: usize,
}

impl PollStatus {
    pub fn is_failing(&self) -> bool {
        self.failures > 0 || self.links_failing > 0
    }
}

/// How a webhook's deliveries have gone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub(crate) struct Delivery {
    pub state: DeliveryState,
    pub delivered: u64,
    /// Events that were given up on.
    pub expired: u64,
    /// How often events had gone from the log before they could be delivered.
    pub gaps: u64,
    /// The id of the event after which some are still to be delivered. Null if none are.
    pub pending_after: Option<u64>,
    /// The time of the oldest event that is still to be delivered.
    pub pending_since: Option<Moment>,
    pub failing_since: Option<Moment>,
    /// Of the last attempt that failed.
    pub error: Option<String>,
    /// The revision of the webhook that this was noted under.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    pub revision: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DeliveryState {
    #[default]
    Active,
    Retrying,
    /// The receiver has answered 410. Making the subscription again ends this.
    Disabled,
}
