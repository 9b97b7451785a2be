//! All that a switch knows of the network when a reaction begins.

use francis_common::{Port, SwitchId};
use serde::{Deserialize, Serialize};

use super::Ports;

/// A switch's neighbourhood: its id and its live links. It does not change during a reaction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub id: SwitchId,
    /// One neighbour for each link, in the order of their ports. Parallel links have one each.
    pub neighbours: Vec<Neighbour>,
    /// The ports of `neighbours`.
    pub ports: Ports,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbour {
    pub port: Port,
    pub id: SwitchId,
    /// The link's port at the neighbour.
    pub far_port: Port,
    /// The one-way latency in nanoseconds. Both ends have the same value.
    pub latency: u64,
}

/// Orders links by latency. Both ends of a link get the same weight, and no other link has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Weight {
    pub latency: u64,
    lower_end: (SwitchId, Port),
}

impl Place {
    pub fn neighbour(&self, port: Port) -> Option<&Neighbour> {
        let index = self.neighbours.binary_search_by_key(&port, |neighbour| neighbour.port);
        index.ok().map(|index| &self.neighbours[index])
    }

    pub fn weight(&self, link: &Neighbour) -> Weight {
        let lower_end = (self.id, link.port).min((link.id, link.far_port));
        Weight { latency: link.latency, lower_end }
    }
}

/// One switch's part of a rooted tree.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tree {
    /// The port to the parent, or `None` at the root.
    pub parent: Option<Port>,
    pub children: Ports,
}

impl Tree {
    pub(crate) fn ports(&self) -> Ports {
        self.children.iter().chain(self.parent).collect()
    }
}
