//! The functions that give one boolean, number or string.

use std::borrow::Cow;

use super::ast::{Axis, Expr, Path, Start};
use super::eval::{Context, Evaluator, Nodes, Outcome};
use super::item::Item;
use super::signature::Function;
use super::types::Type;
use crate::collections::{Map, Set};
use crate::tree::{Kind, NodeId};
use crate::xml::{XML_URI, is_space, trim_space};

impl<'a> Evaluator<'a> {
    pub(super) fn boolean_call(&self, function: Function, arguments: &'a [Expr], context: Context) -> Outcome<bool> {
        let text = |index: usize| self.string(&arguments[index], context);
        Ok(match function {
            Function::True => true,
            Function::False => false,
            Function::Boolean => self.boolean(&arguments[0], context)?,
            Function::Not => !self.boolean(&arguments[0], context)?,
            Function::Exists => self.exists(&arguments[0], context)?,
            Function::Empty => !self.exists(&arguments[0], context)?,
            Function::Contains => text(0)?.contains(&*text(1)?),
            Function::StartsWith => text(0)?.starts_with(&*text(1)?),
            Function::EndsWith => text(0)?.ends_with(&*text(1)?),
            Function::Lang => {
                self.spend(self.doc.depth(context.node))?;
                let declared =
                    self.doc.ancestors_or_self(context.node).find_map(|node| self.doc.attribute(node, "lang", XML_URI));
                let wanted = text(0)?.to_lowercase() + "-";
                declared.is_some_and(|lang| (self.doc.value(lang).to_lowercase() + "-").starts_with(&wanted))
            }
            _ => unreachable!("{function:?} does not return a boolean"),
        })
    }

    pub(super) fn number_call(&self, function: Function, arguments: &'a [Expr], context: Context) -> Outcome<f64> {
        let number = || self.number(&arguments[0], context);
        Ok(match function {
            Function::Last => context.size as f64,
            Function::Position => context.position as f64,
            Function::Count => self.count(&arguments[0], context)? as f64,
            Function::StringLength => self.string(&arguments[0], context)?.chars().count() as f64,
            Function::Number => number()?,
            Function::Floor => number()?.floor(),
            Function::Ceiling => number()?.ceil(),
            Function::Round => round(number()?),
            Function::Abs => number()?.abs(),
            Function::Sum => self.aggregate(function, &arguments[0], context)?.map_or(0.0, |sum| sum.number()),
            Function::RunningSum => self.values(&arguments[0], context)?.iter().fold(0.0, |sum, it| sum + it.number()),
            _ => unreachable!("{function:?} does not return a number"),
        })
    }

    pub(super) fn string_call(
        &self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> Outcome<Cow<'a, str>> {
        let text = |index: usize| self.string(&arguments[index], context);
        let name = || Ok(self.first(&arguments[0], context)?.and_then(|it| it.node()).map(|node| self.doc.name(node)));
        let owned: String = match function {
            Function::String => return text(0),
            Function::LocalName => return Ok(name()?.map_or("", |name| name.local).into()),
            Function::NamespaceUri => return Ok(name()?.map_or("", |name| name.uri).into()),
            Function::Name => name()?.map(|name| name.to_string()).unwrap_or_default(),
            Function::Concat => (0..arguments.len()).map(text).collect::<Outcome<_>>()?,
            Function::StringJoin => {
                let separator = if arguments.len() > 1 { text(1)? } else { "".into() };
                let parts: Vec<_> = self.values(&arguments[0], context)?.into_iter().map(Item::into_text).collect();
                parts.iter().try_for_each(|_| self.spend_on(&separator))?;
                parts.join(&separator)
            }
            Function::SubstringBefore => text(0)?.split_once(&*text(1)?).unwrap_or_default().0.into(),
            Function::SubstringAfter => text(0)?.split_once(&*text(1)?).unwrap_or_default().1.into(),
            Function::NormalizeSpace => words(&text(0)?).collect::<Vec<_>>().join(" "),
            Function::LowerCase => text(0)?.to_lowercase(),
            Function::UpperCase => text(0)?.to_uppercase(),
            Function::Translate => translate(&text(0)?, &text(1)?, &text(2)?),
            Function::Substring => {
                let wanted = self.positions(&arguments[1..], context)?;
                (1..).zip(text(0)?.chars()).filter(|&(at, _)| wanted.contains(&f64::from(at))).map(|(_, c)| c).collect()
            }
            _ => unreachable!("{function:?} does not return a string"),
        };
        Ok(owned.into())
    }

    fn exists(&self, expr: &'a Expr, context: Context) -> Outcome<bool> {
        match expr.result_type() {
            Type::Nodes => self.boolean(expr, context),
            _ => Ok(self.first(expr, context)?.is_some()),
        }
    }

    fn count(&self, expr: &'a Expr, context: Context) -> Outcome<usize> {
        // `count(preceding-sibling::a)` on an `a` is its rank, which a wide parent has an index of.
        if let Expr::Path(Path { start: Start::Context, steps }) = expr
            && let [step] = &steps[..]
            && (step.axis, &step.test.uri) == (Axis::PrecedingSibling, &None)
            && step.predicates.is_empty()
            && step.test.named().is_some()
            && self.doc.passes(&step.test, context.node)
        {
            return self.spend(4).map(|()| self.doc.position(context.node) - 1);
        }
        match expr.result_type() {
            Type::Nodes => Ok(self.nodes(expr, context)?.len()),
            _ => Ok(self.items(expr, context)?.len()),
        }
    }

    /// `id()`: the first element with each of the ids, by `xml:id` or an attribute that the DTD declares an ID.
    pub(super) fn elements_by_id(&self, argument: &'a Expr, context: Context) -> Outcome<Nodes> {
        let lists: Vec<_> = self.values(argument, context)?.into_iter().map(Item::into_text).collect();
        let mut wanted: Set<&str> = lists.iter().flat_map(|list| words(list)).collect();
        let doc = self.doc;
        self.spend(doc.id_attributes().len())?;
        let declared: Set<(&str, &str)> =
            doc.id_attributes().iter().map(|(element, name)| (&**element, &**name)).collect();
        let mut found = Nodes::new();
        for node in doc.subtree(NodeId::ROOT) {
            self.spend(1)?;
            let Some(element) = doc.parent(node).filter(|_| doc.kind(node) == Kind::Attribute) else { continue };
            let (name, id) = (doc.name(node), trim_space(doc.value(node)));
            let is_id = || {
                (name.local, name.uri) == ("id", XML_URI)
                    || declared.contains(&(&*doc.name(element).to_string(), &*name.to_string()))
            };
            if wanted.contains(id) && is_id() {
                wanted.remove(id);
                found.push(element);
            }
        }
        found.dedup();
        Ok(found)
    }
}

/// Halves go up, and a negative number that rounds to zero keeps its sign.
pub(crate) fn round(number: f64) -> f64 {
    let floor = number.floor();
    if number - floor >= 0.5 { (floor + 1.0).copysign(number) } else { floor }
}

pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).filter(|word| !word.is_empty())
}

fn translate(text: &str, from: &str, to: &str) -> String {
    // Nearly every call folds the case of ASCII letters.
    if from.is_ascii() && to.is_ascii() {
        let mut table: [Option<u8>; 128] = std::array::from_fn(|byte| Some(byte as u8));
        from.bytes()
            .enumerate()
            .rev()
            .for_each(|(index, byte)| table[byte as usize] = to.as_bytes().get(index).copied());
        return text.chars().filter_map(|c| table.get(c as usize).map_or(Some(c), |it| it.map(char::from))).collect();
    }
    let (mut table, mut to) = (Map::default(), to.chars());
    for c in from.chars() {
        table.entry(c).or_insert(to.next());
    }
    text.chars().filter_map(|c| table.get(&c).copied().unwrap_or(Some(c))).collect()
}
