//! How long after their time the link engine delivered its frames: the testbed's own error.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Lateness {
    pub frames: u64,
    /// Frames more than [`Lateness::LIMIT_US`] late.
    pub over_limit: u64,
    pub p50_us: u64,
    pub p99_us: u64,
    pub max_us: u64,
    /// Microseconds and counts, from which several switches' figures can be merged.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub buckets: Vec<(u64, u64)>,
}

impl Lateness {
    pub const LIMIT_US: u64 = 1000;

    /// An empty histogram of microseconds, exact to 1%.
    pub(crate) fn histogram() -> Histogram<u64> {
        Histogram::new_with_max(60_000_000, 2).expect("the bounds are valid")
    }

    pub(crate) fn of(histogram: &Histogram<u64>) -> Self {
        let buckets =
            histogram.iter_recorded().map(|b| (b.value_iterated_to(), b.count_at_value()));
        Self {
            frames: histogram.len(),
            over_limit: histogram.len() - histogram.count_between(0, Self::LIMIT_US),
            p50_us: histogram.value_at_quantile(0.5),
            p99_us: histogram.value_at_quantile(0.99),
            max_us: histogram.max(),
            buckets: buckets.collect(),
        }
    }

    /// The figures of all the frames together.
    pub fn merge<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut all = Self::histogram();
        parts
            .flat_map(|part| &part.buckets)
            .for_each(|&(us, count)| all.saturating_record_n(us, count));
        Self { buckets: Vec::new(), ..Self::of(&all) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_switch_with_few_frames_does_not_set_the_median_of_all() {
        let parts = [(50, 990), (5000, 10)].map(|(us, count)| {
            let mut histogram = Lateness::histogram();
            histogram.saturating_record_n(us, count);
            Lateness::of(&histogram)
        });
        let all = Lateness::merge(parts.iter());
        assert_eq!((all.frames, all.over_limit, all.p50_us), (1000, 10, 50));
    }
}
