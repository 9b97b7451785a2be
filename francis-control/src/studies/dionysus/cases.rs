//! The updates of the study: from one interval's traffic to the next, and after a failure.

use std::time::Duration;

use serde::Serialize;

use super::engineering::{Demand, allocate, rescale};
use super::{datacentre, wan};
use crate::dionysus::{Flow, Installed, Mode, Network, Refusal, Share, Update};
use crate::random::Random;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Setting {
    Wan,
    Datacentre,
}

/// How much a flow's demand varies around its usual rate from one interval to the next.
const SIGMA: f64 = 0.3;

/// An update, ready to schedule.
#[derive(Clone, Debug)]
pub struct Case {
    pub network: Network,
    pub update: Update,
    pub installed: Installed,
    /// For each switch, the greater of its current and target numbers of rules.
    rules: Vec<usize>,
}

impl Case {
    /// Memory is as in section 9.1: 1,500 rules, and at least half more than a switch needs.
    fn new(mut network: Network, update: Update) -> Result<Self, Refusal> {
        let switches = network.switches();
        (0..switches).for_each(|switch| network.set_memory(switch, usize::MAX));
        let installed = Installed::of_current(&network, &update)?;
        let mut last = update.clone();
        last.flows.iter_mut().for_each(|flow| flow.current.clone_from(&flow.target));
        let after = Installed::of_current(&network, &last)?.memory_used(switches);
        let before = installed.memory_used(switches);
        let rules: Vec<usize> = before.into_iter().zip(after).map(|(a, b)| a.max(b)).collect();
        for (switch, rules) in rules.iter().enumerate() {
            network.set_memory(switch, (rules * 3).div_ceil(2).max(Network::DEFAULT_MEMORY));
        }
        Ok(Self { network, update, installed, rules })
    }

    /// Gives each switch only so much more memory than it needs (section 9.4).
    pub(super) fn set_slack(&mut self, percent: usize) {
        for (switch, rules) in self.rules.iter().enumerate() {
            self.network.set_memory(switch, rules + rules * percent / 100);
        }
    }
}

/// A network and its usual traffic.
#[derive(Debug)]
pub struct Scenario {
    pub(super) network: Network,
    pub(super) demands: Vec<Demand>,
    pub(super) round_trip: Duration,
    mode: Mode,
    scratch: f64,
    seed: u64,
}

impl Scenario {
    pub fn new(setting: Setting, seed: u64) -> Self {
        match setting {
            Setting::Datacentre => Self::datacentre(1500, seed),
            Setting::Wan => {
                let (network, demands) = wan::generate(&mut Random::stream(seed, u64::MAX));
                let round_trip = Duration::from_millis(50);
                Self { network, demands, round_trip, mode: Mode::Tunnel, scratch: 0.1, seed }
            }
        }
    }

    /// The data centre, with this many large flows.
    pub fn datacentre(flows: usize, seed: u64) -> Self {
        let (network, demands) = datacentre::generate(&mut Random::stream(seed, u64::MAX), flows);
        let (round_trip, scratch) = (Duration::from_millis(1), datacentre::SCRATCH);
        Self { network, demands, round_trip, mode: Mode::Wcmp, scratch, seed }
    }

    /// The update from one interval to the next.
    pub fn next_interval(&self, interval: u64) -> Result<Case, Refusal> {
        let [current, target] = [interval, interval + 1].map(|at| self.state(&self.network, at));
        Case::new(self.network.clone(), self.update(current, target))
    }

    /// The update that ends the overload after a random link has failed (section 9.3).
    pub fn failure(&self, interval: u64) -> Result<Case, Refusal> {
        let mut network = self.network.clone();
        let failed = Random::stream(!self.seed, interval).modulo(network.links().count());
        if let Some(((a, b), _)) = self.network.links().nth(failed) {
            network.remove_link(a, b);
        }
        let before = self.demands.iter().zip(self.state(&self.network, interval));
        let current = before.map(|(demand, shares)| rescale(&network, demand, &shares)).collect();
        let update = self.update(current, self.state(&network, interval));
        Case::new(network, update)
    }

    fn state(&self, network: &Network, interval: u64) -> Vec<Vec<Share>> {
        let mut random = Random::stream(self.seed, interval);
        let rate = |demand: &Demand| (demand.rate * random.log_normal(SIGMA)) as u64;
        let rates: Vec<u64> = self.demands.iter().map(rate).collect();
        allocate(network, &self.demands, &rates, self.scratch)
    }

    fn update(&self, current: Vec<Vec<Share>>, target: Vec<Vec<Share>>) -> Update {
        let flow = |(index, (current, target)): (usize, _)| {
            let Demand { ingress, egress, .. } = self.demands[index];
            Flow { name: format!("f{index}"), ingress, egress, current, target, ..Flow::default() }
        };
        Update {
            mode: self.mode,
            flows: current.into_iter().zip(target).enumerate().map(flow).collect(),
        }
    }
}
