//! The namespace bindings in force while reading.

use compact_str::CompactString;

use crate::collections::Map;
use crate::error::{Code, Error, Result, quoted};

pub(crate) const XML_URI: &str = "http://www.w3.org/XML/1998/namespace";
const XMLNS_URI: &str = "http://www.w3.org/2000/xmlns/";

/// Answers for prefixes that the text being read does not declare itself.
pub(crate) type OuterScope<'a> = &'a dyn Fn(&str) -> Option<&'a str>;

pub(super) struct Scope<'a> {
    outer: OuterScope<'a>,
    outer_default: &'a str,
    /// The default namespace is asked for at every element, so it stays out of the table.
    defaults: Vec<CompactString>,
    prefixed: Option<Map<CompactString, Vec<CompactString>>>,
    /// Each declaration in force, with the depth of its element.
    declared: Vec<(usize, CompactString)>,
}

impl<'a> Scope<'a> {
    pub fn new(outer: OuterScope<'a>) -> Self {
        let outer_default = outer("").unwrap_or("");
        Self { outer, outer_default, defaults: Vec::new(), prefixed: None, declared: Vec::new() }
    }

    fn stack(&mut self, prefix: &str) -> &mut Vec<CompactString> {
        match prefix {
            "" => &mut self.defaults,
            _ => self.prefixed.get_or_insert_default().entry(prefix.into()).or_default(),
        }
    }

    pub fn declare(&mut self, depth: usize, prefix: &str, uri: &str) -> Result<()> {
        check_binding(prefix, uri, Code::BadXml)?;
        self.stack(prefix).push(uri.into());
        self.declared.push((depth, prefix.into()));
        Ok(())
    }

    /// Ends the declarations of the element at `depth`.
    #[inline]
    pub fn leave(&mut self, depth: usize) {
        while let Some((_, prefix)) = self.declared.pop_if(|(declared_at, _)| *declared_at == depth) {
            self.stack(&prefix).pop();
        }
    }

    #[inline]
    pub fn default_uri(&self) -> &str {
        self.defaults.last().map_or(self.outer_default, |uri| uri)
    }

    pub fn uri(&self, prefix: &str) -> Result<&str> {
        let own = self.prefixed.as_ref().and_then(|table| table.get(prefix)?.last());
        let uri = if prefix == "xml" { Some(XML_URI) } else { own.map(|uri| &**uri).or_else(|| (self.outer)(prefix)) };
        uri.ok_or_else(|| Error::new(Code::BadXml, format!("the prefix {} is not declared", quoted(prefix))))
    }
}

/// Refuses the bindings that Namespaces in XML 1.0 forbids.
pub(crate) fn check_binding(prefix: &str, uri: &str, code: Code) -> Result<()> {
    let fault = match (prefix, uri) {
        ("xml", XML_URI) | ("", "") => return Ok(()),
        ("xml" | "xmlns", _) => format!("the prefix {} is reserved", quoted(prefix)),
        (_, XML_URI | XMLNS_URI) => format!("the namespace {uri} is reserved"),
        (_, "") => format!("the prefix {} cannot be bound to an empty namespace", quoted(prefix)),
        _ => return Ok(()),
    };
    Err(Error::new(code, fault))
}
