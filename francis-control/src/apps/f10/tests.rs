use std::collections::VecDeque;
use std::time::Duration;

use francis_common::{Port, SwitchId};
use proptest::prelude::*;

use super::{Load, Pushback, Weights};
use crate::engine::Application;
use crate::random::Random;
use crate::sim::{LIMIT, Model, Network};
use crate::studies::f10::{self as study, Walker};
use crate::topology::{Shape, Topology};

fn tree(name: &str) -> (Shape, Topology) {
    let topology = Topology::builtin(name).unwrap().unwrap();
    (topology.shape().unwrap(), topology)
}

fn link(topology: &Topology, ends: [&str; 2]) -> usize {
    let name = |id: SwitchId| &topology.switches[usize::from(id.0)].name[..];
    topology.links.iter().position(|link| [name(link.a), name(link.b)] == ends).unwrap()
}

/// Breadth-first, over the links that are left.
fn distances(topology: &Topology, from: SwitchId) -> Vec<Option<usize>> {
    let mut hops = vec![None; topology.switches.len()];
    let mut open = VecDeque::from([(from, 0)]);
    while let Some((here, distance)) = open.pop_front() {
        if hops[usize::from(here.0)].is_none() {
            hops[usize::from(here.0)] = Some(distance);
            let ends = topology.links.iter().flat_map(|link| [[link.a, link.b], [link.b, link.a]]);
            open.extend(ends.filter(|[a, _]| *a == here).map(|[_, b]| (b, distance + 1)));
        }
    }
    hops
}

/// The first walk between live edges that fails, for several flows of each pair.
fn undelivered(
    shape: Shape,
    walker: &mut Walker,
    dead: &[SwitchId],
    flows: u32,
) -> Option<study::Walk> {
    let edges = || shape.edges().filter(|edge| !dead.contains(edge));
    let pairs = edges().flat_map(|to| edges().map(move |from| (from, to)));
    let mut walks = pairs.flat_map(|(from, to)| (0..flows).map(move |flow| (from, to, flow)));
    walks.find_map(|(from, to, flow)| {
        let walk = walker.walk(from, to, flow * 1000 + u32::from(from.0));
        assert!(walk.path.len() < 60, "a loop: {walk:?}");
        (!walk.is_delivered).then_some(walk)
    })
}

#[test]
fn local_rerouting_survives_every_single_failure() {
    for name in ["abfattree4", "abfattree6", "fattree4", "fattree6", "abfattree4:4"] {
        let (shape, topology) = tree(name);
        let mut walker = Walker::new(shape, &topology);
        let links = (0..topology.links.len()).map(|link| (vec![link], vec![]));
        let switches = (0..shape.switches() as u16).map(|id| (vec![], vec![SwitchId(id)]));
        for (links, switches) in links.chain(switches) {
            walker.fail(&links, &switches);
            assert_eq!(
                undelivered(shape, &mut walker, &switches, 8),
                None,
                "{name} {links:?} {switches:?}"
            );
        }
    }
}

#[test]
fn local_rerouting_survives_fewer_than_half_a_switchs_ports_in_failures() {
    let mut random = Random::new(1);
    for (name, sets) in [("abfattree6", 300), ("fattree6", 100), ("abfattree8", 60)] {
        let (shape, topology) = tree(name);
        let mut walker = Walker::new(shape, &topology);
        for _ in 0..sets {
            let switches = random.below(shape.half);
            let counts = [shape.half - 1 - switches, switches];
            let (links, switches) = study::failures(shape, &topology, counts, &mut random);
            walker.fail(&links, &switches);
            assert_eq!(
                undelivered(shape, &mut walker, &switches, 4),
                None,
                "{name} {links:?} {switches:?}"
            );
        }
    }
}

#[test]
fn a_detour_under_a_root_is_two_hops_longer_on_the_ab_tree_and_four_on_the_standard_one() {
    for (name, extra) in [("abfattree8", 2.0), ("fattree8", 4.0)] {
        let inflation = study::inflation(tree(name).0, [0, 1], 1);
        assert!(inflation.detoured > 100 && inflation.dropped == 0);
        assert_eq!((inflation.extra_hops_mean, inflation.minimal_share), (Some(extra), Some(1.0)));
    }
}

/// The paper takes a silent child for a dead switch, and avoids all of its parents. Under an edge
/// switch those are all the ways to it, so one link defeats the paper's schemes.
#[test]
fn the_papers_failure_group_leaves_no_way_to_an_edge_and_ours_does() {
    let (shape, topology) = tree("abfattree4");
    let edge = shape.position(SwitchId(0)).unwrap();
    assert_eq!(shape.reach(edge, edge.subtree).count_ones() as usize, shape.groups());
    let mut walker = Walker::new(shape, &topology);
    walker.fail(&[link(&topology, ["edge0", "agg0"])], &[]);
    let mut lengths: Vec<_> =
        (0..32).map(|flow| walker.walk(SwitchId(7), SwitchId(0), flow).path.len()).collect();
    lengths.sort_unstable();
    lengths.dedup();
    assert_eq!(lengths, [5, 7]);
}

#[test]
fn with_half_a_switchs_ports_in_failures_connected_edges_can_be_cut_off() {
    let (shape, topology) = tree("abfattree4");
    let mut walker = Walker::new(shape, &topology);
    walker.fail(&[link(&topology, ["agg0", "core0"]), link(&topology, ["agg0", "core1"])], &[]);
    assert!(undelivered(shape, &mut walker, &[], 8).is_some());
}

#[test]
fn pushback_spreads_as_in_figure_4() {
    let [link, _] = study::figure_4(true).unwrap();
    assert_eq!((link.pushback_messages, link.switches_with_state), (14, 8));
}

/// Whether each pair's routes are exactly the tree's shortest paths that still work.
fn check_routes(shape: Shape, network: &Network<Pushback>) -> Result<(), TestCaseError> {
    let surviving = network.surviving();
    for to in shape.edges().filter(|&to| network.reactor(to).is_some()) {
        let hops = distances(&surviving, to);
        let mut open: Vec<_> = shape
            .edges()
            .filter(|&from| from != to)
            .map(|from| (from, shape.distance(from, to)))
            .collect();
        let mut seen = std::collections::BTreeSet::new();
        while let Some((here, left)) = open.pop() {
            let Some(reactor) = network.reactor(here).filter(|_| left > 0 && seen.insert(here))
            else {
                continue;
            };
            let route = reactor.application.route(to);
            for link in network.working_links(here) {
                let is_shortest = hops[usize::from(link.id.0)] == Some(left - 1);
                prop_assert_eq!(
                    route.contains(link.port),
                    is_shortest,
                    "{} to {} by {}",
                    here,
                    to,
                    link.id
                );
                open.extend(is_shortest.then_some((link.id, left - 1)));
            }
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 120, ..crate::seeded() })]

    #[test]
    fn pushback_leaves_exactly_the_shortest_paths_and_is_withdrawn_on_repair(
        name in prop::sample::select(vec!["abfattree4", "fattree4", "abfattree6", "abfattree4:4"]),
        counts in [0..12_usize, 0..4],
        seed: u64,
    ) {
        let ((shape, topology), mut random) = (tree(name), Random::new(seed));
        let model = Model { seed, loss: 0.05, duplication: 0.02, jitter: 3000, detection: 0..=200_000, ..Model::default() };
        let mut network = study::network(shape, &topology, model);
        network.settle(LIMIT).unwrap();
        let (links, switches) = study::failures(shape, &topology, counts, &mut random);
        for is_up in [false, true] {
            for &link in &links {
                network.set_link(link, is_up);
                network.run_for(random.time_below(Duration::from_micros(100)));
            }
            switches.iter().for_each(|&switch| network.set_switch(switch, is_up));
            network.settle(LIMIT).unwrap();
            check_routes(shape, &network)?;
        }
        prop_assert!(network.reactors().all(|(_, reactor)| !reactor.application.holds_state()));
    }

    #[test]
    fn no_notice_upsets_a_switch(id in 0..20_u16, words in prop::collection::vec(prop_oneof![0..4_u8, any::<u8>()], 0..24)) {
        let (shape, topology) = tree("abfattree4");
        let mut network = study::network(shape, &topology, Model::default());
        network.settle(LIMIT).unwrap();
        network.operate(SwitchId(id), |reactor| {
            let notice = [&[100, 2], &words[..]].concat();
            (0..4).for_each(|port| reactor.application.handle_notice(&mut reactor.engine, 3, Port(port), &notice));
        });
        prop_assert!(network.settle(LIMIT).is_ok());
        for (_, reactor) in network.reactors() {
            prop_assert!(shape.edges().all(|edge| reactor.application.route(edge).0 < 16));
        }
    }
}

#[test]
fn a_full_link_down_shifts_weights_upstream_until_the_epoch_ends() {
    let (shape, topology) = tree("abfattree4");
    let mut network = study::network(shape, &topology, Model { loss: 0.0, ..Model::default() });
    network.settle(LIMIT).unwrap();
    let (core0, agg2, mut weights) = (SwitchId(16), SwitchId(10), Weights::default());
    // Only core0's link to the first pod is busy. The second pod's first agg has core0 on its port 2.
    let mut sample = |network: &mut Network<Pushback>, millis: u64, load: u64| {
        let loads = [0, 1, 2, 3].map(|port| Load {
            port: Port(port),
            offered_bytes: if port == 0 { millis * load } else { 0 },
            bits_per_second: 8_000_000,
        });
        let now = Duration::from_millis(millis);
        network.operate(core0, |reactor| {
            drop(weights.handle_sample(now, &loads, &mut reactor.application))
        });
        network.settle(LIMIT).unwrap();
        let pushback = &network.reactor(agg2).unwrap().application;
        [0, 7].map(|edge| Weights::default().toward(SwitchId(edge), pushback))
    };
    assert_eq!(sample(&mut network, 0, 0), [[], []]);
    assert_eq!(sample(&mut network, 500, 800), [[], []]);
    assert_eq!(
        sample(&mut network, 1000, 1000),
        [vec![(Port(2), 1 << 38), (Port(3), 1 << 40)], vec![]]
    );
    assert_eq!(sample(&mut network, 1500, 700), [[], []]);
}
