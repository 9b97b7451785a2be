//! The figures of each class of flow sizes.

use serde::Serialize;

use super::statistics::{Estimate, mean, percentile};
use super::{FlowRecord, SizeClasses};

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

impl ClassSummary {
    pub fn of_each(classes: &SizeClasses, repeats: &[&[FlowRecord]]) -> Vec<Self> {
        classes.ranges().map(|(above, up_to)| Self::of(above, up_to, repeats)).collect()
    }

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
