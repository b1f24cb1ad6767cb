//! The seven JSON edits.

use std::cell::RefCell;

use super::each::apply_each;
use super::namespaces::{self, Bindings, NewName};
use super::rules::Rules;
use super::splice;
use super::target::Found;
use super::vocabulary::{Action, Edit, Position, Target};
use crate::error::{Result, refuse};
use crate::tree::{Kind, NodeId, Place, Tops, Transaction};
use crate::xml::{self, QName};
use crate::xpath::{Dialect, Namespaces, well_known_prefix};

pub(crate) fn apply_edits(tx: &mut Transaction<'_>, rules: &Rules, edits: &[Edit], dialect: Dialect<'_>) -> Result<()> {
    let given = dialect.namespaces;
    apply_each(tx, rules, edits, |tx, edit, targets| {
        let node = match (&edit.target, &edit.action) {
            (Target::Node(id), _) => match tx.doc().by_public_id(*id) {
                Some(node) => node,
                None => refuse!(NoTarget, "the document has no node {id}"),
            },
            (Target::At(at), Action::Set { value }) => match targets.find_or_owner(tx, at, dialect)? {
                Found::Node(node) => node,
                Found::AbsentAttribute { element, local, uri } => {
                    let prefix = given.iter().find(|(prefix, bound)| !prefix.is_empty() && **bound == uri);
                    let prefix = prefix.filter(|_| !uri.is_empty()).map(|(prefix, _)| &**prefix);
                    let prefix = prefix.or_else(|| well_known_prefix(&uri)).unwrap_or_default();
                    return namespaces::add_attribute(tx, element, QName { prefix, local: &local, uri: &uri }, value);
                }
            },
            (Target::At(at), _) => targets.find(tx, at, dialect)?,
        };
        match &edit.action {
            Action::Insert { xml, position } => {
                let place = place_of(tx, node, *position)?;
                let nodes = read_content(tx, place.parent, xml, given)?;
                splice::put(tx, place, &nodes)
            }
            Action::Replace { xml } => {
                let place = splice::beside(tx, node, "replace")?;
                let nodes = read_content(tx, place.parent, xml, given)?;
                tx.detach(node);
                splice::put(tx, place, &nodes)
            }
            Action::Delete => splice::delete(tx, node),
            Action::Set { value } => splice::set(tx, node, value),
            Action::Rename { name } => rename(tx, node, name, given),
            Action::Wrap { name } => wrap(tx, node, name, given),
            Action::Unwrap => unwrap(tx, node),
        }
    })
}

pub(super) fn place_of(tx: &Transaction<'_>, node: NodeId, position: Position) -> Result<Place> {
    let kind = tx.doc().kind(node);
    Ok(match position {
        Position::Append | Position::Prepend if !kind.has_children() => {
            refuse!(BadEdit, "cannot insert into {}", kind.described())
        }
        Position::Append => Place::last_in(node),
        Position::Prepend => Place::first_in(tx.doc(), node),
        Position::Before => Place { before: Some(node), ..splice::beside(tx, node, "insert before")? },
        Position::After => splice::beside(tx, node, "insert after")?,
    })
}

/// Reads `xml` in the scope of `parent`. A prefix that only the command binds is declared on the new elements.
fn read_content(tx: &mut Transaction<'_>, parent: NodeId, xml: &str, given: &Namespaces) -> Result<Tops> {
    let (in_scope, borrowed, limits) = (Bindings::at(tx.doc(), parent), RefCell::new(Vec::new()), tx.limits());
    let outer = |prefix: &str| {
        in_scope.uri(prefix).or_else(|| {
            let binding = given.get_key_value(prefix)?;
            let mut borrowed = borrowed.borrow_mut();
            if !borrowed.contains(&binding) {
                borrowed.push(binding);
            }
            Some(binding.1.as_str())
        })
    };
    let tops = tx.create(parent, |builder| xml::read_fragment(xml, &outer, limits, builder))?;
    for (prefix, uri) in borrowed.take() {
        namespaces::check_declaration(prefix, uri)?;
        declare_where_missing(tx, &tops, prefix, uri)?;
    }
    Ok(tops)
}

fn declare_where_missing(tx: &mut Transaction<'_>, nodes: &[NodeId], prefix: &str, uri: &str) -> Result<()> {
    for &node in nodes {
        if tx.doc().kind(node) == Kind::Element && tx.doc().declaration(node, prefix).is_none() {
            namespaces::declare(tx, node, prefix, uri)?;
        }
    }
    Ok(())
}

fn rename(tx: &mut Transaction<'_>, node: NodeId, name: &str, given: &Namespaces) -> Result<()> {
    let kind = tx.doc().kind(node);
    let element = match (kind, tx.doc().parent(node)) {
        (Kind::Element, _) => node,
        (Kind::Attribute, Some(element)) => element,
        _ => refuse!(BadEdit, "cannot rename {}", kind.described()),
    };
    let name = NewName::read(tx.doc(), element, kind, name, given)?;
    name.declare_on(tx, element)?;
    namespaces::rename(tx, node, name.as_qname())
}

fn wrap(tx: &mut Transaction<'_>, node: NodeId, name: &str, given: &Namespaces) -> Result<()> {
    let place = splice::beside(tx, node, "wrap")?;
    let name = NewName::read(tx.doc(), place.parent, Kind::Element, name, given)?;
    tx.make_room_to_sink(node)?;
    let wrapper = tx.make(place.parent, |builder| builder.start(name.as_qname()))?[0];
    name.declare_on(tx, wrapper)?;
    tx.detach(node);
    splice::put(tx, place, &[wrapper])?;
    tx.attach(node, Place::last_in(wrapper));
    Ok(())
}

fn unwrap(tx: &mut Transaction<'_>, element: NodeId) -> Result<()> {
    let doc = tx.doc();
    if doc.kind(element) != Kind::Element {
        refuse!(BadEdit, "cannot unwrap {}", doc.kind(element).described());
    }
    let place = splice::beside(tx, element, "unwrap")?;
    let children: Vec<_> = doc.children(element).collect();
    let bindings = doc.declarations(element).map(|node| (doc.name(node).local, doc.value(node)));
    let needed = bindings.filter(|&(prefix, uri)| doc.resolve_prefix(place.parent, prefix) != Some(uri));
    for (prefix, uri) in needed.map(|(prefix, uri)| (prefix.to_owned(), uri.to_owned())).collect::<Vec<_>>() {
        declare_where_missing(tx, &children, &prefix, &uri)?;
    }
    for &child in children.iter().rev() {
        tx.detach(child);
    }
    tx.detach(element);
    splice::put(tx, place, &children)
}
