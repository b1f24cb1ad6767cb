//! Documents on both sides of each size at which the engine changes its method.

use crate::random::Random;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// No index is built.
    Small,
    /// Deltas climb in stages.
    Deep,
    /// About 64 children, above which a parent has rank lists. Edits cross that line.
    NearlyWide,
    /// About 256 nodes, above which values and names are indexed. Edits cross that line.
    NearlyLarge,
    /// Rank lists of several chunks, under the root and below it.
    Large,
    /// A subtree of more than 2,048 nodes, which is only walked so far. A new snapshot has over 4,096 changes.
    Huge,
}

impl Shape {
    pub fn is_small(self) -> bool {
        matches!(self, Self::Small | Self::Deep)
    }

    pub fn document(self, random: &mut Random) -> String {
        let content = match self {
            Self::Small => random.content(3, 4),
            Self::Deep => (0..14).fold(random.content(3, 3), |inner, _| {
                let beside = random.element(0);
                random.around(&(inner + &beside))
            }),
            Self::NearlyWide => (0..random.rng.usize(63..67)).map(|_| random.element(1)).collect(),
            Self::NearlyLarge => with_nodes(random, 250, 2),
            Self::Large => {
                let (inner, alike) = (random.content(1, 90), alike(random, 140));
                random.around(&inner) + &alike + &random.content(1, 20)
            }
            Self::Huge => {
                let inner = with_nodes(random, 2400, 3);
                random.content(1, 3) + &random.around(&inner) + &random.content(1, 3)
            }
        };
        random.root(&content)
    }
}

/// Leaves of one name.
pub fn alike(random: &mut Random, count: usize) -> String {
    (0..count).map(|_| format!("<b>{}</b>", random.value())).collect()
}

/// Content of so many nodes, or a few more.
fn with_nodes(random: &mut Random, nodes_min: usize, depth: usize) -> String {
    let (mut xml, mut nodes) = (String::new(), 0);
    while nodes < nodes_min {
        let piece = random.content(if nodes + 40 < nodes_min { depth } else { 0 }, 1);
        let texts = piece.split('>').filter(|rest| !rest.is_empty() && !rest.starts_with('<')).count();
        nodes += piece.matches('<').count() - piece.matches("</").count() + piece.matches('=').count() + texts;
        xml += &piece;
    }
    xml
}
