//! Fast recovery (FRANCIS, appendix F.1): each channel gets the part of the flooding tree that joins
//! its source to its members. Bitmaps with a bit for each channel go up the tree, saying what lies
//! inside each subtree, and come down, saying what lies outside.

use std::collections::BTreeMap;

use francis_common::Port;
use serde::{Deserialize, Serialize};

use super::collect::Collect;
use super::{Rules, Settings, StaleSet};
use crate::engine::{Bytes, Engine, Job, Pdu, Tree, put, take};

const BITMAPS: Job = Job { id: 34, priority: 3 };
const RULES: Job = Job { id: 35, priority: 3 };

#[derive(Clone, Default, Serialize, Deserialize)]
struct Bitmap(Vec<u8>);

impl Bitmap {
    fn of(count: usize, is_set: impl Fn(usize) -> bool) -> Self {
        let byte = |first: usize| {
            (first..count.min(first + 8)).map(|bit| u8::from(is_set(bit)) << (bit % 8)).sum()
        };
        Self((0..count).step_by(8).map(byte).collect())
    }

    fn has(&self, bit: usize) -> bool {
        self.0.get(bit / 8).is_some_and(|byte| byte >> (bit % 8) & 1 != 0)
    }

    fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own |= other);
    }
}

/// Bitmaps of the channels that have members, and that have their source, in part of the tree.
#[derive(Clone, Serialize, Deserialize)]
struct Side {
    members: Bitmap,
    sources: Bitmap,
}

pub struct Repair {
    settings: Settings,
    tree: Tree,
    own: Side,
    children: Vec<(Port, Side)>,
    has_reported: bool,
    collect: Option<Collect>,
}

impl Repair {
    pub fn new(tree: &Tree, work: &StaleSet, settings: Settings) -> Self {
        let count = work.is_member.len();
        let members = Bitmap::of(count, |index| work.is_member[index]);
        let own = Side {
            members,
            sources: Bitmap::of(count, |index| work.own.contains_key(&(index as u32))),
        };
        Self {
            settings,
            tree: tree.clone(),
            own,
            children: Vec::new(),
            has_reported: false,
            collect: None,
        }
    }

    /// Makes progress, and returns `Some` once every source has its rules.
    pub fn drive(
        &mut self,
        engine: &mut Engine,
        work: &StaleSet,
        install: impl FnMut(u32, Option<Rules>),
    ) -> Option<()> {
        if self.collect.is_none() {
            let outside = self.exchange(engine)?;
            let trees = (0..work.is_member.len())
                .filter_map(|index| Some((index as u32, self.part(index, &outside)?)));
            self.collect =
                Some(Collect::new(engine, RULES, self.settings, trees.collect::<BTreeMap<_, _>>()));
        }
        self.collect.as_mut()?.drive(engine, install)
    }

    /// Returns the channels that have members beyond the parent.
    fn exchange(&mut self, engine: &mut Engine) -> Option<Bitmap> {
        let mut outside = None;
        while let Some((port, bytes)) = engine.receive(BITMAPS) {
            match self.tree.parent == Some(port) {
                true => outside = take(&mut &bytes[..]),
                false => self.children.extend(take(&mut &bytes[..]).map(|side| (port, side))),
            }
        }
        if self.children.len() < self.tree.children.len() {
            return None;
        }
        if let (Some(parent), false) =
            (self.tree.parent, std::mem::replace(&mut self.has_reported, true))
        {
            let mut inside = self.own.clone();
            for (_, side) in &self.children {
                inside.members.add(&side.members);
                inside.sources.add(&side.sources);
            }
            send(engine, parent, &inside);
        }
        let outside: Bitmap = outside.or(self.tree.parent.is_none().then(Bitmap::default))?;
        for (child, _) in &self.children {
            let mut beyond = self.own.members.clone();
            beyond.add(&outside);
            self.children
                .iter()
                .filter(|(other, _)| other != child)
                .for_each(|(_, side)| beyond.add(&side.members));
            send(engine, *child, &beyond);
        }
        engine.close(BITMAPS);
        Some(outside)
    }

    /// This switch's part of a channel's tree, rooted at the source.
    fn part(&self, index: usize, outside: &Bitmap) -> Option<Tree> {
        let below =
            self.children.iter().find(|(_, side)| side.sources.has(index)).map(|&(port, _)| port);
        let parent = below.or(self.tree.parent).filter(|_| !self.own.sources.has(index));
        let inside =
            self.children.iter().filter(|(_, side)| side.members.has(index)).map(|&(port, _)| port);
        let wanted = inside.chain(self.tree.parent.filter(|_| outside.has(index)));
        let tree = Tree { parent, children: wanted.filter(|&port| Some(port) != parent).collect() };
        (parent.is_none() || self.own.members.has(index) || !tree.children.is_empty())
            .then_some(tree)
    }
}

fn send(engine: &mut Engine, port: Port, value: &impl Serialize) {
    let mut bytes = Bytes::new();
    put(&mut bytes, value);
    engine.send(BITMAPS, port, Pdu { bytes, messages: 1, is_prompt: false });
}
