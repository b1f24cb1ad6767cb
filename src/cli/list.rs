//! `twigwatch list`.

use std::io::Write;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use clap::ValueEnum;
use serde::Deserialize;
use serde_json::Value;

use super::failure::WrongUsage;
use super::messages::note;
use super::output::{Output, coloured, items, print_json, text};
use super::remote::HttpOptions;
use super::table::{fitted, table};
use crate::engine::standing::PollStatus;
use crate::engine::subscription_info::Sort;
use crate::engine::times::Moment;

const ROWS_DEFAULT: usize = 50;
const PAGE: usize = 10_000;

#[derive(clap::Args)]
pub(super) struct Options {
    /// What to list
    #[arg(value_enum, default_value_t)]
    kind: Kind,
    /// Subscriptions with the greatest of this first [default: by id]
    #[arg(long, value_enum)]
    sort: Option<Sort>,
    /// Only subscriptions or sources in this state
    #[arg(long, value_enum)]
    state: Option<WantedState>,
    /// Only subscriptions that have a webhook
    #[arg(long)]
    webhook: bool,
    /// Only those whose id or pattern contains this
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Only documents within this filter, such as 'shop.*', or subscriptions that watch no others
    #[arg(long, value_name = "FILTER")]
    documents: Option<String>,
    /// How many at most [default: 50 in a table, and all as JSON]
    #[arg(long, value_name = "N", value_parser = at_least_one)]
    limit: Option<usize>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    http: HttpOptions,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
enum Kind {
    #[default]
    #[value(alias = "subs")]
    Subscriptions,
    #[value(alias = "docs")]
    Documents,
    Sources,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
#[value(rename_all = "snake_case")]
enum WantedState {
    /// A subscription that matches a document
    Matching,
    /// One that has matched, and does not now
    Idle,
    /// One that has not matched yet
    #[value(alias = "never-matched")]
    NeverMatched,
    /// One that takes too many steps on a document
    Failed,
    /// A source whose last poll failed, or that cannot fetch one of its links
    Failing,
}

fn at_least_one(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&count| count > 0).ok_or("give a whole number of at least 1")
}

fn name_of(value: impl ValueEnum) -> String {
    value.to_possible_value().expect("no value is hidden").get_name().into()
}

impl Options {
    fn check(&self) -> Result<(), WrongUsage> {
        if self.kind != Kind::Subscriptions && (self.sort.is_some() || self.webhook) {
            return Err(WrongUsage("--sort and --webhook are for subscriptions"));
        }
        match (self.kind, self.state.map(|state| state == WantedState::Failing)) {
            (_, None) | (Kind::Subscriptions, Some(false)) | (Kind::Sources, Some(true)) => Ok(()),
            (Kind::Subscriptions, _) => Err(WrongUsage("--state failing is for sources; a subscription is `failed`")),
            (Kind::Sources, _) => Err(WrongUsage("the only --state of sources is `failing`")),
            (Kind::Documents, _) => Err(WrongUsage("--state is for subscriptions and sources")),
        }
    }

    fn has_filter(&self) -> bool {
        self.state.is_some() || self.webhook || self.search.is_some() || self.documents.is_some()
    }

    fn query(&self, limit: usize, after: Option<String>) -> Vec<(&'static str, String)> {
        let all = [
            ("limit", Some(limit.to_string())),
            ("after", after),
            ("sort", self.sort.map(name_of)),
            ("state", self.state.map(name_of)),
            ("webhook", self.webhook.then(|| true.to_string())),
            ("search", self.search.clone()),
            ("documents", self.documents.clone()),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

pub(super) async fn main(options: Options) -> anyhow::Result<ExitCode> {
    options.check().map_err(anyhow::Error::msg)?;
    let (remote, name, is_json) = (options.http.connect()?, name_of(options.kind), options.output.is_json());
    let path = if options.kind == Kind::Documents { "/v1/docs".into() } else { format!("/v1/{name}") };
    let mut left = options.limit.unwrap_or(if is_json { usize::MAX } else { ROWS_DEFAULT });
    let (mut rows, mut after) = (Vec::new(), None);
    loop {
        let page = remote.get(&path, &options.query(left.min(PAGE), after)).await?;
        for item in items(&page[&name]) {
            if is_json { print_json(item)? } else { rows.push(options.kind.row(item)) }
        }
        left = left.saturating_sub(items(&page[&name]).len());
        after = page["next"].as_str().map(String::from);
        if left == 0 || after.is_none() {
            break;
        }
    }
    if !is_json {
        let shown = match rows.is_empty() {
            true if options.has_filter() => format!("no {name} pass these filters\n"),
            true => format!("no {name}\n"),
            false => table(options.kind.head(), rows),
        };
        std::io::stdout().write_all(fitted(&shown).as_bytes())?;
    }
    // A script that sets a limit expects it to cut the list.
    if after.is_some() && !is_json {
        note(match options.limit {
            Some(_) => "there are more; raise --limit",
            None => "there are more; raise --limit, or add --json for all",
        });
    }
    Ok(ExitCode::SUCCESS)
}

impl Kind {
    fn head(self) -> &'static [&'static str] {
        match self {
            Self::Subscriptions => {
                &["ID", "STATE", "#MATCHING", "#EVENTS", "LAST MATCH", "#COST", "WEBHOOK", "PATTERN"]
            }
            Self::Documents => &["DOCUMENT", "#VERSION", "#NODES", "#PROBES"],
            Self::Sources => &["DOCUMENT", "STATE", "#VERSION", "EVERY", "POLLED", "URL", "ERROR"],
        }
    }

    fn row(self, item: &Value) -> Vec<String> {
        let cell = |name: &str| text(&item[name]);
        match self {
            Self::Subscriptions => vec![
                cell("id"),
                coloured(&cell("state")).to_string(),
                cell("matching"),
                cell("emitted"),
                ago(&item["last_match"]),
                cell("cost"),
                webhook_of(item),
                // A column for the few failures would leave all patterns less room.
                failure_of(item) + &cell("pattern"),
            ],
            Self::Documents => ["doc", "version", "nodes", "probes"].map(cell).into(),
            Self::Sources => {
                let status = &item["status"];
                let state = match PollStatus::deserialize(status).is_ok_and(|status| status.is_failing()) {
                    true => "failing",
                    false if status["polled"].is_null() => "new",
                    false => "working",
                };
                let (state, polled) = (coloured(state).to_string(), ago(&status["polled"]));
                vec![cell("doc"), state, cell("version"), cell("every"), polled, cell("url"), text(&status["error"])]
            }
        }
    }
}

fn webhook_of(subscription: &Value) -> String {
    let Some(lag) = subscription["lag_seconds"].as_f64() else { return String::new() };
    let state = coloured(subscription["delivery"]["state"].as_str().unwrap_or("active"));
    if lag < 1.0 { state.to_string() } else { format!("{state} {}", roughly(lag as u64)) }
}

fn failure_of(subscription: &Value) -> String {
    let failure = &subscription["failure"];
    match failure["documents"].as_u64() {
        None => String::new(),
        Some(count @ 2..) => format!("(failed on {} and {} more) ", text(&failure["doc"]), count - 1),
        Some(_) => format!("(failed on {}) ", text(&failure["doc"])),
    }
}

/// Empty for null.
pub(super) fn ago(time: &Value) -> String {
    let Ok(Moment(time)) = serde_json::from_value(time.clone()) else { return String::new() };
    let age = SystemTime::now().duration_since(time).unwrap_or(Duration::ZERO);
    format!("{} ago", roughly(age.as_secs()))
}

fn roughly(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds}s"),
        120..7200 => format!("{}m", seconds / 60),
        7200..172_800 => format!("{}h", seconds / 3600),
        _ => format!("{}d", seconds / 86_400),
    }
}
