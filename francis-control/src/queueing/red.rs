//! Random early detection: Floyd and Jacobson, 1993, figure 2.

use crate::config::link::LinkSettings;
use crate::config::queue::RedSettings;
use crate::random::Random;

#[derive(Default)]
pub(super) struct Red {
    /// The average depth, in full-size frames.
    average: f64,
    /// The arrivals since the last chosen one. It is `None` while the average is below `min`.
    count: Option<u32>,
    /// The time at which the link finishes the last packet that it was given.
    idle_from: u64,
}

impl Red {
    /// Whether to mark or drop a packet that arrives and finds `depth` bytes waiting.
    pub fn chooses(
        &mut self,
        now: u64,
        depth: u64,
        settings: &RedSettings,
        link: &LinkSettings,
        random: &mut Random,
    ) -> bool {
        let weight = settings.weight.get();
        if depth == 0 && now > self.idle_from {
            // As if frames had kept arriving at an empty queue, at the rate of the link.
            let frames = (now - self.idle_from) as f64 / send_time(link.full_frame(), link);
            self.average *= (1.0 - weight).powf(frames);
            self.idle_from = now;
        }
        self.average += weight * (depth as f64 / link.full_frame() as f64 - self.average);

        let (min, max) = settings.thresholds(link.buffer);
        if self.average < min {
            self.count = None;
            return false;
        }
        let count = self.count.map_or(0, |count| count.saturating_add(1));
        let base = settings.probability.get() * (self.average - min) / (max - min);
        // The probability grows with the count, so that the gaps between marks are uniform.
        let remaining = 1.0 - f64::from(count) * base;
        let is_chosen = self.average >= max || remaining <= base || random.chance(base / remaining);
        self.count = Some(if is_chosen { 0 } else { count });
        is_chosen
    }

    /// Notes that the link starts to send `bytes` now.
    pub fn sent(&mut self, now: u64, bytes: u32, link: &LinkSettings) {
        self.idle_from = now + send_time(bytes.into(), link) as u64;
    }
}

fn send_time(bytes: u64, link: &LinkSettings) -> f64 {
    link.rate.bits_per_second().map_or(0.0, |rate| bytes as f64 * 8e9 / rate as f64)
}
