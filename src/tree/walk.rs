//! Moving about the tree. Nothing here recurses or allocates.

use std::iter::successors;

use super::{Document, Kind, NodeId};

/// A moment of a depth-first walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Visit {
    Enter(NodeId),
    Leave(NodeId),
}

impl Visit {
    #[inline]
    pub fn node(self) -> NodeId {
        let (Self::Enter(node) | Self::Leave(node)) = self;
        node
    }
}

impl Document {
    #[inline]
    pub fn parent(&self, node: NodeId) -> Option<NodeId> {
        self.node(node).parent
    }

    #[inline]
    pub(super) fn first_in_tag(&self, node: NodeId) -> Option<NodeId> {
        self.first_inside(node).filter(|&first| self.kind(first).is_in_tag())
    }

    #[inline]
    pub(super) fn last_in_tag(&self, node: NodeId) -> Option<NodeId> {
        self.node(self.first_in_tag(node)?).previous
    }

    #[inline]
    pub fn first_child(&self, node: NodeId) -> Option<NodeId> {
        let first = self.first_inside(node)?;
        if self.kind(first).is_in_tag() { self.next_beside(self.node(first).previous?) } else { Some(first) }
    }

    #[inline]
    pub fn last_child(&self, node: NodeId) -> Option<NodeId> {
        self.node(self.first_child(node)?).previous
    }

    /// After a child, the next child. After an attribute, the next attribute.
    #[inline]
    pub fn next_sibling(&self, node: NodeId) -> Option<NodeId> {
        self.next_beside(node).filter(|&next| !self.kind(node).is_in_tag() || self.kind(next).is_in_tag())
    }

    #[inline]
    pub fn previous_sibling(&self, node: NodeId) -> Option<NodeId> {
        self.node(node).previous.filter(|&previous| self.next_beside(previous) == Some(node))
    }

    #[inline]
    pub fn children(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        lazy_successors(self.first_child(node), |node| self.next_beside(node))
    }

    /// Attributes and namespace declarations.
    #[inline]
    pub fn tag_nodes(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let inside = lazy_successors(self.first_inside(node), |node| self.next_beside(node));
        inside.take_while(|&node| self.kind(node).is_in_tag())
    }

    #[inline]
    pub fn attributes(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        self.tag_nodes(node).filter(|&node| self.kind(node) == Kind::Attribute)
    }

    #[inline]
    pub fn ancestors(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        successors(self.parent(node), |&node| self.parent(node))
    }

    #[inline]
    pub fn ancestors_or_self(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        successors(Some(node), |&node| self.parent(node))
    }

    pub fn depth(&self, node: NodeId) -> usize {
        self.ancestors(node).count()
    }

    /// False for what a transaction has taken out or not yet put in.
    pub fn is_attached(&self, node: NodeId) -> bool {
        self.ancestors_or_self(node).last() == Some(NodeId::ROOT)
    }

    pub fn root_element(&self) -> Option<NodeId> {
        self.children(NodeId::ROOT).find(|&node| self.kind(node) == Kind::Element)
    }

    /// The first node inside `node` in document order: an attribute, else a child.
    #[inline]
    pub fn first_inside(&self, node: NodeId) -> Option<NodeId> {
        let node = self.node(node);
        NodeId::from_raw(node.payload).filter(|_| node.kind().has_children())
    }

    /// The next node with the same parent in document order, passing from attributes on to children.
    #[inline]
    pub fn next_beside(&self, node: NodeId) -> Option<NodeId> {
        self.node(node).next
    }

    /// The first node after everything inside `node`, without leaving `top`.
    #[inline]
    pub fn next_outside(&self, mut node: NodeId, top: NodeId) -> Option<NodeId> {
        while node != top {
            if let Some(next) = self.next_beside(node) {
                return Some(next);
            }
            node = self.parent(node)?;
        }
        None
    }

    #[inline]
    pub fn next_in_order(&self, node: NodeId, top: NodeId) -> Option<NodeId> {
        self.first_inside(node).or_else(|| self.next_outside(node, top))
    }

    pub fn previous_in_order(&self, node: NodeId) -> Option<NodeId> {
        let parent = self.parent(node)?;
        let beside =
            self.previous_sibling(node).or_else(|| self.last_in_tag(parent).filter(|_| !self.kind(node).is_in_tag()));
        successors(beside, |&node| self.last_child(node).or_else(|| self.last_in_tag(node))).last().or(Some(parent))
    }

    /// `top` and all inside it in document order, attributes and declarations included.
    #[inline]
    pub fn subtree(&self, top: NodeId) -> impl Iterator<Item = NodeId> {
        lazy_successors(Some(top), move |node| self.next_in_order(node, top))
    }

    /// Children, their children and so on, in document order.
    #[inline]
    pub fn descendants(&self, top: NodeId) -> impl Iterator<Item = NodeId> {
        lazy_successors(self.first_child(top), move |node| {
            let onward =
                || self.ancestors_or_self(node).take_while(|&up| up != top).find_map(|up| self.next_beside(up));
            self.first_child(node).or_else(onward)
        })
    }

    /// Enters and leaves each node of [`Self::subtree`].
    #[inline]
    pub fn walk(&self, top: NodeId) -> impl Iterator<Item = Visit> {
        successors(Some(Visit::Enter(top)), move |&visit| match visit {
            Visit::Enter(node) => Some(self.visit_into(node)),
            Visit::Leave(node) => self.visit_after(node, top),
        })
    }

    /// What a walk does after it has entered the node.
    #[inline]
    pub fn visit_into(&self, node: NodeId) -> Visit {
        self.first_inside(node).map_or(Visit::Leave(node), Visit::Enter)
    }

    /// What a walk does after it has left the node, or has passed over it.
    #[inline]
    pub fn visit_after(&self, node: NodeId, top: NodeId) -> Option<Visit> {
        let onward = || self.next_beside(node).map(Visit::Enter).or(self.parent(node).map(Visit::Leave));
        if node == top { None } else { onward() }
    }

    /// Levels of elements in the subtree, its top included.
    pub fn height(&self, top: NodeId) -> usize {
        let levels = self.walk(top).scan(0, |level, visit| {
            match visit {
                Visit::Enter(node) if self.kind(node) == Kind::Element => *level += 1,
                Visit::Leave(node) if self.kind(node) == Kind::Element => *level -= 1,
                _ => {}
            }
            Some(*level)
        });
        levels.max().unwrap_or(0)
    }

    /// The string value, if it is stored in one piece.
    #[inline]
    pub fn simple_value(&self, node: NodeId) -> Option<&str> {
        match self.first_child(node) {
            None => Some(self.value(node)),
            Some(child) => {
                (self.kind(child) == Kind::Text && self.next_beside(child).is_none()).then(|| self.value(child))
            }
        }
    }

    /// The text nodes' values under an element, which together are its string value.
    pub fn text_pieces(&self, node: NodeId) -> impl Iterator<Item = &str> {
        self.descendants(node).filter(|&node| self.kind(node) == Kind::Text).map(|node| self.value(node))
    }
}

/// As `successors`, but it reads no node ahead: a caller that stops early saves a cache miss.
#[inline]
fn lazy_successors(first: Option<NodeId>, step: impl Fn(NodeId) -> Option<NodeId>) -> impl Iterator<Item = NodeId> {
    let (mut current, mut started) = (first, false);
    std::iter::from_fn(move || {
        if std::mem::replace(&mut started, true) {
            current = step(current?);
        }
        current
    })
}
