//! The namespace bindings in force while reading.

use compact_str::CompactString;

use crate::collections::{Map, keyed_hash};
use crate::error::{Code, Error, Result, quoted};

pub(crate) const XML_URI: &str = "http://www.w3.org/XML/1998/namespace";
const XMLNS_URI: &str = "http://www.w3.org/2000/xmlns/";

/// Answers for prefixes that the text being read does not declare itself.
pub(crate) type OuterScope<'a> = &'a dyn Fn(&str) -> Option<&'a str>;

pub(super) struct Scope<'a> {
    outer: OuterScope<'a>,
    outer_default: &'a str,
    /// Most documents have no other, so the default namespace stays out of the table.
    defaults: Vec<CompactString>,
    prefixed: Option<Map<CompactString, Vec<CompactString>>>,
    /// Each declaration in force, with the depth of its element and the fingerprint from before it.
    declared: Vec<(usize, CompactString, u64)>,
    fingerprint: u64,
}

impl<'a> Scope<'a> {
    pub fn new(outer: OuterScope<'a>, dtd_fingerprint: u64) -> Self {
        let (outer_default, fingerprint) = (outer("").unwrap_or(""), keyed_hash(dtd_fingerprint));
        Self { outer, outer_default, defaults: Vec::new(), prefixed: None, declared: Vec::new(), fingerprint }
    }

    /// A keyed hash of the DTD and of the text's own declarations that are in force.
    #[inline]
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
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
        self.declared.push((depth, prefix.into(), self.fingerprint));
        self.fingerprint = keyed_hash((self.fingerprint, prefix, uri));
        Ok(())
    }

    /// Ends the declarations of the element at `depth`.
    #[inline]
    pub fn leave(&mut self, depth: usize) {
        while self.declared.last().is_some_and(|&(declared_at, ..)| declared_at == depth) {
            self.undeclare_last();
        }
    }

    #[inline(never)]
    fn undeclare_last(&mut self) {
        if let Some((_, prefix, fingerprint)) = self.declared.pop() {
            self.stack(&prefix).pop();
            self.fingerprint = fingerprint;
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
