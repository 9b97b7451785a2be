//! The study's traffic engineering, which gives the states to update between (section 9.1).

use std::collections::HashMap;

use crate::dionysus::{Network, Share};

/// Flows take turns to place one part in this many of their demand.
const ROUNDS: u64 = 10;

/// A flow's usual rate, and the paths that it may use, best first.
#[derive(Clone, Debug)]
pub struct Demand {
    pub ingress: usize,
    pub egress: usize,
    pub rate: f64,
    pub paths: Vec<Vec<usize>>,
}

/// Each part goes on the flow's best paths that have room, and what fits nowhere is not sent. Each
/// link keeps `scratch` of its capacity free.
pub fn allocate(
    network: &Network,
    demands: &[Demand],
    rates: &[u64],
    scratch: f64,
) -> Vec<Vec<Share>> {
    let places: HashMap<_, _> = network.links().map(|(ends, _)| ends).zip(0..).collect();
    let usable = |capacity: u64| capacity - (capacity as f64 * scratch).ceil() as u64;
    let mut room: Vec<u64> =
        network.links().map(|(_, link)| link.capacity.map_or(u64::MAX, usable)).collect();
    let lane = |path: &Vec<usize>| {
        let links = path.windows(2).map(|hop| places.get(&(hop[0], hop[1])).copied());
        Some((links.collect::<Option<Vec<usize>>>()?, Share { path: path.clone(), rate: 0 }))
    };
    let mut flows: Vec<Vec<_>> =
        demands.iter().map(|demand| demand.paths.iter().filter_map(lane).collect()).collect();
    for _ in 0..ROUNDS {
        for (lanes, rate) in flows.iter_mut().zip(rates) {
            let mut part = rate / ROUNDS;
            for (links, share) in lanes {
                let placed = links.iter().map(|&link| room[link]).fold(part, u64::min);
                links.iter().for_each(|&link| room[link] -= placed);
                share.rate += placed;
                part -= placed;
            }
        }
    }
    let shares = |lanes: Vec<(_, Share)>| {
        lanes.into_iter().map(|lane| lane.1).filter(|share| share.rate > 0).collect()
    };
    flows.into_iter().map(shares).collect()
}

/// What an ingress does by itself when a link fails (section 9.3): it spreads the flow over its other
/// tunnels in their old proportions. With none in use, it takes the best of those that are left.
pub fn rescale(network: &Network, demand: &Demand, shares: &[Share]) -> Vec<Share> {
    let is_alive =
        |path: &[usize]| path.windows(2).all(|hop| network.link(hop[0], hop[1]).is_some());
    let mut alive: Vec<Share> =
        shares.iter().filter(|share| is_alive(&share.path)).cloned().collect();
    let (total, kept) = (Share::total(shares), Share::total(&alive));
    if kept == 0 {
        let spare = demand.paths.iter().find(|path| total > 0 && is_alive(path));
        return spare.map(|path| Share { path: path.clone(), rate: total }).into_iter().collect();
    }
    for share in &mut alive {
        share.rate = (u128::from(share.rate) * u128::from(total) / u128::from(kept)) as u64;
    }
    alive
}
