//! Takes a step backwards: from a node to those from which the step leads to it.

use std::iter::successors;

use crate::tree::{Document, Kind, NodeId, NodeTest};
use crate::xpath::{Axis, End, ReadId, Reads, Source, Step, Window};

/// A window of more siblings than this is not followed from node to node.
pub(super) const WINDOW_MAX: usize = 8;

/// Whether [`each_origin`] knows the axis.
pub(super) fn is_reversible(axis: Axis) -> bool {
    !matches!(axis, Axis::Following | Axis::Preceding)
}

/// Passes on the nodes that have `node` on their axis, until `each` says true. Among siblings, it goes no further than
/// so many that pass the test in `until`.
pub(super) fn each_origin(
    doc: &Document,
    node: NodeId,
    axis: Axis,
    until: Option<(&NodeTest, usize)>,
    each: &mut dyn FnMut(NodeId) -> bool,
) {
    let is_in_tag = doc.kind(node).is_in_tag();
    match axis {
        Axis::Itself => each(node),
        Axis::DescendantOrSelf => each(node) || (!is_in_tag && doc.ancestors(node).any(each)),
        Axis::Parent => doc.attributes(node).chain(doc.children(node)).any(each),
        Axis::Ancestor => doc.subtree(node).skip(1).any(each),
        Axis::AncestorOrSelf => doc.subtree(node).any(each),
        _ if is_in_tag != axis.is_attribute() => false,
        Axis::Child | Axis::Attribute => doc.parent(node).is_some_and(each),
        Axis::Descendant | Axis::DescendantAttribute => doc.ancestors(node).any(each),
        Axis::FollowingSibling | Axis::PrecedingSibling => {
            let back =
                |&node: &NodeId| if axis.is_reverse() { doc.next_sibling(node) } else { doc.previous_sibling(node) };
            let mut passed = 0;
            successors(back(&node), back).any(|sibling| {
                passed += usize::from(until.is_some_and(|(test, _)| doc.passes(test, sibling)));
                each(sibling) || until.is_some_and(|(_, count)| passed == count)
            })
        }
        Axis::Following | Axis::Preceding => unreachable!("{axis:?} is not reversible"),
    };
}

/// For `following-sibling::a[2]`: it is not looking past two `a`s.
pub(super) fn reach_among_siblings(step: &Step) -> Option<(&NodeTest, usize)> {
    let window = Window::of(step.predicates.first()?)?;
    (step.axis.is_sideways() && window.end == End::First).then_some((&step.test, window.size))
}

/// Notes what it takes to find the origins of a node that pass the test, and returns their read.
pub(super) fn mirror_reads(reads: &mut Reads, from: ReadId, test: &NodeTest, step: &Step) -> ReadId {
    let (content, attributes) = match step.axis {
        Axis::Child | Axis::Attribute => (Axis::Parent, None),
        Axis::Descendant | Axis::DescendantAttribute => (Axis::Ancestor, None),
        Axis::DescendantOrSelf => (Axis::AncestorOrSelf, None),
        Axis::Parent => (Axis::Child, Some(Axis::Attribute)),
        Axis::Ancestor => (Axis::Descendant, Some(Axis::DescendantAttribute)),
        Axis::AncestorOrSelf => (Axis::DescendantOrSelf, Some(Axis::DescendantAttribute)),
        Axis::FollowingSibling => (Axis::PrecedingSibling, None),
        Axis::PrecedingSibling => (Axis::FollowingSibling, None),
        Axis::Itself | Axis::Following | Axis::Preceding => (step.axis, None),
    };
    // One more, for the node that a newcomer pushes out of reach.
    let until = reach_among_siblings(step).map(|(test, count)| (test.clone(), count + 1));
    let mut origins = reads.add(Source::Step { from, axis: content, until }, test.clone());
    if let Some(axis) = attributes.filter(|_| test.kinds.contains(Kind::Attribute)) {
        let attributes = reads.add_step(from, axis, test);
        origins = reads.joined([origins, attributes].into());
    }
    match &step.predicates[..] {
        [] => {}
        // Whether a child is among the first few depends on the few before it, and not on all its siblings.
        [only] if step.axis == Axis::Child && Window::of(only).is_some_and(|window| window.size <= WINDOW_MAX) => {
            let Window { end, size, .. } = Window::of(only).expect("it has a window");
            let axis = if end == End::First { Axis::PrecedingSibling } else { Axis::FollowingSibling };
            reads.add(Source::Step { from, axis, until: Some((step.test.clone(), size)) }, step.test.clone());
        }
        _ => drop(reads.follow(std::slice::from_ref(step), origins)),
    }
    origins
}
