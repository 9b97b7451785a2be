//! A central model of Sundial: a tree, one backup parent for each switch, and a backup root.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::baselines::{INTERVAL, Recovery};
use super::graph::{Graph, Parents, busiest};

const CONTROLLER: Duration = Duration::from_millis(100);
const BACKUP_ROOTS: usize = 8;
const ASSUMPTIONS: &[&str] = &[
    "Its controller finds the same trees as we do, and takes 100 ms over each.",
    "The backup parents form a second tree, which avoids the first one's inner switches where it can.",
    "Of up to eight backup roots, it plans with the one that covers the most failures of one switch.",
    "A switch that misses three waves, 150 µs, changes to its backup. If that gives it no way to a root, it waits for the controller.",
];

pub struct Plan {
    parents: Parents,
    depths: Vec<u32>,
    backups: Parents,
    backup_root: usize,
}

impl Plan {
    pub fn new(graph: &Graph, parents: &[Option<usize>]) -> Self {
        let depths: Vec<u32> =
            graph.follow(parents, &[]).into_iter().map(|depth| depth.unwrap_or(0)).collect();
        let mut is_inner = vec![false; parents.len()];
        parents.iter().flatten().for_each(|&parent| is_inner[parent] = true);
        let mut roots: Vec<usize> =
            graph.living().filter(|&switch| parents[switch].is_some()).collect();
        let bare = || Self {
            parents: parents.to_vec(),
            depths: depths.clone(),
            backups: parents.to_vec(),
            backup_root: 0,
        };
        let mut best = (usize::MAX, bare());
        // Switches of one kind tend to fail in the same way as backup roots, so one of each is tried.
        let branches: Vec<_> = (0..parents.len()).map(|switch| best.1.branch(switch)).collect();
        let kind = |switch: usize| {
            let is_enclosed =
                graph.neighbours[switch].iter().all(|&other| branches[other] == branches[switch]);
            (is_enclosed, is_inner[switch], depths[switch])
        };
        roots.sort_by_cached_key(|&switch| kind(switch));
        roots.dedup_by_key(|switch| kind(*switch));
        for &root in roots.iter().take(BACKUP_ROOTS) {
            let plan = bare().with_backups(graph, root, &is_inner);
            let gaps = graph
                .living()
                .filter(|&switch| is_inner[switch] && !plan.covers(graph, &[switch]))
                .count();
            if gaps < best.0 {
                best = (gaps, plan);
            }
            if gaps == 0 {
                break;
            }
        }
        best.1
    }

    fn with_backups(mut self, graph: &Graph, root: usize, is_inner: &[bool]) -> Self {
        let mut costs = vec![(usize::MAX, 0); is_inner.len()];
        costs[root] = (0, 0);
        let mut open = BinaryHeap::from([Reverse(((0, 0), root))]);
        while let Some(Reverse(((inner, hops), switch))) = open.pop() {
            if (inner, hops) > costs[switch] || self.parents[switch].is_none() {
                continue;
            }
            let cost = (inner + usize::from(is_inner[switch]), hops + 1);
            for &next in &graph.neighbours[switch] {
                if cost < costs[next] && self.parents[next].is_some_and(|parent| parent != switch) {
                    (costs[next], self.backups[next]) = (cost, Some(switch));
                    open.push(Reverse((cost, next)));
                }
            }
        }
        // While the root lives, the backup root needs a parent too, best in another branch.
        let others = graph.neighbours[root]
            .iter()
            .copied()
            .filter(|&other| Some(other) != self.parents[root]);
        let other = others
            .min_by_key(|&other| (self.branch(other) == self.branch(root), self.depths[other]));
        (self.backups[root], self.backup_root) = (other.or(self.parents[root]), root);
        self
    }

    /// The child of the root that a switch is below.
    fn branch(&self, switch: usize) -> Option<usize> {
        self.ancestry(switch).find(|&above| self.depths[above] == 1)
    }

    fn ancestry(&self, switch: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(switch), |&below| self.parents[below]).take(self.parents.len())
    }

    /// The depths once each switch that hears no wave has changed to its backup.
    fn fall_back(&self, graph: &Graph, without: &[usize]) -> Vec<Option<u32>> {
        let unbroken = graph.follow(&self.parents, without);
        let choose = |switch: usize| {
            if unbroken[switch].is_some() { self.parents[switch] } else { self.backups[switch] }
        };
        let mut parents: Parents = (0..unbroken.len()).map(choose).collect();
        if self.ancestry(self.backup_root).last().is_some_and(|root| unbroken[root].is_none()) {
            parents[self.backup_root] = None;
        }
        graph.follow(&parents, without)
    }

    pub fn covers(&self, graph: &Graph, failed: &[usize]) -> bool {
        let depths = self.fall_back(graph, failed);
        graph.living().all(|switch| depths[switch].is_some() || failed.contains(&switch))
    }

    /// A busy switch and the backup of a switch below it, whose failure splits the plan but not the network.
    pub fn uncovered_pair(&self, graph: &Graph) -> Option<[usize; 2]> {
        let parts = |without: &[usize]| {
            graph.search(without).depths.iter().filter(|&&depth| depth == 0).count()
        };
        let whole = parts(&[]);
        let pairs = busiest(&self.parents, &self.depths).into_iter().flat_map(|first| {
            let children = graph.neighbours[first]
                .iter()
                .filter(move |&&child| self.parents[child] == Some(first));
            children.filter_map(move |&child| Some([first, self.backups[child]?]))
        });
        pairs.filter(|[a, b]| a != b).find(|pair| !self.covers(graph, pair) && parts(pair) == whole)
    }

    /// `height` is that of the controller's next tree.
    pub fn recover(&self, after: &Graph, height: u32) -> Recovery {
        let (unbroken, mended) = (after.follow(&self.parents, &[]), self.fall_back(after, &[]));
        let outage = |switch: usize| {
            (self.depths[switch], if mended[switch].is_some() { 3 * INTERVAL } else { CONTROLLER })
        };
        let outages: Vec<_> =
            after.living().filter(|&switch| unbroken[switch].is_none()).map(outage).collect();
        let own_height = after.living().try_fold(0, |most, switch| Some(mended[switch]?.max(most)));
        Recovery {
            name: "Sundial",
            assumptions: ASSUMPTIONS,
            optimised: if outages.is_empty() { Duration::ZERO } else { CONTROLLER },
            outages,
            height: own_height.unwrap_or(height),
            mbit_per_link: 0.0,
        }
    }
}
