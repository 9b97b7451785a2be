//! The applications that a switch runs beside routing, and their settings.

use std::time::Duration;

use francis_common::multicast::MAX_RULES;
use serde::{Deserialize, Serialize};

use crate::config::units::Delay;
use crate::engine::catalogue::Options;

/// The optional applications. An application runs if it has settings here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Apps {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<ClockApp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub multicast: Option<MulticastApp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClockApp {
    /// The time between waves of sync frames.
    pub interval: Delay,
    /// How many roots are tried for the tree.
    pub roots: u16,
    /// The greatest drift between any two clocks, in parts per million.
    pub max_drift_ppm: u32,
    /// An offset that makes this switch's clock differ from the machine's.
    pub offset: Delay,
    pub drift_ppm: f64,
}

impl Default for ClockApp {
    fn default() -> Self {
        let (interval, roots) = (Delay(Duration::from_millis(20)), Options::default().roots);
        Self { interval, roots, max_drift_ppm: 200, offset: Delay::default(), drift_ppm: 0.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MulticastApp {
    pub stretch: u16,
    /// The most rules in a header. A larger tree is flooded.
    pub rules: u16,
}

impl Default for MulticastApp {
    fn default() -> Self {
        Self { stretch: Options::default().stretch, rules: MAX_RULES as u16 }
    }
}

impl Apps {
    pub fn check(&self) -> Result<(), String> {
        let (clock, multicast) =
            (self.clock.unwrap_or_default(), self.multicast.unwrap_or_default());
        Err(if clock.interval.0 < Duration::from_millis(1) {
            "the sync interval must be from 1ms to 10s".into()
        } else if !(1..=64).contains(&clock.roots) {
            "the clock tries from 1 to 64 roots".into()
        } else if !(1..=20_000).contains(&clock.max_drift_ppm)
            || !(-10_000.0..=10_000.0).contains(&clock.drift_ppm)
        {
            "a clock may drift by up to 10000 ppm, and two by 1 to 20000".into()
        } else if !(1..=255).contains(&multicast.stretch) {
            "the stretch must be from 1 to 255".into()
        } else if usize::from(multicast.rules) > MAX_RULES {
            format!("a multicast header has at most {MAX_RULES} rules")
        } else {
            return Ok(());
        })
    }

    /// The values that all switches must agree on, for the digest of the settings.
    pub(super) fn shared(&self) -> [u64; 3] {
        let multicast = self.multicast.map_or([0; 2], |app| [app.stretch, app.rules]);
        [self.clock.map_or(0, |app| app.roots), multicast[0], multicast[1]].map(u64::from)
    }
}
