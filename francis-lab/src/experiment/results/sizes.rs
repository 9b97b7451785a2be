//! Classes of flows by size.

use serde::{Deserialize, Serialize};

const MAX_LIMITS: usize = 20;
/// With no classes from the user, a figure has up to this many bins, of at least this many flows.
const MAX_BINS: usize = 12;
const MIN_FLOWS_IN_BIN: usize = 20;

/// The greatest size of each class in bytes, in rising order. A last class has all larger flows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<u64>")]
pub struct SizeClasses(Vec<u64>);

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

    /// Classes that each hold about as many of the flows with these sizes.
    pub(super) fn of_equal_counts(mut sizes: Vec<u64>) -> Self {
        sizes.sort_unstable();
        let bins = (sizes.len() / MIN_FLOWS_IN_BIN).min(MAX_BINS);
        let mut limits: Vec<u64> =
            (1..bins).map(|nth| sizes[nth * sizes.len() / bins - 1]).collect();
        limits.dedup();
        Self(limits)
    }

    /// For each class, the size that its flows exceed, and their greatest size if there is one.
    pub(super) fn ranges(&self) -> impl Iterator<Item = (u64, Option<u64>)> {
        let lower = [0].into_iter().chain(self.0.iter().copied());
        lower.zip(self.0.iter().copied().map(Some).chain([None]))
    }
}
