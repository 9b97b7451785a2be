//! What the simulator assumes of links and of failure detection.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::config::units::Rate;
use crate::engine::{Settings, on_wire};

/// The simulator's parameters. Switches compute in no time. Times are in nanoseconds.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub seed: u64,
    /// The engine's budget on each link.
    pub bandwidth: Rate,
    /// The most messages in a frame.
    pub packing: u16,
    /// The range of the random delay of each link whose topology gives it none.
    pub propagation: RangeInclusive<u64>,
    /// The shares of frames that are lost, and that arrive twice.
    pub loss: f64,
    pub duplication: f64,
    /// The greatest random extra delay of a frame, which reorders frames.
    pub jitter: u64,
    /// The time from a change of a link until each end detects it.
    pub detection: RangeInclusive<u64>,
}

impl Default for Model {
    /// The paper's model: a failure is detected after three missed frames, 50 µs apart.
    fn default() -> Self {
        Self {
            seed: 1,
            bandwidth: Rate::from_bits_per_second(100_000_000),
            packing: u16::MAX,
            propagation: 90..=110,
            loss: 0.001,
            duplication: 0.0,
            jitter: 0,
            detection: 150_000..=150_000,
        }
    }
}

impl Model {
    /// The time that a frame takes to enter a link of 100 Gbit/s.
    pub(super) fn serialisation(bytes: usize) -> u64 {
        (bytes as u64 * 8).div_ceil(100)
    }

    pub(super) fn settings(&self, radix: usize) -> Settings {
        let rate = self.bandwidth.bits_per_second().unwrap_or(u64::MAX);
        // In a run of rounds, the next frame back comes one short frame's time later.
        let short_frame = on_wire(0) as u64 * 8_000_000_000 / rate;
        let acknowledge_within =
            Duration::from_nanos(short_frame + short_frame / 8 + 200 + self.jitter);
        Settings {
            bandwidth: self.bandwidth,
            burst: 0,
            packing: self.packing,
            acknowledge_within,
            resend_after: acknowledge_within
                + Duration::from_nanos(short_frame / 8 + 400 + 2 * self.jitter),
            pause_after_failure: Duration::ZERO,
            pause_after_repair: Duration::from_micros(50),
            radix,
        }
    }
}
