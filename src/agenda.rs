//! Values by key, each with the time at which it falls due.

use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::hash::Hash;

use crate::collections::Map;

/// Microseconds since 1970 began in UTC.
pub(crate) type Micros = i64;

/// The time of what does not fall due.
pub(crate) const NEVER: Micros = Micros::MAX;

const FEW_MAX: usize = 8;

/// Nothing that it gives depends on the order of a hash table.
#[derive(Clone, Debug)]
pub(crate) enum Agenda<K, V = ()> {
    /// Most documents have one or two entries, and an index would take ten times their room.
    Few(Vec<(K, Micros, V)>),
    Many(Box<Indexed<K, V>>),
}

#[derive(Clone, Debug)]
pub(crate) struct Indexed<K, V> {
    by_key: Map<K, (Micros, V)>,
    by_time: BTreeSet<(Micros, K)>,
}

impl<K, V> Default for Agenda<K, V> {
    fn default() -> Self {
        Self::Few(Vec::new())
    }
}

impl<K: Clone + Ord + Hash, V> Agenda<K, V> {
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Few(entries) => entries.len(),
            Self::Many(many) => many.by_key.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<(Micros, &V)>
    where
        K: Borrow<Q>,
    {
        match self {
            Self::Few(entries) => entries.iter().find(|it| it.0.borrow() == key).map(|(_, due, value)| (*due, value)),
            Self::Many(many) => many.by_key.get(key).map(|(due, value)| (*due, value)),
        }
    }

    /// In place of any entry with that key.
    pub fn insert(&mut self, key: K, due: Micros, value: V) {
        self.remove(&key);
        match self {
            Self::Few(entries) if entries.len() < FEW_MAX => {
                entries.reserve_exact(1);
                entries.push((key, due, value));
            }
            Self::Few(entries) => {
                let entries = std::mem::take(entries);
                *self = Self::Many(Indexed { by_key: Map::default(), by_time: BTreeSet::new() }.into());
                self.extend(entries.into_iter().chain([(key, due, value)]));
            }
            Self::Many(many) => {
                many.by_time.insert((due, key.clone()));
                many.by_key.insert(key, (due, value));
            }
        }
    }

    pub fn remove<Q: Eq + Hash + ?Sized>(&mut self, key: &Q) -> Option<(K, Micros, V)>
    where
        K: Borrow<Q>,
    {
        match self {
            Self::Few(entries) => Some(entries.swap_remove(entries.iter().position(|it| it.0.borrow() == key)?)),
            Self::Many(many) => {
                let (key, (due, value)) = many.by_key.remove_entry(key)?;
                let place = (due, key);
                many.by_time.remove(&place);
                if many.by_key.is_empty() {
                    *self = Self::default();
                }
                Some((place.1, due, value))
            }
        }
    }

    fn first(&self) -> Option<(Micros, &K)> {
        match self {
            Self::Few(entries) => entries.iter().map(|(key, due, _)| (*due, key)).min(),
            Self::Many(many) => many.by_time.first().map(|(due, key)| (*due, key)),
        }
    }

    #[inline]
    pub fn next_due(&self) -> Micros {
        self.first().map_or(NEVER, |(due, _)| due)
    }

    /// The earliest entry, if it is due by then.
    pub fn pop_due(&mut self, now: Micros) -> Option<(K, Micros, V)> {
        let key = self.first().filter(|&(due, _)| due <= now)?.1.clone();
        self.remove(&key)
    }

    /// In the order of their keys.
    pub fn sorted(&self) -> Vec<(&K, Micros, &V)> {
        let mut entries: Vec<_> = match self {
            Self::Few(entries) => entries.iter().map(|(key, due, value)| (key, *due, value)).collect(),
            Self::Many(many) => many.by_key.iter().map(|(key, (due, value))| (key, *due, value)).collect(),
        };
        entries.sort_unstable_by_key(|&(key, ..)| key);
        entries
    }

    /// Empties it, the earliest first.
    pub fn drain(&mut self) -> impl Iterator<Item = (K, Micros, V)> + use<K, V> {
        let mut all = std::mem::take(self);
        std::iter::from_fn(move || all.pop_due(NEVER))
    }
}

impl<K: Clone + Ord + Hash, V> Extend<(K, Micros, V)> for Agenda<K, V> {
    fn extend<I: IntoIterator<Item = (K, Micros, V)>>(&mut self, entries: I) {
        entries.into_iter().for_each(|(key, due, value)| self.insert(key, due, value));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_map() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut agenda, mut model) = (Agenda::default(), BTreeMap::new());
            for value in 0..400 {
                let (key, time) = (rng.u64(..=seed), rng.i64(0..20));
                if rng.bool() {
                    agenda.insert(key, time, value);
                    model.insert(key, (time, value));
                } else if rng.bool() {
                    assert_eq!(agenda.remove(&key), model.remove(&key).map(|(due, value)| (key, due, value)));
                } else {
                    let first = model.iter().map(|(&key, &(due, value))| (due, key, value)).min();
                    let due = first.filter(|it| it.0 <= time).inspect(|it| _ = model.remove(&it.1));
                    assert_eq!(agenda.pop_due(time), due.map(|(due, key, value)| (key, due, value)));
                }
                assert!(agenda.sorted().into_iter().eq(model.iter().map(|(key, (due, value))| (key, *due, value))));
            }
        }
    }
}
