//! `explain`: how a pattern would be watched.

use std::collections::BTreeMap;

use serde::Serialize;

use super::command::{Notify, Subscribe};
use super::fields::FieldSet;
use super::settings::EngineSettings;
use super::subscribe::goal_of;
use crate::error::Result;
use crate::table::Plan;
use crate::twig::{self, Graph, Tier};

/// How a pattern would be watched; see [`explain`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "service", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Explanation {
    /// What an edit would cost.
    pub tier: Tier,
    /// What keeps the pattern out of a cheaper tier.
    pub reasons: Vec<String>,
    /// Things in the pattern that probably do not mean what was meant, or are evaluated once for each subscription.
    pub warnings: Vec<String>,
    /// The twig, drawn as a tree of several lines.
    pub twig: String,
    /// The pattern in the spelling that is watched, if that is another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rewritten: Option<String>,
    /// The names of the rules that rewrote it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<String>,
    /// The tables that it would share with patterns that differ only in their constants, each in a few words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tables: Vec<String>,
}

/// Compiles a pattern as `subscribe` would, and describes the result. [`Subscribe::explain`] also takes variables.
///
/// # Errors
/// Those of `subscribe`.
pub fn explain(pattern: &str, notify: Notify, namespaces: &BTreeMap<String, String>) -> Result<Explanation> {
    Subscribe { notify, namespaces: namespaces.clone(), ..Subscribe::new("explained", pattern) }.explain()
}

impl Subscribe {
    /// Describes how the pattern would be watched.
    ///
    /// # Errors
    /// Those of `subscribe`, under the default limits.
    pub fn explain(&self) -> Result<Explanation> {
        let settings = EngineSettings::default();
        let compiled = self.compile(&settings.rules, &settings.limits)?;
        let fields = self.field_set(&settings.limits)?;
        let (graph, top) = Graph::of(twig::unlifted(&compiled.rewritten, goal_of(self.notify)), |_, _| {});
        Ok(Explanation {
            tier: compiled.tier,
            reasons: compiled.reasons(goal_of(self.notify)),
            warnings: compiled.warnings.into_iter().chain(fields.iter().flat_map(FieldSet::warnings)).collect(),
            twig: twig::draw(&graph, top),
            rewritten: (!compiled.rules.is_empty()).then(|| compiled.rewritten.to_string()),
            rules: compiled.rules.into_iter().map(Into::into).collect(),
            tables: compiled.tabled.iter().flat_map(|tabled| &tabled.plans).map(Plan::to_string).collect(),
        })
    }
}
