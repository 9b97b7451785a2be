//! A synthetic stand-in for the wide-area network of section 9.1, whose data is not public.

use std::collections::BTreeMap;
use std::time::Duration;

use petgraph::algo::astar;
use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::visit::EdgeRef;

use super::engineering::Demand;
use crate::dionysus::{Link, Network};
use crate::random::Random;

const SITES: usize = 50;
const AREA_KM: (f64, f64) = (4000.0, 2000.0);
const SECONDS_PER_KM: f64 = 5e-6;
/// Each site has a link to this many of its nearest.
const NEAREST: usize = 3;
const TUNNELS: usize = 4;
const TOTAL_DEMAND: f64 = 2e12;
/// A link's capacity is a multiple of this many bit/s.
const CIRCUIT: u64 = 10_000_000_000;

/// Sites, joined by links with their lengths.
type Map = UnGraph<(), f64>;

/// A flow between each ordered pair of sites, by a gravity model. Each link is as large as its usual
/// load on shortest paths, so the scratch capacity pushes some traffic onto longer ones.
pub fn generate(random: &mut Random) -> (Network, Vec<Demand>) {
    let map = map(random);
    let sizes: Vec<f64> = (0..SITES).map(|_| random.log_normal(1.0)).collect();
    let scale = TOTAL_DEMAND / sizes.iter().sum::<f64>().powi(2);
    let pairs = (0..SITES).flat_map(|from| (0..SITES).map(move |to| (from, to)));
    let demand = |(ingress, egress): (usize, usize)| {
        let rate = scale * sizes[ingress] * sizes[egress];
        Demand { ingress, egress, rate, paths: tunnels(&map, ingress, egress) }
    };
    let demands: Vec<Demand> = pairs.filter(|(from, to)| from != to).map(demand).collect();

    let mut loads: BTreeMap<(usize, usize), f64> = BTreeMap::new();
    for Demand { paths, rate, .. } in &demands {
        for hop in paths.iter().take(1).flat_map(|path| path.windows(2)) {
            *loads.entry((hop[0], hop[1])).or_default() += rate;
        }
    }
    let mut network = Network::of_switches((0..SITES).map(|site| format!("s{site}")).collect());
    for edge in map.edge_references() {
        let (a, b) = (edge.source().index(), edge.target().index());
        let load =
            [(a, b), (b, a)].iter().filter_map(|ends| loads.get(ends)).fold(0.0, |a, &b| b.max(a));
        let capacity = Some((load as u64).next_multiple_of(CIRCUIT).max(4 * CIRCUIT));
        let link =
            Link { capacity, delay: Duration::from_secs_f64(edge.weight() * SECONDS_PER_KM) };
        network.set_link(a, b, link);
        network.set_link(b, a, link);
    }
    (network, demands)
}

/// Nearest neighbours, and a ring around the middle, so that no one failure splits the network.
fn map(random: &mut Random) -> Map {
    let mut place =
        |_| ((random.fraction() - 0.5) * AREA_KM.0, (random.fraction() - 0.5) * AREA_KM.1);
    let mut sites: Vec<(f64, f64)> = (0..SITES).map(&mut place).collect();
    sites.sort_by(|a, b| a.1.atan2(a.0).total_cmp(&b.1.atan2(b.0)));
    let length = |a: usize, b: usize| (sites[a].0 - sites[b].0).hypot(sites[a].1 - sites[b].1);
    let mut map = Map::default();
    let nodes: Vec<NodeIndex> = sites.iter().map(|_| map.add_node(())).collect();
    for site in 0..SITES {
        let mut others: Vec<usize> = (0..SITES).filter(|&other| other != site).collect();
        others.sort_by(|&a, &b| length(site, a).total_cmp(&length(site, b)));
        for other in others.into_iter().take(NEAREST).chain([(site + 1) % SITES]) {
            map.update_edge(nodes[site], nodes[other], length(site, other));
        }
    }
    map
}

/// The shortest path, and others that are found by doubling the length of each link that is used.
fn tunnels(map: &Map, from: usize, to: usize) -> Vec<Vec<usize>> {
    let mut lengths: Vec<f64> = map.edge_weights().copied().collect();
    let mut paths = Vec::new();
    for _ in 0..2 * TUNNELS {
        let length = |edge: petgraph::graph::EdgeReference<'_, f64>| lengths[edge.id().index()];
        let found = astar(map, NodeIndex::new(from), |site| site.index() == to, length, |_| 0.0);
        let Some((_, sites)) = found.filter(|_| paths.len() < TUNNELS) else { break };
        let edges = sites.windows(2).filter_map(|hop| map.find_edge(hop[0], hop[1]));
        edges.for_each(|edge| lengths[edge.index()] *= 2.0);
        let path: Vec<usize> = sites.iter().map(|site| site.index()).collect();
        if !paths.contains(&path) {
            paths.push(path);
        }
    }
    paths
}
