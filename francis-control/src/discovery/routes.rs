//! Computes the next hops of all shortest paths, and the owner of each prefix, from the database.

use std::collections::{BTreeMap, VecDeque};

use francis_common::{Port, SwitchId};
use ipnet::IpNet;

use super::database::Database;
use super::wire::Link;
use super::{Output, View};

#[derive(Debug, Default)]
pub(super) struct Tables {
    /// Every reachable switch but this one.
    routes: BTreeMap<SwitchId, Vec<Port>>,
    owners: BTreeMap<IpNet, SwitchId>,
    /// Prefixes announced twice, each with its owner and the switch that lost.
    pub contested: Vec<(IpNet, SwitchId, SwitchId)>,
    pub view: View,
}

impl Tables {
    pub fn compute(root: SwitchId, database: &Database) -> Self {
        let (mut routes, links) = shortest_paths(root, database);
        let settled = routes.keys().all(|&id| database.is_complete(id));
        let view = View { switches: routes.len(), links, settled };
        let (mut owners, mut contested) = (BTreeMap::new(), Vec::new());
        // In ascending order, so the lowest id claims first.
        for &id in routes.keys() {
            for &prefix in database.parts(id).flat_map(|part| &part.prefixes) {
                let owner = *owners.entry(prefix).or_insert(id);
                if owner != id {
                    contested.push((prefix, owner, id));
                }
            }
        }
        routes.remove(&root);
        Self { routes, owners, contested, view }
    }

    pub fn reaches(&self, id: SwitchId) -> bool {
        self.routes.contains_key(&id)
    }

    /// Emits what differs from `old`, in an order that never leaves a prefix without its route.
    pub fn emit_changes(&self, old: &Self, out: &mut VecDeque<Output>) {
        for (&destination, ports) in &self.routes {
            if old.routes.get(&destination) != Some(ports) {
                out.push_back(Output::Route { destination, ports: ports.clone() });
            }
        }
        for &prefix in old.owners.keys().filter(|prefix| !self.owners.contains_key(prefix)) {
            out.push_back(Output::Prefix { prefix, owner: None });
        }
        for (&prefix, &owner) in &self.owners {
            if old.owners.get(&prefix) != Some(&owner) {
                out.push_back(Output::Prefix { prefix, owner: Some(owner) });
            }
        }
        for &destination in old.routes.keys().filter(|&&id| !self.reaches(id)) {
            out.push_back(Output::Route { destination, ports: Vec::new() });
        }
    }
}

/// Searches breadth first. Returns the root's ports towards each reachable switch (none towards
/// itself), and the number of links among those switches.
fn shortest_paths(root: SwitchId, database: &Database) -> (BTreeMap<SwitchId, Vec<Port>>, usize) {
    let mut reached = BTreeMap::new();
    let mut level = BTreeMap::from([(root, Vec::new())]);
    let mut links = 0;
    while !level.is_empty() {
        let mut next = BTreeMap::<SwitchId, Vec<Port>>::new();
        for (&id, ports) in &level {
            // A link to an earlier level was checked and counted from its other end.
            let onward = links_of(id, database).filter(|link| !reached.contains_key(&link.peer));
            for link in onward.filter(|link| is_two_way(id, link, database)) {
                if level.contains_key(&link.peer) {
                    links += usize::from(id < link.peer);
                } else {
                    links += 1;
                    let first_hops = if id == root { &[link.port][..] } else { ports };
                    next.entry(link.peer).or_default().extend(first_hops);
                }
            }
        }
        for ports in next.values_mut() {
            ports.sort_unstable();
            ports.dedup();
        }
        reached.extend(level);
        level = next;
    }
    (reached, links)
}

fn links_of(id: SwitchId, database: &Database) -> impl Iterator<Item = &Link> {
    database.parts(id).flat_map(|part| &part.links)
}

fn is_two_way(id: SwitchId, link: &Link, database: &Database) -> bool {
    let mirror = Link { port: link.peer_port, peer: id, peer_port: link.port };
    links_of(link.peer, database).any(|link| *link == mirror)
}
