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

/// How much of the text an element takes, and how much of the limit on entities.
pub(crate) struct Skipped {
    pub bytes: usize,
    pub entity_bytes: usize,
}

/// Receives what the reader finds, in document order.
pub(crate) trait Sink {
    /// What the sink knows a name by. The reader asks only once for a name that recurs.
    type Name: Copy;

    fn element_name(&mut self, name: QName<'_>) -> Self::Name;
    fn attribute_name(&mut self, name: QName<'_>) -> Self::Name {
        self.element_name(name)
    }
    fn start_named(&mut self, name: Self::Name);
    /// A declaration on the element just started.
    fn namespace(&mut self, prefix: &str, uri: &str);
    fn attribute_named(&mut self, name: Self::Name, value: &str);
    fn end(&mut self);
    /// All the text between two other nodes. It is not empty.
    fn text(&mut self, text: &str);
    fn comment(&mut self, text: &str);
    fn instruction(&mut self, target: &str, data: &str);
    /// The DTD gives this attribute of this element the type ID.
    fn id_attribute(&mut self, element: &str, attribute: &str);

    /// Whether it need not hear of such an element here, if that has no attributes and nothing but text in it.
    #[inline(always)]
    fn ignores_leaf(&self, _name: Self::Name) -> bool {
        false
    }

    /// The bytes of the element that has just ended, unless it is the root or came from an entity. The same bytes mean
    /// the same wherever `context` is the same.
    #[inline(always)]
    fn spelled(&mut self, _source: &[u8], _context: u64, _entity_bytes: usize) {}

    /// An element starts with `rest`. A sink that has been told of the same bytes in the same context may take it in
    /// by itself, and the reader then goes on after it.
    #[inline(always)]
    fn skip(&mut self, _rest: &[u8], _context: u64, _entity_bytes_left: usize) -> Option<Skipped> {
        None
    }
}
