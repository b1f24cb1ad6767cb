//! Document filters: NATS wildcards over document ids, and a trie that finds those which match one id.

use compact_str::CompactString;

use crate::collections::Map;

/// Tokens joined by dots. `*` stands for one token, and a last `>` for one or more.
#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) struct Filter(pub CompactString);

impl Filter {
    pub const ALL: Self = Self(CompactString::const_new(">"));

    pub fn matches(&self, id: &str) -> bool {
        // Most filters are this one, and a late subscription asks for each of its twigs.
        if *self == Self::ALL {
            return true;
        }
        let mut tokens = id.split('.');
        for wanted in self.0.split('.') {
            match tokens.next() {
                Some(_) if wanted == ">" => return true,
                Some(token) if wanted == "*" || wanted == token => {}
                _ => return false,
            }
        }
        tokens.next().is_none()
    }

    /// Whether every id that `other` matches is one that this matches.
    #[cfg(feature = "service")]
    pub fn covers(&self, other: &Self) -> bool {
        // Read as an id, `other`'s `*` is covered by the same tokens as any token is. Its `>` needs a `>`.
        let tokens = |filter: &Self| filter.0.split('.').count();
        self.matches(&other.0) && (!other.0.ends_with('>') || (self.0.ends_with('>') && tokens(self) <= tokens(other)))
    }

    /// The filter for the ids that both match, if there are any.
    #[cfg(feature = "service")]
    pub fn intersection(&self, other: &Self) -> Option<Self> {
        let (mut ours, mut theirs, mut both) = (self.0.split('.'), other.0.split('.'), Vec::new());
        loop {
            match (ours.next(), theirs.next()) {
                (None, None) => return Some(Self(both.join(".").into())),
                (Some(">"), Some(token)) => both.extend([token].into_iter().chain(&mut theirs)),
                (Some(token), Some(">")) => both.extend([token].into_iter().chain(&mut ours)),
                (Some("*"), Some(token)) | (Some(token), Some("*")) => both.push(token),
                (Some(token), Some(same)) if token == same => both.push(token),
                _ => return None,
            }
        }
    }

    /// What every matching id starts with, and whether that is the whole id.
    pub fn fixed_start(&self) -> (&str, bool) {
        self.0.find(['*', '>']).map_or((&self.0, true), |wildcard| (&self.0[..wildcard], false))
    }
}

/// Recursion is bounded by the length of a document id.
#[derive(Debug)]
pub(super) struct FilterTrie<T> {
    /// For the filter that ends here, and for the one that goes on with `>`.
    ends: [Option<T>; 2],
    next: Option<Box<Map<CompactString, FilterTrie<T>>>>,
}

impl<T> Default for FilterTrie<T> {
    fn default() -> Self {
        Self { ends: [None, None], next: None }
    }
}

impl<T: Copy> FilterTrie<T> {
    pub fn set(&mut self, filter: &str, value: Option<T>) {
        if matches!(filter, "" | ">") {
            self.ends[filter.len()] = value;
            return;
        }
        let (token, rest) = filter.split_once('.').unwrap_or((filter, ""));
        let next = self.next.get_or_insert_default();
        let below = next.entry(token.into()).or_default();
        below.set(rest, value);
        if below.next.is_none() && below.ends.iter().all(Option::is_none) {
            next.remove(token);
        }
        self.next.take_if(|next| next.is_empty());
    }

    /// Whether the answer is the same for every id.
    pub fn is_only_all(&self) -> bool {
        self.next.is_none()
    }

    #[inline]
    pub fn matching(&self, id: &str, out: &mut impl Extend<T>) {
        out.extend(self.ends[usize::from(!id.is_empty())]);
        if let Some(next) = self.next.as_ref().filter(|_| !id.is_empty()) {
            let (token, rest) = id.split_once('.').unwrap_or((id, ""));
            [token, "*"].into_iter().filter_map(|token| next.get(token)).for_each(|below| below.matching(rest, out));
        }
    }
}
