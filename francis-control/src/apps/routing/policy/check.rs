//! Refuses a policy under which crossing a threshold improves a path: Contra's monotonicity.
//!
//! Within a cell no weight is negative, so only the faces between cells are in doubt. On a face
//! both ranks are linear, so if they are in order at its corners they are in order all over it.

use std::collections::BTreeSet;
use std::time::Duration;

use super::error::Problem;
use super::goal::Goals;
use super::metrics::{Metric, Metrics};
use super::syntax::Threshold;
use crate::config::units::Delay;

pub(super) fn never_rewards_a_worse_path(
    goals: &Goals,
    thresholds: &[(Threshold, usize)],
) -> Result<(), Problem> {
    for &(threshold, offset) in thresholds {
        for within in face(threshold, thresholds) {
            // The only path of no links is idle and instant, and its neighbours have one link.
            let beyond = within.with(threshold.metric, threshold.limit + 1);
            if beyond.len == 0 || (within.len == 0 && within != Metrics::default()) {
                continue;
            }
            let rewarded = goals.all.iter().any(|goal| {
                goals.rank(goal, beyond).is_some_and(|worse| {
                    goals.rank(goal, within).is_none_or(|better| worse < better)
                })
            });
            if rewarded {
                return Err(Problem::at(offset, counter_example(threshold.metric, within, beyond)));
            }
        }
    }
    Ok(())
}

/// A grid over the metrics that are just within `threshold`, the smallest first.
fn face(threshold: Threshold, thresholds: &[(Threshold, usize)]) -> Vec<Metrics> {
    let origin = Metrics::default().with(threshold.metric, threshold.limit);
    let others = Metric::ALL.into_iter().filter(|&metric| metric != threshold.metric);
    others.fold(vec![origin], |points, metric| {
        // These stop where real paths do, so that `else 1000` counts as worse than any length.
        let landmarks: &[u64] = match metric {
            Metric::Len => &[0, 1, 2, 16, 255],
            Metric::Util => &[0, 100],
            Metric::Lat => &[0, 1_000_000, 10_000_000_000],
        };
        let own = thresholds.iter().filter(|(other, _)| other.metric == metric);
        let edges = own.flat_map(|(other, _)| [other.limit, other.limit + 1]);
        let values: BTreeSet<u64> = edges.chain(landmarks.iter().copied()).collect();
        points.iter().flat_map(|point| values.iter().map(|&at| point.with(metric, at))).collect()
    })
}

fn counter_example(metric: Metric, within: Metrics, beyond: Metrics) -> String {
    let worse = match metric {
        Metric::Len => "longer",
        Metric::Util => "busier",
        Metric::Lat => "slower",
    };
    let [within, beyond] = [within, beyond].map(|Metrics { len, util, lat }| {
        format!("len {len}, util {util}%, lat {}", Delay(Duration::from_nanos(lat)))
    });
    format!(
        "a {worse} path can rank better, so routes would not settle: [{beyond}] beats [{within}] \
         (swap the branches, or order them with tuples, as in then (1, …) else (2, …))"
    )
}
