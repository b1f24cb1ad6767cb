//! What the reader hands on, and to whom.

/// A name with its namespace resolved. An absent prefix or namespace is the empty string.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct QName<'a> {
    pub prefix: &'a str,
    pub local: &'a str,
    pub uri: &'a str,
}

impl<'a> QName<'a> {
    pub fn unqualified(local: &'a str) -> Self {
        Self { prefix: "", local, uri: "" }
    }
}

impl std::fmt::Display for QName<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if !self.prefix.is_empty() {
            f.write_str(self.prefix)?;
            f.write_str(":")?;
        }
        f.write_str(self.local)
    }
}

/// Receives what the reader finds, in document order.
pub(crate) trait Sink {
    fn start(&mut self, name: QName<'_>);
    /// A declaration on the element just started.
    fn namespace(&mut self, prefix: &str, uri: &str);
    fn attribute(&mut self, name: QName<'_>, value: &str);
    fn end(&mut self);
    /// A piece of text. Entities and CDATA sections split one text node into several pieces.
    fn text(&mut self, piece: &str);
    fn comment(&mut self, text: &str);
    fn instruction(&mut self, target: &str, data: &str);
    /// The DTD gives this attribute of this element the type ID.
    fn id_attribute(&mut self, element: &str, attribute: &str);
}
