//! Pairs the siblings of one list where that takes no guess: by a declared identity, equal content or a strong id.

use std::collections::VecDeque;
use std::hash::Hash;

use super::likeness::Comparer;
use crate::collections::{Map, Set};
use crate::edit::identity::{List, Pairs, StrongId, Versions, strong_id};
use crate::tree::NodeId;

/// Each open element of the list comes with its identity. Only those that have none stay open.
pub(super) fn pair_declared(
    list: &mut List,
    [old_identities, new_identities]: [Vec<Option<String>>; 2],
    comparer: &Comparer<'_>,
    pairs: &mut Pairs,
) {
    let [olds, news] =
        [(&list.open_olds, &old_identities), (&list.open_news, &new_identities)].map(|(nodes, identities)| {
            nodes
                .iter()
                .zip(identities)
                .filter_map(|(&node, identity)| Some((node, identity.as_ref()?)))
                .collect::<Vec<_>>()
        });
    // Where siblings have the same identity, the unchanged ones find each other first.
    let with_content = |side: usize| move |&(node, identity)| (node, (identity, comparer.meaning(side, node)));
    pair_alike(olds.iter().map(with_content(0)), news.iter().map(with_content(1)), pairs);
    pair_alike(olds.into_iter(), news.into_iter(), pairs);
    let without_identity = |nodes: &[NodeId], identities: &[Option<String>]| {
        nodes.iter().zip(identities).filter(|(_, identity)| identity.is_none()).map(|(&node, _)| node).collect()
    };
    list.open_olds = without_identity(&list.open_olds, &old_identities);
    list.open_news = without_identity(&list.open_news, &new_identities);
}

pub(super) fn pair_equal(list: &mut List, comparer: &Comparer<'_>, pairs: &mut Pairs) {
    let is_equal = |(old, new): &(&NodeId, &NodeId)| comparer.mean_the_same(**old, **new);
    let mut pair = |(&old, &new)| pairs.pair(old, new);
    let (olds, news) = (&list.open_olds[..], &list.open_news[..]);
    let start = olds.iter().zip(news).take_while(is_equal).map(&mut pair).count();
    let (olds, news) = (&olds[start..], &news[start..]);
    let end = olds.iter().rev().zip(news.iter().rev()).take_while(is_equal).map(&mut pair).count();
    let (olds, news) = (&olds[..olds.len() - end], &news[..news.len() - end]);
    if olds.len() == news.len() {
        // Among equal siblings, the one that did not move is the best guess.
        olds.iter().zip(news).filter(is_equal).for_each(pair);
    }
    let has_choice = olds.len() + news.len() > 2;
    list.drop_paired(pairs);
    if has_choice && list.has_both_open() {
        let [old_keys, new_keys] = comparer.keys_of_meaning([&list.open_olds, &list.open_news]);
        pair_alike(list.open_olds.iter().copied().zip(old_keys), list.open_news.iter().copied().zip(new_keys), pairs);
        list.drop_paired(pairs);
    }
}

/// An id that no sibling shares decides: its element is paired by it, or else with none of this list.
pub(super) fn pair_by_strong_id(list: &mut List, versions: Versions<'_>, pairs: &mut Pairs) {
    let [mut olds, mut news] = [(versions.old, &list.open_olds), (versions.new, &list.open_news)]
        .map(|(doc, nodes)| nodes.iter().filter_map(|&node| Some((node, strong_id(doc, node)?))).collect::<Vec<_>>());
    if olds.is_empty() && news.is_empty() {
        return;
    }
    let mut counts = Map::<StrongId<'_>, [usize; 2]>::default();
    olds.iter().for_each(|&(_, id)| counts.entry(id).or_default()[0] += 1);
    news.iter().for_each(|&(_, id)| counts.entry(id).or_default()[1] += 1);
    let mut kinds = [&olds, &news].map(|ids| ids.iter().map(|(_, id)| id.kind).collect::<Set<_>>());
    let paired = list.news.iter().filter(|&&new| list.has_both_open() && pairs.old_of(new).is_some());
    for id in paired.filter_map(|&new| strong_id(versions.new, new)) {
        counts.entry(id).and_modify(|count| *count = count.map(|holders| holders + 1));
        kinds.iter_mut().for_each(|kinds| _ = kinds.insert(id.kind));
    }
    // Ids that one version does not have at all say nothing of its elements.
    let decides = |id: &StrongId<'_>, other_kinds: &Set<usize>, others: &[NodeId]| {
        counts[id].iter().all(|&holders| holders <= 1) && (other_kinds.contains(&id.kind) || others.is_empty())
    };
    olds.retain(|(_, id)| decides(id, &kinds[1], &list.open_news));
    news.retain(|(_, id)| decides(id, &kinds[0], &list.open_olds));
    pair_alike(olds.iter().copied(), news.iter().copied(), pairs);
    for (open, decided) in [(&mut list.open_olds, olds), (&mut list.open_news, news)] {
        let mut decided = decided.into_iter().map(|(node, _)| node).peekable();
        open.retain(|node| decided.next_if_eq(node).is_none());
    }
}

/// Pairs the free elements that have the same key, in their order.
fn pair_alike<K: Hash + Eq>(
    olds: impl Iterator<Item = (NodeId, K)>,
    news: impl Iterator<Item = (NodeId, K)>,
    pairs: &mut Pairs,
) {
    // Most keys have one element, which then needs no queue.
    let mut waiting = Map::<K, (Option<NodeId>, VecDeque<NodeId>)>::default();
    waiting.reserve(olds.size_hint().0);
    for (old, key) in olds.filter(|&(old, _)| pairs.new_of(old).is_none()) {
        waiting.entry(key).and_modify(|(_, later)| later.push_back(old)).or_insert((Some(old), VecDeque::new()));
    }
    for (new, key) in news {
        if pairs.old_of(new).is_none()
            && let Some((first, later)) = waiting.get_mut(&key)
            && let Some(old) = first.take().or_else(|| later.pop_front())
        {
            pairs.pair(old, new);
        }
    }
}
