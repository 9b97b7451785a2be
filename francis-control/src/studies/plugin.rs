//! A plug-in reaction in the simulator, and a check of the routes that it leaves.

use std::collections::BTreeSet;

use francis_common::SwitchId;
use serde::Serialize;

use crate::apps::routing::{Create, PluginRouting};
use crate::sim::{Figures, Network, Scenario, Stalled};

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Study {
    #[serde(flatten)]
    pub figures: Figures,
    /// `None` if the reaction was stopped because it would not end.
    pub rounds: Option<u32>,
    /// Ordered pairs of switches with hosts that links still join.
    pub pairs: usize,
    /// Those for which some path of next hops loops, or ends too early.
    pub broken_pairs: usize,
}

pub fn run(scenario: &Scenario, create: Create) -> Result<Study, Stalled> {
    let (has_hosts, synchronizer) = (scenario.edges(), scenario.options.synchronizer);
    let edges = has_hosts.clone();
    let switch =
        move |id: SwitchId| PluginRouting::new(create, has_hosts[usize::from(id.0)], synchronizer);
    let (network, figures) = scenario.play(switch)?;
    let rounds =
        network.reactors().try_fold(0, |most, (_, it)| Some(it.application.rounds()?.max(most)));

    let component = network.surviving().components();
    let running = network.reactors().map(|(id, _)| usize::from(id.0));
    let edges: Vec<usize> = running.filter(|&switch| edges[switch]).collect();
    let (mut pairs, mut broken_pairs) = (0, 0);
    for &to in &edges {
        let arrives = arriving(&network, SwitchId(to as u16), component.len());
        for &from in edges.iter().filter(|&&from| from != to && component[from] == component[to]) {
            pairs += 1;
            broken_pairs += usize::from(!arrives.contains(&from));
        }
    }
    Ok(Study { figures, rounds, pairs, broken_pairs })
}

/// The switches from which every path of next hops reaches `to`. A switch joins them when all its
/// live next hops have, which no switch of a loop ever does.
fn arriving(network: &Network<PluginRouting>, to: SwitchId, switches: usize) -> BTreeSet<usize> {
    let (mut open_hops, mut upstream) = (vec![0; switches], vec![Vec::new(); switches]);
    for (id, reactor) in network.reactors() {
        let next_hops = reactor.application.next_hops(to);
        for link in next_hops.iter().filter_map(|port| reactor.engine.place().neighbour(port)) {
            open_hops[usize::from(id.0)] += 1;
            upstream[usize::from(link.id.0)].push(usize::from(id.0));
        }
    }
    let (mut arrived, mut next) = (BTreeSet::new(), vec![usize::from(to.0)]);
    while let Some(switch) = next.pop() {
        arrived.insert(switch);
        for &earlier in &upstream[switch] {
            open_hops[earlier] -= 1;
            next.extend((open_hops[earlier] == 0).then_some(earlier));
        }
    }
    arrived
}

#[cfg(test)]
mod tests {
    use francis_common::Port;
    use francis_common::reaction::{Message, Reaction, Status, Switch};

    use super::*;
    use crate::apps::routing::Lfa;
    use crate::sim::Model;
    use crate::topology::Topology;

    fn scenario(name: &str, seed: u64, failures: usize) -> Scenario {
        let topology = Topology::builtin(name).unwrap().unwrap();
        Scenario::new(
            topology,
            Model { seed, loss: 0.05, ..Model::default() },
            failures,
            failures / 2,
        )
    }

    #[test]
    fn lfa_leaves_loop_free_routes_between_all_switches_that_are_joined() {
        for seed in 0..12 {
            let name = ["fattree4", "jellyfish:20x3x1"][seed as usize % 2];
            let study =
                run(&scenario(name, seed, seed as usize / 2), || Box::<Lfa>::default()).unwrap();
            assert!(
                study.pairs > 0 && study.broken_pairs == 0 && study.rounds.is_some(),
                "{study:?}"
            );
        }
    }

    /// Sends everything to every neighbour.
    struct Looping;

    impl Reaction for Looping {
        fn round(&mut self, switch: &mut dyn Switch, _: u32, _: &[(Port, Message)]) -> Status {
            (0..20).for_each(|id| switch.install(SwitchId(id), &[0, 1, 2, 3, 900].map(Port)));
            Status::Idle
        }
    }

    #[test]
    fn routes_that_can_loop_are_counted_as_broken() {
        let study = run(&scenario("fattree4", 1, 0), || Box::new(Looping)).unwrap();
        assert_eq!((study.pairs, study.broken_pairs), (56, 56));
    }
}
