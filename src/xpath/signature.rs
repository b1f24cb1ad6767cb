//! The function library's names and types.

use crate::error::{Result, quoted, refuse};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Nodes,
    Boolean,
    Number,
    Text,
}

pub(crate) struct Signature {
    pub name: &'static str,
    function: Function,
    pub(super) arguments_min: usize,
    pub(super) arguments_max: usize,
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

pub(super) const ANY: usize = usize::MAX;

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

    pub fn named(name: &str) -> Result<Self> {
        match SIGNATURES.iter().find(|signature| signature.name == name) {
            Some(signature) => Ok(signature.function),
            None => refuse!(BadPattern, "there is no function {}", quoted(name)),
        }
    }

    /// Whether the argument is a node set whose values the function does not read.
    pub fn reads_only_nodes(self) -> bool {
        matches!(self, Self::Count | Self::LocalName | Self::NamespaceUri | Self::Name)
    }
}
