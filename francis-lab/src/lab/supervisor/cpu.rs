//! Samples the machine's CPU load.

use std::time::Duration;

use anyhow::Result;

use crate::lab::CpuLoad;
use crate::machine::CpuTime;

pub const PERIOD: Duration = Duration::from_millis(500);
const SATURATED: f64 = 0.95;

pub struct CpuMonitor {
    start: CpuTime,
    last: CpuTime,
    load: CpuLoad,
    /// A first period that began with a reset may be too short to say anything.
    periods: u64,
}

impl CpuMonitor {
    pub fn new() -> Result<Self> {
        let now = CpuTime::now()?;
        Ok(Self { start: now, last: now, load: CpuLoad::default(), periods: 0 })
    }

    /// Call this once every [`PERIOD`].
    pub fn sample(&mut self) -> Result<()> {
        let now = CpuTime::now()?;
        let busy = now.busy_since(std::mem::replace(&mut self.last, now));
        self.periods += 1;
        if self.periods > 1 {
            self.load.mean = now.busy_since(self.start);
            self.load.peak = self.load.peak.max(busy);
            self.load.saturated_s += if busy >= SATURATED { PERIOD.as_secs_f64() } else { 0.0 };
        }
        Ok(())
    }

    pub fn load(&self) -> CpuLoad {
        self.load
    }
}
