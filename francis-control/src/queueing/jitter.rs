//! Random variation of a link's delay.

use crate::config::link::LinkSettings;
use crate::random::Random;

/// The jitter of one direction of a link.
#[derive(Clone, Debug)]
pub struct Jitter {
    deviation: f64,
    delay: u64,
    may_reorder: bool,
    random: Random,
    /// The latest arrival so far.
    latest: u64,
}

impl Jitter {
    /// The samples follow from `seed` alone. The caller mixes `settings.seed` into it.
    pub fn new(settings: &LinkSettings, seed: u64) -> Self {
        Self {
            deviation: settings.jitter.0.as_nanos() as f64,
            delay: settings.delay.0.as_nanos() as u64,
            may_reorder: settings.reorder,
            // A stream of its own, as the port's queue may have the same seed.
            random: Random::stream(seed, 1),
            latest: 0,
        }
    }

    /// Takes new settings, and still keeps later frames behind those that are on the wire.
    pub fn reconfigure(&mut self, settings: &LinkSettings) {
        *self = Self { random: self.random.clone(), latest: self.latest, ..Self::new(settings, 0) };
    }

    /// The arrival time of a frame that would arrive at `due` without jitter. A frame never arrives
    /// before it was sent. Unless the link may reorder, it never arrives before an earlier frame.
    pub fn shift(&mut self, due: u64) -> u64 {
        let sample = if self.deviation > 0.0 { self.random.normal(self.deviation) } else { 0.0 };
        let arrival =
            due.saturating_add_signed(sample.round() as i64).max(due.saturating_sub(self.delay));
        self.latest = self.latest.max(arrival);
        if self.may_reorder { arrival } else { self.latest }
    }
}
