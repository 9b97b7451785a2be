//! A model of Elmo on a fat tree: a port bitmap for each tier, shared by switches where they are
//! close enough.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::Group;
use super::cost::PACKET;
use crate::topology::{Role, Topology};

/// The most spare copies that sharing one bitmap may cost.
const REDUNDANCY: usize = 3;
const CONTROLLER_US: f64 = 2000.0;
const UPDATES_PER_SECOND: f64 = 80_000.0;

#[derive(Clone, Debug, Serialize)]
pub struct Baseline {
    pub name: &'static str,
    pub is_model: bool,
    pub assumptions: Vec<String>,
    pub fast_recovery_us: f64,
    pub optimised_us: f64,
    pub header_bytes_mean: f64,
    pub traffic_bytes_mean: f64,
    pub unicast_traffic_bytes_mean: f64,
}

type Bitmap = BTreeSet<u32>;

/// `None` unless the topology is a whole fat tree.
pub fn model(topology: &Topology, groups: &[Group]) -> Option<Baseline> {
    let count = |role| topology.switches.iter().filter(|switch| switch.role == role).count();
    let (half, first_edge) =
        (count(Role::Core).isqrt(), topology.switches.iter().position(|at| at.role == Role::Edge)?);
    if half * half != count(Role::Core)
        || [count(Role::Edge), count(Role::Agg)] != [2 * half * half; 2]
    {
        return None;
    }
    let costs: Vec<[f64; 3]> =
        groups.iter().map(|group| cost(group, half as u32, first_edge as u32)).collect();
    let mean = |index: usize| {
        costs.iter().map(|cost| cost[index]).sum::<f64>() / costs.len().max(1) as f64
    };
    let assumptions = [
        "The controller takes 2 ms to learn of a failure and to have the senders use unicast.",
        "It then installs 80,000 groups a second.",
        "Switches share a bitmap if that costs at most 3 spare copies in all, and a tier's rules are removed once used.",
        "The header has no limit, and names the hosts' ports too, which our edge switches know themselves.",
    ];
    Some(Baseline {
        name: "Elmo",
        is_model: true,
        assumptions: assumptions.map(str::to_owned).into(),
        fast_recovery_us: CONTROLLER_US,
        optimised_us: CONTROLLER_US + groups.len() as f64 / UPDATES_PER_SECOND * 1e6,
        header_bytes_mean: mean(0),
        traffic_bytes_mean: mean(1),
        unicast_traffic_bytes_mean: mean(2),
    })
}

/// The header's bytes, the traffic of one packet, and that of unicast. A pod has `half` edges.
fn cost(group: &Group, half: u32, first_edge: u32) -> [f64; 3] {
    let edge = |id: francis_common::SwitchId| u32::from(id.0).saturating_sub(first_edge);
    let (source, mut pods, mut edges) =
        (edge(group.source), BTreeMap::<u32, Bitmap>::new(), Vec::new());
    let (mut local, mut unicast_links) = (0, 0);
    for (&id, hosts) in &group.members {
        let (own, is_near) = (edge(id), edge(id) / half == source / half);
        unicast_links += hosts.len()
            * if own == source {
                2
            } else if is_near {
                4
            } else {
                6
            };
        if own == source {
            local = hosts.len();
        } else {
            pods.entry(own / half).or_default().insert(own % half);
            edges.push(hosts.iter().copied().collect());
        }
    }
    let near_edges = pods.remove(&(source / half)).map_or(0, |edges| edges.len());
    let (far_pods, is_spread) = (pods.len() as f64, !edges.is_empty());
    let (agg_bytes, far_edges) = share(pods.into_values(), half, 2 * half);
    let (edge_bytes, hosts) = share(edges.into_iter(), half, 2 * half * half);
    // Going up, a rule has the switch's downward ports and a flag. The core's has a port for each pod.
    let (up, core) = (f64::from(half + 1) / 8.0, f64::from(2 * half) / 8.0);
    let from_core = agg_bytes + edge_bytes;
    let header = 2.0 * up + core + from_core;
    let tiers = [
        (1.0, header),
        (f64::from(u8::from(is_spread)), header - up),
        (far_pods.min(1.0), core + from_core),
        (far_pods, from_core),
        ((near_edges + far_edges) as f64, edge_bytes),
        ((local + hosts) as f64, 0.0),
    ];
    [
        header,
        tiers.iter().map(|(links, header)| links * (PACKET + header)).sum(),
        unicast_links as f64 * PACKET,
    ]
}

/// The bytes of one tier's rules, and the copies that they make. The tier has so many `switches`.
fn share(bitmaps: impl Iterator<Item = Bitmap>, ports: u32, switches: u32) -> (f64, usize) {
    // Each rule's bitmap, the copies that its switches need, and how many share it.
    let mut rules: Vec<(Bitmap, usize, usize)> = Vec::new();
    for bitmap in bitmaps {
        let fits = |(all, needed, sharing): &&mut (Bitmap, usize, usize)| {
            all.union(&bitmap).count() * (sharing + 1) <= needed + bitmap.len() + REDUNDANCY
        };
        match rules.iter_mut().find(fits) {
            Some((all, needed, sharing)) => {
                (*needed, *sharing) = (*needed + bitmap.len(), *sharing + 1);
                all.extend(bitmap);
            }
            None => rules.push((bitmap.clone(), bitmap.len(), 1)),
        }
    }
    let id_bits = (switches.next_power_of_two().ilog2() + 1) as usize;
    let bits: usize =
        rules.iter().map(|(_, _, sharing)| ports as usize + 1 + sharing * id_bits).sum();
    (bits as f64 / 8.0, rules.iter().map(|(all, _, sharing)| all.len() * sharing).sum())
}
