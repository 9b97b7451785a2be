//! The epoch scheduler (F10, section 6.3): which edge-to-edge traffic is predictable, and its paths.

use std::collections::BTreeMap;

/// A pair is predictable while its rate is within this share of its mean over two epochs.
const STEADY: f64 = 0.2;
/// A link may be booked this far over its rate: TCP that fills one measures a little more with the
/// other direction's ACKs, and by chance.
const OVERBOOKING: f64 = 1.05;

/// The ingress switch and the egress switch.
pub type Pair = (usize, usize);
/// Rates in bit/s, keyed by the two switches of a link or a pair.
pub type Rates = BTreeMap<(usize, usize), u64>;
pub type Paths = BTreeMap<Pair, Vec<usize>>;

/// The pairs of `latest` that are steady and at least `least`. The others are left to weighted ECMP.
pub fn predictable(before: &Rates, latest: &Rates, least: u64) -> Rates {
    let is_steady = |&(pair, &rate): &(&Pair, &u64)| {
        let mean = (rate as f64).midpoint(before.get(pair).copied().unwrap_or(0) as f64);
        rate >= least && (rate as f64 - mean).abs() <= STEADY * mean
    };
    latest.iter().filter(is_steady).map(|(&pair, &rate)| (pair, rate)).collect()
}

/// The links that may carry scheduled traffic.
pub struct Fabric {
    capacities: Rates,
    next: BTreeMap<usize, Vec<usize>>,
}

impl Fabric {
    pub fn new(capacities: &Rates) -> Self {
        let mut next = BTreeMap::<_, Vec<_>>::new();
        capacities.keys().for_each(|&(from, to)| next.entry(from).or_default().push(to));
        let booked = |(&link, &rate): (&Pair, &u64)| (link, Self::bookable(rate));
        Self { capacities: capacities.iter().map(booked).collect(), next }
    }

    pub fn bookable(rate: u64) -> u64 {
        (rate as f64 * OVERBOOKING) as u64
    }

    /// Places the largest first, each on the path of `hops` links with the least Σ 1/R(e). A pair that fits no
    /// path is left out. If `current` still does as well, it stays, since each move reorders packets.
    pub fn place(&self, demands: &Rates, current: &Paths, hops: impl Fn(Pair) -> usize) -> Paths {
        let mut order: Vec<(Pair, u64)> =
            demands.iter().map(|(&pair, &rate)| (pair, rate)).collect();
        order.sort_by_key(|&(pair, rate)| (std::cmp::Reverse(rate), pair));
        let attempt = |keeps: bool| {
            let (mut left, mut paths) = (self.capacities.clone(), Paths::new());
            let mut order = order.clone();
            order.sort_by_key(|(pair, _)| keeps && !current.contains_key(pair));
            for (pair, rate) in order {
                let fits = |path: &&Vec<usize>| {
                    let has_room = |link| left.get(&link).is_some_and(|&left| left >= rate);
                    keeps && path.len() == hops(pair) + 1 && links(path).all(has_room)
                };
                let kept = current.get(&pair).filter(fits).cloned();
                if let Some(path) = kept.or_else(|| self.cheapest(pair, hops(pair), rate, &left)) {
                    links(&path).for_each(|link| *left.entry(link).or_default() -= rate);
                    paths.insert(pair, path);
                }
            }
            let usage =
                |(link, &left): (&Pair, &u64)| 1.0 - left as f64 / self.capacities[link] as f64;
            let placed: u64 = paths.keys().map(|pair| demands[pair]).sum();
            (placed, left.iter().map(usage).fold(0.0, f64::max), paths)
        };
        let (kept, fresh) = (attempt(true), attempt(false));
        if fresh.0 > kept.0 || (fresh.0 == kept.0 && fresh.1 < kept.1 - 0.1) {
            fresh.2
        } else {
            kept.2
        }
    }

    fn cheapest(
        &self,
        (from, to): Pair,
        hops: usize,
        rate: u64,
        left: &Rates,
    ) -> Option<Vec<usize>> {
        let mut best = BTreeMap::from([(from, (0.0, vec![from]))]);
        for _ in 0..hops {
            let mut further = BTreeMap::<usize, (f64, Vec<usize>)>::new();
            for (&here, (cost, path)) in &best {
                for &next in self.next.get(&here).into_iter().flatten() {
                    let cost = cost + 1.0 / left[&(here, next)] as f64;
                    if left[&(here, next)] >= rate
                        && further.get(&next).is_none_or(|old| cost < old.0)
                    {
                        further.insert(next, (cost, [&path[..], &[next]].concat()));
                    }
                }
            }
            best = further;
        }
        best.remove(&to).map(|(_, path)| path)
    }
}

pub fn links(path: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    path.array_windows().map(|&[from, to]| (from, to))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Switches 0 and 1 reach 4 and 5 through 2 or 3.
    fn fabric() -> Fabric {
        let ends = [0, 1]
            .into_iter()
            .flat_map(|edge| [2, 3].map(|spine| [(edge, spine), (spine, edge + 4)]));
        Fabric::new(&ends.flatten().map(|link| (link, 1000)).collect())
    }

    #[test]
    fn only_steady_pairs_are_predictable() {
        let before = Rates::from([((0, 1), 100), ((0, 2), 100), ((0, 3), 5)]);
        let latest = Rates::from([((0, 1), 140), ((0, 2), 160), ((0, 3), 5), ((0, 4), 100)]);
        assert_eq!(predictable(&before, &latest, 10), Rates::from([((0, 1), 140)]));
    }

    #[test]
    fn large_pairs_go_apart_and_one_that_fits_nowhere_is_left_out() {
        let demands = Rates::from([((0, 4), 700), ((0, 5), 600), ((1, 5), 500), ((1, 4), 1200)]);
        let paths = fabric().place(&demands, &Paths::new(), |_| 2);
        assert_eq!(paths.into_values().collect::<Vec<_>>(), [[0, 2, 4], [0, 3, 5], [1, 2, 5]]);
    }

    #[test]
    fn a_good_placement_stays_and_a_crowded_or_broken_one_does_not() {
        let demands = Rates::from([((0, 4), 400), ((0, 5), 400)]);
        let place = |spines: [usize; 2]| {
            let current =
                Paths::from([((0, 4), vec![0, spines[0], 4]), ((0, 5), vec![0, spines[1], 5])]);
            fabric()
                .place(&demands, &current, |_| 2)
                .values()
                .map(|path| path[1])
                .collect::<Vec<_>>()
        };
        assert_eq!([place([3, 2]), place([3, 3]), place([9, 3])], [[3, 2], [2, 3], [2, 3]]);
    }
}
