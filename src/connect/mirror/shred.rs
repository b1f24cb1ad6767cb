//! One element as the values in it, each with its place.

use crate::collections::Map;
use crate::error::Result;
use crate::limits::{DEPTH_RANGE, Limits, SIZE_RANGE};
use crate::tree::{Document, Kind, NodeId};
use crate::xml::trim_space;

/// What lies deeper is one value, as XML. Otherwise the paths of a deep element would take the square of its size.
const DEPTH_MAX: usize = 32;

pub(super) struct Object {
    pub node: u64,
    /// Its local name.
    pub name: String,
    pub values: Vec<(Place, String)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Place {
    /// Names as they are written, such as `authors/author/@id`. The last may be `#text` or `#xml`.
    pub path: String,
    /// For each name, which of its kind it is among its siblings, such as `1.2.1`.
    pub position: String,
}

impl Place {
    fn below(&self, name: &str, index: usize) -> Self {
        if self.path.is_empty() {
            return Self { path: name.into(), position: index.to_string() };
        }
        Self { path: format!("{}/{name}", self.path), position: format!("{}.{index}", self.position) }
    }

    pub fn is_first(&self) -> bool {
        self.position.split('.').all(|index| index == "1")
    }

    /// Such as `authors.author[2].@id`.
    pub fn column_name(&self) -> String {
        let step = |(name, index): (&str, &str)| if index == "1" { name.into() } else { format!("{name}[{index}]") };
        self.path.split('/').zip(self.position.split('.')).map(step).collect::<Vec<String>>().join(".")
    }
}

impl Object {
    pub fn of(node: u64, xml: &str) -> Result<Self> {
        let limits =
            Limits { document_bytes_max: *SIZE_RANGE.end(), depth_max: *DEPTH_RANGE.end(), ..Limits::default() };
        let doc = Document::parse(xml, &limits)?;
        let root = doc.root_element().expect("a document has a root");
        let mut this = Self { node, name: doc.local_name(root).into(), values: Vec::new() };
        this.add(&doc, root, Place::default(), 0);
        Ok(this)
    }

    fn add(&mut self, doc: &Document, element: NodeId, place: Place, depth: usize) {
        if depth == DEPTH_MAX {
            return self.values.push((place.below("#xml", 1), doc.to_xml(element)));
        }
        let before = self.values.len();
        for attribute in doc.attributes(element) {
            self.values.push((place.below(&format!("@{}", doc.name(attribute)), 1), doc.value(attribute).into()));
        }
        let of_kind = |kind| doc.children(element).filter(move |&child| doc.kind(child) == kind);
        if of_kind(Kind::Element).next().is_none() {
            let text: String = doc.text_pieces(element).collect();
            // An empty element with nothing else to show for it is the empty string.
            if !text.is_empty() || (self.values.len() == before && depth > 0) {
                self.values.push((if depth == 0 { place.below("#text", 1) } else { place }, text));
            }
            return;
        }
        let is_mixed = of_kind(Kind::Text).any(|text| !is_indentation(doc.value(text))) || keeps_space(doc, element);
        let mut counts = Map::<String, usize>::default();
        for child in doc.children(element) {
            let name = match doc.kind(child) {
                Kind::Element => doc.name(child).to_string(),
                Kind::Text if is_mixed => "#text".into(),
                _ => continue,
            };
            let count = counts.entry(name.clone()).or_default();
            *count += 1;
            match doc.kind(child) {
                Kind::Text => self.values.push((place.below(&name, *count), doc.value(child).into())),
                _ => self.add(doc, child, place.below(&name, *count), depth + 1),
            }
        }
    }
}

/// A space between two elements on one line, as in `<b>red</b> <i>wine</i>`, is content.
fn is_indentation(text: &str) -> bool {
    trim_space(text).is_empty() && text.contains('\n')
}

fn keeps_space(doc: &Document, element: NodeId) -> bool {
    let attributes = doc.ancestors_or_self(element).flat_map(|node| doc.attributes(node));
    let mut settings =
        attributes.filter(|&it| doc.local_name(it) == "space" && doc.name(it).to_string() == "xml:space");
    settings.next().is_some_and(|nearest| doc.value(nearest) == "preserve")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_indentation_is_left_out() {
        let texts = |xml| Object::of(1, xml).unwrap().values.into_iter().map(|(_, text)| text).collect::<String>();
        assert_eq!(texts("<p>\n <b>red</b>\n <i>wine</i>\n</p>"), "redwine");
        assert_eq!(texts("<p><b>red</b> <i>wine</i></p>"), "red wine");
        assert_eq!(texts("<p xml:space='preserve'><q><b>red</b>\n<i>wine</i></q></p>"), "preservered\nwine");
    }
}
