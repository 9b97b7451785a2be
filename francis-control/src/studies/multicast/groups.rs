//! Random groups, after FRANCIS's appendix H.1. In place of its trace, sizes are
//! log-normal, with its mean: a twentieth of the switches.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::net::{IpAddr, Ipv4Addr};

use francis_common::SwitchId;

use crate::apps::multicast::Multicast;
use crate::random::Random;
use crate::sim::Scenario;
use crate::topology::Topology;

const SMALLEST: usize = 5;

#[derive(Clone, Debug)]
pub struct Group {
    pub address: IpAddr,
    pub source: SwitchId,
    /// Each switch's members, as indices among its hosts.
    pub members: BTreeMap<SwitchId, Vec<u32>>,
}

/// The number of groups, from the paper's Table 3 for its three networks.
pub fn default_groups(topology: &Topology) -> usize {
    match topology.switches.len() {
        5120 => 1344,
        22_528 => 2147,
        4000 => 1175,
        switches => switches.div_ceil(4),
    }
}

/// With no hosts in the topology, each switch has one.
pub fn groups(scenario: &Scenario, count: usize) -> Vec<Group> {
    let Topology { switches, hosts, .. } = &scenario.topology;
    let mut seen = vec![0; switches.len()];
    let homes = hosts.iter().map(|host| host.switch);
    let homes = homes.chain((0..switches.len() as u16).map(SwitchId).filter(|_| hosts.is_empty()));
    let place = |id: SwitchId| {
        seen[usize::from(id.0)] += 1;
        (id, seen[usize::from(id.0)] - 1)
    };
    let hosts: Vec<(SwitchId, u32)> = homes.map(place).collect();
    let mut random = Random::new(scenario.model.seed ^ 0x6d63);
    let group = |number: u32| {
        let [a, b] = [(); 2].map(|()| (random.below(1 << 30) + 1) as f64 / f64::from(1 << 30));
        let normal = (-2.0 * a.ln()).sqrt() * (TAU * b).cos();
        let size = (switches.len() as f64 / 20.0 * (normal - 0.5).exp()).round() as usize;
        let (source, mut members) =
            (hosts[random.below(hosts.len())].0, BTreeMap::<_, Vec<u32>>::new());
        for (id, nth) in (0..size.max(SMALLEST)).map(|_| hosts[random.below(hosts.len())]) {
            let own = members.entry(id).or_default();
            own.extend((!own.contains(&nth)).then_some(nth));
        }
        Group { address: Ipv4Addr::from_bits(0xef00_0000 + number).into(), source, members }
    };
    (0..if switches.is_empty() { 0 } else { count as u32 }).map(group).collect()
}

/// Gives a switch its members, as ones that it has long had, and its channels, with no trees.
pub fn load(multicast: &mut Multicast, id: SwitchId, groups: &[Group]) {
    for group in groups {
        multicast.members.extend(group.members.contains_key(&id).then_some(group.address));
        multicast.set_source(group.address, group.source == id);
    }
}
