//! Copies content from a patch into a document, with the prefixes that the document has at its new place.

use compact_str::CompactString;

use super::namespaces::Bindings;
use crate::error::Result;
use crate::tree::{Builder, Document, Kind, NodeId, Tops, Transaction, Visit};
use crate::xml::{QName, Sink};

pub(super) trait Transplant {
    fn source(&self) -> &Document;

    /// The namespace that an element gets which has this one in the source.
    fn meant<'a>(&'a self, uri: &'a str) -> &'a str {
        uri
    }

    /// What is not kept is left out with all inside it.
    fn keeps(&self, _node: NodeId) -> bool {
        true
    }

    /// The copies have no parent yet.
    fn copy(&self, tx: &mut Transaction<'_>, parent: NodeId, tops: impl IntoIterator<Item = NodeId>) -> Result<Tops> {
        let (source, mut bindings) = (self.source(), Bindings::at(tx.doc(), parent));
        let (mut outer_lengths, mut skipped) = (Vec::new(), None);
        tx.make(parent, |builder| {
            for visit in tops.into_iter().flat_map(|top| source.walk(top)) {
                match visit {
                    Visit::Leave(node) if skipped == Some(node) => skipped = None,
                    _ if skipped.is_some() => {}
                    Visit::Enter(node) if !self.keeps(node) => skipped = Some(node),
                    Visit::Enter(node) if source.kind(node) == Kind::Element => {
                        outer_lengths.push(bindings.0.len());
                        self.copy_tag(node, &mut bindings, builder);
                    }
                    Visit::Enter(node) if source.kind(node) == Kind::Text => builder.text(source.value(node)),
                    Visit::Enter(node) if !source.kind(node).is_in_tag() => builder.copy_node(source, node),
                    Visit::Leave(node) if source.kind(node) == Kind::Element => {
                        bindings.0.truncate(outer_lengths.pop().unwrap_or_default());
                        builder.end();
                    }
                    _ => {}
                }
            }
        })
    }

    fn copy_tag(&self, element: NodeId, bindings: &mut Bindings, builder: &mut Builder<'_>) {
        let (source, inherited) = (self.source(), bindings.0.len());
        let declarations = source.declarations(element).filter(|&node| self.keeps(node));
        bindings.0.extend(declarations.map(|node| match (source.name(node).local, source.value(node)) {
            ("", uri) => ("".into(), self.meant(uri).into()),
            (prefix, uri) => (prefix.into(), uri.into()),
        }));
        let mut prefix_for = |kind, name: QName<'_>| -> CompactString {
            let (mut prefix, undeclared) = bindings.prefix_for(kind, name.prefix, name.uri);
            if undeclared {
                // A new element may hide an outer binding, since nothing old lies inside it.
                prefix = if kind == Kind::Element && !name.uri.is_empty() { name.prefix.into() } else { prefix };
                let own = bindings.0.split_off(inherited);
                bindings.0.extend(own.into_iter().filter(|(declared, _)| *declared != prefix));
                bindings.0.push((prefix.clone(), name.uri.into()));
            }
            prefix
        };
        let name = QName { uri: self.meant(source.name(element).uri), ..source.name(element) };
        builder.start(QName { prefix: &prefix_for(Kind::Element, name), ..name });
        for attribute in source.attributes(element).filter(|&node| self.keeps(node)) {
            let name = source.name(attribute);
            builder.attribute(QName { prefix: &prefix_for(Kind::Attribute, name), ..name }, source.value(attribute));
        }
        bindings.0[inherited..].iter().for_each(|(prefix, uri)| builder.namespace(prefix, uri));
    }
}
