//! Checks a call against its function's signature.

use super::ast::{Expr, Regex};
use super::signature::{ANY, Function, Signature, Type};
use crate::error::{Result, refuse};

/// A compiled regular expression may take this much memory, and as much again while it runs.
const REGEX_BYTES_MAX: usize = 1 << 20;

impl Function {
    pub fn call(self, mut arguments: Vec<Expr>) -> Result<Expr> {
        let &Signature { name, arguments_min: min, arguments_max: max, .. } = self.signature();
        if !(min..=max).contains(&arguments.len()) {
            let wanted = match max {
                ANY => format!("{min} or more arguments"),
                1 if min == 1 => "1 argument".into(),
                _ if min == max => format!("{min} arguments"),
                _ => format!("{min} or {max} arguments"),
            };
            refuse!(BadPattern, "{name}() takes {wanted}, not {}", arguments.len());
        }
        if arguments.is_empty() && max == 1 {
            arguments.push(Expr::CONTEXT);
        }
        if (self.reads_only_nodes() || self == Self::Sum) && arguments[0].result_type() != Type::Nodes {
            refuse!(BadPattern, "{name}() takes a path");
        }
        if self != Self::Matches {
            return Ok(Expr::Call(self, arguments));
        }
        let regex = match &arguments[1..] {
            [Expr::Literal(source)] => compile_regex(source, ""),
            [Expr::Literal(source), Expr::Literal(flags)] => compile_regex(source, flags),
            _ => refuse!(BadPattern, "matches() takes its regular expression and flags as literals in quotes"),
        }?;
        Ok(Expr::Matches(Box::new(arguments.swap_remove(0)), Box::new(regex)))
    }
}

fn compile_regex(source: &str, flags: &str) -> Result<Regex> {
    if let Some(flag) = flags.chars().find(|&flag| !"imsxq".contains(flag)) {
        refuse!(BadPattern, "matches() has the flags i, m, s, x and q, not {flag:?}");
    }
    let modes: String =
        "imsx".chars().filter(|&mode| flags.contains(mode)).flat_map(|mode| ['(', '?', mode, ')']).collect();
    let source = modes + &if flags.contains('q') { regex::escape(source) } else { source.into() };
    match regex::RegexBuilder::new(&source).size_limit(REGEX_BYTES_MAX).dfa_size_limit(REGEX_BYTES_MAX).build() {
        Ok(regex) => Ok(Regex(regex)),
        Err(regex::Error::CompiledTooBig(_)) => refuse!(TooLarge, "the regular expression compiles to more than 1 MiB"),
        Err(fault) => {
            let fault = fault.to_string();
            let cause = fault.lines().last().unwrap_or_default().trim_start_matches("error: ");
            refuse!(BadPattern, "the regular expression is not valid: {cause}")
        }
    }
}
