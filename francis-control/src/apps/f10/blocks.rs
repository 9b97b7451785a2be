//! Pushback's messages (F10, section 5.2), and which of them a switch owes its neighbours.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::topology::{Shape, Subtree};

/// The types of the subtrees that a block has climbed out of, the highest on top. It is a string of
/// bits under a leading 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TypeStack(u16);

impl TypeStack {
    pub const EMPTY: Self = Self(1);

    fn push(self, is_type_b: bool) -> Self {
        Self(self.0 << 1 | u16::from(is_type_b))
    }

    /// The rest of the stack, if its top has the given type.
    fn pop(self, is_type_b: bool) -> Option<Self> {
        (self.0 > 1 && (self.0 & 1 == 1) == is_type_b).then_some(Self(self.0 >> 1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Block {
    /// PBOnly: the sender cannot route to `prefix`. If it only has congestion on the way (section
    /// 6.2), it takes `keep` 256ths of that traffic still.
    Only { prefix: Subtree, stack: TypeStack, keep: u8 },
    /// PBExcept: it can route to nothing outside this subtree.
    Except(Subtree),
}

pub type Blocks = BTreeSet<Block>;

impl Block {
    pub fn failure(prefix: Subtree) -> Self {
        Self::Only { prefix, stack: TypeStack::EMPTY, keep: 0 }
    }

    pub fn is_failure(&self) -> bool {
        !matches!(self, Self::Only { keep: 1.., .. })
    }

    /// The share of the traffic to the edge switch `edge` that this block lets through.
    pub fn share(&self, shape: Shape, edge: Subtree) -> f64 {
        match *self {
            Self::Only { prefix, keep, .. } if shape.contains(prefix, edge) => {
                f64::from(keep) / 256.0
            }
            Self::Except(subtree) if !shape.contains(subtree, edge) => 0.0,
            _ => 1.0,
        }
    }

    /// Whether this block stops all the traffic that `other` stops.
    fn covers(&self, other: &Self, shape: Shape) -> bool {
        self.is_failure()
            && match (*self, *other) {
                (Self::Only { prefix, .. }, Self::Only { prefix: inner, .. }) => {
                    shape.contains(prefix, inner)
                }
                (Self::Only { prefix, .. }, Self::Except(_)) => prefix == shape.whole(),
                (Self::Except(open), Self::Only { prefix, .. }) => {
                    !shape.contains(open, prefix) && !shape.contains(prefix, open)
                }
                (Self::Except(open), Self::Except(wider)) => shape.contains(wider, open),
            }
    }

    /// What a parent passes on, of a block from its child in the subtree `child`.
    pub fn lifted(self, shape: Shape, child: Subtree) -> Option<Self> {
        let Self::Only { prefix, stack, keep } = self else { return None };
        let stack = stack.push(shape.is_type_b(child));
        shape.contains(child, prefix).then_some(Self::Only { prefix, stack, keep })
    }
}

/// What a root of the subtree `own` must tell its children, given the blocks of each live parent.
pub fn inherited(shape: Shape, own: Subtree, parents: &[&Blocks]) -> Blocks {
    if own == shape.whole() {
        return Blocks::new();
    }
    if parents.is_empty() {
        return Blocks::from([Block::Except(own)]);
    }
    let heard: Blocks = parents.iter().copied().flatten().copied().collect();
    // A switch of the same type as the one that the block climbed through has the same parents as
    // that one, so it need not wait to hear from the others.
    let popped = |&block: &Block| match block {
        Block::Only { prefix, stack, keep } => {
            Some(Block::Only { prefix, stack: stack.pop(shape.is_type_b(own))?, keep })
        }
        Block::Except(_) => None,
    };
    let mut blocks: Blocks = heard.iter().filter_map(popped).collect();
    for block in heard.iter().filter(|block| block.is_failure()) {
        let stops = |blocks: &Blocks| blocks.iter().any(|other| other.covers(block, shape));
        if !stops(&blocks) && parents.iter().all(|blocks| stops(blocks)) {
            blocks.insert(match *block {
                Block::Only { prefix, .. } => Block::failure(prefix),
                except => except,
            });
        }
    }
    blocks
}
