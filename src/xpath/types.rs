//! What is known of an expression's value before it is evaluated.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Type {
    /// In document order, each once.
    Nodes,
    Boolean,
    Number,
    Text,
    /// Any number of items, in an order of their own.
    Sequence(ItemType),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ItemType {
    /// Of the empty sequence.
    Nothing,
    Node,
    /// The value of a node, which becomes whatever it is compared with.
    Untyped,
    Boolean,
    Number,
    Text,
    /// A date, with or without a time, or a duration.
    Time,
    Any,
}

impl Type {
    pub fn item(self) -> ItemType {
        match self {
            Self::Nodes => ItemType::Node,
            Self::Boolean => ItemType::Boolean,
            Self::Number => ItemType::Number,
            Self::Text => ItemType::Text,
            Self::Sequence(item) => item,
        }
    }

    pub fn is_sequence(self) -> bool {
        matches!(self, Self::Sequence(_))
    }

    /// Whether it has nodes and nothing else, in whatever order.
    pub fn has_only_nodes(self) -> bool {
        matches!(self.item(), ItemType::Node | ItemType::Nothing)
    }

    pub fn may_have_times(self) -> bool {
        matches!(self.item(), ItemType::Time | ItemType::Any)
    }

    /// The type of a value that has either type.
    pub fn or(self, other: Self) -> Self {
        if self == other { self } else { Self::Sequence(self.item().or(other.item())) }
    }
}

impl ItemType {
    pub fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nothing, only) | (only, Self::Nothing) => only,
            _ if self == other => self,
            _ => Self::Any,
        }
    }

    /// The type of exactly one such item.
    pub fn single(self) -> Type {
        match self {
            Self::Node => Type::Nodes,
            Self::Boolean => Type::Boolean,
            Self::Number => Type::Number,
            Self::Text => Type::Text,
            other => Type::Sequence(other),
        }
    }

    /// Whether such items compare with a string as strings.
    pub fn is_textual(self) -> bool {
        matches!(self, Self::Node | Self::Untyped | Self::Text)
    }
}
