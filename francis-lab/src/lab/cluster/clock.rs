//! Estimates how far a node's clock is from the head's, as NTP does.

/// How fast two clocks may drift apart, in parts per million.
const MAX_DRIFT_PPM: u64 = 100;

/// All times are in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub struct ClockOffset {
    /// The head's time less the node's.
    pub offset: i64,
    /// The most that this was wrong when it was measured, and that time by the head's clock.
    error: u64,
    measured_at: u64,
}

impl ClockOffset {
    /// The node read the time `theirs` while the head's clock went from `sent` to `received`.
    pub fn measured(sent: u64, theirs: u64, received: u64) -> Self {
        let error = (received - sent).div_ceil(2);
        Self { offset: (sent + error).wrapping_sub(theirs) as i64, error, measured_at: sent }
    }

    pub fn error_at(self, now: u64) -> u64 {
        self.error + now.saturating_sub(self.measured_at) / 1_000_000 * MAX_DRIFT_PPM
    }

    /// Takes a newer estimate, unless this one is still the better.
    pub fn update(&mut self, newer: Self) {
        if newer.error <= self.error_at(newer.measured_at) {
            *self = newer;
        }
    }

    pub fn to_head(self, time: u64) -> u64 {
        time.saturating_add_signed(self.offset)
    }

    /// The node's first time at which the head's clock has surely reached `time`.
    pub fn not_before(self, time: u64) -> u64 {
        (time + self.error_at(time)).saturating_add_signed(-self.offset)
    }
}

#[cfg(test)]
mod tests {
    use francis_control::random::Random;

    use super::*;

    #[test]
    fn the_error_bound_holds_for_a_drifting_clock_and_uneven_delays() {
        let mut random = Random::new(1);
        for (start, ppm) in [(9_000_000_000_000_u64, 90), (5_000, -90)] {
            let node =
                |head: u64| (start + head).saturating_add_signed(head as i64 * ppm / 1_000_000);
            let head = |second: u64| 4_000_000_000_000 + second * 1_000_000_000;
            let mut measure = |sent: u64| {
                let [there, back] = [(); 2].map(|()| 50_000 + random.below(600_000) as u64);
                ClockOffset::measured(sent, node(sent + there), sent + there + back)
            };
            let mut clock = measure(head(0));
            for second in 1..600 {
                clock.update(measure(head(second)));
                let now = head(second) + 500_000_000;
                assert!(clock.to_head(node(now)).abs_diff(now) <= clock.error_at(now));
                assert!(clock.not_before(now) >= node(now) && clock.error_at(now) < 750_000);
            }
        }
    }
}
