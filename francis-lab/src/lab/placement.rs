//! Which Slurm node each switch of a lab is on. A host is on the node of its switch.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The default is that of a lab on one machine.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Placement {
    /// The part of each switch.
    pub parts: Vec<usize>,
    /// The Slurm job, and the node of each part.
    pub job: u64,
    pub nodes: Vec<String>,
    /// The one-way latency between each two parts that share a link, by the wall clock.
    pub latencies: Vec<Vec<Duration>>,
    /// The part that this machine has. The submitting machine has none.
    pub own: Option<usize>,
}

impl Placement {
    pub fn is_spread(&self) -> bool {
        !self.parts.is_empty()
    }

    pub fn part_of(&self, switch: usize) -> usize {
        self.parts.get(switch).copied().unwrap_or(0)
    }

    pub fn node_of(&self, switch: usize) -> Option<&str> {
        self.nodes.get(self.part_of(switch)).map(String::as_str)
    }

    pub fn is_local(&self, switch: usize) -> bool {
        !self.is_spread() || self.own == Some(self.part_of(switch))
    }

    /// The real network's latency between two switches. `None` if they are on one machine.
    pub fn latency(&self, a: usize, b: usize) -> Option<Duration> {
        let [a, b] = [a, b].map(|switch| self.part_of(switch));
        (a != b).then(|| self.latencies.get(a).map_or(Duration::ZERO, |row| row[b]))
    }
}
