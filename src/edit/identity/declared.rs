//! The identities that a write declares in `identify`.

use std::collections::BTreeMap;

use crate::error::{Code, Error, Result, quoted, refuse};
use crate::limits::Limits;
use crate::tree::{Document, Kind, Kinds, NodeId, NodeTest, Word};
use crate::xml::{split_qname, trim_space};
use crate::xpath::{Dialect, Evaluator, Exhausted, Expr, Reads, Timing, parse_relative};

#[derive(Default)]
pub(crate) struct Identify(Vec<Declared>);

pub(crate) struct Declared {
    local: String,
    /// `None` for any namespace.
    uri: Option<String>,
    pub expr: Expr,
    /// It reads nothing outside the element, and not its position.
    pub reads_only_content: bool,
}

impl Identify {
    /// A prefix that the command does not bind means what it does on the root element of `sent`.
    pub fn new(named: &BTreeMap<String, String>, given: Dialect<'_>, sent: &Document, limits: &Limits) -> Result<Self> {
        if named.is_empty() {
            return Ok(Self::default());
        }
        let declarations = sent.root_element().into_iter().flat_map(|root| sent.declarations(root));
        let bindings = declarations.map(|node| (sent.name(node).local.to_owned(), sent.value(node).to_owned()));
        let namespaces = bindings.filter(|(prefix, _)| !prefix.is_empty()).chain(given.namespaces.clone()).collect();
        let dialect = Dialect { namespaces: &namespaces, timing: Timing::Refused, ..given };
        let mut all = Vec::new();
        for (name, expr) in named.keys().zip(parse_relative("identify", named, dialect, limits)?) {
            let Some((prefix, local)) = split_qname(name) else {
                refuse!(BadRequest, "`identify` takes the name of an element, such as \"item\", not {}", quoted(name));
            };
            let uri = dialect.uri_of(prefix).filter(|_| !prefix.is_empty());
            if uri.is_none() && !prefix.is_empty() {
                refuse!(BadRequest, "the prefix of {} in `identify` is not declared; leave it out", quoted(name));
            }
            let reads_only_content =
                !expr.reads_position() && Reads::on_any_node(std::slice::from_ref(&expr)).stay_inside();
            all.push(Declared { local: local.into(), uri: uri.map(Into::into), expr, reads_only_content });
        }
        all.sort_by_key(|declared| declared.uri.is_none());
        Ok(Self(all))
    }

    /// Of the entries that decide nothing in what was sent. A partial document need not have every name.
    pub fn warnings(&self, sent: &Document, is_whole: bool, limits: &Limits) -> Vec<String> {
        const TRIED_MAX: usize = 20;
        if self.0.is_empty() {
            return Vec::new();
        }
        let evaluator = Evaluator::new(sent, Evaluator::budget(sent, limits.work_steps_max));
        let warning = |declared: &'_ Declared, is_absent| match is_absent {
            true => format!("`identify` names {}, but there is no such element", quoted(&declared.local)),
            false => format!(
                "{} in `identify` is empty on those elements, so their identity is guessed",
                quoted(&declared.local)
            ),
        };
        let mut warnings = Vec::new();
        for declared in &self.0 {
            let (local, uri) = (Some(Word::new(&declared.local)), declared.uri.as_deref().map(Word::new));
            let matcher = sent.matcher(&NodeTest { kinds: Kinds::of(Kind::Element), local, uri });
            let named = matcher
                .into_iter()
                .flat_map(|it| sent.descendants(NodeId::ROOT).filter(move |&node| sent.accepts(it, node)));
            let mut tried = named.take(TRIED_MAX).peekable();
            let is_absent = tried.peek().is_none();
            if (is_whole || !is_absent)
                && tried.all(|element| declared.identity(&evaluator, element, (1, 1)) == Ok(None))
            {
                warnings.push(warning(declared, is_absent));
            }
        }
        warnings
    }

    pub fn of(&self, doc: &Document, element: NodeId) -> Option<&Declared> {
        self.0.iter().find(|declared| {
            let name = doc.name(element);
            declared.local == name.local && declared.uri.as_ref().is_none_or(|uri| uri == name.uri)
        })
    }
}

impl Declared {
    /// The trimmed value, or all values of a sequence. `None` if that is empty. `place` is the element's position among
    /// the siblings of its name, and their number.
    pub fn identity<'a>(
        &'a self,
        evaluator: &Evaluator<'a>,
        element: NodeId,
        place: (usize, usize),
    ) -> Result<Option<String>> {
        let values = evaluator.first_or_all_values(&self.expr, element, place).map_err(|Exhausted| {
            let message = format!("{} in `identify` takes too many steps (work_steps_max)", quoted(&self.local));
            Error::new(Code::TooLarge, message)
        })?;
        let texts: Vec<_> = values.into_iter().map(|value| value.into_text()).collect();
        let parts: Vec<_> = texts.iter().map(|text| trim_space(text)).collect();
        // No XML has this character, so different parts never join to the same identity.
        Ok(parts.iter().any(|part| !part.is_empty()).then(|| parts.join("\0")))
    }
}
