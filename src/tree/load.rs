//! Reads a whole document.

use super::append::Appender;
use super::lists::ListFinder;
use super::names::NameId;
use super::repeats::Finder;
use super::sources::{Ended, Sources};
use super::text::RecentValues;
use super::{Document, Kind};
use crate::error::Result;
use crate::limits::Limits;
use crate::xml::{self, QName, Sink, Skipped, Spellings};

/// A shorter document is read again and compared in well under a millisecond.
const WITH_SOURCES_BYTES_MIN: usize = 16 << 10;
/// Few documents have less text for each node.
const NODE_BYTES_MIN: usize = 4;

impl Document {
    pub fn parse(text: &str, limits: &Limits) -> Result<Self> {
        Self::empty().load(text, limits, None, None)
    }

    /// For a document that is to be kept, or to take the place of `stored`. The result has the same nodes in the same
    /// slots as that of [`Self::parse`], and knows their [`Self::twin`]s.
    pub fn parse_snapshot(text: &str, limits: &Limits, stored: Option<&Self>) -> Result<Self> {
        if text.len() < WITH_SOURCES_BYTES_MIN {
            return Self::parse(text, limits);
        }
        let (mut doc, mut sources) = (Self::empty(), Sources::for_text(text));
        if let Some(stored) = stored
            && let Some(known) = &stored.sources
        {
            (doc.names, doc.text) = (stored.names.copy(), stored.text.copy_with_room(text.len()));
            sources.numbered_roles.clone_from(&known.numbered_roles);
            doc.nodes.reserve((2 * stored.node_count()).min(text.len() / NODE_BYTES_MIN));
        }
        doc.load(text, limits, Some(sources), stored.and_then(Finder::new))
    }

    fn load(
        mut self,
        text: &str,
        limits: &Limits,
        mut sources: Option<Sources>,
        finder: Option<Finder>,
    ) -> Result<Self> {
        // Growing would copy the arena, and for a moment hold it twice. Room that is never written costs no memory.
        if finder.is_none() {
            let marks = |mark| memchr::memchr_iter(mark, text.as_bytes()).count();
            self.nodes.reserve((2 * marks(b'<') + marks(b'=')).min(text.len() / NODE_BYTES_MIN));
        }
        self.text.reserve(text.len());
        let mut appender = Appender::new(&mut self, RecentValues::for_bytes(text.len()));
        appender.lists = sources.as_mut().map(|it| ListFinder::numbering(std::mem::take(&mut it.numbered_roles)));
        let mut loader = Loader { appender, sources, finder };
        xml::read_document(text, limits, &mut loader, &mut Spellings::for_text(text))?;
        let Loader { mut appender, mut sources, .. } = loader;
        if let Some((sources, lists)) = sources.as_mut().zip(appender.lists.take()) {
            let (found, numbered) = lists.finish();
            (sources.listed, sources.numbered_roles) = (Some(found), numbered);
        }
        appender.finish();
        self.sources = sources.map(Box::new);
        Ok(self)
    }

    /// Gives back spare room, for a document that is going to stay.
    pub fn shrink_to_fit(&mut self) {
        self.names.shrink_to_fit();
        // A large block's spare pages were never touched, and leave room for edits.
        if self.text.capacity() < 4 << 20 {
            self.nodes.shrink_to_fit();
            self.text.shrink_to_fit();
        }
    }
}

struct Loader<'a, 's> {
    appender: Appender<'a>,
    sources: Option<Sources>,
    finder: Option<Finder<'s>>,
}

impl Sink for Loader<'_, '_> {
    type Name = NameId;

    fn element_name(&mut self, name: QName<'_>) -> NameId {
        self.appender.doc.names.id_of(name)
    }

    #[inline(always)]
    fn start_named(&mut self, name: NameId) {
        self.appender.start(name);
    }

    fn namespace(&mut self, prefix: &str, uri: &str) {
        self.appender.unqualified_leaf(Kind::Namespace, prefix, uri);
    }

    #[inline(always)]
    fn attribute_named(&mut self, name: NameId, value: &str) {
        self.appender.leaf(Kind::Attribute, name, value);
    }

    #[inline(always)]
    fn end(&mut self) {
        self.appender.end();
    }

    #[inline(always)]
    fn text(&mut self, text: &str) {
        self.appender.leaf(Kind::Text, NameId::NONE, text);
    }

    fn comment(&mut self, text: &str) {
        self.appender.leaf(Kind::Comment, NameId::NONE, text);
    }

    fn instruction(&mut self, target: &str, data: &str) {
        self.appender.unqualified_leaf(Kind::Instruction, target, data);
    }

    fn id_attribute(&mut self, element: &str, attribute: &str) {
        self.appender.doc.id_attributes.push((element.into(), attribute.into()));
    }

    #[inline(always)]
    fn spelled(&mut self, source: &[u8], context: u64, entity_bytes: usize) {
        let Some(sources) = &mut self.sources else { return };
        let ended = Ended { element: self.appender.last(), source, context, entity_bytes };
        if sources.note(ended, || self.appender.last_run())
            && let Some(finder) = &mut self.finder
        {
            finder.catch_up(sources, self.appender.depth());
        }
    }

    #[inline(always)]
    fn skip(&mut self, rest: &[u8], context: u64, entity_bytes_left: usize) -> Option<Skipped> {
        let (finder, sources) = (self.finder.as_mut()?, self.sources.as_mut()?);
        finder.skip(rest, (context, entity_bytes_left), &mut self.appender, sources)
    }
}
