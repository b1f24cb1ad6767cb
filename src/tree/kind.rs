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
    pub(super) const ALL: [Self; 8] = {
        use Kind::*;
        [Root, Element, Attribute, Namespace, Text, Comment, Instruction, Vacant]
    };

    #[inline]
    pub fn has_children(self) -> bool {
        matches!(self, Self::Root | Self::Element)
    }

    #[inline]
    pub fn has_name(self) -> bool {
        matches!(self, Self::Element | Self::Attribute | Self::Instruction)
    }

    /// Whether the node is in its parent's list of attributes, and not among its children.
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
