//! Classes of flows by size, and the figures of each class.

use serde::{Deserialize, Serialize};

use super::FlowRecord;
use super::statistics::{Estimate, mean, percentile};

const MAX_LIMITS: usize = 20;
/// With no classes from the user, a figure has up to this many bins, of at least this many flows.
const MAX_BINS: usize = 12;
const MIN_FLOWS_IN_BIN: usize = 20;

/// The greatest size of each class in bytes, in rising order. A last class has all larger flows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<u64>")]
pub struct SizeClasses(Vec<u64>);

/// The flows of one class, in the repeats of one scheme.
#[derive(Serialize)]
pub(super) struct ClassSummary {
    pub above_bytes: u64,
    /// The last class has no limit.
    pub up_to_bytes: Option<u64>,
    pub flows: usize,
    pub mean_bytes: Option<f64>,
    pub mean_ms: Option<Estimate>,
    pub p99_ms: Option<Estimate>,
    /// These three pool the flows of all repeats.
    pub slowdown_p50: Option<f64>,
    pub slowdown_p95: Option<f64>,
    pub slowdown_p99: Option<f64>,
}

impl TryFrom<Vec<u64>> for SizeClasses {
    type Error = String;

    fn try_from(mut limits: Vec<u64>) -> Result<Self, String> {
        limits.sort_unstable();
        limits.dedup();
        if limits.len() > MAX_LIMITS {
            let count = limits.len();
            return Err(format!("there are {count} size classes (use at most {MAX_LIMITS})"));
        }
        Ok(Self(limits))
    }
}

impl SizeClasses {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Classes that each hold about as many of `flows`.
    pub(super) fn of_equal_counts<'a>(flows: impl Iterator<Item = &'a FlowRecord>) -> Self {
        let mut sizes: Vec<u64> = flows.map(|flow| flow.bytes).collect();
        sizes.sort_unstable();
        let bins = (sizes.len() / MIN_FLOWS_IN_BIN).min(MAX_BINS);
        let mut limits: Vec<u64> =
            (1..bins).map(|nth| sizes[nth * sizes.len() / bins - 1]).collect();
        limits.dedup();
        Self(limits)
    }

    pub(super) fn summarise(&self, repeats: &[&[FlowRecord]]) -> Vec<ClassSummary> {
        let lower = [0].into_iter().chain(self.0.iter().copied());
        let upper = self.0.iter().copied().map(Some).chain([None]);
        lower.zip(upper).map(|(above, up_to)| ClassSummary::of(above, up_to, repeats)).collect()
    }
}

impl ClassSummary {
    fn of(above_bytes: u64, up_to_bytes: Option<u64>, repeats: &[&[FlowRecord]]) -> Self {
        let is_in = |flow: &&FlowRecord| {
            flow.bytes > above_bytes && up_to_bytes.is_none_or(|most| flow.bytes <= most)
        };
        let each = || repeats.iter().map(|flows| flows.iter().filter(is_in));
        let times = || each().map(|flows| flows.map(|flow| flow.fct_ms));
        let slowdown =
            |percent| percentile(each().flatten().filter_map(FlowRecord::slowdown), percent);
        Self {
            above_bytes,
            up_to_bytes,
            flows: each().flatten().count(),
            mean_bytes: mean(each().flatten().map(|flow| flow.bytes as f64)),
            mean_ms: Estimate::of(times().filter_map(mean)),
            p99_ms: Estimate::of(times().filter_map(|times| percentile(times, 99))),
            slowdown_p50: slowdown(50),
            slowdown_p95: slowdown(95),
            slowdown_p99: slowdown(99),
        }
    }

    /// `up to 10kB`, or `over 1MB` for the last class.
    pub fn name(&self) -> String {
        let (word, bytes) = self.up_to_bytes.map_or(("over", self.above_bytes), |it| ("up to", it));
        let units = [(1_000_000_000, "GB"), (1_000_000, "MB"), (1000, "kB")];
        let whole = units.into_iter().find(|&(unit, _)| bytes.is_multiple_of(unit));
        let (unit, symbol) = whole.unwrap_or((1, "B"));
        format!("{word} {}{symbol}", bytes / unit)
    }
}
