//! Finds all of a changing set of keywords in one pass over a text.
//!
//! An Aho-Corasick automaton cannot grow, so there are several, each at least twice the size of the next. New
//! keywords are merged in when a text next comes, and each is rebuilt only a logarithmic number of times.

use std::sync::Arc;

use aho_corasick::AhoCorasick;

use crate::collections::{Few, Map, Tiers, set_member};
use crate::twig::ids::TwigId;
use crate::xpath::Placement;

type Keyword = (Arc<str>, Placement);

#[derive(Debug, Default)]
pub(super) struct Keywords {
    twigs: Map<Keyword, Few<TwigId>>,
    /// They may still hold keywords that no twig wants.
    automata: Tiers<(AhoCorasick, Vec<Keyword>), Keyword>,
    dropped: usize,
}

impl Keywords {
    pub fn is_empty(&self) -> bool {
        self.twigs.is_empty()
    }

    pub fn all(&self) -> impl Iterator<Item = &Few<TwigId>> {
        self.twigs.values()
    }

    pub fn set(&mut self, part: &str, placement: Placement, twig: TwigId, present: bool) {
        let (keyword, before) = ((Arc::from(part), placement), self.twigs.len());
        set_member(&mut self.twigs, keyword.clone(), twig, present);
        if self.twigs.len() > before {
            self.automata.add(keyword);
        }
        self.dropped += usize::from(self.twigs.len() < before);
        if self.dropped > self.twigs.len() {
            self.automata = Tiers::of(self.twigs.keys().cloned().collect());
            self.dropped = 0;
        }
    }

    pub fn find(&self, text: &str, out: &mut Vec<TwigId>) {
        let start = out.len();
        let mut distinct = 0;
        for (automaton, keywords) in self.automata.indexes(merge) {
            for found in automaton.find_overlapping_iter(text) {
                let keyword = &keywords[found.pattern()];
                if let Some(twigs) = keyword.1.allows(found.range(), text).then(|| self.twigs.get(keyword)).flatten() {
                    twigs.append_to(out);
                }
                // A long text repeats its keywords without end.
                if out.len() - start > 2 * distinct + 1024 {
                    let mut twigs = out.split_off(start);
                    twigs.sort_unstable();
                    twigs.dedup();
                    distinct = twigs.len();
                    out.append(&mut twigs);
                }
            }
        }
    }
}

fn merge(automata: &mut Vec<(AhoCorasick, Vec<Keyword>)>, mut keywords: Vec<Keyword>) {
    while let Some((_, smaller)) = automata.pop_if(|(_, last)| last.len() <= 2 * keywords.len()) {
        keywords.extend(smaller);
    }
    let automaton = AhoCorasick::new(keywords.iter().map(|(part, _)| part.as_bytes()));
    automata.push((automaton.expect("keywords total less than 2 GiB"), keywords));
}
