//! The shortest path tree (FRANCIS, Table 8): a breadth-first search, one layer in each round.

use francis_common::Port;
use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Ports, Round, Status, Tree};

/// Thousands of instances may run at once, so it streams, and holds only two sets of ports.
#[derive(Debug)]
pub struct ShortestPathTree {
    /// The ports to search through. After the search, the ports of the children.
    onward: Ports,
    previous: Ports,
    parent: Option<Port>,
    depth: Option<u32>,
    is_root: bool,
    finds_children: bool,
}

/// A switch's position among the shortest paths from a root.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Layer {
    pub depth: u32,
    /// All its ports to switches that are one hop nearer to the root.
    pub previous: Ports,
    /// The parent is the one of those with the least id, by its link of least weight.
    pub tree: Tree,
}

/// A message carries no depth, since the depth is the number of the round.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Message {
    Search,
    Child,
}

impl ShortestPathTree {
    /// Both ends of a link must agree on whether it is in `ports`.
    pub fn new(is_root: bool, ports: Ports) -> Self {
        let previous = Ports::default();
        Self { onward: ports, previous, parent: None, depth: None, is_root, finds_children: true }
    }

    /// Leaves the tree's children empty, which spares each switch a message and two rounds.
    #[must_use]
    pub fn without_children(self) -> Self {
        Self { finds_children: false, ..self }
    }

    fn join(&mut self, round: &mut Round<'_, Message>) -> Status {
        let place = round.place();
        let links = self.previous.iter().filter_map(|port| place.neighbour(port));
        self.parent = links.min_by_key(|link| (link.id, place.weight(link))).map(|link| link.port);
        self.depth = Some(round.number());
        let onward = std::mem::take(&mut self.onward);
        round.multicast(onward.iter(), &Message::Search);
        if self.finds_children {
            round.multicast(self.parent, &Message::Child);
        }
        if self.finds_children && !onward.is_empty() { Status::Active } else { Status::Done }
    }
}

impl Algorithm for ShortestPathTree {
    type Message = Message;
    /// `None` if no path leads here.
    type Output = Option<Layer>;

    #[inline]
    fn stream(&mut self, from: Port, message: Message) -> Option<Message> {
        match (message, self.depth) {
            (Message::Search, None) if self.onward.remove(from) => self.previous.insert(from),
            (Message::Child, Some(_)) => self.onward.insert(from),
            _ => {}
        }
        None
    }

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        match self.depth {
            None if self.is_root || !self.previous.is_empty() => self.join(round),
            None if self.onward.is_empty() => Status::Done,
            None => Status::Idle,
            // The children answer in the round after this switch's own.
            Some(depth) if round.number() <= depth + 1 => Status::Active,
            Some(_) => Status::Done,
        }
    }

    fn output(self) -> Option<Layer> {
        let tree = Tree { parent: self.parent, children: self.onward };
        Some(Layer { depth: self.depth?, previous: self.previous, tree })
    }
}

#[cfg(test)]
mod tests {
    use francis_common::SwitchId;

    use super::super::trial::{self, result};
    use super::*;
    use crate::engine::Instances;
    use crate::sim::cases;

    #[test]
    fn it_finds_what_a_central_search_of_the_subgraph_does() {
        let mut most_batches = 0;
        cases::for_each(300, |mut case| {
            let schedule = trial::tight::<ShortestPathTree>(&case, 1);
            let (is_everywhere, finds_children) =
                (case.random.chance(0.5), case.random.chance(0.7));
            let network = trial::play(&mut case, move |engine| {
                let place = engine.place().clone();
                let own = u32::from(place.id.0);
                let instances = if is_everywhere {
                    Instances::Everywhere(12)
                } else {
                    Instances::Own(vec![own])
                };
                trial::batched(engine, schedule, instances, move |root| {
                    let search = ShortestPathTree::new(root == own, trial::subgraph(&place, root));
                    if finds_children { search } else { search.without_children() }
                })
            });
            for (root, _) in network.reactors() {
                let is_used = |at, link: &_| trial::is_in_subgraph(at, link, root.0.into());
                let hops = trial::shortest(&network, root, is_used, |_| 1);
                let at = |id: SwitchId| result(&network, id).get(root.0.into())?.as_ref();
                for (id, reactor) in network.reactors() {
                    most_batches = most_batches.max(result(&network, id).batches);
                    assert_eq!(at(id).map(|layer| layer.depth.into()), hops.get(&id).copied());
                    let Some(layer) = at(id) else { continue };
                    let mut nearer: Vec<_> = network.working_links(id).collect();
                    nearer.retain(|link| is_used(id, link) && hops[&link.id] < hops[&id]);
                    assert_eq!(layer.previous, nearer.iter().map(|link| link.port).collect());
                    nearer.sort_by_key(|link| (link.id, reactor.engine.place().weight(link)));
                    assert_eq!(layer.tree.parent, nearer.first().map(|link| link.port));
                    assert!(finds_children || layer.tree.children.is_empty());
                }
                if finds_children {
                    let place = |id| at(id).map(|layer| (layer.depth, &layer.tree));
                    trial::assert_tree(&network, root, place);
                }
            }
        });
        assert!(most_batches > 2);
    }

    #[test]
    fn without_children_a_fat_tree_costs_one_message_a_link() {
        let topology = trial::topology("fattree8");
        let network = trial::settle_one(&topology, |place, _| {
            ShortestPathTree::new(place.id.0 == 0, place.ports.clone()).without_children()
        });
        let counting = 2 * (topology.switches.len() - 1);
        assert_eq!(network.traffic().messages as usize, counting + topology.links.len());
        assert_eq!(result(&network, SwitchId(0)).1, 4);
        assert!(size_of::<ShortestPathTree>() <= 64);
    }

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|place| ShortestPathTree::new(place.id.0 == 1, place.ports.clone()));
    }
}
