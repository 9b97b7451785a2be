//! A synthetic stand-in for the data centre of section 9.1: 336 switches in three tiers.

use std::time::Duration;

use super::engineering::Demand;
use crate::dionysus::{Link, Network};
use crate::random::Random;

const PODS: usize = 16;
const RACKS_IN_POD: usize = 16;
const AGGS_IN_POD: usize = 4;
/// Each aggregation switch has a link to this many cores.
const UPLINKS: usize = 4;
const RACKS: usize = PODS * RACKS_IN_POD;
const AGGS: usize = PODS * AGGS_IN_POD;

/// Of a 10gbit link, small flows take 4.5gbit by ECMP and never move. This is the rest.
const CAPACITY: u64 = 5_500_000_000;
/// The scratch capacity, which is a tenth of the whole link.
pub const SCRATCH: f64 = 1e9 / CAPACITY as f64;
/// The large flows' demand, as a share of what the links to the core have for them.
const LOAD: f64 = 0.9;

/// Large flows between random racks, with log-normal sizes. Their total is the same for any number.
pub fn generate(random: &mut Random, flows: usize) -> (Network, Vec<Demand>) {
    let tiers = [("rack", RACKS), ("agg", AGGS), ("core", AGGS_IN_POD * UPLINKS)];
    let names =
        tiers.iter().flat_map(|&(tier, count)| (0..count).map(move |nth| format!("{tier}{nth}")));
    let mut network = Network::of_switches(names.collect());
    let link = Link { capacity: Some(CAPACITY), delay: Duration::from_micros(5) };
    for rack in 0..RACKS {
        for hop in
            paths(rack, (rack + RACKS_IN_POD) % RACKS).iter().flat_map(|path| path.windows(2))
        {
            network.set_link(hop[0], hop[1], link);
        }
    }
    let demand = |_| {
        let ingress = random.modulo(RACKS);
        let egress = (ingress + 1 + random.modulo(RACKS - 1)) % RACKS;
        let mut paths = paths(ingress, egress);
        (1..paths.len()).for_each(|place| paths.swap(place, random.modulo(place + 1)));
        Demand { ingress, egress, rate: random.log_normal(1.0), paths }
    };
    let mut demands: Vec<Demand> = (0..flows).map(demand).collect();
    let total = LOAD * (AGGS * UPLINKS) as f64 * CAPACITY as f64 * (1.0 - SCRATCH);
    let scale = total / demands.iter().map(|demand| demand.rate).sum::<f64>();
    demands.iter_mut().for_each(|demand| demand.rate *= scale);
    (network, demands)
}

/// All shortest paths between two racks.
fn paths(from: usize, to: usize) -> Vec<Vec<usize>> {
    let agg = |rack: usize, nth: usize| RACKS + rack / RACKS_IN_POD * AGGS_IN_POD + nth;
    if agg(from, 0) == agg(to, 0) {
        return (0..AGGS_IN_POD).map(|nth| vec![from, agg(from, nth), to]).collect();
    }
    let through = |core| {
        vec![from, agg(from, core / UPLINKS), RACKS + AGGS + core, agg(to, core / UPLINKS), to]
    };
    (0..AGGS_IN_POD * UPLINKS).map(through).collect()
}
