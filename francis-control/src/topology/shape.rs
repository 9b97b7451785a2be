//! The geometry of a FatTree or an AB FatTree of any depth (F10, section 4). A switch's id gives its
//! position: ids run from the lowest level up, and within a level by subtree and then by index.

use francis_common::SwitchId;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The paper's p: the number of a switch's uplinks, and of its downlinks.
    pub half: usize,
    /// The paper's L: the level of the roots.
    pub top: u8,
    /// The number of subtrees under the roots, which is 2p in a whole tree.
    pub pods: usize,
    /// Whether every second subtree is of type B.
    pub is_skewed: bool,
}

/// The paper's location prefix. Level 0 is one edge switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Subtree {
    pub level: u8,
    pub number: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// The subtree of which the switch is a root.
    pub subtree: Subtree,
    pub index: usize,
}

impl Position {
    pub fn level(self) -> u8 {
        self.subtree.level
    }
}

impl Shape {
    pub fn whole(self) -> Subtree {
        Subtree { level: self.top, number: 0 }
    }

    /// The number of switches on each level but the top.
    pub fn width(self) -> usize {
        self.pods * self.groups()
    }

    pub fn switches(self) -> usize {
        usize::from(self.top) * self.width() + self.roots_of(self.top)
    }

    /// How many failure groups there are: see `francis_common::detour`.
    pub fn groups(self) -> usize {
        self.roots_of(self.top - 1)
    }

    pub fn edges(self) -> impl Iterator<Item = SwitchId> + Clone {
        (0..self.width() as u16).map(SwitchId)
    }

    pub fn position(self, SwitchId(id): SwitchId) -> Option<Position> {
        let id = Some(usize::from(id)).filter(|&id| id < self.switches())?;
        let level = (id / self.width()).min(self.top.into()) as u8;
        let (offset, roots) = (id - usize::from(level) * self.width(), self.roots_of(level));
        let subtree = Subtree { level, number: (offset / roots) as u16 };
        Some(Position { subtree, index: offset % roots })
    }

    pub fn id(self, Position { subtree: Subtree { level, number }, index }: Position) -> SwitchId {
        let first = usize::from(level) * self.width() + usize::from(number) * self.roots_of(level);
        SwitchId((first + index) as u16)
    }

    pub fn is_type_b(self, Subtree { level, number }: Subtree) -> bool {
        let siblings = if level + 1 == self.top { self.pods } else { self.half };
        self.is_skewed && usize::from(number) % siblings % 2 == 1
    }

    /// The parents of a switch. A root has none.
    pub fn parents(self, Position { subtree, index }: Position) -> impl Iterator<Item = Position> {
        let count = if subtree.level < self.top { self.half } else { 0 };
        let (first, stride) = match self.is_type_b(subtree) {
            true => (index, self.roots_of(subtree.level)),
            false => (index * self.half, 1),
        };
        let subtree = self.around(subtree, subtree.level + 1);
        (0..count).map(move |n| Position { subtree, index: first + n * stride })
    }

    /// The subtree of `level` that holds `inner`, which must not be higher.
    pub fn around(self, inner: Subtree, level: u8) -> Subtree {
        if level >= self.top {
            return self.whole();
        }
        let number = usize::from(inner.number) / self.roots_of(level - inner.level);
        Subtree { level, number: number as u16 }
    }

    pub fn contains(self, outer: Subtree, inner: Subtree) -> bool {
        inner.level <= outer.level.min(self.top) && self.around(inner, outer.level) == outer
    }

    /// The subtrees just under `outer`.
    pub fn children(self, outer: Subtree) -> impl Iterator<Item = Subtree> {
        let count = match outer.level {
            0 => 0,
            level if level == self.top => self.pods as u16,
            _ => self.half as u16,
        };
        (0..count)
            .map(move |n| Subtree { level: outer.level - 1, number: outer.number * count + n })
    }

    /// The child of `parent` in the subtree `child`, whether or not that is its own.
    pub fn child(self, parent: Position, child: Subtree) -> Position {
        let index = match self.is_type_b(child) {
            true => parent.index % self.roots_of(child.level),
            false => parent.index / self.half,
        };
        Position { subtree: child, index }
    }

    /// The failure groups of the destination `edge` that `from` can climb to, as a bitmap.
    pub fn reach(self, from: Position, edge: Subtree) -> u64 {
        let pod = self.around(edge, self.top - 1);
        if from.subtree == pod {
            1 << from.index
        } else if from.level() == self.top {
            1 << self.child(from, pod).index
        } else {
            self.parents(from).fold(0, |groups, parent| groups | self.reach(parent, edge))
        }
    }

    /// The number of links on a shortest path between two edge switches.
    pub fn distance(self, from: SwitchId, to: SwitchId) -> usize {
        let [from, to] = [from, to].map(|SwitchId(number)| Subtree { level: 0, number });
        2 * (0..self.top)
            .filter(|&level| self.around(from, level) != self.around(to, level))
            .count()
    }

    fn roots_of(self, level: u8) -> usize {
        self.half.pow(level.into())
    }
}
