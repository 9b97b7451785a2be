//! Measures the graph of switches: which are connected, and how far apart they can be.

use std::collections::HashMap;
use std::mem;
use std::ops::Range;

use petgraph::unionfind::UnionFind;

use super::Topology;

/// One bit for each of the searches that run together.
type Searches = u128;

impl Topology {
    /// A label for each switch, equal where a path exists. Labels count from 0 in switch order.
    pub fn components(&self) -> Vec<usize> {
        let mut sets = UnionFind::<usize>::new(self.switches.len());
        for (a, b) in self.link_ends() {
            sets.union(a, b);
        }
        let mut labels = HashMap::new();
        let label = |root| {
            let next = labels.len();
            *labels.entry(root).or_insert(next)
        };
        sets.into_labeling().into_iter().map(label).collect()
    }

    /// The most links on a shortest path between two switches, or `None` if some have no path.
    pub fn diameter(&self) -> Option<usize> {
        if self.components().iter().any(|&label| label != 0) {
            return None;
        }
        let count = self.switches.len();
        let mut neighbours = vec![Vec::new(); count];
        for (a, b) in self.link_ends() {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        let width = Searches::BITS as usize;
        let batches = (0..count).step_by(width).map(|first| first..count.min(first + width));
        batches.map(|sources| farthest(&neighbours, sources)).max()
    }

    /// The indices of each link's switches, leaving out links to switches that do not exist.
    pub(super) fn link_ends(&self) -> impl Iterator<Item = (usize, usize)> {
        let ends = self.links.iter().map(|link| (usize::from(link.a.0), usize::from(link.b.0)));
        ends.filter(|&(a, b)| a.max(b) < self.switches.len())
    }
}

/// The greatest distance from any of `sources`, by breadth-first searches that share their steps.
fn farthest(neighbours: &[Vec<usize>], sources: Range<usize>) -> usize {
    let mut seen: Vec<Searches> = vec![0; neighbours.len()];
    let mut arriving = seen.clone();
    let mut frontier: Vec<(usize, Searches)> =
        sources.enumerate().map(|(bit, source)| (source, 1 << bit)).collect();
    for &(source, search) in &frontier {
        seen[source] = search;
    }
    let mut reached = Vec::new();
    let mut distance = 0;
    loop {
        for (switch, searches) in frontier.drain(..) {
            for &next in &neighbours[switch] {
                let new = searches & !seen[next];
                if new != 0 {
                    if arriving[next] == 0 {
                        reached.push(next);
                    }
                    arriving[next] |= new;
                    seen[next] |= new;
                }
            }
        }
        if reached.is_empty() {
            return distance;
        }
        frontier.extend(reached.drain(..).map(|switch| (switch, mem::take(&mut arriving[switch]))));
        distance += 1;
    }
}
