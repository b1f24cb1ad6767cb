//! Nodes as text: their XML, their summary, and the path that selects them.

use std::fmt::Write;

use compact_str::ToCompactString;

use super::{Document, Kind, NodeId, Visit};
use crate::collections::Set;
use crate::xml::{XML_URI, escape_attribute, escape_text};

const STEP_BYTES_TYPICAL: usize = 12;

impl Document {
    /// XML that means the same on its own: an element carries the declarations that it inherits.
    pub fn to_xml(&self, top: NodeId) -> String {
        let mut out = String::new();
        if top == NodeId::ROOT {
            self.write_doctype(&mut out);
        }
        let mut tag_is_open = false;
        for visit in self.walk(top) {
            match visit {
                Visit::Enter(node) if self.kind(node).is_in_tag() => {
                    out.extend((node != top).then_some(' '));
                    self.write_node(node, &mut out);
                }
                Visit::Enter(node) => {
                    out.extend(tag_is_open.then_some('>'));
                    self.write_node(node, &mut out);
                    tag_is_open = self.kind(node) == Kind::Element;
                    if tag_is_open && node == top {
                        self.write_inherited(top, &mut out);
                    }
                }
                Visit::Leave(node) if self.kind(node) == Kind::Element => {
                    let _ = if tag_is_open { write!(out, "/>") } else { write!(out, "</{}>", self.name(node)) };
                    tag_is_open = false;
                }
                Visit::Leave(_) => {}
            }
        }
        out
    }

    /// Entities and defaults are applied already. Of the DTD, only what `id()` reads still has a meaning.
    fn write_doctype(&self, out: &mut String) {
        let Some(root) = self.root_element().filter(|_| !self.id_attributes.is_empty()) else { return };
        let _ = write!(out, "<!DOCTYPE {} [", self.name(root));
        for (element, attribute) in &self.id_attributes {
            let _ = write!(out, "<!ATTLIST {element} {attribute} ID #IMPLIED>");
        }
        out.push_str("]>");
    }

    fn write_inherited(&self, top: NodeId, out: &mut String) {
        let mut seen = Set::default();
        for element in self.ancestors_or_self(top) {
            for declaration in self.declarations(element) {
                if seen.insert(self.name(declaration).local) && element != top && !self.value(declaration).is_empty() {
                    out.push(' ');
                    self.write_node(declaration, out);
                }
            }
        }
    }

    fn write_node(&self, node: NodeId, out: &mut String) {
        let (kind, name, value) = (self.kind(node), self.name(node), self.value(node));
        let _ = match kind {
            Kind::Root | Kind::Vacant => return,
            Kind::Text => return escape_text(value, out),
            Kind::Element => write!(out, "<{name}"),
            Kind::Attribute => write!(out, "{name}=\""),
            Kind::Namespace if name.local.is_empty() => write!(out, "xmlns=\""),
            Kind::Namespace => write!(out, "xmlns:{name}=\""),
            Kind::Comment => write!(out, "<!--{value}-->"),
            Kind::Instruction if value.is_empty() => write!(out, "<?{name}?>"),
            Kind::Instruction => write!(out, "<?{name} {value}?>"),
        };
        if kind.is_in_tag() {
            escape_attribute(value, out);
            out.push('"');
        }
    }

    /// The start of the node's text on one line, for people to read. It costs the same for a node of any size.
    pub fn summary(&self, top: NodeId) -> String {
        const CHARS_MAX: usize = 200;
        const NODES_MAX: usize = 1000;
        const PIECE_BYTES_MAX: usize = 4096;
        let texts = self.descendants(top).take(NODES_MAX).filter(|&node| self.kind(node) == Kind::Text);
        let pieces = [top].into_iter().chain(texts).map(|node| self.value(node));
        let words =
            pieces.flat_map(|piece| piece[..piece.floor_char_boundary(PIECE_BYTES_MAX)].split_ascii_whitespace());
        let mut chars = words.flat_map(|word| [' '].into_iter().chain(word.chars())).skip(1);
        let mut summary: String = chars.by_ref().take(CHARS_MAX).collect();
        summary.extend(chars.next().map(|_| '…'));
        summary
    }

    /// A pattern of local names and positions that selects this node alone.
    pub fn path(&self, node: NodeId) -> String {
        let mut steps: smallvec::SmallVec<[NodeId; 16]> = self.ancestors_or_self(node).collect();
        steps.pop();
        let mut path = String::with_capacity(STEP_BYTES_TYPICAL * steps.len());
        path.extend(steps.is_empty().then_some('/'));
        for &step in steps.iter().rev() {
            let test = match self.kind(step) {
                Kind::Attribute => {
                    self.write_attribute_step(step, &mut path);
                    continue;
                }
                Kind::Text => "text()",
                Kind::Comment => "comment()",
                Kind::Instruction => "processing-instruction()",
                _ => self.name(step).local,
            };
            path.extend(["/", test, "[", &self.position(step).to_compact_string(), "]"]);
        }
        path
    }

    fn write_attribute_step(&self, attribute: NodeId, path: &mut String) {
        let name = self.name(attribute);
        let _ = match name.uri {
            "" | XML_URI => write!(path, "/@{name}"),
            _ => {
                let before = self.parent(attribute).into_iter().flat_map(|element| self.attributes(element));
                let namesakes = before
                    .take_while(|&other| other != attribute)
                    .filter(|&other| self.name(other).local == name.local);
                write!(path, "/@*:{}[{}]", name.local, namesakes.count() + 1)
            }
        };
    }
}
