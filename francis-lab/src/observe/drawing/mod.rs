//! Where a topology's nodes and links go on a page: one layout for `francis ui`, SVG and DOT.

pub mod dot;
mod links;
mod mesh;
mod shapes;
mod stress;
pub mod svg;
#[cfg(test)]
mod tests;
mod tiers;

use anyhow::Result;
use francis_control::topology::Topology;

pub use self::shapes::Drawing;
use self::shapes::{Graph, Node};
use crate::failure::refuse;

/// The limit on switches in a drawing. The layout's time grows with its square.
const MAX_SWITCHES: usize = 1000;
/// The limit on links in a drawing, including the hosts' links.
const MAX_LINKS: usize = 20_000;

impl Drawing {
    pub fn of(name: &str, topology: &Topology) -> Result<Self> {
        let (switches, links) =
            (topology.switches.len(), topology.links.len() + topology.hosts.len());
        if switches > MAX_SWITCHES || links > MAX_LINKS {
            refuse!(
                "{name} is too large to draw: it has {switches} switches and {links} links, the \
                 hosts' included, and a drawing can have {MAX_SWITCHES} and {MAX_LINKS}"
            );
        }
        let graph = Graph::of(topology);
        let nodes =
            topology.switches.iter().map(|switch| Node::new(&switch.name, Some(switch.role)));
        let nodes = nodes.chain(topology.hosts.iter().map(|host| Node::new(&host.name, None)));
        let mut drawing = Self { nodes: nodes.collect(), ..Self::default() };
        match tiers::levels(topology, &graph) {
            Some(levels) => tiers::place(&mut drawing, &graph, &levels),
            None => mesh::place(&mut drawing, &graph),
        }
        drawing.links = links::route(&drawing, topology);
        Ok(drawing)
    }
}
