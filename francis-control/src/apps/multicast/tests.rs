//! Replays each source's rules on the surviving graph.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use francis_common::SwitchId;

use super::*;
use crate::engine::{Application, Engine, Ports, Reaction, Synchronizer};
use crate::sim::cases::{self, Case, distances};
use crate::sim::{Model, Network};
use crate::topology::Topology;

const PATIENCE: Duration = Duration::from_secs(20);

fn group(number: usize) -> IpAddr {
    [239, 0, 0, number as u8].into()
}

/// Each flooding tree that any switch has installed so far, with its neighbours on that tree.
type InstalledTrees = Rc<RefCell<BTreeMap<(Reaction, SwitchId), Vec<SwitchId>>>>;

fn assert_installed_everywhere(all_trees: &InstalledTrees, reaction: Reaction, from: SwitchId) {
    let (all_trees, mut open, mut seen) = (all_trees.borrow(), vec![from], BTreeSet::from([from]));
    while let Some(id) = open.pop() {
        let Some(neighbours) = all_trees.get(&(reaction, id)) else {
            panic!("{from} floods on a tree that {id} lacks");
        };
        open.extend(neighbours.iter().filter(|&&next| seen.insert(next)));
    }
}

/// Starts with some groups, and begins a reaction for each change, as a daemon does.
struct Switch {
    multicast: Multicast,
    trees: BTreeMap<Reaction, Ports>,
    flood_on: Option<Reaction>,
    installed: Vec<(IpAddr, Delivery)>,
    /// How many of the installed trees came before the latest reaction.
    earlier: usize,
    all_trees: InstalledTrees,
}

impl Switch {
    fn new(settings: Settings, seed: u64, id: SwitchId, all_trees: &InstalledTrees) -> Self {
        let (mut multicast, mut random) =
            (Multicast::new(settings), crate::random::Random::new(seed + u64::from(id.0)));
        for group in (0..8).map(group) {
            multicast.set_member(group, random.chance(0.4));
            multicast.set_source(group, random.chance(0.2));
        }
        Self {
            multicast,
            trees: BTreeMap::new(),
            flood_on: None,
            installed: Vec::new(),
            earlier: 0,
            all_trees: all_trees.clone(),
        }
    }
}

impl Application for Switch {
    fn begin(&mut self, engine: &mut Engine) {
        self.earlier = self.installed.len();
        self.multicast.begin(engine);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        let is_finished = self.multicast.drive(engine);
        if is_finished && self.multicast.needs_reaction() {
            engine.react_at(engine.now() + Duration::from_micros(10));
        }
        while let Some(output) = self.multicast.poll_output() {
            match output {
                Output::FloodingTree { reaction, ports } => {
                    let place = engine.place();
                    let neighbours = ports.iter().map(|port| place.neighbour(port).unwrap().id);
                    self.all_trees.borrow_mut().insert((reaction, place.id), neighbours.collect());
                    self.trees.insert(reaction, ports);
                }
                Output::FloodOn(reaction) => {
                    assert_installed_everywhere(&self.all_trees, reaction, engine.place().id);
                    self.flood_on = Some(reaction);
                }
                Output::Channel { group, delivery } => self.installed.push((group, delivery)),
            }
        }
        is_finished
    }
}

/// Checks that each member gets one copy, with no useless branch. Returns the hops to each.
fn replay(
    network: &Network<Switch>,
    source: SwitchId,
    group: IpAddr,
    rules: &Option<Rules>,
) -> BTreeMap<SwitchId, u32> {
    let switch = |id| &network.reactor(id).unwrap().application;
    let (mut open, mut reached) = (vec![(source, None, 0)], BTreeMap::new());
    while let Some((id, from, hops)) = open.pop() {
        assert_eq!(reached.insert(id, hops), None, "{id} gets {group} twice");
        let mut ports = match rules {
            Some(rules) => rules
                .iter()
                .filter(|(at, _)| *at == id)
                .flat_map(|(_, ports)| ports.iter())
                .collect(),
            None => switch(id).trees[&switch(source).flood_on.unwrap()].clone(),
        };
        from.into_iter().for_each(|port| _ = ports.remove(port));
        assert!(
            rules.is_none()
                || id == source
                || !ports.is_empty()
                || switch(id).multicast.members.contains(&group)
        );
        let links = ports
            .iter()
            .map(|port| network.working_links(id).find(|link| link.port == port).unwrap());
        open.extend(links.map(|link| (link.id, Some(link.far_port), hops + 1)));
    }
    let members = distances(network, source)
        .into_keys()
        .filter(|&id| switch(id).multicast.members.contains(&group));
    members.map(|id| (id, reached[&id])).collect()
}

fn churn(case: &mut Case, network: &mut Network<Switch>) {
    for _ in 0..case.random.below(6) {
        let (id, group) = (
            SwitchId(case.random.below(case.topology.switches.len()) as u16),
            group(case.random.below(8)),
        );
        let [is_member, sends] = [0.5, 0.5].map(|chance| case.random.chance(chance));
        network.operate(id, |reactor| {
            reactor.application.multicast.set_member(group, is_member);
            reactor.application.multicast.set_source(group, sends);
        });
        if case.random.chance(0.3) && !case.topology.links.is_empty() {
            network.set_link(case.random.below(case.topology.links.len()), case.random.chance(0.5));
        }
        network.run_for(case.random.time_below(Duration::from_micros(600)));
    }
    network.settle(PATIENCE).unwrap();
}

#[test]
fn every_connected_member_gets_one_copy_after_any_failures_joins_and_leaves() {
    cases::for_each(500, |mut case| {
        let (most_rules, memory) =
            ([2, 32][case.random.below(2)], [4000, usize::MAX][case.random.below(2)]);
        let (settings, seed) = (
            Settings { stretch: 3, most_rules, synchronizer: case.synchronizer, memory },
            case.random.word() >> 1,
        );
        let all_trees = InstalledTrees::default();
        let mut network = case.play(move |id| Switch::new(settings, seed, id, &all_trees));
        churn(&mut case, &mut network);
        for (source, reactor) in network.reactors() {
            // Nothing has changed since the last reaction began, so each of its stages must hold.
            let Switch { installed, earlier, .. } = &reactor.application;
            for (group, delivery) in &installed[*earlier..] {
                replay(&network, source, *group, &delivery.rules);
            }
            for (group, delivery) in reactor.application.multicast.channels() {
                assert!(delivery.stage == Stage::Optimised && delivery.rule_count() <= most_rules);
                assert!(delivery.rules.is_some() || most_rules == 2);
                let shortest = distances(&network, source);
                for (member, hops) in replay(&network, source, group, &delivery.rules) {
                    assert!(delivery.rules.is_none() || hops <= 3 * shortest[&member]);
                }
            }
        }
    });
}

#[test]
fn a_failure_takes_just_the_trees_that_crossed_it_through_all_three_stages() {
    let topology = Topology::builtin("fattree4").unwrap().unwrap();
    let settings =
        Settings { stretch: 3, most_rules: 32, synchronizer: Synchronizer::Alpha, memory: 5000 };
    for (index, link) in topology.links.iter().enumerate().step_by(3) {
        let all_trees = InstalledTrees::default();
        let mut network = Network::new(&topology, Model::default(), move |id| {
            Switch::new(settings, 1, id, &all_trees)
        });
        network.settle(PATIENCE).unwrap();
        assert!(network.reactors().all(|(_, at)| at.application.multicast.effort.0 > 1));
        let crosses = |delivery: &Delivery| {
            let leads = |(id, ports): &(SwitchId, Ports), from, to| {
                *id == from
                    && network
                        .working_links(from)
                        .any(|end| end.id == to && ports.contains(end.port))
            };
            delivery
                .rules
                .iter()
                .flatten()
                .any(|rule| leads(rule, link.a, link.b) || leads(rule, link.b, link.a))
        };
        let channels = network.reactors().flat_map(|(id, at)| {
            at.application.multicast.channels().map(move |channel| (id, channel))
        });
        let channels: Vec<_> =
            channels.map(|(id, (group, delivery))| (id, group, crosses(delivery))).collect();
        network.ids().for_each(|id| network.operate(id, |at| at.application.installed.clear()));
        network.set_link(index, false);
        network.settle(PATIENCE).unwrap();
        for (source, group, has_crossed) in channels {
            let installed = network
                .reactor(source)
                .unwrap()
                .application
                .installed
                .iter()
                .filter(|(own, _)| *own == group);
            let stages: Vec<Stage> = installed
                .map(|(_, delivery)| {
                    (replay(&network, source, group, &delivery.rules), delivery.stage).1
                })
                .collect();
            assert_eq!(
                stages,
                [Stage::Flooded, Stage::Repaired, Stage::Optimised][..3 * usize::from(has_crossed)]
            );
        }
    }
}
