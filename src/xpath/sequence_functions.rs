//! The functions that XPath 2.0 adds on sequences, dates and regular expressions.

use std::cmp::Ordering;
use std::ops::Range;

use super::ast::Expr;
use super::eval::{Context, Evaluator, Outcome};
use super::exact_sum::ExactSum;
use super::functions::{round, words};
use super::item::{Item, Items, Scale};
use super::operators::Arithmetic;
use super::regex::Regex;
use super::signature::Function;
use super::types::Type;
use crate::collections::Set;
use crate::tree::parse_number;

impl<'a> Evaluator<'a> {
    pub(super) fn sequence_call(
        &self,
        function: Function,
        arguments: &'a [Expr],
        context: Context,
    ) -> Outcome<Items<'a>> {
        let Some(argument) = arguments.first() else { return Ok(self.read_clock(function).into_iter().collect()) };
        let single = match function {
            Function::Reverse => return Ok(self.items(argument, context)?.into_iter().rev().collect()),
            Function::Subsequence => {
                let wanted = self.positions(&arguments[1..], context)?;
                let items = (1..).zip(self.items(argument, context)?);
                return Ok(items.filter(|(at, _)| wanted.contains(&f64::from(*at))).map(|(_, item)| item).collect());
            }
            Function::DistinctValues => {
                let (mut values, mut seen) = (self.values(argument, context)?, Set::default());
                values.retain(|value| seen.insert(Identity::of(value)));
                return Ok(values);
            }
            Function::IndexOf => {
                let Some(wanted) = self.first_value(&arguments[1], context)? else { return Ok(Items::new()) };
                let values = (1..).zip(self.values(argument, context)?);
                let equal = values.filter(|(_, value)| value.order(&wanted) == Some(Ordering::Equal));
                return Ok(equal.map(|(position, _)| Item::Number(f64::from(position))).collect());
            }
            Function::Tokenize => {
                return self
                    .collect(words(&self.string(argument, context)?).map(|word| Item::Text(word.to_owned().into())));
            }
            _ if function.is_aggregate() => self.aggregate(function, argument, context)?,
            _ if function.is_cast() => {
                self.value_to_convert(function, argument, context)?.and_then(|value| value.cast(function))
            }
            _ => self.value_to_convert(function, argument, context)?.and_then(|value| date_part(function, &value)),
        };
        Ok(single.into_iter().collect())
    }

    /// The positions that `substring` and `subsequence` keep, given a start and perhaps a length.
    pub(super) fn positions(&self, arguments: &'a [Expr], context: Context) -> Outcome<Range<f64>> {
        let start = round(self.number(&arguments[0], context)?);
        Ok(match arguments.get(1) {
            Some(length) => start..start + round(self.number(length, context)?),
            None => start..f64::INFINITY,
        })
    }

    /// `sum`, `avg`, `min` or `max`.
    pub(super) fn aggregate(
        &self,
        function: Function,
        argument: &'a Expr,
        context: Context,
    ) -> Outcome<Option<Item<'a>>> {
        let compute = || {
            if (function, argument.result_type()) == (Function::Sum, Type::Nodes) {
                let numbers =
                    self.nodes(argument, context)?.into_iter().map(|node| Ok(parse_number(&self.value_of(node)?)));
                return Ok(Some(Item::Number(numbers.collect::<Outcome<ExactSum>>()?.total())));
            }
            Ok(aggregate_of(function, self.values(argument, context)?))
        };
        if self.is_repeated(argument, context) {
            Ok(self.absolute_aggregates.get_or(argument, compute)?.as_ref().clone())
        } else {
            compute()
        }
    }

    pub(super) fn each_match(
        &self,
        regex: &Regex,
        text: &str,
        each: &mut dyn FnMut(Range<usize>) -> Outcome<()>,
    ) -> Outcome<()> {
        self.spend(regex.steps_for(text))?;
        regex.compiled().find_iter(text).try_for_each(|found| {
            self.spend(regex.steps_to_search_on(text.len() - found.end()))?;
            each(found.range())
        })
    }

    /// In `with`, `$1` is the first group, and a backslash keeps the next character as it is.
    pub(super) fn replace(&self, regex: &Regex, text: &str, with: &str) -> Outcome<String> {
        let (mut out, mut copied, mut groups) = (String::new(), 0, regex.compiled().capture_locations());
        self.each_match(regex, text, &mut |found| {
            out.push_str(&text[std::mem::replace(&mut copied, found.end)..found.start]);
            self.spend_on(with)?;
            if with.contains('$') {
                regex.compiled().captures_read_at(&mut groups, text, found.start);
            }
            let mut rest = with.chars().peekable();
            while let Some(c) = rest.next() {
                let Some(mut group) = rest.peek().filter(|_| c == '$').and_then(|digit| digit.to_digit(10)) else {
                    out.push(rest.next_if(|_| c == '\\').unwrap_or(c));
                    continue;
                };
                rest.next();
                // Further digits count only while they name a group.
                while let Some(longer) = rest.peek().and_then(|digit| Some(group * 10 + digit.to_digit(10)?))
                    && (longer as usize) < groups.len()
                {
                    group = longer;
                    rest.next();
                }
                let part = groups.get(group as usize).map_or("", |(start, end)| &text[start..end]);
                self.spend_on(part)?;
                out.push_str(part);
            }
            Ok(())
        })?;
        Ok(out + &text[copied..])
    }
}

/// A node's value is read as a number. One that is none makes a sum NaN, and is left out of the other aggregates.
fn aggregate_of(function: Function, values: Items<'_>) -> Option<Item<'_>> {
    let values: Vec<_> = values
        .into_iter()
        .filter_map(|value| match value {
            Item::Untyped(_) if function != Function::Sum && value.number().is_nan() => None,
            Item::Untyped(_) => Some(Item::Number(value.number())),
            typed => Some(typed),
        })
        .collect();
    let sum = || match values.first() {
        Some(first @ Item::Time(_)) => {
            values[1..].iter().try_fold(first.clone(), |sum, value| sum.calculate(Arithmetic::Add, value))
        }
        _ => Some(Item::Number(values.iter().map(Item::number).collect::<ExactSum>().total())),
    };
    let is_nan = |value: &&Item<'_>| matches!(value, Item::Number(number) if number.is_nan());
    let better = if function == Function::Max { Ordering::Greater } else { Ordering::Less };
    match function {
        Function::Sum => sum(),
        Function::Avg if values.is_empty() => None,
        Function::Avg => sum()?.calculate(Arithmetic::Divide, &Item::Number(values.len() as f64)),
        _ => {
            let best =
                || values.iter().reduce(|best, value| if value.order(best) == Some(better) { value } else { best });
            values.iter().find(is_nan).or_else(best).cloned()
        }
    }
}

fn date_part<'a>(function: Function, value: &Item<'_>) -> Option<Item<'a>> {
    let local = value.instant()?.local();
    Some(Item::Number(match function {
        Function::Year => local.year().into(),
        Function::Month => local.month().into(),
        Function::Day => local.day().into(),
        Function::Hours => local.hour().into(),
        Function::Minutes => local.minute().into(),
        Function::Seconds => (f64::from(local.second()) * 1e9 + f64::from(local.subsec_nanosecond())) / 1e9,
        _ => unreachable!("{function:?} is not a part of a date"),
    }))
}

/// Equal for the values that `distinct-values` takes for the same.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Text(String),
    Boolean(bool),
    Bits(Scale, u64),
}

impl Identity {
    fn of(value: &Item<'_>) -> Self {
        match value {
            Item::Boolean(truth) => Self::Boolean(*truth),
            Item::Number(number) if number.is_nan() => Self::Bits(Scale::Number, f64::NAN.to_bits()),
            Item::Number(number) => Self::Bits(Scale::Number, (number + 0.0).to_bits()),
            Item::Time(time) => Self::Bits(Scale::of(*time), time.micros().to_bits()),
            _ => Self::Text(value.text().unwrap_or_default().into()),
        }
    }
}
