//! Finds the centre of a tree (FRANCIS, Algorithm 4, lines 9 and 10). Heights are aggregated up to
//! the root, which then moves down for as long as that makes the tree shallower. It needs no
//! synchronizer.

use francis_common::Port;
use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Ports, Round, Status, Tree};

#[derive(Debug)]
pub struct Centre {
    parent: Option<Port>,
    awaited: Ports,
    has_reported: bool,
    /// The length in hops of the longest path down, and the port of the child that it goes through.
    longest: (u32, Option<Port>),
    /// The length of the longest path through any other child.
    second: u32,
    height: Option<u32>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Message {
    /// Up: the height of the sender's subtree.
    Height(u32),
    /// Down: the receiver is now the root, and its longest path through the sender is this long.
    Root(u32),
}

impl Centre {
    pub fn new(tree: &Tree) -> Self {
        let (parent, awaited) = (tree.parent, tree.children.clone());
        Self { parent, awaited, has_reported: false, longest: (0, None), second: 0, height: None }
    }

    fn be_root(&mut self, round: &mut Round<'_, Message>, above: u32) -> Status {
        let ((below, child), behind) = (self.longest, above.max(self.second).saturating_add(1));
        if behind < below {
            round.multicast(child, &Message::Root(behind));
        } else {
            self.height = Some(above.max(below));
        }
        Status::Done
    }
}

impl Algorithm for Centre {
    type Message = Message;
    /// At the centre, the tree's height from there. Of two centres, the one nearer the old root wins.
    type Output = Option<u32>;

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        for &(from, message) in round.inbox() {
            match message {
                Message::Height(height) if self.awaited.remove(from) => {
                    let path = (height.saturating_add(1), Some(from));
                    self.second = self.second.max(path.0.min(self.longest.0));
                    self.longest = self.longest.max(path);
                }
                Message::Root(above) if self.parent == Some(from) => {
                    return self.be_root(round, above);
                }
                _ => {}
            }
        }
        if self.awaited.is_empty() && !std::mem::replace(&mut self.has_reported, true) {
            let Some(parent) = self.parent else { return self.be_root(round, 0) };
            round.send(parent, &Message::Height(self.longest.0));
        }
        Status::Idle
    }

    fn output(self) -> Option<u32> {
        self.height
    }
}

#[cfg(test)]
mod tests {
    use super::super::trial;
    use super::*;

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|place| {
            let mut ports = place.ports.iter();
            Centre::new(&Tree { parent: ports.next(), children: ports.collect() })
        });
    }
}
