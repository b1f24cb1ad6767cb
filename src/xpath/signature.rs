//! The function library's names and types.

use super::types::{ItemType, Type};

pub(crate) struct Signature {
    pub name: &'static str,
    function: Function,
    pub(super) arguments_min: usize,
    pub(super) arguments_max: usize,
    /// `None` if it follows the first argument's.
    result: Option<Type>,
}

macro_rules! functions {
    ($($function:ident $name:literal $min:literal $max:tt $result:ident,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Function { $($function,)+ }

        const SIGNATURES: &[Signature] = &[$(Signature {
            name: $name, function: Function::$function, arguments_min: $min, arguments_max: $max, result: $result,
        },)+];
    };
}

pub(super) const ANY: usize = usize::MAX;

const NODES: Option<Type> = Some(Type::Nodes);
const BOOLEAN: Option<Type> = Some(Type::Boolean);
const NUMBER: Option<Type> = Some(Type::Number);
const TEXT: Option<Type> = Some(Type::Text);
const BOOLEANS: Option<Type> = Some(Type::Sequence(ItemType::Boolean));
const NUMBERS: Option<Type> = Some(Type::Sequence(ItemType::Number));
const TEXTS: Option<Type> = Some(Type::Sequence(ItemType::Text));
const TIMES: Option<Type> = Some(Type::Sequence(ItemType::Time));
const VARIES: Option<Type> = None;

functions! {
    Last "last" 0 0 NUMBER,
    Position "position" 0 0 NUMBER,
    Count "count" 1 1 NUMBER,
    Id "id" 1 1 NODES,
    LocalName "local-name" 0 1 TEXT,
    NamespaceUri "namespace-uri" 0 1 TEXT,
    Name "name" 0 1 TEXT,
    String "string" 0 1 TEXT,
    Concat "concat" 2 ANY TEXT,
    StartsWith "starts-with" 2 2 BOOLEAN,
    EndsWith "ends-with" 2 2 BOOLEAN,
    Contains "contains" 2 2 BOOLEAN,
    SubstringBefore "substring-before" 2 2 TEXT,
    SubstringAfter "substring-after" 2 2 TEXT,
    Substring "substring" 2 3 TEXT,
    StringLength "string-length" 0 1 NUMBER,
    NormalizeSpace "normalize-space" 0 1 TEXT,
    Translate "translate" 3 3 TEXT,
    LowerCase "lower-case" 1 1 TEXT,
    UpperCase "upper-case" 1 1 TEXT,
    Matches "matches" 2 3 BOOLEAN,
    Boolean "boolean" 1 1 BOOLEAN,
    Not "not" 1 1 BOOLEAN,
    True "true" 0 0 BOOLEAN,
    False "false" 0 0 BOOLEAN,
    Lang "lang" 1 1 BOOLEAN,
    Number "number" 0 1 NUMBER,
    Sum "sum" 1 1 VARIES,
    Floor "floor" 1 1 NUMBER,
    Ceiling "ceiling" 1 1 NUMBER,
    Round "round" 1 1 NUMBER,
    Abs "abs" 1 1 NUMBER,
    Min "min" 1 1 VARIES,
    Max "max" 1 1 VARIES,
    Avg "avg" 1 1 VARIES,
    Exists "exists" 1 1 BOOLEAN,
    Empty "empty" 1 1 BOOLEAN,
    StringJoin "string-join" 1 2 TEXT,
    Tokenize "tokenize" 1 3 TEXTS,
    Replace "replace" 3 4 TEXT,
    DistinctValues "distinct-values" 1 1 VARIES,
    IndexOf "index-of" 2 2 NUMBERS,
    Reverse "reverse" 1 1 VARIES,
    Subsequence "subsequence" 2 3 VARIES,
    Year "year-from-dateTime" 1 1 NUMBERS,
    Month "month-from-dateTime" 1 1 NUMBERS,
    Day "day-from-dateTime" 1 1 NUMBERS,
    Hours "hours-from-dateTime" 1 1 NUMBERS,
    Minutes "minutes-from-dateTime" 1 1 NUMBERS,
    Seconds "seconds-from-dateTime" 1 1 NUMBERS,
    Now "current-dateTime" 0 0 TIMES,
    Modified "modified" 0 0 TIMES,
    AsString "xs:string" 1 1 TEXTS,
    AsDouble "xs:double" 1 1 NUMBERS,
    AsDecimal "xs:decimal" 1 1 NUMBERS,
    AsInteger "xs:integer" 1 1 NUMBERS,
    AsBoolean "xs:boolean" 1 1 BOOLEANS,
    AsDate "xs:date" 1 1 TIMES,
    AsDateTime "xs:dateTime" 1 1 TIMES,
    AsDuration "xs:dayTimeDuration" 1 1 TIMES,
    // Format 1's sum, which rounded after each addition. No pattern can name it.
    RunningSum "running sum" 1 1 NUMBER,
}

impl Function {
    pub fn signature(self) -> &'static Signature {
        &SIGNATURES[self as usize]
    }

    /// `name` has no prefix, or `xs:`.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "year-from-date" => Some(Self::Year),
            "month-from-date" => Some(Self::Month),
            "day-from-date" => Some(Self::Day),
            _ => SIGNATURES.iter().find(|signature| signature.name == name).map(|signature| signature.function),
        }
    }

    #[inline]
    pub(super) fn result_type(self, first_argument: impl FnOnce() -> Type) -> Type {
        self.signature().result.unwrap_or_else(|| self.type_following(first_argument().item()))
    }

    fn type_following(self, argument: ItemType) -> Type {
        match (self, argument) {
            (Self::Reverse | Self::Subsequence, _) => Type::Sequence(argument),
            (Self::DistinctValues, ItemType::Node) => Type::Sequence(ItemType::Untyped),
            // The sum of no durations is the number 0.
            (Self::Sum, ItemType::Time | ItemType::Any) => Type::Sequence(ItemType::Any),
            (Self::Sum, _) => Type::Number,
            (Self::Avg, ItemType::Time | ItemType::Any) => Type::Sequence(argument),
            (Self::Avg, _) | (Self::Min | Self::Max, ItemType::Node | ItemType::Untyped) => {
                Type::Sequence(ItemType::Number)
            }
            _ => Type::Sequence(argument),
        }
    }

    /// Whether the function looks at its argument's nodes, and not at their values.
    pub fn ignores_values(self) -> bool {
        self.reads_a_name() || matches!(self, Self::Count | Self::Exists | Self::Empty | Self::Not | Self::Boolean)
    }

    pub fn reads_a_name(self) -> bool {
        matches!(self, Self::LocalName | Self::NamespaceUri | Self::Name)
    }

    pub fn is_aggregate(self) -> bool {
        matches!(self, Self::Count | Self::Sum | Self::Min | Self::Max | Self::Avg)
    }

    pub fn is_cast(self) -> bool {
        self.signature().name.starts_with("xs:")
    }
}
