//! Flow-size distributions, and the flows drawn from them (P4TE, sections 7.1 and 7.2).
//!
//! A file's text becomes columns of numbers (`table`), then a checked distribution (`cdf`), from
//! which `traffic` draws a schedule. `list` reads files that give every flow instead.

mod cdf;
mod file;
mod list;
mod options;
mod table;
#[cfg(test)]
mod tests;
mod traffic;

use serde::{Deserialize, Serialize};

pub use list::{FlowList, ListedFlow, bytes_in};
pub use options::{Interpolation, Pattern, ProbabilityUnit, SizeUnit};
pub use traffic::{Flow, MAX_FLOWS, Traffic};

/// How to read a file. Whatever is left out is inferred from the file's form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReadOptions {
    pub unit: Option<SizeUnit>,
    pub interpolation: Option<Interpolation>,
    pub probability: Option<ProbabilityUnit>,
}

/// How a file was read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assumptions {
    pub unit: SizeUnit,
    pub interpolation: Interpolation,
    pub probability: ProbabilityUnit,
    pub points: usize,
    /// The reason for each assumption, and anything odd about the file.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Point {
    bytes: f64,
    /// The share of flows that are no larger than `bytes`.
    share: f64,
}

/// A distribution of flow sizes.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// Neither coordinate falls, the first share is 0 and the last is 1.
    points: Vec<Point>,
    assumptions: Assumptions,
}

impl Workload {
    pub fn assumptions(&self) -> Assumptions {
        self.assumptions.clone()
    }

    pub fn mean_bytes(&self) -> f64 {
        let pairs = self.points.iter().zip(self.points.iter().skip(1));
        pairs.map(|(low, high)| (high.share - low.share) * self.between(low, high, 0.5)).sum()
    }

    /// The least size in bytes that a share `p` of flows do not exceed. `p` is held to 0 to 1.
    pub fn quantile(&self, p: f64) -> f64 {
        // Staying above 0 skips the sizes at which no flow lies.
        let p = if p > 0.0 { p.min(1.0) } else { f64::MIN_POSITIVE };
        let above = self.points.partition_point(|point| point.share < p);
        let (low, high) = (&self.points[above - 1], &self.points[above]);
        self.between(low, high, (p - low.share) / (high.share - low.share))
    }

    /// The same distribution with every size multiplied by `factor`.
    pub fn scaled(&self, factor: f64) -> Self {
        let scale = |point: &Point| Point { bytes: point.bytes * factor, ..*point };
        Self { points: self.points.iter().map(scale).collect(), assumptions: self.assumptions() }
    }

    fn between(&self, low: &Point, high: &Point, along: f64) -> f64 {
        match self.assumptions.interpolation {
            Interpolation::Linear => low.bytes + (high.bytes - low.bytes) * along,
            Interpolation::Step => high.bytes,
        }
    }
}
