//! Cuts a topology into parts of about equal weight with few links between them: recursive bisection,
//! each refined by Fiduccia and Mattheyses's method from several starts.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::Topology;
use crate::random::Random;

const STARTS: usize = 24;
/// How far the smaller half may be from its share, unless one switch weighs more than that.
const IMBALANCE: f64 = 0.01;
/// What a cut link costs. Each end that has hosts adds 1, which settles ties in favour of whole pods.
const LINK_COST: i64 = 16;

impl Topology {
    /// The part of each switch, from 0. A switch weighs one more than its hosts, which go with it.
    /// No part is empty, unless there are more parts than switches.
    pub fn partition(&self, count: usize) -> Vec<usize> {
        let mut graph = Graph {
            weights: vec![1; self.switches.len()],
            neighbours: vec![Vec::new(); self.switches.len()],
        };
        self.hosts.iter().for_each(|host| graph.weights[usize::from(host.switch.0)] += 1);
        for (a, b) in self.link_ends() {
            let cost =
                LINK_COST + i64::from(graph.weights[a] > 1) + i64::from(graph.weights[b] > 1);
            graph.neighbours[a].push((b, cost));
            graph.neighbours[b].push((a, cost));
        }
        graph.partition(count.clamp(1, self.switches.len().max(1)), &mut Random::new(1))
    }
}

struct Graph {
    weights: Vec<i64>,
    /// A neighbour is listed once for each link to it, with that link's cost.
    neighbours: Vec<Vec<(usize, i64)>>,
}

/// What the second half of a bisection should be.
#[derive(Clone, Copy)]
struct Goal {
    weight: f64,
    slack: f64,
    /// The fewest switches in each half.
    least: [usize; 2],
}

impl Graph {
    fn partition(&self, count: usize, random: &mut Random) -> Vec<usize> {
        let mut parts = vec![0; self.weights.len()];
        if count < 2 {
            return parts;
        }
        let least = [count - count / 2, count / 2];
        let weight = self.weights.iter().sum::<i64>() as f64 * least[1] as f64 / count as f64;
        let heaviest = self.weights.iter().copied().max().unwrap_or(0) as f64;
        let goal = Goal { weight, slack: (weight * IMBALANCE).max(heaviest / 2.0), least };
        let attempts = (0..STARTS).map(|start| Bisection::find(self, goal, start % 2 == 0, random));
        let best = attempts.min_by_key(Bisection::cost).map(|it| it.sides).unwrap_or_default();
        // The first switch is in the first part, where the halves are alike.
        let is_swapped = least[0] == least[1] && best[0] == 1;
        for side in 0..2 {
            let members: Vec<usize> = (0..parts.len()).filter(|&it| best[it] == side).collect();
            let first = if (side == 1) != is_swapped { least[0] } else { 0 };
            let inner = self.among(&members).partition(least[side], random);
            members.iter().zip(inner).for_each(|(&member, part)| parts[member] = first + part);
        }
        parts
    }

    /// `members` are in rising order.
    fn among(&self, members: &[usize]) -> Self {
        let inside = |&member: &usize| {
            let links = self.neighbours[member].iter();
            links
                .filter_map(|(other, cost)| Some((members.binary_search(other).ok()?, *cost)))
                .collect()
        };
        let weights = members.iter().map(|&member| self.weights[member]).collect();
        Self { weights, neighbours: members.iter().map(inside).collect() }
    }
}

struct Bisection<'a> {
    graph: &'a Graph,
    goal: Goal,
    /// Each switch's half, 0 or 1.
    sides: Vec<usize>,
    /// By how much the cut would shrink if a switch changed sides.
    gains: Vec<i64>,
    /// Random numbers that break ties between equal gains.
    ranks: Vec<usize>,
    /// On each side, the switches that may still move, best first.
    free: [BTreeSet<(Reverse<i64>, usize, usize)>; 2],
    cut: i64,
    /// The second half's weight and number of switches.
    second: (i64, usize),
}

impl<'a> Bisection<'a> {
    /// Starts from a half that is `grown` around one switch, or else from a random half.
    fn find(graph: &'a Graph, goal: Goal, grown: bool, random: &mut Random) -> Self {
        let count = graph.weights.len();
        let mut own = Self {
            graph,
            goal,
            sides: vec![0; count],
            gains: graph
                .neighbours
                .iter()
                .map(|links| links.iter().map(|it| -it.1).sum())
                .collect(),
            ranks: (0..count).map(|_| random.below(1 << 30)).collect(),
            free: Default::default(),
            cut: 0,
            second: (0, 0),
        };
        own.free_all();
        let mut shuffled: Vec<usize> = (0..count).collect();
        shuffled.sort_by_key(|&switch| own.ranks[switch]);
        for (moved, &any) in shuffled[..count - goal.least[0]].iter().enumerate() {
            if moved >= goal.least[1] && own.excess() >= 0.0 {
                break;
            }
            own.flip(own.best_on(0).filter(|_| grown && moved > 0).unwrap_or(any));
        }
        while own.refine() {}
        own
    }

    /// Moves every switch once, and keeps the best state on the way. Says whether that is a new one.
    fn refine(&mut self) -> bool {
        self.free_all();
        let (mut moves, mut best) = (Vec::new(), (self.cost(), 0));
        while let Some(switch) = self.next_move() {
            self.flip(switch);
            moves.push(switch);
            best = best.min((self.cost(), moves.len()));
        }
        moves.drain(best.1..).for_each(|switch| self.flip(switch));
        best.1 > 0
    }

    /// From the heavier half if it is too heavy, and otherwise from either.
    fn next_move(&self) -> Option<usize> {
        match self.excess() {
            excess if excess.abs() > self.goal.slack => self.best_on(usize::from(excess > 0.0)),
            _ => (0..2).filter_map(|side| self.best_on(side)).max_by_key(|&it| self.gains[it]),
        }
    }

    fn best_on(&self, side: usize) -> Option<usize> {
        self.free[side].first().map(|&(_, _, switch)| switch)
    }

    fn excess(&self) -> f64 {
        self.second.0 as f64 - self.goal.weight
    }

    /// A half that has too few switches is worst, then one outside the slack, and then a large cut.
    fn cost(&self) -> (bool, u64, i64, u64) {
        let (sizes, off) = ([self.sides.len() - self.second.1, self.second.1], self.excess().abs());
        let is_short = sizes[0] < self.goal.least[0] || sizes[1] < self.goal.least[1];
        (is_short, (off - self.goal.slack).ceil() as u64, self.cut, off.ceil() as u64)
    }

    fn free_all(&mut self) {
        for switch in 0..self.sides.len() {
            let key = self.key(switch);
            self.free[self.sides[switch]].insert(key);
        }
    }

    fn key(&self, switch: usize) -> (Reverse<i64>, usize, usize) {
        (Reverse(self.gains[switch]), self.ranks[switch], switch)
    }

    fn flip(&mut self, switch: usize) {
        let (from, key, weight) =
            (self.sides[switch], self.key(switch), self.graph.weights[switch]);
        self.free[from].remove(&key);
        self.cut -= self.gains[switch];
        (self.sides[switch], self.gains[switch]) = (1 - from, -self.gains[switch]);
        self.second = match from {
            0 => (self.second.0 + weight, self.second.1 + 1),
            _ => (self.second.0 - weight, self.second.1 - 1),
        };
        for &(other, cost) in &self.graph.neighbours[switch] {
            let (side, old) = (self.sides[other], self.key(other));
            self.gains[other] += if side == from { 2 * cost } else { -2 * cost };
            if self.free[side].remove(&old) {
                let new = self.key(other);
                self.free[side].insert(new);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn builtin(name: &str) -> Topology {
        Topology::builtin(name).unwrap().unwrap()
    }

    fn cut(topology: &Topology, parts: &[usize]) -> usize {
        topology.link_ends().filter(|&(a, b)| parts[a] != parts[b]).count()
    }

    #[test]
    fn a_fat_tree_is_cut_between_its_pods() {
        // Each core switch keeps only its links to the pods of its own part.
        for (k, count) in [(4, 2), (4, 4), (8, 2), (8, 4), (8, 8), (16, 16), (32, 32)] {
            let topology = builtin(&format!("fattree{k}"));
            let parts = topology.partition(count);
            assert_eq!(cut(&topology, &parts), k * k / 4 * (k - k / count), "{k} in {count}");
            for part in 0..count {
                let hosts =
                    topology.hosts.iter().filter(|it| parts[usize::from(it.switch.0)] == part);
                assert_eq!(hosts.count(), topology.hosts.len() / count, "{k} in {count}");
            }
        }
    }

    #[test]
    fn a_small_graph_gets_the_best_of_all_equal_halves() {
        for seed in 1..=20 {
            let topology = builtin(&format!("jellyfish:12x3x1:{seed}"));
            let halves = (0..1_u32 << 12).filter(|bits| bits.count_ones() == 6);
            let sides = |bits: u32| Vec::from_iter((0..12).map(|it| (bits >> it & 1) as usize));
            let best = halves.map(|bits| cut(&topology, &sides(bits))).min();
            assert_eq!(Some(cut(&topology, &topology.partition(2))), best, "seed {seed}");
        }
    }

    #[test]
    fn every_part_has_a_switch() {
        for name in ["fattree4", "leafspine:2x5x16", "jellyfish:9x4x2"] {
            let topology = builtin(name);
            for count in 1..=topology.switches.len() {
                let used = BTreeSet::from_iter(topology.partition(count));
                assert!(used.into_iter().eq(0..count), "{name} in {count}");
            }
        }
    }
}
