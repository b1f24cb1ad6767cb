//! Finds all of a changing set of keywords in one pass over a text.
//!
//! An Aho-Corasick automaton cannot grow, so there are several, each at least twice the size of the next. New
//! keywords are merged in when a text next comes, and each is rebuilt only a logarithmic number of times.

use std::sync::Arc;

use aho_corasick::AhoCorasick;

use crate::collections::{Few, Map, Tiers};
use crate::twig::ids::TwigId;
use crate::xpath::Placement;

#[derive(Debug, Default)]
pub(super) struct Keywords {
    /// A keyword that no twig wants keeps its number until the automata are made afresh.
    numbers: Map<(Arc<str>, Placement), u32>,
    /// By the number of a keyword, so that finding one takes no hashing.
    twigs: Vec<Few<TwigId>>,
    /// How many keywords have twigs.
    wanted: usize,
    automata: Tiers<(AhoCorasick, Vec<Keyword>), Keyword>,
}

#[derive(Debug)]
struct Keyword {
    part: Arc<str>,
    placement: Placement,
    number: u32,
}

impl Keywords {
    pub fn is_empty(&self) -> bool {
        self.wanted == 0
    }

    pub fn all(&self) -> impl Iterator<Item = &Few<TwigId>> {
        self.twigs.iter()
    }

    pub fn set(&mut self, part: &str, placement: Placement, twig: TwigId, present: bool) {
        let number = self.number_of(part.into(), placement);
        let twigs = &mut self.twigs[number];
        self.wanted -= usize::from(!twigs.is_empty());
        twigs.set(twig, present);
        self.wanted += usize::from(!twigs.is_empty());
        if self.twigs.len() > 2 * self.wanted {
            self.drop_unwanted();
        }
    }

    fn number_of(&mut self, part: Arc<str>, placement: Placement) -> usize {
        let number = self.numbers.entry((part.clone(), placement)).or_insert_with(|| {
            let number = self.twigs.len() as u32;
            self.twigs.push(Few::None);
            self.automata.add(Keyword { part, placement, number });
            number
        });
        *number as usize
    }

    fn drop_unwanted(&mut self) {
        let Self { numbers, mut twigs, wanted, .. } = std::mem::take(self);
        self.wanted = wanted;
        for ((part, placement), old) in numbers {
            let own = std::mem::take(&mut twigs[old as usize]);
            if !own.is_empty() {
                let new = self.number_of(part, placement);
                self.twigs[new] = own;
            }
        }
    }

    pub fn find(&self, text: &str, out: &mut Vec<TwigId>) {
        let start = out.len();
        let mut distinct = 0;
        for (automaton, keywords) in self.automata.indexes(merge) {
            for found in automaton.find_overlapping_iter(text) {
                let keyword = &keywords[found.pattern()];
                if keyword.placement.allows(found.range(), text) {
                    self.twigs[keyword.number as usize].append_to(out);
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
    let automaton = AhoCorasick::new(keywords.iter().map(|keyword| keyword.part.as_bytes()));
    automata.push((automaton.expect("keywords total less than 2 GiB"), keywords));
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn text(rng: &mut Rng, length_max: usize) -> String {
        (0..rng.usize(1..=length_max)).map(|_| rng.char('a'..='c')).collect()
    }

    #[test]
    fn it_finds_the_twigs_of_the_keywords_in_force_while_they_come_and_go() {
        let (rng, mut keywords, mut in_force) = (&mut Rng::with_seed(1), Keywords::default(), Vec::new());
        for step in 0..4000 {
            let is_growing = step / 500 % 2 == 0;
            if in_force.is_empty() || rng.u8(..10) < if is_growing { 8 } else { 2 } {
                let placement = [Placement::Anywhere, Placement::Start, Placement::End][rng.usize(..3)];
                let part = text(rng, 4);
                keywords.set(&part, placement, TwigId(step), true);
                in_force.push((part, placement, TwigId(step)));
            } else {
                let (part, placement, twig) = in_force.remove(rng.usize(..in_force.len()));
                keywords.set(&part, placement, twig, false);
            }
            let (searched, mut found) = (text(rng, 8), Vec::new());
            keywords.find(&searched, &mut found);
            found.sort_unstable();
            found.dedup();
            let expected = in_force.iter().filter(|(part, placement, _)| placement.finds(part, &searched));
            assert_eq!(found, expected.map(|&(.., twig)| twig).collect::<Vec<_>>(), "step {step}");
            assert!(keywords.is_empty() == in_force.is_empty() && keywords.twigs.len() <= 2 * in_force.len());
        }
    }
}
