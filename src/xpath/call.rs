//! Checks a call against its function's signature.

use super::ast::{Expr, Operation};
use super::constant::folded;
use super::regex::Regex;
use super::signature::{ANY, Function, Signature};
use super::types::ItemType;
use crate::error::{Result, refuse};

impl Function {
    pub fn call(self, mut arguments: Vec<Expr>) -> Result<Expr> {
        let &Signature { name, arguments_min: min, arguments_max: max, .. } = self.signature();
        if !(min..=max).contains(&arguments.len()) {
            let wanted = match max {
                ANY => format!("{min} or more arguments"),
                1 if min == 1 => "1 argument".into(),
                _ if min == max => format!("{min} arguments"),
                _ => format!("{min} {} {max} arguments", if max == min + 1 { "or" } else { "to" }),
            };
            refuse!(BadPattern, "{name}() takes {wanted}, not {}", arguments.len());
        }
        if arguments.is_empty() && self.defaults_to_context() {
            arguments.push(Expr::CONTEXT);
        }
        let may_be_node =
            |argument: &Expr| argument.result_type().has_only_nodes() || argument.result_type().item() == ItemType::Any;
        if self.reads_a_name() && !may_be_node(&arguments[0]) {
            refuse!(BadPattern, "{name}() takes a path");
        }
        match self {
            Self::Matches | Self::Replace => self.call_with_regex(arguments),
            Self::Tokenize if arguments.len() > 1 => self.call_with_regex(arguments),
            _ => {
                let call = Expr::Call(self, arguments);
                Ok(self.is_cast().then(|| folded(&call)).flatten().filter(Expr::is_constant).unwrap_or(call))
            }
        }
    }

    pub(super) fn defaults_to_context(self) -> bool {
        (self.signature().arguments_min, self.signature().arguments_max) == (0, 1)
    }

    fn call_with_regex(self, mut arguments: Vec<Expr>) -> Result<Expr> {
        let Signature { name, arguments_max, .. } = self.signature();
        let flags = if arguments.len() == *arguments_max { arguments.pop() } else { None };
        let (Some(source), Some(flags)) = (as_text(arguments.remove(1)), flags.map_or(Some(String::new()), as_text))
        else {
            refuse!(
                BadPattern,
                "{name}() takes its regular expression and flags as literals in quotes, or as variables"
            );
        };
        let regex = Regex::new(&source, &flags)?;
        if self != Self::Matches && regex.can_be_empty() {
            refuse!(BadPattern, "the regular expression of {name}() must not match the empty string");
        }
        Ok(match self {
            Self::Matches => Expr::Matches(Box::new(arguments.remove(0)), regex),
            Self::Tokenize => Expr::apply(Operation::Tokenize(regex), arguments),
            _ => {
                if let (true, Expr::Literal(with)) = (flags.contains('q'), &mut arguments[1]) {
                    *with = with.replace('\\', "\\\\").replace('$', "\\$").into();
                }
                Expr::apply(Operation::Replace(regex), arguments)
            }
        })
    }
}

/// A literal, or what is computed from literals alone.
fn as_text(mut expr: Expr) -> Option<String> {
    fn fold(expr: &mut Expr) {
        expr.each_part_mut(&mut fold);
        if let Some(value) = folded(expr) {
            *expr = value;
        }
    }
    fold(&mut expr);
    if let Expr::Literal(text) = expr { Some(text.into()) } else { None }
}
