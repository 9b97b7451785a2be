//! The time of one run.

use std::time::{Duration, Instant};

use francis_control::config::dilation::Dilation;

/// What the threads of a run get to open their sockets.
const LEAD: Duration = Duration::from_millis(100);

/// Counts the network's time from a start that may still be ahead.
#[derive(Clone, Copy)]
pub struct Clock {
    pub start: Instant,
    pub dilation: Dilation,
}

impl Clock {
    /// A clock that starts when a warm-up, which begins soon, has ended.
    pub fn after(warmup: Duration, dilation: Dilation) -> Self {
        Self { start: Instant::now() + LEAD + dilation.to_wall(warmup), dilation }
    }

    pub fn earlier_by(self, time: Duration) -> Self {
        Self { start: self.start - self.dilation.to_wall(time), ..self }
    }

    /// Zero until the start.
    pub fn now(self) -> Duration {
        self.dilation.to_network(self.start.elapsed())
    }

    /// As [`Self::now`], with fractions of a nanosecond.
    pub fn seconds(self) -> f64 {
        self.start.elapsed().as_secs_f64() / f64::from(self.dilation.factor())
    }

    /// The moment of the wall clock at which this clock shows `time`.
    pub fn at(self, time: Duration) -> Instant {
        self.start + self.dilation.to_wall(time)
    }
}
