//! Every pair of features on simulated switches: it keeps the promises of both, or it is refused.
//!
//! Packets take every port that a balancer could choose. Balancers themselves, the controller and
//! address families exist only on live switches, so `tests/e2e/pairs.rs` has those pairs.

mod forwarding;

use std::net::IpAddr;
use std::time::Duration;

use self::forwarding::{Walk, walks};
use super::*;
use crate::apps::suite::{Budgets, Suite};
use crate::config::units::Delay;
use crate::engine::Synchronizer;
use crate::random::Random;
use crate::sim::cases::distances;
use crate::sim::{self, Model, pairwise};
use crate::topology::Topology;

const TREES: [&str; 2] = ["abfattree4", "fattree4"];
const RECOVERIES: [(Scheme, Option<bool>); 5] = [
    (Scheme::Francis, None),
    (Scheme::F10, None),
    (Scheme::F10, Some(false)),
    (Scheme::Both, None),
    (Scheme::Both, Some(false)),
];
const POLICIES: [&str; 12] = [
    "path.len",
    "path.lat",
    "(path.util, path.lat)",
    "if .* core1 .* then (0, path.len) else (1, path.len)",
    "if .* core1 .* then path.len else inf",
    "if .* [core0 core3] .* then path.lat else inf",
    "if .* [core0 agg3] .* then inf else path.len",
    "if [edge0 edge7] .* then path.len else inf",
    "if edge0 .* and not .* core2 .* then inf else path.len",
    "if .* agg0 core0 .* or .* agg1 .* agg7 .* then inf else path.lat",
    "if path.len <= 4 then path.lat else inf",
    "if path.lat < 30us then path.len else inf",
];
/// The ranges of ids that drains draw from.
const DRAINS: [&[(usize, usize)]; 5] =
    [&[], &[(0, 8)], &[(8, 16)], &[(16, 20)], &[(8, 16), (0, 20), (8, 20)]];
/// How many links fail, and how many switches.
const FAULTS: [(usize, usize); 5] = [(0, 0), (1, 0), (3, 0), (0, 1), (1, 1)];
const GROUP: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(239, 0, 0, 1));
const EDGES: usize = 8;

struct FaultCase {
    topology: Topology,
    network: sim::Network<Suite>,
    fabric: Fabric,
    tunnels: Vec<Vec<usize>>,
    random: Random,
    /// A description of the case, for the messages of failed assertions.
    story: String,
}

/// Counts events over all cases, so that no check passes only because it never applied.
#[derive(Debug, Default)]
struct Tally {
    drains: [usize; 2],
    tunnels: [usize; 2],
    fallbacks: usize,
}

fn id(switch: usize) -> SwitchId {
    SwitchId(switch as u16)
}

/// Choice `number` has the clock in its low bit, and multicast in the next.
fn apps(number: usize) -> Apps {
    Apps {
        clock: (number & 1 != 0).then(Default::default),
        multicast: (number & 2 != 0).then(Default::default),
    }
}

fn recovery(tree: usize, number: usize) -> Recovery {
    let (scheme, pushback) = RECOVERIES[number];
    Recovery { scheme, pushback, tree: Some(TREES[tree].into()) }
}

impl FaultCase {
    fn new(
        tree: usize,
        recovery: Recovery,
        policy: &Policy,
        apps: Apps,
        synchronizer: Synchronizer,
        seed: u64,
    ) -> Self {
        let (mut topology, mut random) =
            (Topology::builtin(TREES[tree]).unwrap().unwrap(), Random::new(seed));
        for link in &mut topology.links {
            link.settings.delay = Some(Delay(Duration::from_micros([1, 2, 20][random.below(3)])));
        }
        let fabric = Fabric {
            network: Network::new(&topology),
            ids: (0..topology.switches.len()).map(id).collect(),
            edges: (0..EDGES).collect(),
            drained: Vec::new(),
            policy: policy.clone(),
            recovery,
        };
        let story =
            format!("seed {seed}, {:?}, {policy}, {apps:?}, {synchronizer}", fabric.recovery);
        let (settings, budgets) = (fabric.clone(), Budgets { synchronizer, ..Budgets::default() });
        let create = move |id: SwitchId| {
            let (switch, catalogue) = (usize::from(id.0), crate::algorithms::catalogue());
            let mut suite = Suite::new(
                settings.network.name(switch),
                Vec::new(),
                &settings.policy,
                &budgets,
                &apps,
                catalogue,
            )
            .with_recovery(&settings.recovery, id, switch < EDGES);
            if let Some(multicast) = &mut suite.multicast {
                multicast.set_member(GROUP, switch < EDGES && switch % 2 == 1);
                multicast.set_source(GROUP, switch == 0);
            }
            suite
        };
        let network =
            sim::Network::new(&topology, Model { seed, loss: 0.01, ..Model::default() }, create);
        let mut case = Self { topology, network, fabric, tunnels: Vec::new(), random, story };
        case.settle();
        case
    }

    fn settle(&mut self) {
        self.network.settle(Duration::from_secs(20)).unwrap();
        self.fabric.network = Network::new(&self.network.surviving());
        self.fabric.edges =
            (0..EDGES).filter(|&edge| self.network.reactor(id(edge)).is_some()).collect();
    }

    /// Tries tunnels on random paths, and on those that a drain would move flows to.
    fn update(&mut self, tally: &mut Tally) {
        for turn in 0..16 {
            let (ends, salt) = ([0, 0].map(|_| self.random.below(EDGES)), self.random.below(5));
            let has_room = |(a, b): (usize, usize)| (a * 7 + b * 3) % 5 != salt;
            let unaware =
                Fabric { policy: Policy::default(), drained: Vec::new(), ..self.fabric.clone() };
            let Some(path) =
                if turn % 2 == 0 { &unaware } else { &self.fabric }.open_path(ends, has_room)
            else {
                continue;
            };
            let is_accepted = self
                .fabric
                .check_paths(Mode::Tunnel, &[Share { path: path.clone(), rate: 1 }])
                .is_ok();
            assert!(is_accepted || turn % 2 == 0, "{}: {path:?}", self.story);
            tally.tunnels[usize::from(is_accepted)] += 1;
            self.tunnels.extend(is_accepted.then_some(path));
        }
    }

    fn drain(&mut self, (first, end): (usize, usize), tally: &mut Tally) {
        let switch = first + self.random.below(end - first);
        if self.network.reactor(id(switch)).is_none() || self.fabric.drained.contains(&switch) {
            return;
        }
        let (verdict, before) = (self.fabric.check_drain(switch), self.reachable());
        self.story += &format!("; drain {switch}: {verdict:?}");
        tally.drains[usize::from(verdict.is_ok())] += 1;
        self.set_drained(switch, true);
        let is_harmless = self.reachable().is_superset(&before);
        if verdict.is_ok() {
            assert!(is_harmless, "{}: hosts are parted", self.story);
            self.fabric.drained.push(switch);
            // The controller moves the tunnels that cross a drained switch.
            self.tunnels.retain(|path| !path.contains(&switch));
        } else {
            // Only F10's own limits are refused to be safe.
            let is_exact = self.fabric.recovery.scheme == Scheme::Francis;
            assert!(!is_exact || !is_harmless, "{}: refused for nothing", self.story);
            self.set_drained(switch, false);
            assert_eq!(self.reachable(), before, "{}", self.story);
        }
    }

    fn set_drained(&mut self, switch: usize, is_drained: bool) {
        self.network.operate(id(switch), |reactor| {
            reactor.application.set_drained(is_drained);
            reactor.engine.react_at(Duration::ZERO);
        });
        self.settle();
    }

    fn fail(&mut self, (links, switches): (usize, usize)) {
        for link in self.random.sample((0..self.topology.links.len()).collect(), links) {
            self.story += &format!(
                "; {:?} fails",
                [self.topology.links[link].a.0, self.topology.links[link].b.0]
            );
            self.network.set_link(link, false);
            self.network.run_for(self.random.time_below(Duration::from_micros(400)));
        }
        for switch in self.random.sample((0..self.topology.switches.len()).collect(), switches) {
            self.story += &format!("; {switch} fails");
            self.network.set_switch(id(switch), false);
        }
        self.settle();
    }

    fn pairs(&self) -> impl Iterator<Item = [usize; 2]> {
        self.fabric
            .edges
            .iter()
            .flat_map(|&from| self.fabric.edges.iter().map(move |&to| [from, to]))
    }

    /// The pairs whose every packet arrives.
    fn reachable(&self) -> BTreeSet<[usize; 2]> {
        let arrives =
            |&ends: &[usize; 2]| walks(self, ends, None).iter().all(|walk| walk.has_arrived);
        self.pairs().filter(arrives).collect()
    }

    fn check(&self, tally: &mut Tally) {
        let (story, fabric) = (&self.story, &self.fabric);
        let check_walk = |Walk { path, has_arrived }: &Walk| {
            let transits = &path[1..path.len().saturating_sub(1).max(1)];
            assert!(
                !transits.iter().any(|at| fabric.drained.contains(at)),
                "{story}: {path:?} is through a drain"
            );
            assert!(!has_arrived || fabric.allows(path), "{story}: {path:?} is forbidden");
        };
        self.pairs().flat_map(|ends| walks(self, ends, None)).for_each(|walk| check_walk(&walk));
        if fabric.recovery.scheme != Scheme::F10 {
            let reachable = self.reachable();
            for ends in self.pairs().filter(|ends| !reachable.contains(ends)) {
                assert_eq!(
                    fabric.open_path(ends, |_| true),
                    None,
                    "{story}: routing misses a path"
                );
            }
        }
        for tunnel in self.tunnels.iter().filter(|path| fabric.edges.contains(&path[0])) {
            let (to, taken) = (
                tunnel[tunnel.len() - 1],
                walks(self, [tunnel[0], tunnel[tunnel.len() - 1]], Some(tunnel)),
            );
            taken.iter().for_each(check_walk);
            let Some(broken) =
                tunnel.windows(2).position(|hop| fabric.network.link(hop[0], hop[1]).is_none())
            else {
                assert_eq!(taken, [Walk { path: tunnel.clone(), has_arrived: true }], "{story}");
                continue;
            };
            let unaware = Fabric { policy: Policy::default(), ..fabric.clone() };
            let rest = unaware.open_path([tunnel[broken], to], |_| true);
            if fabric.recovery.scheme != Scheme::F10
                && rest.is_some_and(|rest| fabric.allows(&[&tunnel[..broken], &rest].concat()))
            {
                assert!(
                    taken.iter().all(|walk| walk.has_arrived),
                    "{story}: {tunnel:?} gives {taken:?}"
                );
                tally.fallbacks += 1;
            }
        }
        self.check_applications();
    }

    /// All that the source reaches share one clock tree, and its multicast tree leads to their members.
    fn check_applications(&self) {
        let Some(source) = self.network.reactor(id(0)).map(|reactor| &reactor.application) else {
            return;
        };
        let reached: Vec<SwitchId> = distances(&self.network, id(0)).into_keys().collect();
        if let Some(clock) = &source.clock {
            let root = |&id: &SwitchId| {
                Some(self.network.reactor(id)?.application.clock.as_ref()?.shallow()?.0.root)
            };
            let own = clock.shallow().unwrap().0.root;
            assert!(reached.iter().all(|id| root(id) == Some(own)), "{}", self.story);
        }
        for (_, delivery) in source.multicast.iter().flat_map(|multicast| multicast.channels()) {
            let rules: BTreeMap<_, _> = delivery.rules.clone().unwrap().into_iter().collect();
            let (mut open, mut served) = (vec![id(0)], BTreeSet::new());
            while let Some(here) = open.pop() {
                assert!(served.insert(here), "{}: two copies", self.story);
                let is_used = |port| rules.get(&here).is_some_and(|ports| ports.contains(port));
                open.extend(
                    self.network
                        .working_links(here)
                        .filter(|link| is_used(link.port))
                        .map(|link| link.id),
                );
            }
            let mut members =
                reached.iter().filter(|id| usize::from(id.0) < EDGES && id.0 % 2 == 1);
            assert!(members.all(|id| served.contains(id)), "{}", self.story);
        }
    }
}

#[test]
fn every_pair_of_features_keeps_both_promises_or_is_refused() {
    let policies = POLICIES.map(|text| text.parse::<Policy>().unwrap());
    let is_accepted = |tree, scheme, policy: usize, app| {
        let recovery = recovery(tree, scheme);
        let lb = recovery.scheme.balancer();
        // Checking the tree builds it, and these trees are right.
        (recovery.scheme == Scheme::Francis || policy == 0)
            && check_policy(&policies[policy], lb, &apps(app)).is_ok()
    };
    let choices =
        [TREES.len(), RECOVERIES.len(), POLICIES.len(), 4, 2, DRAINS.len(), FAULTS.len(), 2];
    let (mut tally, mut random) = (Tally::default(), Random::new(1));
    for _ in 0..4 {
        for row in pairwise::cover(
            &choices,
            |row| is_accepted(row[0], row[1], row[2], row[3]),
            &mut random,
        ) {
            let [tree, scheme, policy, app, synchronizer, drains, faults, order] = row[..] else {
                panic!()
            };
            let synchronizer = [Synchronizer::Alpha, Synchronizer::Beta][synchronizer];
            let mut case = FaultCase::new(
                tree,
                recovery(tree, scheme),
                &policies[policy],
                apps(app),
                synchronizer,
                random.word(),
            );
            for fails in [order == 0, order == 1] {
                case.update(&mut tally);
                if fails {
                    case.fail(FAULTS[faults]);
                } else {
                    DRAINS[drains].iter().for_each(|&range| case.drain(range, &mut tally));
                }
                case.check(&mut tally);
            }
        }
    }
    let mut counts = tally.drains.into_iter().chain(tally.tunnels).chain([tally.fallbacks]);
    assert!(counts.all(|count| count > 40), "{tally:?}");
}

#[test]
fn a_policy_forbids_paths_if_any_branch_that_can_be_reached_is_inf() {
    let forbids = POLICIES.map(|text| text.parse::<Policy>().unwrap().forbids_paths());
    assert_eq!(forbids, POLICIES.map(|text| text.contains("inf")));
    assert!(!"if .* then path.len else inf".parse::<Policy>().unwrap().forbids_paths());
}
