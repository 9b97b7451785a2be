//! Multicast in the simulator (FRANCIS, section 7.2.2). As in the paper, the groups are those that
//! the failure affects: their sources are given them, with no trees, at the instant of the failure.

mod cost;
mod elmo;
mod groups;

use std::collections::BTreeMap;
use std::time::Duration;

use francis_common::SwitchId;
use serde::Serialize;

pub use self::cost::Cost;
pub use self::elmo::Baseline;
pub use self::groups::{Group, default_groups, groups, load};
use crate::apps::multicast::{self, Delivery, Multicast, Output, Settings, Stage};
use crate::engine::catalogue::Options;
use crate::engine::{Application, Engine};
use crate::sim::{Figures, LIMIT, Network, Scenario, Stalled, micros};

#[derive(Clone, Debug, Serialize)]
pub struct Study {
    #[serde(flatten)]
    pub figures: Figures,
    /// When every source could flood, and so deliver.
    pub flooded_us: f64,
    /// When half of the groups were optimised.
    pub median_group_us: f64,
    pub groups: usize,
    pub batches: u32,
    pub spanner_links: usize,
    pub repaired: Cost,
    pub optimised: Cost,
    #[serde(skip)]
    pub series: Vec<Sample>,
    pub baselines: Vec<Baseline>,
}

/// The mean costs at one time, over the groups that have a tree by then.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub time_us: f64,
    pub header_bytes_mean: f64,
    pub traffic_bytes_mean: f64,
}

struct Recorder {
    multicast: Multicast,
    flooded_at: Duration,
    installed: Vec<(Duration, std::net::IpAddr, Delivery)>,
}

impl Application for Recorder {
    fn begin(&mut self, engine: &mut Engine) {
        self.multicast.begin(engine);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        let is_finished = self.multicast.drive(engine);
        while let Some(output) = self.multicast.poll_output() {
            match output {
                Output::FloodingTree { .. } => {}
                Output::FloodOn(_) => self.flooded_at = engine.now(),
                Output::Channel { group, delivery } => {
                    self.installed.push((engine.now(), group, delivery))
                }
            }
        }
        is_finished
    }
}

/// Headers have no limit here, so that their sizes can be seen.
pub(super) fn settings(options: Options, memory: usize) -> Settings {
    let Options { stretch, synchronizer, .. } = options;
    Settings { stretch, most_rules: usize::MAX, synchronizer, memory }
}

/// # Panics
/// If a final tree misses a member that its source can reach, which only a fault of ours could cause.
pub fn run(scenario: &Scenario, count: usize) -> Result<Study, Stalled> {
    let (settings, groups) = (settings(scenario.options, scenario.memory), groups(scenario, count));
    let create = move |_| Recorder {
        multicast: Multicast::new(settings),
        flooded_at: Duration::ZERO,
        installed: Vec::new(),
    };
    let mut network = Network::new(&scenario.topology, scenario.model.clone(), create);
    network.settle(LIMIT)?;
    let start = network.now();
    scenario.fail(&mut network);
    for id in network.ids() {
        network.operate(id, |reactor| {
            load(&mut reactor.application.multicast, id, &groups);
            if !scenario.has_failures() && reactor.engine.reaction().origin == id {
                reactor.engine.react_at(start);
            }
        });
    }
    network.settle(LIMIT)?;

    let mut events = Vec::new();
    for (index, group) in groups.iter().enumerate() {
        let installed = network
            .reactor(group.source)
            .into_iter()
            .flat_map(|source| &source.application.installed);
        for (time, _, delivery) in installed.filter(|(_, address, _)| *address == group.address) {
            events.push((
                micros(*time - start),
                index,
                delivery.stage,
                Cost::of(&network, group, delivery),
            ));
        }
    }
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    verify(&network.surviving().components(), &groups, &events);
    let at = |stage| events.iter().filter(move |event| event.2 == stage);
    let recorders = || network.reactors().map(|(_, reactor)| &reactor.application);
    Ok(Study {
        figures: Figures::of(&network),
        flooded_us: micros(recorders().map(|at| at.flooded_at).fold(start, Ord::max) - start),
        median_group_us: at(Stage::Optimised)
            .nth(at(Stage::Optimised).count() / 2)
            .map_or(0.0, |event| event.0),
        groups: groups.len(),
        batches: recorders().map(|at| at.multicast.effort.0).max().unwrap_or(0),
        spanner_links: recorders().map(|at| at.multicast.effort.1).sum::<usize>() / 2,
        repaired: Cost::mean(at(Stage::Repaired).map(|event| &event.3)),
        optimised: Cost::mean(at(Stage::Optimised).map(|event| &event.3)),
        series: series(&events, groups.len()),
        baselines: elmo::model(&scenario.topology, &groups).into_iter().collect(),
    })
}

/// `events` are in order of time.
fn verify(components: &[usize], groups: &[Group], events: &[(f64, usize, Stage, Cost)]) {
    let component = |id: SwitchId| components[usize::from(id.0)];
    let last: BTreeMap<_, _> = events.iter().map(|(_, index, _, cost)| (*index, cost)).collect();
    for (index, cost) in last {
        let Group { address, source, members } = &groups[index];
        let all: usize = members.values().map(Vec::len).sum();
        let connected = members.iter().filter(|&(&id, _)| component(id) == component(*source));
        let connected: usize = connected.map(|(_, hosts)| hosts.len()).sum();
        let reached = (cost.share_reached * all as f64).round() as usize;
        assert_eq!(reached, connected, "the hosts reached in {address}, and those connected");
    }
}

/// The least memory budget with which `count` groups take so many `batches`, on switches of `radix` ports.
pub fn memory_for(count: usize, batches: usize, radix: usize) -> usize {
    let fits = |&memory: &usize| {
        let settings =
            Settings { stretch: 1, most_rules: 0, synchronizer: Default::default(), memory };
        multicast::schedule(settings, 0).batch_size(radix) as usize >= count.div_ceil(batches)
    };
    (0..1 << 40).step_by(64).find(fits).unwrap_or(usize::MAX)
}

fn series(events: &[(f64, usize, Stage, Cost)], groups: usize) -> Vec<Sample> {
    let mut costs = vec![None; groups];
    let sample = |events: &[(f64, usize, Stage, Cost)]| {
        events.iter().for_each(|&(_, index, _, cost)| costs[index] = Some(cost));
        let Cost { header_bytes_mean, traffic_bytes_mean, .. } = Cost::mean(costs.iter().flatten());
        Sample { time_us: events[events.len() - 1].0, header_bytes_mean, traffic_bytes_mean }
    };
    events.chunks(events.len().div_ceil(200).max(1)).map(sample).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::Model;
    use crate::topology::Topology;

    #[test]
    fn each_stage_comes_later_reaches_everyone_and_beats_unicast() {
        let topology = Topology::builtin("fattree8").unwrap().unwrap();
        let study = run(&Scenario::new(topology, Model::default(), 1, 0), 30).unwrap();
        let Figures { detected_us, fast_recovery_us, optimised_us, .. } = study.figures;
        assert!(
            [detected_us, study.flooded_us, fast_recovery_us, study.median_group_us, optimised_us]
                .is_sorted()
        );
        for cost in [study.repaired, study.optimised] {
            assert_eq!(cost.share_reached, 1.0);
            assert!(cost.traffic_bytes_mean < study.baselines[0].unicast_traffic_bytes_mean);
        }
    }

    #[test]
    fn members_that_failures_cut_off_are_the_only_ones_missed() {
        let topology = Topology::builtin("fattree4").unwrap().unwrap();
        let reached = |seed| {
            let scenario =
                Scenario::new(topology.clone(), Model { seed, ..Model::default() }, 8, 3);
            run(&scenario, 10).unwrap().optimised.share_reached
        };
        assert!((0..40).map(reached).filter(|&share| share < 1.0).count() > 0);
    }
}
