//! Follows packets through the tables, and compares their paths with a central search.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use francis_common::fabric::Tag;
use francis_common::{Port, SwitchId};

use super::policy::{Metrics, Policy};
use super::*;
use crate::engine::{Application, Engine, Ports, Synchronizer};
use crate::random::Random;
use crate::sim::cases::{self, distances};
use crate::sim::{Model, Network, Scenario};
use crate::topology::Topology;

fn routing(
    policy: &str,
    synchronizer: Synchronizer,
    memory: usize,
) -> impl Fn(SwitchId) -> Routing + use<> {
    let policy: Policy = policy.parse().unwrap();
    move |id| Routing::new((&format!("s{id}"), true), &policy, synchronizer, memory)
}

/// Every path that a packet may take. `None` stands for one that is dropped on the way.
fn paths(
    network: &Network<Routing>,
    from: SwitchId,
    to: SwitchId,
) -> Vec<Option<(Vec<SwitchId>, Metrics)>> {
    let (mut open, mut paths) = (vec![(vec![from], Tag(0), Metrics::default())], Vec::new());
    while let Some((path, tag, metrics)) = open.pop() {
        let here = path[path.len() - 1];
        assert!(path.len() < 60, "a loop: {path:?}");
        match network.reactor(here).unwrap().application.table.get(to, tag) {
            None => paths.push(None),
            Some(route) if route.ports.is_empty() => paths.push(Some((path, metrics))),
            Some(route) => {
                for port in route.ports.iter() {
                    match network.working_links(here).find(|link| link.port == port) {
                        None => paths.push(None),
                        Some(link) => {
                            let hop = Metrics { len: 1, util: 0, lat: link.latency };
                            open.push((
                                [&path[..], &[link.id]].concat(),
                                route.next,
                                metrics.then(hop),
                            ));
                        }
                    }
                }
            }
        }
    }
    paths
}

#[test]
fn routes_have_exactly_the_next_hops_of_all_shortest_paths() {
    cases::for_each(1500, |mut case| {
        let is_synchronous = case.random.chance(0.8);
        let synchronizer = if is_synchronous { case.synchronizer } else { Synchronizer::None };
        let memory = 8000 + case.random.below(20_000);
        let network = case.play(routing("path.len", synchronizer, memory));
        for to in network.ids() {
            let hops =
                if network.reactor(to).is_some() { distances(&network, to) } else { [].into() };
            for (id, reactor) in network.reactors() {
                let expected = hops.get(&id).map(|own| {
                    let nearer =
                        network.working_links(id).filter(|link| hops[&link.id] + 1 == *own);
                    Route { ports: nearer.map(|link| link.port).collect(), next: Tag(0) }
                });
                assert_eq!(reactor.application.table.get(to, Tag(0)), expected, "{id} to {to}");
                assert!(!is_synchronous || reactor.application.effort().2 <= memory);
            }
        }
    });
}

#[test]
fn every_path_has_the_best_rank_that_its_policy_allows() {
    let policies = [
        "path.lat",
        "if .* s1 .* then path.len else inf",
        "if .* s0 s1 .* or .* s2 .* then inf else path.lat",
        "if .* s1 .* s2 .* then (0, path.len) else (1, path.len)",
        "(if .* s3 .* then 2 else 0) + path.len",
        "if path.len <= 2 then path.len else inf",
    ];
    cases::for_each(600, |mut case| {
        case.topology.links.retain(|link| link.a.0.max(link.b.0) < 6);
        case.topology.links.truncate(7);
        case.topology.switches.truncate(6);
        let text = policies[case.random.below(policies.len())];
        let network = case.play(routing(text, case.synchronizer, 1 << 20));
        let policy: Policy = text.parse().unwrap();
        let rank = |path: &[SwitchId], metrics| {
            let names: Vec<String> = path.iter().map(|id| format!("s{id}")).collect();
            policy.evaluate(&names.iter().map(String::as_str).collect::<Vec<_>>(), metrics)
        };
        let from = network.reactors().map(|(id, _)| id).nth(case.random.below(3));
        let Some(from) = from else { return };
        // Walks of up to five links, so a longer path of ours can only be better.
        let mut walks = vec![(vec![from], Metrics::default())];
        for index in 0.. {
            let Some((path, metrics)) =
                walks.get(index).cloned().filter(|(path, _)| path.len() < 6)
            else {
                break;
            };
            walks.extend(network.working_links(path[path.len() - 1]).map(|link| {
                let hop = Metrics { len: 1, util: 0, lat: link.latency };
                ([&path[..], &[link.id]].concat(), metrics.then(hop))
            }));
        }
        for to in network.ids() {
            let arriving = walks.iter().filter(|(path, _)| path.last() == Some(&to));
            let best = arriving.filter_map(|(path, metrics)| rank(path, *metrics)).min();
            for taken in paths(&network, from, to) {
                let Some((path, metrics)) = taken else {
                    assert_eq!(best, None, "{text}: {from} to {to}");
                    continue;
                };
                let own = rank(&path, metrics);
                assert!(own.is_some() && path.last() == Some(&to), "{text}: {path:?}");
                assert!(best.is_none() || own <= best, "{text}: {path:?}");
            }
        }
    });
}

#[test]
fn no_path_exceeds_a_budget_and_a_wide_budget_costs_nothing() {
    cases::for_each(200, |mut case| {
        case.model.propagation = 100..=20_000;
        let most = [2, 3, 4, 12][case.random.below(4)];
        let text = format!("if path.len <= {most} then path.lat else inf");
        let network = case.clone().play(routing(&text, case.synchronizer, 1 << 20));
        let unlimited = case.play(routing("path.lat", case.synchronizer, 1 << 20));
        for (from, _) in network.reactors() {
            for (to, hops) in distances(&network, from) {
                let least = paths(&unlimited, from, to)[0].clone().unwrap().1.lat;
                for taken in paths(&network, from, to) {
                    assert_eq!(taken.is_some(), hops <= most, "{text}: {from} to {to}");
                    let Some((path, Metrics { len, lat, .. })) = taken else { continue };
                    assert!(
                        u32::from(len) <= most && (most < 12 || lat == least),
                        "{text}: {path:?}"
                    );
                }
            }
        }
    });
}

#[test]
fn no_packet_loops_or_loses_a_working_route_during_a_reaction() {
    cases::for_each(150, |mut case| {
        let application = routing("path.len", case.synchronizer, usize::MAX);
        let mut network = Network::new(&case.topology, case.model.clone(), application);
        network.settle(Duration::from_secs(5)).unwrap();
        let pairs: Vec<_> =
            network.ids().flat_map(|a| network.ids().map(move |b| (a, b))).collect();
        let pairs = case.random.sample(pairs, 6);
        for is_up in [false, false, true].into_iter().filter(|_| !case.topology.links.is_empty()) {
            network.set_link(case.random.below(case.topology.links.len()), is_up);
            let arrives = |network: &Network<_>, &(a, b): &_| {
                paths(network, a, b).iter().all(Option::is_some)
            };
            let was_settled = network.reactors().all(|(_, reactor)| reactor.is_settled());
            let intact: Vec<bool> = pairs.iter().map(|pair| arrives(&network, pair)).collect();
            for _ in 0..40 + case.random.below(200) {
                network.run_for(Duration::from_micros(5));
                for (pair, intact) in pairs.iter().zip(&intact) {
                    assert!(arrives(&network, pair) || !intact || !was_settled, "{pair:?}");
                }
            }
        }
    });
}

#[test]
fn a_failure_elsewhere_never_moves_traffic_to_a_worse_path() {
    let policies = [
        "path.lat",
        "path.lat + 3us * path.len",
        "if .* s1 .* then (0, path.len) else (1, path.len)",
        "if .* s1 .* then path.lat else inf",
        "(if .* s0 s2 .* or .* s3 .* then 5 else 0) + path.len",
        "if path.len <= 1 then (1, path.len) else (1, path.len, path.lat)",
    ];
    let mut watched = 0;
    cases::for_each(150, |mut case| {
        let text = policies[case.random.below(policies.len())];
        let policy: Policy = text.parse().unwrap();
        case.model.propagation = 100..=20_000;
        let mut network = Network::new(
            &case.topology,
            case.model.clone(),
            routing(text, case.synchronizer, 1 << 20),
        );
        network.settle(Duration::from_secs(5)).unwrap();
        // `None` if some packets are lost.
        let worst = |network: &Network<_>, &(a, b): &_| {
            let rank = |taken: Option<(Vec<SwitchId>, Metrics)>| {
                let (path, metrics) = taken?;
                let names: Vec<String> = path.iter().map(|id| format!("s{id}")).collect();
                policy.evaluate(&names.iter().map(String::as_str).collect::<Vec<_>>(), metrics)
            };
            paths(network, a, b)
                .into_iter()
                .map(rank)
                .collect::<Option<Vec<_>>>()?
                .into_iter()
                .max()
        };
        let pairs = network.ids().flat_map(|a| network.ids().map(move |b| (a, b))).collect();
        let pairs: Vec<_> = case.random.sample(pairs, 8);
        for link in case.random.sample((0..case.topology.links.len()).collect(), 2) {
            network.set_link(link, false);
            let intact: Vec<_> =
                pairs.iter().filter_map(|pair| Some((pair, worst(&network, pair)?))).collect();
            watched += intact.len();
            while !network.is_settled() {
                network.run_for(Duration::from_micros(15));
                for &(pair, rank) in &intact {
                    assert_eq!(worst(&network, pair), Some(rank), "{text}: {pair:?}");
                }
            }
        }
    });
    assert!(watched > 1000, "{watched}");
}

/// Runs periods of steady flows between the leaves, each with a share of a link. Returns the periods
/// in which some flow moved, and the greatest load of a link in the last.
fn play_loads(flows: &[(u16, u16, f64)], seed: u64) -> (Vec<u64>, f64) {
    let topology = Topology::builtin("leafspine:6x3x1").unwrap().unwrap();
    let create = routing("path.util", Synchronizer::Alpha, usize::MAX);
    let mut network = Network::new(&topology, Model { seed, ..Model::default() }, create);
    let (mut moves, mut last, mut greatest) = (Vec::new(), Vec::new(), 0.0);
    for period in 0..300 {
        network.settle(Duration::from_secs(5)).unwrap();
        let (mut taken, mut loads) = (Vec::new(), BTreeMap::<_, BTreeMap<_, f64>>::new());
        for &(from, to, share) in flows {
            let ways = paths(&network, SwitchId(from), SwitchId(to));
            // The worst case of hashing: all flows choose alike.
            let (path, _) = ways[0].clone().unwrap();
            for hop in path.windows(2) {
                *loads.entry((hop[0], hop[1])).or_default().entry(SwitchId(to)).or_default() +=
                    share;
            }
            taken.push(path);
        }
        moves.extend((period > 0 && taken != last).then_some(period));
        (last, greatest) =
            (taken, loads.values().map(|routed| routed.values().sum()).fold(0.0, f64::max));
        for id in network.ids() {
            let load = |link: crate::engine::Neighbour| {
                let routed = loads.get(&(id, link.id)).cloned().unwrap_or_default();
                PortLoad { port: link.port, sent: routed.values().sum::<f64>().min(1.0), routed }
            };
            let loads: Vec<_> = network.working_links(id).map(load).collect();
            network.operate(id, |reactor| {
                if reactor.application.handle_loads(seed * 1000 + period, &loads) {
                    reactor.engine.react_at(Duration::ZERO);
                }
            });
        }
    }
    (moves, greatest)
}

#[test]
fn routes_by_utilisation_settle_under_steady_flows() {
    assert_eq!(play_loads(&[(0, 1, 0.6)], 1), (vec![], 0.6));
    for seed in 0..10 {
        let (moves, greatest) = play_loads(&[(0, 1, 0.6), (0, 2, 0.6), (0, 3, 0.6)], seed);
        assert!(moves.last() < Some(&100) && greatest == 0.6, "{moves:?} {greatest}");
        let mut random = Random::new(seed);
        let flows = [(); 8].map(|()| {
            (random.below(6) as u16, random.below(6) as u16, 0.1 + 0.1 * random.below(4) as f64)
        });
        let (moves, _) = play_loads(&flows, seed);
        assert!(moves.last() < Some(&200), "{flows:?}: {moves:?}");
    }
}

#[test]
fn a_reaction_takes_as_much_longer_as_its_bandwidth_is_less() {
    let figures = |rate: &str| {
        let model = Model { bandwidth: rate.parse().unwrap(), loss: 0.0, ..Model::default() };
        let scenario = Scenario::new(Topology::builtin("fattree4").unwrap().unwrap(), model, 1, 0);
        scenario.play(routing("path.len", Synchronizer::Alpha, usize::MAX)).unwrap().1
    };
    let fast = figures("100kbit");
    for (rate, factor) in [("10kbit", 10.0), ("1kbit", 100.0)] {
        let slow = figures(rate);
        assert!(
            (0.7..1.3).contains(&(slow.optimised_us / fast.optimised_us / factor)),
            "{slow:?} {fast:?}"
        );
        assert!(slow.messages < fast.messages * 13 / 10, "{slow:?} {fast:?}");
    }
}

/// Computes routes in the first reaction only.
struct PushbackOnly(Routing, u32);

impl Application for PushbackOnly {
    fn begin(&mut self, engine: &mut Engine) {
        self.1 += 1;
        if self.1 == 1 {
            self.0.begin(engine);
        }
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        self.1 > 1 || self.0.drive(engine)
    }

    fn handle_failure(&mut self, engine: &mut Engine, port: Port) {
        self.0.handle_failure(engine, port);
        // The flood would overtake notices in the simulator, which a lab's pause prevents.
        self.0.table.begin();
    }

    fn handle_notice(&mut self, engine: &mut Engine, job: u16, from: Port, notice: &[u8]) {
        self.0.table.begin();
        self.0.handle_notice(engine, job, from, notice);
    }
}

#[test]
fn pushback_alone_mends_any_one_link_of_a_fat_tree() {
    let topology = Topology::builtin("fattree4").unwrap().unwrap();
    let edges: BTreeSet<SwitchId> = topology.hosts.iter().map(|host| host.switch).collect();
    for link in 0..topology.links.len() {
        let create = routing("path.len", Synchronizer::Alpha, usize::MAX);
        let model = Model { loss: 0.0, ..Model::default() };
        let mut network = Network::new(&topology, model, move |id| PushbackOnly(create(id), 0));
        network.settle(Duration::from_secs(5)).unwrap();
        network.set_link(link, false);
        network.settle(Duration::from_secs(5)).unwrap();
        for &to in &edges {
            let mut reached: Vec<SwitchId> = edges.iter().copied().collect();
            while let Some(id) = reached.pop() {
                let route =
                    network.reactor(id).unwrap().application.0.table.get(to, Tag(0)).unwrap();
                let working: Ports = network.working_links(id).map(|link| link.port).collect();
                assert!(route.ports.without(&working).is_empty(), "link {link}: {id} to {to}");
                let onward =
                    network.working_links(id).filter(|link| route.ports.contains(link.port));
                reached.extend(onward.map(|link| link.id));
            }
        }
    }
}
