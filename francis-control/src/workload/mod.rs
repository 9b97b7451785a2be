//! Flow-size distributions, and the flows drawn from them (P4TE, sections 7.1 and 7.2).
//!
//! A file's text becomes columns of numbers (`table`), then a checked distribution (`cdf`), from
//! which `traffic` draws a schedule.

mod cdf;
mod table;
#[cfg(test)]
mod tests;
mod traffic;
mod words;

use serde::{Deserialize, Serialize};

use crate::input::{self, InputError};
pub use traffic::{Flow, MAX_FLOWS, Traffic};
pub use words::{Interpolation, Pattern, ProbabilityUnit, SizeUnit};

/// From Alizadeh et al., "Data Center TCP (DCTCP)", SIGCOMM 2010.
const WEB_SEARCH: &str = "bytes cdf\n0 0\n1e4 0.15\n2e4 0.2\n3e4 0.3\n5e4 0.4\n8e4 0.53\n\
    2e5 0.6\n1e6 0.7\n2e6 0.8\n5e6 0.9\n1e7 0.97\n3e7 1\n";
/// From Greenberg et al., "VL2: A Scalable and Flexible Data Center Network", SIGCOMM 2009.
const DATA_MINING: &str = "bytes cdf\n0 0\n180 0.1\n216 0.2\n560 0.3\n900 0.4\n1100 0.5\n\
    1870 0.6\n3160 0.7\n1e4 0.8\n4e5 0.9\n3.16e6 0.95\n1e8 0.98\n1e9 1\n";

/// How to read a file. Whatever is left out is inferred from the file's form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reading {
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
    /// Why each was assumed, and anything odd about the file.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Point {
    bytes: f64,
    /// The share of flows that are no larger.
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
    pub const BUILTINS: [&str; 2] = ["websearch", "datamining"];

    /// One of [`Self::BUILTINS`], in any letter case and with or without a hyphen.
    pub fn builtin(name: &str) -> Option<Self> {
        Self::parse(name, Self::builtin_text(name)?.as_bytes(), Reading::default()).ok()
    }

    /// A built-in as a file, for [`Self::parse`].
    pub fn builtin_text(name: &str) -> Option<&'static str> {
        match name.trim().to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "websearch" => Some(WEB_SEARCH),
            "datamining" => Some(DATA_MINING),
            _ => None,
        }
    }

    /// Reads a cumulative distribution of at most [`input::MAX_BYTES`], in a form that
    /// `docs/workloads.md` lists.
    pub fn parse(file_name: &str, bytes: &[u8], reading: Reading) -> Result<Self, InputError> {
        let text = input::decode_text(file_name, bytes)?;
        let table = table::read(file_name, &text).map_err(|error| {
            if !text.trim_start().starts_with(['{', '[', '<']) {
                return error;
            }
            let message = "this is JSON or XML; a workload is read from a text or CSV table, with \
                           a size and a cumulative probability on each line";
            InputError::new(file_name, None, message)
        })?;
        cdf::interpret(file_name, &table, reading)
    }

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
