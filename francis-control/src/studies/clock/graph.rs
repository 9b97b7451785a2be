//! The whole network and its trees, as the central models see them. A switch is an index.

use std::collections::VecDeque;

use francis_common::SwitchId;

use crate::engine::Application;
use crate::sim::Network;

/// Each switch's parent. A root has none.
pub type Parents = Vec<Option<usize>>;

pub struct Graph {
    /// Each switch's neighbours, in rising order.
    pub neighbours: Vec<Vec<usize>>,
    pub is_up: Vec<bool>,
}

/// A tree of fewest steps from the least id of each connected part.
pub struct Search {
    pub parents: Parents,
    pub depths: Vec<u32>,
    /// The switches that are up, parents before their children.
    pub order: Vec<usize>,
}

impl Graph {
    /// The graph of the switches and links that work now.
    pub fn of<A: Application>(network: &Network<A>) -> Self {
        let neighbours = |id: SwitchId| {
            let mut all: Vec<usize> =
                network.working_links(id).map(|link| link.id.0.into()).collect();
            all.sort_unstable();
            all
        };
        Self {
            neighbours: network.ids().map(neighbours).collect(),
            is_up: network.ids().map(|id| network.reactor(id).is_some()).collect(),
        }
    }

    pub fn living(&self) -> impl Iterator<Item = usize> {
        (0..self.is_up.len()).filter(|&switch| self.is_up[switch])
    }

    pub fn joins(&self, a: usize, b: usize) -> bool {
        self.neighbours[a].binary_search(&b).is_ok()
    }

    /// As if the switches in `without` were down too. Ties go to the parent of least id.
    pub fn search(&self, without: &[usize]) -> Search {
        self.search_from(None, without)
    }

    /// Each part's root is `first` if it is there, and otherwise its least id.
    pub fn search_from(&self, first: Option<usize>, without: &[usize]) -> Search {
        let count = self.is_up.len();
        let (mut parents, mut depths, mut order) =
            (vec![None; count], vec![u32::MAX; count], Vec::new());
        let roots = first.filter(|&root| self.is_up[root]).into_iter().chain(self.living());
        for root in roots.filter(|root| !without.contains(root)) {
            if depths[root] != u32::MAX {
                continue;
            }
            depths[root] = 0;
            let mut open = VecDeque::from([root]);
            while let Some(switch) = open.pop_front() {
                order.push(switch);
                for &next in self.neighbours[switch].iter().filter(|next| !without.contains(next)) {
                    if depths[next] == u32::MAX {
                        (depths[next], parents[next]) = (depths[switch] + 1, Some(switch));
                        open.push_back(next);
                    } else if depths[next] > depths[switch] {
                        parents[next] = parents[next].min(Some(switch));
                    }
                }
            }
        }
        Search { parents, depths, order }
    }

    /// The depth of each switch that waves reach along `parents`, with those in `without` down too.
    pub fn follow(&self, parents: &[Option<usize>], without: &[usize]) -> Vec<Option<u32>> {
        let (mut depths, mut is_seen) = (vec![None; parents.len()], vec![false; parents.len()]);
        let mut path = Vec::new();
        for start in 0..parents.len() {
            let mut next = Some(start);
            while let Some(switch) = next.filter(|&switch| !is_seen[switch]) {
                is_seen[switch] = true;
                path.push(switch);
                next = parents[switch];
            }
            // In a ring, the first to be asked finds no depth at its parent, and so none gets one.
            while let Some(switch) = path.pop() {
                let depth = match parents[switch] {
                    None => Some(0),
                    Some(parent) => {
                        depths[parent].filter(|_| self.joins(switch, parent)).map(|depth| depth + 1)
                    }
                };
                depths[switch] = depth.filter(|_| self.is_up[switch] && !without.contains(&switch));
            }
        }
        depths
    }
}

/// The switches that have a parent, those with the most below them first.
pub fn busiest(parents: &[Option<usize>], depths: &[u32]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..parents.len()).collect();
    order.sort_by_key(|&switch| depths[switch]);
    let mut below = vec![0_usize; parents.len()];
    for &switch in order.iter().rev() {
        if let Some(parent) = parents[switch] {
            below[parent] += below[switch] + 1;
        }
    }
    order.retain(|&switch| parents[switch].is_some());
    order.sort_by_key(|&switch| (std::cmp::Reverse(below[switch]), switch));
    order
}
