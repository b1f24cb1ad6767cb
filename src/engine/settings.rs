//! What an engine is set up with.

use crate::limits::Limits;
use crate::probe::{Budget, Context, Strategy, Work};
use crate::twig::Graph;

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub strategy: Strategy,
    pub limits: Limits,
}

impl Settings {
    pub(super) fn context<'a>(&self, graph: &'a Graph, doc_id: &'a str, work: &'a Work) -> Context<'a> {
        Context { graph, doc_id, strategy: self.strategy, work }
    }

    /// For one command on one document.
    pub(super) fn budget(&self) -> Budget<'static> {
        Budget::new(self.limits.work_steps_max)
    }
}
