//! Does a stored edit again. New nodes get the ids that they had, however this version would have chosen them.

use super::change::{Place, Transaction};
use super::node::Node;
use super::observer::Unobserved;
use super::stored::name_from_stored;
use super::{Document, NodeId};
use crate::limits::Limits;
use crate::record::{Nodes, Primitive};

impl Document {
    /// For a document that is being recovered, and so has no indexes or probes. Call [`Self::finish_redoing`] after
    /// the last edit.
    pub fn redo(&mut self, primitives: &[Primitive]) {
        let (mut observer, limits) = (Unobserved, Limits::default());
        let mut tx = Transaction::begin(self, &mut observer, &limits);
        for primitive in primitives {
            match *primitive {
                Primitive::Create(ref nodes) => tx.recreate(nodes),
                Primitive::Attach { node, parent, before } => {
                    let place = Place { parent: NodeId::from_slot(parent), before: before.map(NodeId::from_slot) };
                    tx.attach(NodeId::from_slot(node), place);
                }
                Primitive::Detach { node } => drop(tx.detach(NodeId::from_slot(node))),
                Primitive::SetValue { node, ref value } => tx.set_value(NodeId::from_slot(node), value),
                Primitive::Rename { node, ref name } => tx.rename(NodeId::from_slot(node), name_from_stored(name)),
                Primitive::SetIdAttributes(ref declared) => tx.set_id_attributes(declared),
            }
        }
        tx.finish().commit(self, &mut Unobserved);
    }

    pub fn finish_redoing(&mut self) {
        self.depth_bound = self.height(NodeId::ROOT);
    }

    /// Takes the slot off the list of vacant ones, or adds it to the arena.
    fn claim_slot(&mut self, node: NodeId) {
        if node.index() < self.nodes.len() {
            let place = self.vacant.iter().rposition(|&vacant| vacant == node);
            self.vacant.remove(place.expect("a stored edit creates nodes in vacant slots"));
            return;
        }
        // Slots that are skipped count as used once, since an unused slot is always the arena's last.
        let skipped = (self.nodes.len()..node.index()).map(NodeId::from_index);
        self.nodes.resize(node.index() + 1, Node::vacant());
        for skipped in skipped {
            self.set_generation(skipped, 1);
            self.vacant.push(skipped);
        }
    }
}

impl Transaction<'_> {
    fn recreate(&mut self, nodes: &Nodes) {
        self.doc.order_for_change();
        self.doc.restore_nodes(nodes, Vec::new(), |doc, node| {
            doc.claim_slot(node);
            self.journal.created.push(node);
        });
    }
}
