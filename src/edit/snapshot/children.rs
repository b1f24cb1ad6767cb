//! The children of an old and a new element. Going from each child to the next waits for memory every time, so the
//! lists of wide parents are made once, and side by side.

use std::cell::RefCell;
use std::rc::Rc;

use crate::collections::Map;
use crate::edit::identity::Versions;
use crate::tree::{NodeId, WIDE};

/// The old and the new.
pub(super) type Children = Rc<[Vec<NodeId>; 2]>;

#[derive(Default)]
pub(super) struct ChildLists {
    of_wide: RefCell<Map<(NodeId, NodeId), Children>>,
    /// It is filled again once nobody else holds it.
    latest: RefCell<Children>,
}

impl ChildLists {
    pub fn of(&self, versions: Versions<'_>, old: NodeId, new: NodeId) -> Children {
        if let Some(known) = self.of_wide.borrow().get(&(old, new)) {
            return known.clone();
        }
        let mut latest = self.latest.borrow_mut();
        if Rc::strong_count(&latest) > 1 {
            *latest = Children::default();
        }
        let [olds, news] = Rc::make_mut(&mut latest);
        olds.clear();
        news.clear();
        let mut next = (versions.old.first_child(old), versions.new.first_child(new));
        while next != (None, None) {
            olds.extend(next.0);
            news.extend(next.1);
            next = (
                next.0.and_then(|old| versions.old.next_beside(old)),
                next.1.and_then(|new| versions.new.next_beside(new)),
            );
        }
        if olds.len().max(news.len()) > WIDE {
            self.of_wide.borrow_mut().insert((old, new), latest.clone());
        }
        latest.clone()
    }

    /// For when the old version has lost some.
    pub fn forget(&self) {
        self.of_wide.borrow_mut().clear();
    }
}
