//! Seeded fault cases for property tests: a random graph whose links lose, repeat and reorder frames,
//! and whose links and switches fail and return in the middle of reactions.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use francis_common::SwitchId;

use super::{Model, Network};
use crate::config::units::Rate;
use crate::engine::{Application, Synchronizer};
use crate::random::Random;
use crate::topology::{Link, Role, Switch, Topology};

#[derive(Clone)]
pub struct Case {
    /// Up to 12 switches, named `s0` and on. It may have parallel links, and be in pieces.
    pub topology: Topology,
    pub model: Model,
    /// α or β.
    pub synchronizer: Synchronizer,
    pub random: Random,
}

/// Runs `check` on `count` cases. A failure names its seed.
pub fn for_each(count: u64, mut check: impl FnMut(Case)) {
    struct Seed(u64);
    impl Drop for Seed {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("in the case with seed {}", self.0);
            }
        }
    }
    for seed in (0..count).map(Seed) {
        check(Case::new(seed.0));
    }
}

impl Case {
    pub fn new(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let count = 1 + random.below(12);
        let switches = (0..count).map(|n| Switch { name: format!("s{n}"), role: Role::Switch });
        let mut topology = Topology { switches: switches.collect(), ..Topology::default() };
        let (mut pairs, is_stringy) = (Vec::new(), random.chance(0.3));
        for b in 1..count {
            pairs.push((if is_stringy { b - 1 } else { random.below(b) }, b));
        }
        pairs.extend(
            (0..random.below(2 * count)).map(|_| (random.below(count), random.below(count))),
        );
        let names = random.sample((0..count as u16).collect(), count);
        for (a, b) in pairs.into_iter().filter(|(a, b)| a != b) {
            let (a, b) = (SwitchId(names[a]), SwitchId(names[b]));
            topology.links.push(Link::new(a, b));
        }
        let model = Model {
            seed,
            bandwidth: Rate::from_bits_per_second([10, 100, 1000][random.below(3)] * 1_000_000),
            packing: [1, 8, u16::MAX][random.below(3)],
            propagation: 100..=[100, 110, 20_000][random.below(3)],
            loss: [0.0, 0.01, 0.05][random.below(3)],
            duplication: [0.0, 0.05][random.below(2)],
            jitter: [0, 30_000][random.below(2)],
            detection: 0..=150_000,
        };
        let synchronizer = [Synchronizer::Alpha, Synchronizer::Beta][random.below(2)];
        Self { topology, model, synchronizer, random }
    }

    /// Applies the case's faults, lets the network settle, and checks the bandwidth budget.
    pub fn play<A: Application>(
        &mut self,
        create: impl FnMut(SwitchId) -> A + 'static,
    ) -> Network<A> {
        let mut network = Network::new(&self.topology, self.model.clone(), create);
        let (random, links) = (&mut self.random, self.topology.links.len());
        let mut broken = Vec::new();
        for _ in 0..random.below(7) {
            let longest = Duration::from_micros([30, 300, 3000][random.below(3)]);
            network.run_for(random.time_below(longest));
            let is_repair = !broken.is_empty() && random.chance(0.5);
            let part = if is_repair {
                broken.swap_remove(random.below(broken.len()))
            } else {
                broken.push(random.below(links + self.topology.switches.len()));
                broken[broken.len() - 1]
            };
            match part.checked_sub(links) {
                Some(switch) => network.set_switch(SwitchId(switch as u16), is_repair),
                None => network.set_link(part, is_repair),
            }
        }
        network.settle(Duration::from_secs(20)).unwrap();
        assert!(network.reactors().all(|(_, reactor)| reactor.is_settled()));
        assert!(network.peak_excess() <= network.settings().greatest_excess());
        network
    }
}

/// The hops from `from` to each switch that it can reach, by a central search.
pub fn distances<A: Application>(network: &Network<A>, from: SwitchId) -> BTreeMap<SwitchId, u32> {
    let (mut hops, mut queue) = (BTreeMap::from([(from, 0)]), VecDeque::from([from]));
    while let Some(id) = queue.pop_front() {
        for link in network.working_links(id) {
            if !hops.contains_key(&link.id) {
                hops.insert(link.id, hops[&id] + 1);
                queue.push_back(link.id);
            }
        }
    }
    hops
}
