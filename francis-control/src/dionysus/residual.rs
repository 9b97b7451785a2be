//! The free capacity of each link and free memory of each switch: the resource nodes of section 5.

use std::collections::HashMap;

use super::Network;

/// The index of a resource. All links come first, then each switch's rule memory.
pub type Resource = usize;

/// Amounts of resources: bit/s for a link, and rules for a switch's memory.
pub type Amounts = Vec<(Resource, i128)>;

const UNLIMITED: i128 = 1 << 120;

#[derive(Debug, Default)]
pub struct Residual {
    links: Vec<(usize, usize)>,
    by_ends: HashMap<(usize, usize), Resource>,
    pub free: Vec<i128>,
    /// The amount of each resource that the moves under way will free.
    pub coming: Vec<i128>,
    /// How far a link's capacity was raised because it started overloaded (section 9.3).
    raised: Vec<i128>,
}

impl Residual {
    pub fn new(network: &Network) -> Self {
        let links: Vec<_> = network.links().map(|(ends, _)| ends).collect();
        let capacities =
            network.links().map(|(_, link)| link.capacity.map_or(UNLIMITED, i128::from));
        let memories = (0..network.switches()).map(|switch| network.memory(switch) as i128);
        let free: Vec<i128> = capacities.chain(memories).collect();
        let by_ends = links.iter().copied().zip(0..).collect();
        Self { links, by_ends, coming: vec![0; free.len()], raised: vec![0; free.len()], free }
    }

    pub fn link(&self, from: usize, to: usize) -> Option<Resource> {
        self.by_ends.get(&(from, to)).copied()
    }

    pub fn memory(&self, switch: usize) -> Resource {
        self.links.len() + switch
    }

    /// The two switches of a link, or the one switch of a rule memory.
    pub fn endpoints(&self, resource: Resource) -> (usize, Option<usize>) {
        match self.links.get(resource) {
            Some(&(from, to)) => (from, Some(to)),
            None => (resource - self.links.len(), None),
        }
    }

    /// The memory that one rule takes at each of `switches`, which may repeat.
    pub fn rules(&self, switches: impl IntoIterator<Item = usize>) -> Amounts {
        let mut switches: Vec<usize> = switches.into_iter().collect();
        switches.sort_unstable();
        let runs = switches.chunk_by(|a, b| a == b);
        runs.map(|run| (self.memory(run[0]), run.len() as i128)).collect()
    }

    /// Lets each overloaded link carry what it does now, and no more.
    pub fn tolerate_overloads(&mut self) {
        for link in 0..self.links.len() {
            self.raised[link] = (-self.free[link]).max(0);
            self.free[link] += self.raised[link];
        }
    }

    /// How far over its true capacity a link will be after the moves under way.
    pub fn overload(&self, resource: Resource) -> i128 {
        match self.raised[resource] {
            0 => 0,
            raised => (raised - self.free[resource] - self.coming[resource]).max(0),
        }
    }
}

/// Takes all of `amounts` from `free` if they are there, and otherwise nothing.
pub fn try_take(free: &mut [i128], amounts: &Amounts) -> bool {
    let fits = amounts.iter().all(|&(resource, amount)| amount <= free[resource]);
    if fits {
        amounts.iter().for_each(|&(resource, amount)| free[resource] -= amount);
    }
    fits
}
