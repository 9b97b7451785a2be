//! Finds completion times that still rise or fall during a run, so that their mean depends on its
//! length.

use super::FlowRecord;
use super::statistics::mean;

const PARTS: usize = 5;
/// Fewer short flows in a part would show only noise.
const MIN_FLOWS_IN_PART: usize = 20;
/// The first two parts and the last two drift if they differ by more than this factor.
const MAX_RATIO: f64 = 1.5;

/// The mean FCT of the short flows in each fifth of the runs, if it drifts. Every repeat must drift
/// in the same direction.
pub(super) fn of(repeats: &[&[FlowRecord]]) -> Option<[f64; PARTS]> {
    let each = repeats.iter().map(|flows| fifths(flows)).collect::<Option<Vec<_>>>()?;
    let all = std::array::from_fn(|part| mean(each.iter().map(|it| it[part])).unwrap_or_default());
    let growth =
        |[first, second, _, fourth, fifth]: [f64; PARTS]| (fourth + fifth) / (first + second);
    let is_agreed = each.iter().all(|&it| (growth(it) > 1.0) == (growth(all) > 1.0));
    (is_agreed && growth(all).max(1.0 / growth(all)) > MAX_RATIO).then_some(all)
}

fn fifths(flows: &[FlowRecord]) -> Option<[f64; PARTS]> {
    let mut short: Vec<_> = flows.iter().filter(|flow| !flow.large).collect();
    short.sort_by(|a, b| a.start_ms.total_cmp(&b.start_ms));
    let times: Vec<f64> = short.iter().map(|flow| flow.fct_ms).collect();
    let part = |nth: usize| &times[nth * times.len() / PARTS..(nth + 1) * times.len() / PARTS];
    (times.len() >= PARTS * MIN_FLOWS_IN_PART)
        .then(|| std::array::from_fn(|nth| mean(part(nth).iter().copied()).unwrap_or_default()))
}
