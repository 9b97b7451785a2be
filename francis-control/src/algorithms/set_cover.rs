//! Set cover on a shortest path graph (FRANCIS, Algorithm 2 and appendix F.2): a small tree that
//! joins each receiver to the root by a shortest path.
//!
//! From the deepest layer up, each takes three rounds. Its members ask the layer before, which
//! answers with how many have asked, and each member chooses the switch that most could share.

use std::cmp::Reverse;

use francis_common::Port;
use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Place, Ports, Round, Status, Tree};

/// Only receivers need start an instance. Any other switch acts only on messages.
#[derive(Debug)]
pub struct SetCover {
    /// The ports to the layer before that have not been asked yet.
    previous: Ports,
    tree: Tree,
    /// The round in which this switch's layer asks.
    turn: u32,
    is_receiver: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Message {
    Ask,
    Count { askers: u16, is_receiver: bool },
    Child,
}

impl SetCover {
    /// `depth` and `previous` are of this switch's [`Layer`](super::Layer). `height` is the same at
    /// all receivers, and no less than the depth of any.
    pub fn new(depth: u32, height: u32, previous: Ports, is_receiver: bool) -> Self {
        let turn = height.saturating_sub(depth).saturating_mul(3);
        Self { previous, tree: Tree::default(), turn, is_receiver }
    }

    fn ask(&mut self, round: &mut Round<'_, Message>) {
        let (place, previous) = (round.place(), std::mem::take(&mut self.previous));
        // One link to each neighbour, or a switch with parallel links would count as several.
        let mut links: Vec<_> = previous.iter().filter_map(|port| place.neighbour(port)).collect();
        links.sort_unstable_by_key(|link| (link.id, place.weight(link)));
        links.dedup_by_key(|link| link.id);
        round.multicast(links.iter().map(|link| link.port), &Message::Ask);
    }
}

/// A receiver is in the tree anyway, so it is the cheaper parent.
fn best_parent(place: &Place, inbox: &[(Port, Message)]) -> Option<Port> {
    let offers = inbox.iter().filter_map(|&(port, message)| {
        let Message::Count { askers, is_receiver } = message else { return None };
        Some((askers, is_receiver, Reverse(place.neighbour(port)?.id), port))
    });
    offers.max().map(|(.., port)| port)
}

impl Algorithm for SetCover {
    type Message = Message;
    /// `None` unless this switch is a receiver, or on the path to one.
    type Output = Option<Tree>;

    fn stream(&mut self, from: Port, message: Message) -> Option<Message> {
        let Message::Child = message else { return Some(message) };
        self.tree.children.insert(from);
        None
    }

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        if let Some(parent) = best_parent(round.place(), round.inbox()) {
            self.tree.parent = Some(parent);
            round.send(parent, &Message::Child);
            return Status::Done;
        }
        let has_children = !self.tree.children.is_empty();
        if !round.inbox().is_empty() {
            let askers = u16::try_from(round.inbox().len()).unwrap_or(u16::MAX);
            let count = Message::Count { askers, is_receiver: self.is_receiver };
            round.multicast(round.inbox().iter().map(|&(port, _)| port), &count);
        } else if has_children && self.previous.is_empty() {
            return Status::Done;
        } else if has_children || self.is_receiver && round.number() >= self.turn {
            self.ask(round);
        }
        if self.is_receiver && !self.previous.is_empty() { Status::Active } else { Status::Idle }
    }

    fn output(self) -> Option<Tree> {
        (self.is_receiver || !self.tree.children.is_empty()).then_some(self.tree)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use francis_common::SwitchId;

    use super::super::steps::{aggregate, later, then};
    use super::super::trial::{self, Batched, Played, result};
    use super::super::{Layer, ShortestPathTree};
    use super::*;
    use crate::engine::{Engine, Instances, Schedule};
    use crate::sim::cases::{self, distances};

    fn is_receiver(id: SwitchId, root: u32) -> bool {
        (u32::from(id.0) + root).is_multiple_of(2 + root % 3)
    }

    /// Instance `i` is rooted at switch `i`, and is started by its receivers.
    fn start(engine: &mut Engine, schedule: Schedule) -> trial::Step<Batched<Option<Tree>>> {
        let (place, tree) = (engine.place().clone(), engine.tree().unwrap().clone());
        let id = place.id;
        let unlimited = Schedule { memory: usize::MAX, ..later(schedule, 1) };
        let search = trial::batched(engine, unlimited, Instances::Everywhere(12), move |root| {
            ShortestPathTree::new(root == u32::from(id.0), place.ports.clone()).without_children()
        });
        then(search, move |_, search| {
            let layers: Vec<_> = search.outputs.into_iter().map(|(_, layer)| layer).collect();
            let depths: [u32; 12] =
                std::array::from_fn(|root| layers[root].as_ref().map_or(0, |layer| layer.depth));
            let deepest = |a: [u32; 12], b: [u32; 12]| std::array::from_fn(|i| a[i].max(b[i]));
            then(aggregate(later(schedule, 2), &tree, depths, deepest), move |engine, heights| {
                let own = (0..12).filter(|&i| layers[i as usize].is_some() && is_receiver(id, i));
                trial::batched(engine, schedule, Instances::Own(own.collect()), move |root| {
                    let Layer { depth, previous, .. } = layers[root as usize].clone().unwrap();
                    SetCover::new(depth, heights[root as usize], previous, is_receiver(id, root))
                })
            })
        })
    }

    /// The members of the tree, with their parents.
    fn greedy<T>(network: &Played<T>, root: SwitchId) -> BTreeMap<SwitchId, Option<SwitchId>> {
        let (hops, receives) = (distances(network, root), |id| is_receiver(id, root.0.into()));
        let mut parents: BTreeMap<_, _> =
            hops.keys().filter(|&&id| receives(id)).map(|&id| (id, None)).collect();
        let nearer = |id| -> BTreeSet<_> {
            let neighbours = network.working_links(id).map(|link| link.id);
            neighbours.filter(|other| hops[other] < hops[&id]).collect()
        };
        for depth in (1..12).rev() {
            let layer: Vec<_> = parents.keys().copied().filter(|id| hops[id] == depth).collect();
            let count = |parent| layer.iter().filter(|&&id| nearer(id).contains(&parent)).count();
            for &id in &layer {
                let rank = |&parent: &_| (count(parent), receives(parent), Reverse(parent));
                let parent = nearer(id).into_iter().max_by_key(rank).unwrap();
                parents.extend([(id, Some(parent)), (parent, None)]);
            }
        }
        parents
    }

    #[test]
    fn it_builds_the_tree_that_a_central_greedy_cover_does() {
        let mut most_batches = 0;
        cases::for_each(300, |mut case| {
            let schedule = trial::tight::<SetCover>(&case, 3);
            let network = trial::play(&mut case, move |engine| start(engine, schedule));
            for (root, _) in network.reactors() {
                let hops = distances(&network, root);
                let at = |id| result(&network, id).get(root.0.into())?.as_ref();
                let parents = network.reactors().filter_map(|(id, reactor)| {
                    let far = |port| reactor.engine.place().neighbour(port).unwrap().id;
                    Some((id, at(id)?.parent.map(far)))
                });
                assert_eq!(parents.collect::<BTreeMap<_, _>>(), greedy(&network, root));
                trial::assert_tree(&network, root, |id| at(id).map(|tree| (hops[&id], tree)));
                most_batches = most_batches.max(result(&network, root).batches);
            }
        });
        assert!(most_batches > 2);
    }

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|place| SetCover::new(1, 3, place.ports.clone(), place.id.0 % 2 == 1));
    }
}
