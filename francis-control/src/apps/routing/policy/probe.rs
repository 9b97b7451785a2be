//! Splits a goal into probe ids, each an order that a switch can apply to the rest of a path
//! without knowing its beginning: Contra's decomposition of a policy that is not isotonic.

use std::cmp::Ordering;

use super::goal::Goal;
use super::metrics::{Metric, Metrics};
use super::rank::{Branch, Linear};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Key {
    Only(Metric),
    /// Weights in lowest terms, so that sums that order paths alike are equal.
    Blend {
        len: i128,
        lat: i128,
    },
}

impl Key {
    /// `None` for a constant. No sum that gets here mixes utilisation with anything else.
    fn of(component: &Linear) -> Option<Self> {
        match Metric::ALL.map(|metric| component.slope(metric)) {
            [0, 0, 0] => None,
            [_, 0, 0] => Some(Self::Only(Metric::Len)),
            [0, 0, _] => Some(Self::Only(Metric::Lat)),
            [len, 0, lat] => {
                let divisor = greatest_common_divisor(len, lat);
                Some(Self::Blend { len: len / divisor, lat: lat / divisor })
            }
            _ => Some(Self::Only(Metric::Util)),
        }
    }

    #[inline]
    fn value(self, metrics: Metrics) -> i128 {
        match self {
            Self::Only(metric) => metrics.get(metric).into(),
            Self::Blend { len, lat } => {
                len * i128::from(metrics.len) + lat * i128::from(metrics.lat)
            }
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Probe {
    /// The sort keys. Length is the last key, so every link makes a path worse and no route loops.
    keys: Vec<Key>,
    limits: Metrics,
}

impl Probe {
    fn new(order: impl Iterator<Item = Key>, limits: Metrics) -> Self {
        let mut keys = Vec::new();
        for key in order {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        keys.pop_if(|last| *last == Key::Only(Metric::Len));
        Self { keys, limits }
    }

    #[inline]
    pub fn compare(&self, a: Metrics, b: Metrics) -> Ordering {
        if self.keys.is_empty() { a.len.cmp(&b.len) } else { self.compare_by_keys(a, b) }
    }

    fn compare_by_keys(&self, a: Metrics, b: Metrics) -> Ordering {
        let mut orders = self.keys.iter().map(|key| key.value(a).cmp(&key.value(b)));
        orders.find(|order| order.is_ne()).unwrap_or(a.len.cmp(&b.len))
    }

    #[inline]
    pub fn admits(&self, metrics: Metrics) -> bool {
        let Metrics { len, util, lat } = self.limits;
        metrics.len <= len && metrics.util <= util && metrics.lat <= lat
    }

    /// The sums that it limits. A limit on utilisation holds for a path if it holds for each part.
    fn limited(&self) -> impl Iterator<Item = Metric> {
        [Metric::Len, Metric::Lat]
            .into_iter()
            .filter(|&metric| self.limits.get(metric) < metric.ceiling())
    }

    pub fn spends_no_more(&self, new: Metrics, old: Metrics) -> bool {
        self.limited().all(|metric| new.get(metric) <= old.get(metric))
    }

    pub fn has_budget(&self) -> bool {
        let first = self.keys.first().copied().unwrap_or(Key::Only(Metric::Len));
        self.limited().any(|metric| first != Key::Only(metric))
    }

    /// A limit on the metric that is compared first hides paths, but never brings out a new one.
    fn finds_the_paths_of(&self, other: &Self) -> bool {
        let first = self.keys.first().copied().unwrap_or(Key::Only(Metric::Len));
        self.keys == other.keys
            && self.admits(other.limits)
            && Metric::ALL.into_iter().all(|metric| {
                first == Key::Only(metric) || self.limits.get(metric) == other.limits.get(metric)
            })
    }
}

pub(super) fn probes(goal: &Goal, cells: &[Metrics]) -> Vec<Probe> {
    let allowed: Vec<(&Branch, Metrics)> = (goal.branches.iter().zip(cells))
        .filter_map(|(branch, &cell)| Some((branch.as_ref()?, cell)))
        .collect();
    let mut probes: Vec<Probe> = Vec::new();
    for &(branch, limits) in &allowed {
        let reaches_further = allowed.iter().any(|&(other, wider)| {
            other == branch && wider != limits && wider.worst(limits) == wider
        });
        if reaches_further {
            continue;
        }
        // The best rest of a path may use up a budget of links or time that its beginning needs.
        let budgets = [Metric::Len, Metric::Lat]
            .into_iter()
            .filter(|&metric| limits.get(metric) < metric.ceiling());
        for first in [None].into_iter().chain(budgets.map(|metric| Some(Key::Only(metric)))) {
            let order = first.into_iter().chain(branch.0.iter().filter_map(Key::of));
            let probe = Probe::new(order, limits);
            if !probes.iter().any(|known| known.finds_the_paths_of(&probe)) {
                probes.retain(|known| !probe.finds_the_paths_of(known));
                probes.push(probe);
            }
        }
    }
    probes
}

fn greatest_common_divisor(a: i128, b: i128) -> i128 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}
