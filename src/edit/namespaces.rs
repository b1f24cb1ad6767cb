//! Keeps declarations and names in step, so that a document reads back with the namespaces it has.

use compact_str::{CompactString, format_compact};

use crate::error::{Code, Result, quoted, refuse};
use crate::tree::{Document, Kind, NodeId, Transaction};
use crate::xml::{QName, Sink, XML_URI, check_binding, check_chars, is_ncname, split_qname};
use crate::xpath::Namespaces;

/// The bindings in force at some place, outermost first.
#[derive(Default)]
pub(super) struct Bindings(pub Vec<(CompactString, CompactString)>);

impl Bindings {
    pub fn at(doc: &Document, node: NodeId) -> Self {
        let declarations = doc.ancestors_or_self(node).flat_map(|element| doc.declarations(element));
        let mut bindings: Vec<_> =
            declarations.map(|node| (doc.name(node).local.into(), doc.value(node).into())).collect();
        bindings.reverse();
        Self(bindings)
    }

    pub fn uri(&self, prefix: &str) -> Option<&str> {
        let declared = self.0.iter().rfind(|(declared, _)| declared == prefix).map(|(_, uri)| &**uri);
        declared.or(match prefix {
            "" => Some(""),
            "xml" => Some(XML_URI),
            _ => None,
        })
    }

    /// A prefix for a name in `uri`, and whether it has yet to be declared. `wished` wins where it can.
    pub fn prefix_for(&self, kind: Kind, wished: &str, uri: &str) -> (CompactString, bool) {
        if uri.is_empty() {
            return ("".into(), kind == Kind::Element && self.uri("") != Some(""));
        }
        let known = [wished, "xml"].into_iter().chain(self.0.iter().rev().map(|(prefix, _)| &**prefix));
        let mut usable = known.filter(|prefix| kind == Kind::Element || !prefix.is_empty());
        if let Some(prefix) = usable.find(|prefix| self.uri(prefix) == Some(uri)) {
            return (prefix.into(), false);
        }
        let numbered = (1..).map(|number| format_compact!("ns{number}"));
        let mut choices = is_ncname(wished).then(|| wished.into()).into_iter().chain(numbered);
        (choices.find(|prefix| prefix != "xmlns" && self.uri(prefix).is_none()).unwrap_or_default(), true)
    }
}

/// A name chosen for some place, with its declaration still to be added if it needs one.
pub(super) struct NewName {
    prefix: CompactString,
    local: CompactString,
    uri: CompactString,
    undeclared: bool,
}

impl NewName {
    /// Reads `name` at `scope`. A prefix means what `given` says, and else what the document says.
    pub fn read(doc: &Document, scope: NodeId, kind: Kind, name: &str, given: &Namespaces) -> Result<Self> {
        let Some((prefix, local)) = split_qname(name) else { refuse!(BadEdit, "{} is not a valid name", quoted(name)) };
        let uri = match (prefix, given.get(prefix)) {
            ("", _) if kind == Kind::Attribute => Some(""),
            ("", _) | (_, None) => doc.resolve_prefix(scope, prefix),
            (_, Some(uri)) => Some(uri.as_str()),
        };
        let Some(uri) = uri else {
            refuse!(BadEdit, "the prefix {} is not declared; add it to `namespaces`", quoted(prefix))
        };
        Self::choose(doc, scope, kind, QName { prefix, local, uri })
    }

    pub fn choose(doc: &Document, scope: NodeId, kind: Kind, wished: QName<'_>) -> Result<Self> {
        if kind == Kind::Attribute && wished == QName::unqualified("xmlns") {
            refuse!(BadEdit, "`xmlns` declares a namespace, and cannot be an attribute's name");
        }
        let (prefix, undeclared) = Bindings::at(doc, scope).prefix_for(kind, wished.prefix, wished.uri);
        if undeclared {
            check_declaration(&prefix, wished.uri)?;
        }
        if undeclared && prefix.is_empty() {
            refuse!(BadEdit, "a prefix cannot stand for no namespace");
        }
        Ok(Self { prefix, local: wished.local.into(), uri: wished.uri.into(), undeclared })
    }

    pub fn as_qname(&self) -> QName<'_> {
        QName { prefix: &self.prefix, local: &self.local, uri: &self.uri }
    }

    pub fn declare_on(&self, tx: &mut Transaction<'_>, element: NodeId) -> Result<()> {
        if self.undeclared { declare(tx, element, &self.prefix, &self.uri) } else { Ok(()) }
    }
}

pub(super) fn check_declaration(prefix: &str, uri: &str) -> Result<()> {
    check_chars(uri, Code::BadEdit).and_then(|()| check_binding(prefix, uri, Code::BadEdit))
}

pub(super) fn declare(tx: &mut Transaction<'_>, element: NodeId, prefix: &str, uri: &str) -> Result<()> {
    tx.append(element, |builder| builder.namespace(prefix, uri))
}

pub(super) fn add_attribute(tx: &mut Transaction<'_>, element: NodeId, name: QName<'_>, value: &str) -> Result<()> {
    check_chars(value, Code::BadEdit)?;
    check_absent(tx.doc(), element, name)?;
    let name = NewName::choose(tx.doc(), element, Kind::Attribute, name)?;
    name.declare_on(tx, element)?;
    tx.append(element, |builder| builder.attribute(name.as_qname(), value))
}

/// Renames an element or attribute, unless that would give an element the same attribute twice.
pub(super) fn rename(tx: &mut Transaction<'_>, node: NodeId, name: QName<'_>) -> Result<()> {
    let doc = tx.doc();
    if let Some(element) = doc.parent(node).filter(|_| doc.kind(node) == Kind::Attribute)
        && doc.attribute(element, name.local, name.uri) != Some(node)
    {
        check_absent(doc, element, name)?;
    }
    tx.rename(node, name);
    Ok(())
}

fn check_absent(doc: &Document, element: NodeId, name: QName<'_>) -> Result<()> {
    match doc.attribute(element, name.local, name.uri) {
        Some(_) => refuse!(BadEdit, "the element already has the attribute {}", quoted(&name.to_string())),
        None => Ok(()),
    }
}

/// The elements and attributes whose prefix is bound at `element`, or would be by a declaration there.
pub(super) fn nodes_with_prefix(doc: &Document, element: NodeId, prefix: &str) -> Vec<NodeId> {
    let (mut nodes, mut next) = (Vec::new(), Some(element));
    while let Some(node) = next {
        if node != element && doc.declaration(node, prefix).is_some() {
            next = doc.next_outside(node, element);
            continue;
        }
        nodes.extend((doc.name(node).prefix == prefix).then_some(node));
        next = doc.next_in_order(node, element);
    }
    nodes
}
