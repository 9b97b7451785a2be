//! Random updates on small, tight networks, against the checker.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::checker::{Checker, Violation};
use crate::dionysus::*;
use crate::random::Random;

const CASES: u64 = 400;
/// Here SWAN's choice of flows once came out empty, though one of them could move.
const RARE_SEED: u64 = 1523;
const TO_THE_END: usize = usize::MAX;

/// Paths that follow one random order of the switches, so that together they have no cycle.
fn shares(random: &mut Random, switches: usize, ends: (usize, usize), total: u64) -> Vec<Share> {
    let mut order: Vec<usize> = (0..switches).filter(|&at| at != ends.0 && at != ends.1).collect();
    (1..order.len()).for_each(|place| order.swap(place, random.modulo(place + 1)));
    let count = 1 + random.modulo(3) as u64;
    let share = |nth| {
        let middle = order.iter().copied().filter(|_| random.modulo(5) < 2);
        let mut path: Vec<usize> = [ends.0].into_iter().chain(middle).chain([ends.1]).collect();
        path.truncate(if ends.0 == ends.1 { 1 } else { path.len() });
        Share { path, rate: total / count + u64::from(nth < total % count) }
    };
    (0..count).map(share).collect()
}

fn flow(random: &mut Random, switches: usize, index: usize) -> Flow {
    // Few ends, so that flows compete.
    let ends = (random.modulo(2), if random.modulo(20) == 0 { 1 } else { 2 + random.modulo(2) });
    let mut total = || (1 + random.modulo(10) as u64) * 1_000_000;
    let (before, after) = (total(), total());
    let current = shares(random, switches, ends, before);
    let total = if random.modulo(4) == 0 { after } else { before };
    let target = shares(random, switches, ends, total);
    let (name, (ingress, egress)) = (format!("f{index}"), ends);
    let mut flow = Flow { name, ingress, egress, current, target, ..Flow::default() };
    match random.modulo(16) {
        0 => flow.is_routed = true,
        1 => flow.goal = Goal::Routed,
        2 => flow.current.clear(),
        3 => flow.target.clear(),
        4 => flow.target = flow.current.clone(),
        5 => (flow.goal, flow.target) = (Goal::Untouched, flow.current.clone()),
        _ => {}
    }
    flow
}

/// A valid update whose links and memories often have nothing to spare.
fn case(random: &mut Random, mode: Mode) -> Checker {
    let switches = 4 + random.modulo(3);
    let flows = (0..2 + random.modulo(7)).map(|index| flow(random, switches, index)).collect();
    let update = Update { mode, flows };
    let mut network = Network::of_switches((0..switches).map(|at| format!("s{at}")).collect());
    let (starts_overloaded, spare) =
        (random.modulo(5) == 0, [0, 1, 300_000, 2_000_000][random.modulo(4)]);
    for (from, to) in (0..switches).flat_map(|from| (0..switches).map(move |to| (from, to))) {
        let load = |state: fn(&Flow) -> &Vec<Share>| -> u64 {
            let crosses = |share: &&Share| share.path.windows(2).any(|hop| hop == [from, to]);
            update.flows.iter().flat_map(state).filter(crosses).map(|share| share.rate).sum()
        };
        let before = if starts_overloaded { 0 } else { load(|flow| &flow.current) };
        let capacity =
            (random.modulo(10) > 0).then_some(before.max(load(|flow| &flow.target)) + spare);
        network.set_link(from, to, Link { capacity, delay: Duration::ZERO });
    }

    let other = if mode == Mode::Tunnel { Mode::Wcmp } else { Mode::Tunnel };
    let first = Update { mode: if random.modulo(6) == 0 { other } else { mode }, ..update.clone() };
    let installed = Installed::of_current(&network, &first).unwrap();
    if random.modulo(2) == 0 {
        let before = installed.memory_used(switches);
        let after = |switch| -> usize {
            let rules = |flow: &Flow| {
                let paths: BTreeSet<_> = flow.target.iter().map(|share| &share.path).collect();
                let count = paths.iter().filter(|path| path.contains(&switch)).count();
                if mode == Mode::Wcmp && flow.goal != Goal::Untouched {
                    count.min(1)
                } else {
                    count
                }
            };
            update.flows.iter().map(rules).sum()
        };
        for (switch, before) in before.into_iter().enumerate() {
            network.set_memory(switch, before.max(after(switch)) + random.modulo(2));
        }
    }
    Checker::new(network, update, installed)
}

fn for_each_case(
    test: impl Fn(&mut Checker, Kind, Options, &mut Random) -> Result<Vec<usize>, Violation>,
) {
    for (seed, mode) in
        (0..CASES).chain([RARE_SEED]).flat_map(|seed| [(seed, Mode::Tunnel), (seed, Mode::Wcmp)])
    {
        for kind in [Kind::Dionysus, Kind::Swan] {
            let mut random = Random::stream(seed, 0);
            let mut checker = case(&mut random, mode);
            let options = Options { k_star: 1 + random.modulo(5) };
            let result = test(&mut checker, kind, options, &mut random);
            assert_eq!(result.err(), None, "seed {seed}, {mode:?}, {kind}");
        }
    }
}

#[test]
fn every_state_on_the_way_to_a_valid_target_is_consistent() {
    for_each_case(|checker, kind, options, random| {
        checker.run(kind, options, random, TO_THE_END)?;
        let Checker { network, update, installed, .. } = checker;
        let mut again = Scheduler::new(kind, network, update, installed, options).unwrap();
        assert!(again.poll().is_empty() && again.is_finished());
        Ok(Vec::new())
    });
}

#[test]
fn an_interrupted_update_is_finished_by_any_scheduler() {
    for_each_case(|checker, kind, options, random| {
        for kind in [kind, Kind::Opportunistic, Kind::Swan] {
            let operations = random.modulo(30);
            checker.run(kind, options, random, operations)?;
        }
        checker.run(kind, options, random, TO_THE_END)
    });
}

#[test]
fn a_switch_that_lost_its_rules_midway_is_repaired() {
    for_each_case(|checker, kind, options, random| {
        let operations = random.modulo(60);
        checker.run(kind, options, random, operations)?;
        checker.restart(random.modulo(checker.network.switches()));
        checker.run(kind, options, random, TO_THE_END)
    });
}

#[test]
fn flows_leave_links_that_died_midway() {
    for_each_case(|checker, kind, options, random| {
        let operations = random.modulo(20);
        checker.run(kind, options, random, operations)?;
        let paths = checker.update.flows.iter().flat_map(|flow| &flow.target);
        let hops = paths.flat_map(|share| share.path.windows(2));
        let needed: BTreeSet<_> =
            hops.flat_map(|hop| [(hop[0], hop[1]), (hop[1], hop[0])]).collect();
        let spare: Vec<_> = checker.network.links().filter(|at| !needed.contains(&at.0)).collect();
        spare.into_iter().for_each(|((a, b), _)| checker.network.remove_link(a, b));
        checker.run(kind, options, random, TO_THE_END)
    });
}

#[test]
fn oneshot_drops_frames_and_overloads_links_and_memory() {
    let mut seen: BTreeMap<Violation, usize> = BTreeMap::new();
    for (seed, mode) in (0..CASES).flat_map(|seed| [(seed, Mode::Tunnel), (seed, Mode::Wcmp)]) {
        let mut random = Random::stream(seed, 0);
        let result =
            case(&mut random, mode).run(Kind::OneShot, Options::default(), &mut random, TO_THE_END);
        result.err().into_iter().for_each(|violation| *seen.entry(violation).or_default() += 1);
    }
    for violation in [Violation::Blackhole, Violation::Overload, Violation::Memory] {
        assert!(seen.contains_key(&violation), "{seen:?}");
    }
}

#[test]
fn the_simulator_sees_no_overload_that_was_not_there_at_the_start() {
    for_each_case(|Checker { network, update, installed, .. }, kind, options, _| {
        let pace = Pace::Straggler { seed: 1 };
        let timing = Timing { pace, round_trip: Duration::from_millis(2) };
        let outcome = simulate(kind, network, update, installed, options, &timing).unwrap();
        let idle = Outcome::new(network, update, installed, Vec::new(), outcome.duration);
        assert!(outcome.overload_bytes <= idle.overload_bytes + 1);
        assert!(outcome.lost_bytes == 0 || !outcome.rate_limited_flows.is_empty());
        Ok(outcome.rate_limited_flows)
    });
}
