//! The detector's settings. An unset field has the default in the method of the same name.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::config::dilation::Dilation;
use crate::config::units::Delay;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Detection {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub busy_interval: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle_interval: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patience: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub down_below: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub up_from: Option<u32>,
}

impl Detection {
    /// How long a port may send with nothing heard before it is probed.
    pub fn busy_interval(&self) -> Duration {
        let usual = Duration::from_micros(150).max(self.patience());
        self.busy_interval.map_or(usual, |delay| delay.0)
    }

    /// The time between the probes that every link gets.
    pub fn idle_interval(&self) -> Duration {
        self.idle_interval.map_or(Duration::from_millis(40), |delay| delay.0)
    }

    /// The time allowed for an answer, beyond two round trips. 0 is for a link within one machine,
    /// where a probe has its answer as soon as every CPU has caught up.
    pub fn patience(&self) -> Duration {
        self.patience.map_or(Duration::from_millis(1), |delay| delay.0)
    }

    /// F10's *t*: the number of probes in a window.
    pub fn window(&self) -> u32 {
        self.window.unwrap_or(100)
    }

    /// F10's *c*: a link dies if fewer of a window's probes are answered.
    pub fn down_below(&self) -> u32 {
        self.down_below.unwrap_or(self.window() / 2)
    }

    /// F10's *d*: a dead link returns once this many of a window's probes are answered.
    pub fn up_from(&self) -> u32 {
        let rest = self.window().saturating_sub(self.down_below());
        self.up_from.unwrap_or(self.down_below() + rest * 2 / 5)
    }

    /// The shortest intervals are what a machine can do, so they go by the wall clock.
    pub fn check(&self, dilation: Dilation) -> Result<(), String> {
        let (window, down, second) = (self.window(), self.down_below(), Duration::from_secs(1));
        let [busy, idle] = [50, 1000].map(|micros| {
            Delay(dilation.to_network(Duration::from_micros(micros)).max(Duration::from_nanos(1)))
        });
        if !(busy.0..=second).contains(&self.busy_interval()) {
            Err(format!("the probe interval of a busy link must be from {busy} to 1s"))
        } else if !(idle.0..=second).contains(&self.idle_interval()) {
            Err(format!("the probe interval of an idle link must be from {idle} to 1s"))
        } else if !(10..=10_000).contains(&window) {
            Err(format!("a window of {window} probes is out of range (use 10 to 10000)"))
        } else if down > window || !(down..=window).contains(&self.up_from()) {
            Err(format!(
                "the thresholds must rise: down below {down}, up from {}, in a window of {window}",
                self.up_from()
            ))
        } else {
            Ok(())
        }
    }
}
