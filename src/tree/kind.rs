//! The kinds of node.

/// Records store these by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Root,
    Element,
    Attribute,
    /// An `xmlns` declaration: its local name is the prefix, its value the URI. No pattern selects one.
    Namespace,
    Text,
    Comment,
    Instruction,
    Vacant,
}

impl Kind {
    /// Only the lowest three bits count.
    #[inline]
    pub(super) fn from_number(number: u8) -> Self {
        match number & 7 {
            0 => Self::Root,
            1 => Self::Element,
            2 => Self::Attribute,
            3 => Self::Namespace,
            4 => Self::Text,
            5 => Self::Comment,
            6 => Self::Instruction,
            _ => Self::Vacant,
        }
    }

    #[inline]
    pub fn has_children(self) -> bool {
        matches!(self, Self::Root | Self::Element)
    }

    #[inline]
    pub(super) fn has_value(self) -> bool {
        !self.has_children() && self != Self::Vacant
    }

    #[inline]
    pub fn has_name(self) -> bool {
        matches!(self, Self::Element | Self::Attribute | Self::Instruction)
    }

    /// Whether the node is among its parent's attributes, and not among its children.
    #[inline]
    pub fn is_in_tag(self) -> bool {
        matches!(self, Self::Attribute | Self::Namespace)
    }

    pub fn described(self) -> &'static str {
        match self {
            Self::Root => "the document node",
            Self::Element => "an element",
            Self::Attribute => "an attribute",
            Self::Namespace => "a namespace declaration",
            Self::Text => "a text node",
            Self::Comment => "a comment",
            Self::Instruction => "a processing instruction",
            Self::Vacant => "a removed node",
        }
    }
}
