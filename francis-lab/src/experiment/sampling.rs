//! Does something at a steady interval, for as long as a run lasts.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;

const MAX_SLEEP: Duration = Duration::from_millis(50);

/// Calls `sample` from `start` until `is_over` is set. The times go by the wall clock.
pub fn every(
    start: Instant,
    interval: Duration,
    is_over: &AtomicBool,
    mut sample: impl FnMut() -> Result<()>,
) -> Result<()> {
    let mut next = start;
    while !is_over.load(Ordering::Relaxed) {
        if Instant::now() >= next {
            sample()?;
            // Samples that were missed are not made up, as they would all show the same moment.
            while next <= Instant::now() {
                next += interval;
            }
        }
        sleep(next.saturating_duration_since(Instant::now()).min(MAX_SLEEP));
    }
    Ok(())
}

/// Does `work`, and then sets `is_over`. It does so after a panic too, or the samplers would never end.
pub fn until<T>(is_over: &AtomicBool, work: impl FnOnce() -> T) -> T {
    let result = catch_unwind(AssertUnwindSafe(work));
    is_over.store(true, Ordering::Relaxed);
    result.unwrap_or_else(|panic| resume_unwind(panic))
}
