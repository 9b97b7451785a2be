//! What the central models share: from when each switch has waves again, to the bounds of Equation 1.

use std::time::Duration;

use serde::Serialize;

use super::graph::Graph;
use crate::engine::{nanos, on_wire};
use crate::sim::micros;

pub(super) const INTERVAL: Duration = Duration::from_micros(50);
pub(super) const NOISE: u64 = 5;
pub(super) const DRIFT_PPM: u32 = 200;

#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub time_us: f64,
    pub epsilon_ns: f64,
    pub mbit_per_link: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Baseline {
    pub name: &'static str,
    pub is_model: bool,
    pub assumptions: Vec<String>,
    pub fast_recovery_us: f64,
    pub optimised_us: f64,
    pub peak_epsilon_ns: f64,
    /// The bound on the clocks' error on the tree that recovery leaves.
    pub epsilon_ns: f64,
    #[serde(skip)]
    pub series: Vec<Sample>,
}

/// A baseline's recovery from one failure. Times count from the failure.
pub struct Recovery {
    pub name: &'static str,
    pub assumptions: &'static [&'static str],
    /// For each switch that was cut off, its old depth and when it has waves again.
    pub outages: Vec<(u32, Duration)>,
    /// The height of the tree that recovery leaves.
    pub height: u32,
    pub optimised: Duration,
    /// The traffic that the baseline sends in addition to the waves.
    pub mbit_per_link: f64,
}

impl Recovery {
    /// The last wave began `age` before the failure. The series has the same times as `times`.
    pub fn baseline(self, after: &Graph, age: Duration, times: &[Sample]) -> Baseline {
        const SHARED: &str = "Waves go every 50 µs in step with ours, none is lost, and a switch gets one as soon as it \
            has a way to the root. A hop adds 5 ns, and drift is 200 ppm.";
        let ends: usize = after.neighbours.iter().map(Vec::len).sum();
        let wave_bits = after.living().count().saturating_sub(1) * on_wire(0) * 8;
        let mbit_per_link =
            self.mbit_per_link + wave_bits as f64 / micros(INTERVAL) / ends.max(1) as f64;
        let epsilon_ns = bound(self.height, INTERVAL);
        let greatest = |from: Duration, to: Duration| {
            let waiting = self.outages.iter().filter(|&&(_, back)| back > from);
            waiting
                .map(|&(depth, back)| bound(depth, age + back.min(to)))
                .fold(epsilon_ns, f64::max)
        };
        let mut last = Duration::ZERO;
        let sample = |&Sample { time_us, .. }: &Sample| {
            let now = Duration::from_nanos((time_us * 1e3).round() as u64);
            Sample {
                time_us,
                epsilon_ns: greatest(std::mem::replace(&mut last, now), now),
                mbit_per_link,
            }
        };
        Baseline {
            name: self.name,
            is_model: true,
            assumptions: self
                .assumptions
                .iter()
                .chain([&SHARED])
                .map(|&line| line.to_owned())
                .collect(),
            fast_recovery_us: micros(
                self.outages.iter().map(|&(_, back)| back).max().unwrap_or_default(),
            ),
            optimised_us: micros(self.optimised),
            peak_epsilon_ns: greatest(Duration::ZERO, Duration::MAX),
            epsilon_ns,
            series: times.iter().map(sample).collect(),
        }
    }
}

/// The bound on a clock's error in nanoseconds, by Equation 1.
fn bound(depth: u32, age: Duration) -> f64 {
    (NOISE * u64::from(depth)) as f64 + nanos(age) as f64 * f64::from(DRIFT_PPM) / 1e6
}
