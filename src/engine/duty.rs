//! What a sweep does to each document.

use std::sync::Arc;

use crate::collections::Map;
use crate::twig::{GraphChanges, TwigId};

#[derive(Clone)]
pub(super) enum Duty {
    Follow(GraphChanges, Motive),
    /// Tells the new subscription in this slot how it stands.
    Tell(u32),
    /// Makes the events that would tell a newcomer how the subscription in this slot stands.
    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service lists matches"))]
    List(u32),
    #[cfg_attr(not(feature = "service"), expect(dead_code, reason = "only the service saves by a sweep"))]
    Save(Arc<FirstOfPattern>),
}

/// Why the graph changes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Motive {
    Subscribing,
    /// From twigs into tables.
    Moving,
    /// From tables back to twigs. The tables had these answers, so no twig may fail now.
    Dissolving,
    Releasing,
}

/// For each top, the subscription under which a snapshot has its answers.
pub(crate) struct FirstOfPattern(pub(super) Map<TwigId, Arc<str>>);
