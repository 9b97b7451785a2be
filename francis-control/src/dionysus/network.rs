//! The resources that an update must stay within: links and rule memory (section 4).

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::config::link::LinkSettings;
use crate::topology::Topology;

/// A flow's traffic on one path, from its ingress switch to its egress switch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    pub path: Vec<usize>,
    pub rate: u64,
}

impl Share {
    pub fn total(shares: &[Self]) -> u64 {
        shares.iter().fold(0, |total, share| total.saturating_add(share.rate))
    }
}

/// One direction of all the links between two switches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The capacity in bit/s, or `None` if it is unlimited.
    pub capacity: Option<u64>,
    pub delay: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Network {
    names: Vec<String>,
    memory: Vec<usize>,
    links: BTreeMap<(usize, usize), Link>,
}

impl Network {
    /// The label rules that a switch holds unless told otherwise, as in section 9.1.
    pub const DEFAULT_MEMORY: usize = 1500;

    /// A network of these switches, with no links.
    pub fn of_switches(names: Vec<String>) -> Self {
        Self { memory: vec![Self::DEFAULT_MEMORY; names.len()], names, links: BTreeMap::new() }
    }

    pub fn new(topology: &Topology) -> Self {
        let names = topology.switches.iter().map(|switch| switch.name.clone());
        let mut network = Self::of_switches(names.collect());
        let defaults = topology.defaults.over(LinkSettings::default());
        for link in &topology.links {
            let (a, b) = (usize::from(link.a.0), usize::from(link.b.0));
            for ((from, to), own) in [(a, b), (b, a)].into_iter().zip(link.directions()) {
                let LinkSettings { rate, delay, .. } = own.over(defaults);
                network.add_link(
                    from,
                    to,
                    Link { capacity: rate.bits_per_second(), delay: delay.0 },
                );
            }
        }
        network
    }

    /// Adds one direction. Beside an existing link, rates add up and the longer delay counts.
    pub fn add_link(&mut self, from: usize, to: usize, link: Link) {
        let merged = self.link(from, to).map_or(link, |old| Link {
            capacity: old.capacity.zip(link.capacity).map(|(a, b)| a.saturating_add(b)),
            delay: old.delay.max(link.delay),
        });
        self.set_link(from, to, merged);
    }

    /// Replaces one direction. Switches that do not exist are ignored.
    pub fn set_link(&mut self, from: usize, to: usize, link: Link) {
        if from.max(to) < self.switches() && from != to {
            self.links.insert((from, to), link);
        }
    }

    /// Removes both directions.
    pub fn remove_link(&mut self, a: usize, b: usize) {
        self.links.remove(&(a, b));
        self.links.remove(&(b, a));
    }

    pub fn set_memory(&mut self, switch: usize, rules: usize) {
        if let Some(memory) = self.memory.get_mut(switch) {
            *memory = rules;
        }
    }

    pub fn switches(&self) -> usize {
        self.names.len()
    }

    pub fn name(&self, switch: usize) -> &str {
        self.names.get(switch).map_or("?", String::as_str)
    }

    /// The path as text, such as `s1-s2-s5`.
    pub fn path_name(&self, path: &[usize]) -> String {
        path.iter().map(|&switch| self.name(switch)).collect::<Vec<_>>().join("-")
    }

    pub fn memory(&self, switch: usize) -> usize {
        self.memory.get(switch).copied().unwrap_or(0)
    }

    pub fn link(&self, from: usize, to: usize) -> Option<Link> {
        self.links.get(&(from, to)).copied()
    }

    /// All directed links, sorted by their two switches.
    pub fn links(&self) -> impl Iterator<Item = ((usize, usize), Link)> {
        self.links.iter().map(|(&ends, &link)| (ends, link))
    }

    pub fn neighbours(&self, switch: usize) -> impl Iterator<Item = usize> {
        self.links.range((switch, 0)..=(switch, usize::MAX)).map(|(&(_, to), _)| to)
    }

    /// The propagation time over those links of `path` that exist.
    pub fn delay(&self, path: &[usize]) -> Duration {
        path.windows(2).filter_map(|hop| self.link(hop[0], hop[1])).map(|link| link.delay).sum()
    }

    /// Where routing puts `rate`, if each switch splits it evenly over its next hops on shortest
    /// paths. Empty if there is no path.
    pub fn routed(&self, ingress: usize, egress: usize, rate: u64) -> Vec<Share> {
        let mut distance = BTreeMap::from([(egress, 0)]);
        let mut queue = VecDeque::from([egress]);
        let mut nearest_first = Vec::new();
        while let Some(switch) = queue.pop_front() {
            nearest_first.push(switch);
            for other in self.neighbours(switch) {
                if !distance.contains_key(&other) && self.link(other, switch).is_some() {
                    distance.insert(other, distance[&switch] + 1);
                    queue.push_back(other);
                }
            }
        }
        let mut arriving = BTreeMap::from([(ingress, rate)]);
        let mut loads: BTreeMap<usize, Vec<(usize, u64)>> = BTreeMap::new();
        for &switch in nearest_first.iter().rev() {
            let Some(&rate) = arriving.get(&switch) else { continue };
            let is_nearer = |next: &usize| distance.get(next) < distance.get(&switch);
            let reachable = self.neighbours(switch).filter(|next| distance.contains_key(next));
            let hops: Vec<usize> = reachable.filter(is_nearer).collect();
            for (nth, &next) in (0..).zip(&hops) {
                let count = hops.len() as u64;
                let part = rate / count + u64::from(nth < rate % count);
                if part > 0 {
                    *arriving.entry(next).or_default() += part;
                    loads.entry(switch).or_default().push((next, part));
                }
            }
        }
        if ingress == egress && rate > 0 {
            return vec![Share { path: vec![ingress], rate }];
        }
        decompose(ingress, loads)
    }
}

/// Paths that add up to the loads on each switch's next hops. Each one empties a link, so there are
/// no more of them than links.
fn decompose(ingress: usize, mut loads: BTreeMap<usize, Vec<(usize, u64)>>) -> Vec<Share> {
    let mut shares = Vec::new();
    loop {
        let (mut path, mut rate, mut at) = (vec![ingress], u64::MAX, ingress);
        while let Some(&(next, load)) = loads.get(&at).and_then(|hops| hops.last()) {
            path.push(next);
            (rate, at) = (rate.min(load), next);
        }
        if at == ingress {
            return shares;
        }
        for switch in &path {
            let Some(hops) = loads.get_mut(switch) else { continue };
            if let Some((next, load)) = hops.pop().filter(|&(_, load)| load > rate) {
                hops.push((next, load - rate));
            }
        }
        shares.push(Share { path, rate });
    }
}
