//! The function library's names and types, and the checks on a call.

use super::ast::{Expr, Regex, Type};
use crate::error::{Result, quoted, refuse};

/// A compiled regular expression may take this much memory, and as much again while it runs.
const REGEX_BYTES_MAX: usize = 1 << 20;

pub(crate) struct Signature {
    pub name: &'static str,
    function: Function,
    arguments_min: usize,
    arguments_max: usize,
    pub result: Type,
}

macro_rules! functions {
    ($($function:ident $name:literal $min:literal $max:tt $result:ident,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Function { $($function,)+ }

        const SIGNATURES: &[Signature] = &[$(Signature {
            name: $name, function: Function::$function, arguments_min: $min, arguments_max: $max, result: Type::$result,
        },)+];
    };
}

const ANY: usize = usize::MAX;

functions! {
    Last "last" 0 0 Number,
    Position "position" 0 0 Number,
    Count "count" 1 1 Number,
    Id "id" 1 1 Nodes,
    LocalName "local-name" 0 1 Text,
    NamespaceUri "namespace-uri" 0 1 Text,
    Name "name" 0 1 Text,
    String "string" 0 1 Text,
    Concat "concat" 2 ANY Text,
    StartsWith "starts-with" 2 2 Boolean,
    EndsWith "ends-with" 2 2 Boolean,
    Contains "contains" 2 2 Boolean,
    SubstringBefore "substring-before" 2 2 Text,
    SubstringAfter "substring-after" 2 2 Text,
    Substring "substring" 2 3 Text,
    StringLength "string-length" 0 1 Number,
    NormalizeSpace "normalize-space" 0 1 Text,
    Translate "translate" 3 3 Text,
    LowerCase "lower-case" 1 1 Text,
    UpperCase "upper-case" 1 1 Text,
    Matches "matches" 2 3 Boolean,
    Boolean "boolean" 1 1 Boolean,
    Not "not" 1 1 Boolean,
    True "true" 0 0 Boolean,
    False "false" 0 0 Boolean,
    Lang "lang" 1 1 Boolean,
    Number "number" 0 1 Number,
    Sum "sum" 1 1 Number,
    Floor "floor" 1 1 Number,
    Ceiling "ceiling" 1 1 Number,
    Round "round" 1 1 Number,
}

impl Function {
    pub fn signature(self) -> &'static Signature {
        &SIGNATURES[self as usize]
    }

    pub(super) fn named(name: &str) -> Result<Self> {
        match SIGNATURES.iter().find(|signature| signature.name == name) {
            Some(signature) => Ok(signature.function),
            None => refuse!(BadPattern, "there is no function {}", quoted(name)),
        }
    }

    /// Whether the argument is a node set whose values the function does not read.
    pub fn reads_only_nodes(self) -> bool {
        matches!(self, Self::Count | Self::LocalName | Self::NamespaceUri | Self::Name)
    }

    pub(super) fn call(self, mut arguments: Vec<Expr>) -> Result<Expr> {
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
