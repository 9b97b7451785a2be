//! Baswana and Sen's spanner (FRANCIS, section 5.2 and Table 7): a sparse subgraph in which no
//! path is more than 2k − 1 times as long as in the whole.
//!
//! Each switch begins as a cluster. In each of k iterations a share n^(−1/k) of the clusters
//! survives, and none in the last. A switch whose cluster does not survive joins the nearest that
//! does, and keeps a link to that one and to each that is nearer. Its other links to those clusters
//! have short detours, and are dropped.
//!
//! A centre draws at the start how long its cluster will survive, and whoever joins learns that
//! with its name. So an iteration takes one round, and the whole k + 1 rather than O(k²).

use std::cmp::Reverse;

use francis_common::{Port, SwitchId};
use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Neighbour, Place, Ports, Round, Status};

/// How the length of a path is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    Hops,
    /// As in [`Place::weight`].
    Latency,
}

#[derive(Debug)]
pub struct Spanner {
    iterations: u32,
    switches: u32,
    metric: Metric,
    cluster: Cluster,
    /// The links that are neither kept nor dropped yet, by port, with the clusters beyond them.
    open: Vec<(Neighbour, Cluster)>,
    kept: Ports,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cluster {
    centre: SwitchId,
    /// The last iteration that the cluster survives.
    lifetime: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    Joined(Cluster),
    Keep,
    Drop,
}

impl Spanner {
    /// An even `stretch` has the effect of the odd one below it, and 0 that of 1.
    pub fn new(stretch: u16, switches: u32, metric: Metric) -> Self {
        // Beyond log₂ n, more iterations cost rounds and only raise the size, O(k n^(1 + 1/k)).
        let useful = switches.saturating_sub(1).max(1).ilog2() + 1;
        let iterations = u32::from(stretch).div_ceil(2).clamp(1, useful);
        let (cluster, open, kept) = Default::default();
        Self { iterations, switches, metric, cluster, open, kept }
    }

    fn found_cluster(&mut self, round: &mut Round<'_, Message>) {
        let chance = survival(self.switches, self.iterations);
        let survived = (1..self.iterations).take_while(|_| round.random() >> 32 < chance);
        let lifetime = survived.count() as u32;
        self.cluster = Cluster { centre: round.id(), lifetime };
        // A neighbour that sent nothing is in a cluster that survives no iteration.
        let alone = |link: &Neighbour| (*link, Cluster { centre: link.id, lifetime: 0 });
        self.open = round.place().neighbours.iter().map(alone).collect();
        if lifetime > 0 {
            round.broadcast(&Message::Joined(self.cluster));
        }
    }

    fn hear(&mut self, inbox: &[(Port, Message)]) {
        let mut closed = Ports::default();
        for &(from, message) in inbox {
            if let Message::Joined(cluster) = message {
                if let Ok(at) = self.open.binary_search_by_key(&from, |(link, _)| link.port) {
                    self.open[at].1 = cluster;
                }
            } else {
                closed.insert(from);
                self.kept.extend((message == Message::Keep).then_some(from));
            }
        }
        // Both ends see that a link lies within a cluster, so neither need say so.
        let own = self.cluster.centre;
        self.open.retain(|(link, cluster)| !closed.contains(link.port) && cluster.centre != own);
    }

    fn length(&self, place: &Place, link: &Neighbour) -> u64 {
        match self.metric {
            Metric::Hops => 1,
            Metric::Latency => place.weight(link).latency,
        }
    }

    fn leave_cluster(&mut self, round: &mut Round<'_, Message>) {
        let (place, iteration) = (round.place(), round.number());
        // Of equally near clusters it joins the one that lasts longest, as each move keeps a link.
        let mut links = self.open.clone();
        links.sort_unstable_by_key(|(link, cluster)| {
            (self.length(place, link), Reverse(cluster.lifetime), link.id, place.weight(link))
        });
        let survives = |cluster: &Cluster| cluster.lifetime >= iteration;
        let joined = links.iter().position(|(_, cluster)| survives(cluster));
        let joined = joined.filter(|_| iteration < self.iterations);
        let (mut covered, mut keep) = (Vec::new(), Ports::default());
        for (link, cluster) in links.iter().take(joined.map_or(usize::MAX, |at| at + 1)) {
            if !covered.contains(&cluster.centre) {
                covered.push(cluster.centre);
                keep.insert(link.port);
            }
        }
        let closed = self.open.extract_if(.., |(_, cluster)| covered.contains(&cluster.centre));
        let closed: Ports = closed.map(|(link, _)| link.port).collect();
        round.multicast(keep.iter(), &Message::Keep);
        round.multicast(closed.without(&keep).iter(), &Message::Drop);
        self.kept.extend(keep.iter());
        if let Some(at) = joined {
            self.cluster = links[at].1;
            let ports = self.open.iter().map(|(link, _)| link.port);
            round.multicast(ports, &Message::Joined(self.cluster));
        }
    }
}

/// n^(−1/k) in units of 2⁻³². `powf` may round differently from one machine to the next.
fn survival(switches: u32, iterations: u32) -> u64 {
    let is_low_enough = |chance: u64| {
        let start = u128::from(switches) << 32;
        (0..iterations).fold(start, |left, _| (left * u128::from(chance)) >> 32) <= 1 << 32
    };
    let bits = (0..32).rev().map(|bit| 1 << bit);
    bits.fold(0, |chance, bit| if is_low_enough(chance | bit) { chance | bit } else { chance })
}

impl Algorithm for Spanner {
    type Message = Message;
    /// The ports of this switch's links in the spanner. Both ends of a link agree.
    type Output = Ports;

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        if round.number() == 0 {
            self.found_cluster(round);
        }
        self.hear(round.inbox());
        // Not as soon as it closes its last link: the far end may keep it in that same round.
        if self.open.is_empty() {
            return Status::Done;
        }
        if round.number() > self.cluster.lifetime.min(self.iterations - 1) {
            self.leave_cluster(round);
        }
        Status::Active
    }

    fn output(self) -> Ports {
        self.kept
    }
}

#[cfg(test)]
mod tests {
    use super::super::trial::{self, Played, result};
    use super::*;
    use crate::sim::cases;

    /// Returns the number of links.
    fn assert_spans(network: &Played<(Ports, u32)>, stretch: u16, metric: Metric) -> usize {
        let most = network.ids().count().next_power_of_two().ilog2();
        let k = u32::from(stretch).div_ceil(2).min(most).max(1);
        let is_kept = |id, link: &Neighbour| result(network, id).0.contains(link.port);
        let length = |link: &Neighbour| if metric == Metric::Hops { 1 } else { link.latency };
        for (id, _) in network.reactors() {
            let detours = trial::shortest(network, id, is_kept, length);
            for (other, direct) in trial::shortest(network, id, |_, _| true, length) {
                assert!(detours[&other] <= u64::from(2 * k - 1) * direct, "{id} to {other}");
            }
            assert!(result(network, id).1 <= k + 1);
        }
        trial::links(network, |(ports, _)| ports).len()
    }

    #[test]
    fn no_path_is_stretched_too_far() {
        cases::for_each(600, |mut case| {
            let stretch = [0, 1, 3, 3, 4, 5, 5, 7, 83, u16::MAX][case.random.below(10)];
            let metric = [Metric::Hops, Metric::Latency][case.random.below(2)];
            let network = trial::play_one(&mut case, move |_, n| Spanner::new(stretch, n, metric));
            assert_spans(&network, stretch, metric);
        });
    }

    #[test]
    fn larger_graphs_lose_many_links() {
        for (name, stretch, metric, percent) in [
            ("jellyfish:64x48x1", 5, Metric::Latency, 50),
            ("jellyfish:200x12x1", 15, Metric::Hops, 50),
            ("jellyfish:64x48x1", 3, Metric::Hops, 40),
            ("fattree8", 83, Metric::Hops, 70),
        ] {
            let topology = trial::topology(name);
            let network =
                trial::settle_one(&topology, move |_, n| Spanner::new(stretch, n, metric));
            let (kept, all) = (assert_spans(&network, stretch, metric), topology.links.len());
            assert!(100 * kept <= percent * all, "{name}: {kept} of {all}");
        }
    }

    #[test]
    fn the_chance_of_survival_is_the_kth_root() {
        for (n, k) in [(1, 1), (2, 1), (100, 2), (5120, 13), (65_535, 16), (u32::MAX, 3)] {
            let exact = f64::from(n).powf(-1.0 / f64::from(k));
            assert!((survival(n, k) as f64 / 2_f64.powi(32) - exact).abs() < 1e-8);
        }
    }

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|_| Spanner::new(9, 12, Metric::Latency));
    }
}
