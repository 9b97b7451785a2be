//! Tests of the directory and requested algorithms, beside routing, under random faults.

use std::collections::BTreeMap;
use std::time::Duration;

use francis_common::SwitchId;

use super::*;
use crate::engine::catalogue::{Answer, Options};
use crate::sim::cases::{self, distances};
use crate::sim::{Model, Network};
use crate::topology::Topology;

fn suite(id: SwitchId, prefixes: Vec<IpNet>) -> Suite {
    let catalogue = crate::algorithms::catalogue();
    Suite::new(
        &format!("s{id}"),
        prefixes,
        &Policy::default(),
        &Budgets::default(),
        &Apps::default(),
        catalogue,
    )
}

fn subnets(id: SwitchId) -> Vec<IpNet> {
    let count = if id.0 == 1 { MAX_PREFIXES } else { 1 };
    (0..count).map(|n| format!("fd00:{id}:{n}::/48").parse().unwrap()).collect()
}

fn news(network: &mut Network<Suite>, id: SwitchId) -> Vec<DirectoryEvent> {
    let mut news = Vec::new();
    network.operate(id, |at| {
        news.extend(std::iter::from_fn(|| at.application.directory.poll_event()))
    });
    news
}

#[test]
fn each_switch_knows_exactly_the_reachable_subnets_and_runs_what_the_root_is_asked() {
    cases::for_each(300, |mut case| {
        let mut network = case.play(|id| suite(id, subnets(id)));
        let running: Vec<SwitchId> = network.reactors().map(|(id, _)| id).collect();
        for name in ["mis", "leader-election"] {
            for &id in &running {
                network.operate(id, |at| {
                    let ticket =
                        at.application.requests.start(&mut at.engine, name, Options::default());
                    assert_eq!(ticket.unwrap().is_some(), at.engine.reaction().origin == id);
                });
            }
            network.settle(Duration::from_secs(20)).unwrap();
        }
        for id in running {
            let mut owners = BTreeMap::new();
            for news in news(&mut network, id) {
                match news {
                    DirectoryEvent::Prefix { prefix, owner: Some(owner) } => {
                        _ = owners.insert(prefix, owner)
                    }
                    DirectoryEvent::Prefix { prefix, owner: None } => {
                        assert!(owners.remove(&prefix).is_some())
                    }
                    DirectoryEvent::Conflict(what) => panic!("{what}"),
                }
            }
            let reachable: Vec<SwitchId> = distances(&network, id).into_keys().collect();
            let announced =
                |&id: &SwitchId| subnets(id).into_iter().map(move |prefix| (prefix, id));
            assert_eq!(owners, reachable.iter().flat_map(announced).collect());
            let ends: usize = reachable.iter().map(|&id| network.working_links(id).count()).sum();
            let Suite { directory, requests, .. } = &network.reactor(id).unwrap().application;
            assert_eq!(directory.view(), FabricSize { switches: reachable.len(), links: ends / 2 });
            assert_eq!(requests.outcome().unwrap().answer, Some(Answer::Switch(reachable[0])));
        }
    });
}

#[test]
fn a_subnet_that_two_switches_announce_goes_to_the_lower_id_and_is_reported() {
    let prefix: IpNet = "10.0.0.0/24".parse().unwrap();
    let topology = Topology::builtin("jellyfish:2x1x1").unwrap().unwrap();
    let mut network = Network::new(&topology, Model::default(), move |id| suite(id, vec![prefix]));
    network.settle(Duration::from_secs(5)).unwrap();
    let [DirectoryEvent::Conflict(what), change] = &news(&mut network, SwitchId(1))[..] else {
        panic!()
    };
    assert!(what.contains("10.0.0.0/24 is announced by both \"s0\" (id 0) and \"s1\""), "{what}");
    assert_eq!(*change, DirectoryEvent::Prefix { prefix, owner: Some(SwitchId(0)) });
}
