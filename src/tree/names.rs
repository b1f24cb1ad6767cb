//! One document's names, each stored once and dropped with its last use.

use std::sync::atomic::{AtomicU64, Ordering};

use compact_str::CompactString;
use hashbrown::HashTable;

use super::kind::Kind;
use crate::collections::{Map, Slab, keyed_hash};
use crate::xml::QName;

/// A name or URI with its hash, so that finding it in a document costs no hashing.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Word {
    pub text: CompactString,
    pub hash: u64,
}

impl Word {
    #[inline]
    pub fn new(text: &str) -> Self {
        Self { text: text.into(), hash: keyed_hash(text) }
    }
}

/// A prefix, local name or namespace URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Symbol(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NameId(u32);

impl Symbol {
    pub const EMPTY: Self = Self(0);
}

impl NameId {
    /// Of text, comments and the document node.
    pub const NONE: Self = Self(0);
    /// A node has no room for more. The largest document has too few bytes to spell so many.
    const COUNT_MAX: u32 = 1 << 27;

    #[inline]
    pub(super) fn number(self) -> u32 {
        self.0
    }

    #[inline]
    pub(super) fn from_number(number: u32) -> Self {
        Self(number)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Parts {
    pub prefix: Symbol,
    pub local: Symbol,
    pub uri: Symbol,
}

#[derive(Clone, Debug)]
struct SymbolEntry {
    text: CompactString,
    hash: u64,
    /// Parts of names that are this symbol.
    uses: u32,
    /// The latest name with this local part. It is nearly always the one wanted next.
    latest: NameId,
    /// Names with this local part.
    spellings: u32,
    /// Elements and attributes with this local name.
    nodes: [u32; 2],
}

#[derive(Clone, Debug)]
struct Name {
    parts: Parts,
    uses: u32,
    serial: u64,
}

#[derive(Debug)]
pub(super) struct Names {
    symbols: Slab<SymbolEntry>,
    by_text: HashTable<Symbol>,
    names: Slab<Name>,
    /// What is left of the block of serials that this document has drawn.
    serials: std::ops::Range<u64>,
    /// Only the names that are not their local part's `latest`.
    displaced: Map<Parts, NameId>,
    /// Of all symbols together.
    pub bytes: usize,
}

impl Names {
    pub fn new() -> Self {
        const TYPICAL: usize = 28;
        let (symbols, names) = (Slab::with_capacity(TYPICAL), Slab::with_capacity(TYPICAL));
        let mut this = Self {
            symbols,
            by_text: HashTable::with_capacity(TYPICAL),
            names,
            serials: 0..0,
            displaced: Map::default(),
            bytes: 0,
        };
        this.intern("");
        let parts = Parts { prefix: Symbol::EMPTY, local: Symbol::EMPTY, uri: Symbol::EMPTY };
        this.names.insert(Name { parts, uses: 1, serial: 0 });
        this
    }

    /// For a document that takes nodes from this one. Its counts start as this one's, and so are only bounds.
    pub fn copy(&self) -> Self {
        let (symbols, by_text, names) = (self.symbols.clone(), self.by_text.clone(), self.names.clone());
        Self { symbols, by_text, names, serials: 0..0, displaced: self.displaced.clone(), bytes: self.bytes }
    }

    /// The number of every name is below this.
    pub fn id_bound(&self) -> usize {
        self.names.key_bound()
    }

    pub fn shrink_to_fit(&mut self) {
        self.symbols.shrink_to_fit();
        self.names.shrink_to_fit();
    }

    #[inline]
    pub fn parts(&self, name: NameId) -> Parts {
        self.names[name.0].parts
    }

    /// No other name in the process has had this number, so it can key a cache that outlives documents.
    #[inline]
    pub fn serial(&self, name: NameId) -> u64 {
        self.names[name.0].serial
    }

    fn next_serial(&mut self) -> u64 {
        const BLOCK: u64 = 1 << 12;
        static NEXT_BLOCK: AtomicU64 = AtomicU64::new(BLOCK);
        self.serials.next().unwrap_or_else(|| {
            let start = NEXT_BLOCK.fetch_add(BLOCK, Ordering::Relaxed);
            self.serials = start + 1..start + BLOCK;
            start
        })
    }

    #[inline]
    pub fn text(&self, symbol: Symbol) -> &str {
        &self.symbols[symbol.0].text
    }

    #[inline]
    pub fn hash(&self, symbol: Symbol) -> u64 {
        self.symbols[symbol.0].hash
    }

    /// Of the local name and the namespace.
    #[inline]
    pub fn hashes(&self, name: NameId) -> (u64, u64) {
        let parts = self.parts(name);
        (self.hash(parts.local), self.hash(parts.uri))
    }

    /// Whether they differ at most in their prefixes.
    #[inline]
    pub fn mean_the_same(&self, first: NameId, second: NameId) -> bool {
        let meaning = |name| (self.parts(name).local, self.parts(name).uri);
        first == second || meaning(first) == meaning(second)
    }

    #[inline]
    pub fn find(&self, word: &Word) -> Option<Symbol> {
        self.by_text.find(word.hash, |&symbol| self.text(symbol) == word.text.as_str()).copied()
    }

    /// How many elements or attributes have this local name.
    pub fn node_count(&self, kind: Kind, local: Symbol) -> usize {
        self.symbols[local.0].nodes[usize::from(kind == Kind::Attribute)] as usize
    }

    /// The name with this local part, if there is just one.
    pub fn only_with(&self, local: Symbol) -> Option<NameId> {
        let entry = &self.symbols[local.0];
        // The empty local part also belongs to `NameId::NONE`, which is not counted among the spellings.
        let is_unique = entry.spellings == 1 && local != Symbol::EMPTY;
        Some(entry.latest).filter(|&latest| is_unique && latest != NameId::NONE)
    }

    /// Whether every name with this local part is in the namespace `uri`.
    pub fn only_in(&self, local: Symbol, uri: Symbol) -> bool {
        self.only_with(local).is_some_and(|only| self.parts(only).uri == uri)
    }

    /// A name that is new must be used next, or it stays for as long as the document does.
    #[inline]
    pub fn id_of(&mut self, name: QName<'_>) -> NameId {
        let local = self.intern(name.local);
        let id = self.symbols[local.0].latest;
        let latest = self.parts(id);
        if id != NameId::NONE && self.spells(latest.prefix, name.prefix) && self.spells(latest.uri, name.uri) {
            return id;
        }
        let parts = Parts { prefix: self.intern(name.prefix), local, uri: self.intern(name.uri) };
        self.id_of_parts(parts)
    }

    /// The name's id, with one more use.
    pub fn acquire(&mut self, name: QName<'_>) -> NameId {
        let id = self.id_of(name);
        self.names[id.0].uses += 1;
        id
    }

    /// Counts a node in (1) or out (-1) as a use of its name. A name without uses stays.
    #[inline(always)]
    pub fn count_node(&mut self, kind: Kind, id: NameId, change: i32) {
        if !matches!(kind, Kind::Text | Kind::Comment) {
            let uses = &mut self.names[id.0].uses;
            *uses = uses.wrapping_add_signed(change);
            self.tally(kind, id, change);
        }
    }

    #[inline]
    fn spells(&self, symbol: Symbol, text: &str) -> bool {
        if text.is_empty() { symbol == Symbol::EMPTY } else { self.text(symbol) == text }
    }

    /// For a name that is not its local part's latest. It becomes that.
    pub fn id_of_parts(&mut self, parts: Parts) -> NameId {
        let known = (self.symbols[parts.local.0].spellings > 0).then(|| self.displaced.remove(&parts)).flatten();
        let id = known.unwrap_or_else(|| {
            for symbol in [parts.prefix, parts.local, parts.uri] {
                self.symbols[symbol.0].uses += 1;
            }
            self.symbols[parts.local.0].spellings += 1;
            let serial = self.next_serial();
            let number = self.names.insert(Name { parts, uses: 0, serial });
            assert!(number < NameId::COUNT_MAX, "a document has fewer names");
            NameId(number)
        });
        let before = std::mem::replace(&mut self.symbols[parts.local.0].latest, id);
        if before != NameId::NONE {
            self.displaced.insert(self.parts(before), before);
        }
        id
    }

    #[inline]
    pub fn release(&mut self, id: NameId) {
        if id != NameId::NONE {
            self.names[id.0].uses -= 1;
            if self.names[id.0].uses == 0 {
                self.remove(id);
            }
        }
    }

    #[inline(never)]
    fn remove(&mut self, id: NameId) {
        let parts = self.names.remove(id.0).parts;
        self.symbols[parts.local.0].spellings -= 1;
        if self.displaced.remove(&parts).is_none() {
            self.symbols[parts.local.0].latest = NameId::NONE;
        }
        for symbol in [parts.prefix, parts.local, parts.uri] {
            self.symbols[symbol.0].uses -= 1;
            if self.symbols[symbol.0].uses == 0 && symbol != Symbol::EMPTY {
                let entry = self.symbols.remove(symbol.0);
                self.bytes -= entry.text.len();
                self.by_text.find_entry(entry.hash, |&other| other == symbol).expect("symbols are listed").remove();
            }
        }
    }

    /// Counts a node of this kind and name in (1) or out (-1).
    #[inline]
    pub fn tally(&mut self, kind: Kind, name: NameId, change: i32) {
        if matches!(kind, Kind::Element | Kind::Attribute) {
            let local = self.parts(name).local;
            let count = &mut self.symbols[local.0].nodes[usize::from(kind == Kind::Attribute)];
            *count = count.wrapping_add_signed(change);
        }
    }

    #[inline]
    pub fn intern(&mut self, text: &str) -> Symbol {
        if text.is_empty() && !self.symbols.is_empty() {
            return Symbol::EMPTY;
        }
        let hash = keyed_hash(text);
        if let Some(&symbol) = self.by_text.find(hash, |&symbol| self.text(symbol) == text) {
            return symbol;
        }
        let entry = SymbolEntry { text: text.into(), hash, uses: 0, latest: NameId::NONE, spellings: 0, nodes: [0; 2] };
        let symbol = Symbol(self.symbols.insert(entry));
        self.by_text.insert_unique(hash, symbol, |other| self.symbols[other.0].hash);
        self.bytes += text.len();
        symbol
    }
}
