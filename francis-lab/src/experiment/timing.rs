//! The lengths of a run's phases, in the network's time.

use std::time::Duration;

use francis_control::config::dilation::Dilation;
use serde_json::{Value, json};

const USUAL_DRAIN: Duration = Duration::from_secs(60);
const USUAL_SAMPLES: u32 = 200;
const MAX_SAMPLES: u32 = 100_000;
/// These four are times of the wall clock.
const MAX_USUAL_DRAIN: Duration = Duration::from_secs(600);
const MIN_USUAL_INTERVAL: Duration = Duration::from_millis(50);
const MIN_INTERVAL: Duration = Duration::from_millis(1);
const MAX_PHASE: Duration = Duration::from_secs(24 * 3600);

/// What the user has asked for. The defaults depend on the lab's dilation.
#[derive(Clone, Copy)]
pub struct Timing {
    /// With a warm-up, even one of zero, flows also go on arriving after the duration.
    pub warmup: Option<Duration>,
    pub duration: Duration,
    pub drain: Option<Duration>,
    pub interval: Option<Duration>,
}

impl Timing {
    /// How long flows get to finish after the duration.
    pub fn drain(self, dilation: Dilation) -> Duration {
        self.drain.unwrap_or(USUAL_DRAIN.min(dilation.to_network(MAX_USUAL_DRAIN)))
    }

    /// For sizing an experiment whose dilation is still to be chosen. The drain depends on that
    /// choice, and in real time it could hold too many flows.
    pub fn without_drain(self) -> Self {
        Self { drain: Some(Duration::ZERO), ..self }
    }

    /// The time between two samples of throughput and of queues.
    pub fn interval(self, dilation: Dilation) -> Duration {
        let usual = (self.duration / USUAL_SAMPLES).max(dilation.to_network(MIN_USUAL_INTERVAL));
        self.interval.unwrap_or(usual)
    }

    /// The error has the name of the setting that is wrong, and the cause.
    pub fn check(self, dilation: Dilation) -> Result<(), (&'static str, String)> {
        let warmup = self.warmup.unwrap_or_default();
        for (name, time) in [("warmup", warmup), ("duration", self.duration)] {
            if dilation.to_wall(time) > MAX_PHASE {
                let most = dilation.to_network(MAX_PHASE);
                let cause = format!(
                    "at a dilation of {dilation}, a {name} of {time:?} takes over 24 hours of the \
                     wall clock (use at most {most:?})"
                );
                return Err((name, cause));
            }
        }
        let whole = self.duration + self.drain(dilation);
        let least = (whole / MAX_SAMPLES).max(dilation.to_network(MIN_INTERVAL));
        match self.interval {
            Some(interval) if interval < least => {
                Err(("interval", format!("the interval is too short (use at least {least:?})")))
            }
            _ => Ok(()),
        }
    }

    pub fn settings(self, dilation: Dilation) -> Value {
        let mut settings = json!({
            "duration_s": self.duration.as_secs_f64(),
            "drain_s": self.drain(dilation).as_secs_f64(),
        });
        for (key, time) in [("warmup_s", self.warmup), ("interval_s", self.interval)] {
            if let Some(time) = time {
                settings[key] = json!(time.as_secs_f64());
            }
        }
        settings
    }
}
