//! Patches written in XML: RFC 5261, RFC 7351 and DASH MPD patches.

use super::apply::place_of;
use super::each::apply_each;
use super::namespaces::{self, Bindings};
use super::rules::Rules;
use super::splice::is_blank;
use super::target::{Found, Targets};
use super::transplant::Transplant;
use super::vocabulary::Position;
use super::{dash, splice};
use crate::error::{Result, quoted, refuse};
use crate::tree::{Document, Kind, NodeId, Transaction};
use crate::xml::{QName, is_ncname, split_qname, trim_space};
use crate::xpath::{Dialect, Namespaces};

const RFC_7351_URI: &str = "urn:ietf:rfc:7351";

/// `given` binds prefixes that the patch's selectors use without declaring them.
pub(crate) fn apply_xml_patch(tx: &mut Transaction<'_>, rules: &Rules, text: &str, given: Dialect<'_>) -> Result<()> {
    let patch = Document::parse(text, tx.limits())?;
    let (Some(root), Some(target_root)) = (patch.root_element(), tx.doc().root_element()) else {
        unreachable!("a document has a root element");
    };
    let mpd_uri = dash::is_mpd_patch(&patch, root).then(|| tx.doc().name(target_root).uri.to_owned());
    if mpd_uri.is_some() {
        dash::check_fit(&patch, root, tx.doc(), target_root)?;
    }
    if patch.children(root).any(|node| patch.kind(node) == Kind::Text && !is_blank(&patch, node)) {
        refuse!(BadEdit, "a patch holds `add`, `replace` and `remove` elements, and no text of its own");
    }
    let elements: Vec<_> = patch.children(root).filter(|&node| patch.kind(node) == Kind::Element).collect();
    apply_each(tx, rules, &elements, |tx, &element, targets| {
        let mut operation = Operation {
            patch: &patch,
            element,
            mpd_uri: mpd_uri.as_deref(),
            namespaces: given.namespaces.clone(),
            given,
        };
        operation.bind_prefixes();
        operation.apply(tx, targets)
    })
}

struct Operation<'a> {
    patch: &'a Document,
    element: NodeId,
    /// The manifest's namespace, in an MPD patch.
    mpd_uri: Option<&'a str>,
    namespaces: Namespaces,
    given: Dialect<'a>,
}

impl Operation<'_> {
    fn bind_prefixes(&mut self) {
        let bindings = Bindings::at(self.patch, self.element);
        let default = bindings.uri("").filter(|&uri| uri != RFC_7351_URI).unwrap_or_default();
        let default = self.mpd_uri.unwrap_or(default).to_owned();
        self.namespaces.extend(bindings.0.into_iter().map(|(prefix, uri)| (prefix.into(), uri.into())));
        self.namespaces.insert(String::new(), default);
    }

    fn setting(&self, name: &str) -> Option<&str> {
        self.patch.attribute(self.element, name, "").map(|node| self.patch.value(node))
    }

    fn apply(&self, tx: &mut Transaction<'_>, targets: &mut Targets<'_>) -> Result<()> {
        let verb = self.patch.name(self.element).local;
        if !matches!(verb, "add" | "replace" | "remove") {
            refuse!(
                BadEdit,
                "{} is not `add`, `replace` or `remove`; for a partial document, ask for `merge`",
                quoted(verb)
            );
        }
        let Some(selector) = self.setting("sel") else { refuse!(BadEdit, "`{verb}` needs a `sel` attribute") };
        let dialect = Dialect { namespaces: &self.namespaces, starts_anywhere: false, ..self.given };
        if let Some((owner, prefix)) = selector.rsplit_once("/namespace::").filter(|(_, prefix)| is_ncname(prefix)) {
            let element = targets.find(tx, owner, dialect)?;
            let Some(declaration) = tx.doc().declaration(element, prefix) else {
                refuse!(NoTarget, "{} does not itself declare the prefix {}", quoted(owner), quoted(prefix));
            };
            return self.change_declaration(tx, verb, element, declaration);
        }
        let node = match verb {
            "add" if self.mpd_uri.is_some() => match targets.find_or_owner(tx, selector, dialect)? {
                Found::Node(node) if tx.doc().kind(node) == Kind::Attribute => return self.replace(tx, node),
                Found::Node(node) => node,
                Found::AbsentAttribute { element, local, uri } => {
                    let prefix =
                        selector.rsplit_once('@').and_then(|(_, name)| split_qname(name)).unwrap_or_default().0;
                    return namespaces::add_attribute(
                        tx,
                        element,
                        QName { prefix, local: &local, uri: &uri },
                        self.text()?,
                    );
                }
            },
            _ => targets.find(tx, selector, dialect)?,
        };
        match verb {
            "add" => self.add(tx, node),
            "replace" => self.replace(tx, node),
            _ => self.remove(tx, node),
        }
    }

    fn add(&self, tx: &mut Transaction<'_>, node: NodeId) -> Result<()> {
        if let Some(kind) = self.setting("type") {
            return self.add_to_tag(tx, node, kind);
        }
        let position = match self.setting("pos") {
            None => Position::Append,
            Some("prepend") => Position::Prepend,
            Some("before") => Position::Before,
            Some("after") => Position::After,
            Some(other) => refuse!(BadEdit, "`pos` is before, after or prepend, not {}", quoted(other)),
        };
        let place = place_of(tx, node, position)?;
        let nodes = self.copy(tx, place.parent, self.patch.children(self.element))?;
        splice::put(tx, place, &nodes)
    }

    fn add_to_tag(&self, tx: &mut Transaction<'_>, element: NodeId, kind: &str) -> Result<()> {
        if tx.doc().kind(element) != Kind::Element {
            refuse!(BadEdit, "cannot add {} to {}", quoted(kind), tx.doc().kind(element).described());
        }
        if let Some((prefix, local)) = kind.strip_prefix('@').and_then(split_qname) {
            let uri = if prefix.is_empty() { Some("") } else { self.patch.resolve_prefix(self.element, prefix) };
            let Some(uri) = uri else { refuse!(BadEdit, "the prefix {} is not declared in the patch", quoted(prefix)) };
            return namespaces::add_attribute(tx, element, QName { prefix, local, uri }, self.text()?);
        }
        let Some(prefix) = kind.strip_prefix("namespace::").filter(|prefix| is_ncname(prefix)) else {
            refuse!(BadEdit, "`type` is @name or namespace::prefix, not {}", quoted(kind));
        };
        if tx.doc().declaration(element, prefix).is_some() {
            refuse!(BadEdit, "the element already declares the prefix {}", quoted(prefix));
        }
        rebind(tx, element, prefix, self.text()?)?;
        namespaces::declare(tx, element, prefix, self.text()?)
    }

    fn replace(&self, tx: &mut Transaction<'_>, node: NodeId) -> Result<()> {
        let kind = tx.doc().kind(node);
        if matches!(kind, Kind::Attribute | Kind::Text) {
            return splice::set(tx, node, self.text()?);
        }
        let place = splice::beside(tx, node, "replace")?;
        let content: Vec<_> = self.patch.children(self.element).filter(|&node| !is_blank(self.patch, node)).collect();
        if !matches!(content[..], [only] if self.patch.kind(only) == kind) {
            refuse!(BadEdit, "{} must be replaced by exactly one node of its kind", kind.described());
        }
        let nodes = self.copy(tx, place.parent, content)?;
        tx.detach(node);
        splice::put(tx, place, &nodes)
    }

    fn remove(&self, tx: &mut Transaction<'_>, node: NodeId) -> Result<()> {
        let doc = tx.doc();
        let (before, after) = (("before", doc.previous_sibling(node)), ("after", doc.next_sibling(node)));
        let sides = match self.setting("ws") {
            None => return splice::delete(tx, node),
            Some(_) if matches!(doc.kind(node), Kind::Attribute | Kind::Text) => {
                refuse!(BadEdit, "`ws` does not apply to {}", doc.kind(node).described())
            }
            Some("before") => vec![before],
            Some("after") => vec![after],
            Some("both") => vec![before, after],
            Some(other) => refuse!(BadEdit, "`ws` is before, after or both, not {}", quoted(other)),
        };
        for (side, neighbour) in sides {
            match neighbour.filter(|&neighbour| is_blank(tx.doc(), neighbour)) {
                Some(blank) => tx.detach(blank),
                None => refuse!(BadEdit, "`ws` asks to remove white space {side} the node, but there is none"),
            };
        }
        splice::delete(tx, node)
    }

    fn change_declaration(
        &self,
        tx: &mut Transaction<'_>,
        verb: &str,
        element: NodeId,
        declaration: NodeId,
    ) -> Result<()> {
        let doc = tx.doc();
        let prefix = doc.name(declaration).local.to_owned();
        if verb == "replace" {
            rebind(tx, element, &prefix, self.text()?)?;
            tx.set_value(declaration, self.text()?);
            return Ok(());
        }
        if verb == "add" || self.setting("ws").is_some() {
            refuse!(BadEdit, "a namespace declaration can only be replaced, or removed without `ws`");
        }
        let outer = doc.parent(element).and_then(|parent| doc.resolve_prefix(parent, &prefix));
        if outer != Some(doc.value(declaration)) && !namespaces::nodes_with_prefix(doc, element, &prefix).is_empty() {
            refuse!(BadEdit, "the prefix {} is still in use", quoted(&prefix));
        }
        splice::delete(tx, declaration)
    }

    /// The operation's content, where only text will do.
    fn text(&self) -> Result<&str> {
        match self.patch.simple_value(self.element) {
            Some(text) if self.mpd_uri.is_some() => Ok(trim_space(text)),
            Some(text) => Ok(text),
            None => refuse!(BadEdit, "the content of this operation must be text only"),
        }
    }
}

impl Transplant for Operation<'_> {
    fn source(&self) -> &Document {
        self.patch
    }

    fn meant<'a>(&'a self, uri: &'a str) -> &'a str {
        match self.mpd_uri {
            Some(mpd_uri) if [self.patch.name(self.element).uri, ""].contains(&uri) => mpd_uri,
            None if uri == RFC_7351_URI => "",
            _ => uri,
        }
    }
}

/// Moves the names that use `prefix` at `element` into the namespace `uri`.
fn rebind(tx: &mut Transaction<'_>, element: NodeId, prefix: &str, uri: &str) -> Result<()> {
    namespaces::check_declaration(prefix, uri)?;
    for node in namespaces::nodes_with_prefix(tx.doc(), element, prefix) {
        let local = tx.doc().name(node).local.to_owned();
        namespaces::rename(tx, node, QName { prefix, local: &local, uri })?;
    }
    Ok(())
}
