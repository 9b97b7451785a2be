//! A network, what fails in it, and the figures of its reaction.

use std::time::Duration;

use francis_common::SwitchId;
use serde::Serialize;

use super::{Model, Network, Stalled};
use crate::engine::Application;
use crate::engine::catalogue::Options;
use crate::random::Random;
use crate::topology::Topology;

/// The limit on simulated time. Only a bug could reach it.
pub const LIMIT: Duration = Duration::from_secs(100_000);

#[derive(Clone, Debug)]
pub struct Scenario {
    pub topology: Topology,
    pub model: Model,
    pub options: Options,
    /// The engine's budget in each switch, in bytes.
    pub memory: usize,
    /// Indices into the topology's links.
    pub failed_links: Vec<usize>,
    pub failed_switches: Vec<SwitchId>,
}

/// The measurements of a reaction. Times run from the failure until the last switch is done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Figures {
    pub detected_us: f64,
    pub fast_recovery_us: f64,
    pub optimised_us: f64,
    /// Frames of every kind.
    pub messages: u64,
    pub algorithm_messages: u64,
    pub bytes: u64,
    pub retransmissions: u64,
}

impl Scenario {
    /// The failures are random, and depend on the model's seed alone.
    pub fn new(topology: Topology, model: Model, links: usize, switches: usize) -> Self {
        let mut random = Random::new(!model.seed);
        let failed_links = random.sample((0..topology.links.len()).collect(), links);
        let ids = (0..topology.switches.len() as u16).map(SwitchId).collect();
        let failed_switches = random.sample(ids, switches);
        let (options, memory) = (Options::default(), usize::MAX);
        Self { topology, model, options, memory, failed_links, failed_switches }
    }

    pub fn has_failures(&self) -> bool {
        !self.failed_links.is_empty() || !self.failed_switches.is_empty()
    }

    /// For each switch, whether it has hosts. If none has, all count.
    pub fn edges(&self) -> Vec<bool> {
        let mut has_hosts = vec![self.topology.hosts.is_empty(); self.topology.switches.len()];
        self.topology.hosts.iter().for_each(|host| has_hosts[usize::from(host.switch.0)] = true);
        has_hosts
    }

    /// Starts the network, lets it settle, and then lets it react. With no failures, the figures
    /// are those of the start.
    pub fn play<A: Application>(
        &self,
        create: impl FnMut(SwitchId) -> A + 'static,
    ) -> Result<(Network<A>, Figures), Stalled> {
        let mut network = Network::new(&self.topology, self.model.clone(), create);
        network.settle(LIMIT)?;
        if self.has_failures() {
            self.fail(&mut network);
            network.settle(LIMIT)?;
        }
        let figures = Figures::of(&network);
        Ok((network, figures))
    }

    /// Applies the failures now, and makes the figures count from here.
    pub fn fail<A: Application>(&self, network: &mut Network<A>) {
        network.mark();
        self.failed_links.iter().for_each(|&link| network.set_link(link, false));
        self.failed_switches.iter().for_each(|&id| network.set_switch(id, false));
    }
}

impl Figures {
    pub fn of<A: Application>(network: &Network<A>) -> Self {
        let (timeline, traffic) = (network.timeline(), network.traffic());
        Self {
            detected_us: micros(timeline.detected),
            fast_recovery_us: micros(timeline.recovered),
            optimised_us: micros(timeline.optimised),
            messages: traffic.frames,
            algorithm_messages: traffic.messages,
            bytes: traffic.bytes,
            retransmissions: traffic.retransmissions,
        }
    }
}

pub fn micros(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e3
}
