//! Borůvka's minimum spanning tree (FRANCIS, Table 7), by [`Place::weight`].
//!
//! Each switch begins as a fragment. In an even phase each fragment finds its lightest link to
//! another. In an odd one they merge along those links, and take the least of their names. Each
//! pair of phases at least halves the fragments.

use francis_common::{Port, SwitchId};
use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Place, Ports, Round, Status, Weight};

#[derive(Debug, Default)]
pub struct MinimumSpanningTree {
    fragment: SwitchId,
    branches: Ports,
    /// The links that may still lead out of the fragment.
    outward: Ports,
    lightest: Option<Weight>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    /// Sent on outward links: the name of the sender's fragment.
    Probe(SwitchId),
    /// Sent on a branch: the least weight of an outward link that the sender knows.
    Lightest(Weight),
    /// The link is a branch, and the fragment has this name or a lesser one.
    Merge(SwitchId),
}

impl MinimumSpanningTree {
    fn find_lightest(&mut self, round: &mut Round<'_, Message>) {
        if round.number() == 0 {
            self.lightest = None;
            round.multicast(self.outward.iter(), &Message::Probe(self.fragment));
        }
        let before = self.lightest;
        for &(from, message) in round.inbox() {
            let way_out = self.way_out(round.place(), from, message);
            self.lightest = self.lightest.into_iter().chain(way_out).min();
        }
        if let Some(weight) = self.lightest.filter(|_| self.lightest != before) {
            tell(round, &self.branches, Message::Lightest(weight));
        }
    }

    fn way_out(&mut self, place: &Place, from: Port, message: Message) -> Option<Weight> {
        match message {
            Message::Probe(fragment) if fragment == self.fragment => {
                self.outward.remove(from);
                None
            }
            Message::Probe(_) => place.neighbour(from).map(|link| place.weight(link)),
            Message::Lightest(weight) => Some(weight),
            Message::Merge(_) => None,
        }
    }

    fn merge(&mut self, round: &mut Round<'_, Message>) {
        let (place, before) = (round.place(), self.fragment);
        let mut new = Ports::default();
        if round.number() == 0 {
            let own =
                place.neighbours.iter().find(|link| Some(place.weight(link)) == self.lightest);
            new.extend(own.map(|link| link.port));
        }
        for &(from, message) in round.inbox() {
            if let Message::Merge(fragment) = message {
                self.fragment = self.fragment.min(fragment);
                new.extend((!self.branches.contains(from)).then_some(from));
            }
        }
        self.branches.extend(new.iter());
        self.outward = self.outward.without(&new);
        let behind = if self.fragment == before { &new } else { &self.branches };
        tell(round, behind, Message::Merge(self.fragment));
    }
}

/// Sends `message` on `ports`, except to the neighbours that have just sent the same message.
fn tell(round: &mut Round<'_, Message>, ports: &Ports, message: Message) {
    let knowing = round.inbox().iter().filter(|(_, heard)| *heard == message);
    let ports = ports.without(&knowing.map(|&(port, _)| port).collect());
    round.multicast(ports.iter(), &message);
}

impl Algorithm for MinimumSpanningTree {
    type Message = Message;
    type Output = Ports;

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        if (round.phase(), round.number()) == (0, 0) {
            (self.fragment, self.outward) = (round.id(), round.place().ports.clone());
        }
        if round.phase().is_multiple_of(2) {
            self.find_lightest(round);
        } else if self.lightest.is_some() {
            self.merge(round);
        } else {
            return Status::Done;
        }
        Status::NextPhase
    }

    fn output(self) -> Ports {
        self.branches
    }
}

#[cfg(test)]
mod tests {
    use petgraph::unionfind::UnionFind;

    use super::super::trial::{self, Played, result};
    use super::*;
    use crate::sim::cases;

    fn assert_is_kruskals(network: &Played<(Ports, u32)>) {
        let mut links = trial::links(network, |(ports, _)| ports);
        let mut kruskal: Vec<_> = network
            .reactors()
            .flat_map(|(id, _)| network.working_links(id).map(move |link| (id, link)))
            .filter(|(id, link)| *id < link.id)
            .collect();
        for links in [&mut links, &mut kruskal] {
            links.sort_by_key(|(id, link)| (link.latency, *id, link.port));
        }
        let mut sets = UnionFind::new(network.ids().count());
        kruskal.retain(|(id, link)| sets.union(id.0, link.id.0));
        assert_eq!(links, kruskal);
    }

    #[test]
    fn it_finds_the_tree_that_kruskal_does() {
        cases::for_each(300, |mut case| {
            assert_is_kruskals(&trial::play_one(&mut case, |_, _| MinimumSpanningTree::default()));
        });
    }

    #[test]
    fn larger_graphs_take_at_most_n_log_n_rounds() {
        for name in ["path", "fattree8", "jellyfish:200x12x1"] {
            let topology = trial::topology(name);
            let network = trial::settle_one(&topology, |_, _| MinimumSpanningTree::default());
            assert_is_kruskals(&network);
            let n = topology.switches.len() as u32;
            assert!(result(&network, SwitchId(0)).1 <= n * n.ilog2());
        }
    }

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|_| MinimumSpanningTree::default());
    }
}
