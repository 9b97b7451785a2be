//! The clock that the XDP program reads, and real-time scheduling.

use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::time::ClockId;

/// Nanoseconds of `CLOCK_MONOTONIC`.
pub fn now() -> u64 {
    let time = ClockId::CLOCK_MONOTONIC.now().expect("Linux always has a monotonic clock");
    nanos(time.into())
}

pub fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Real-time priorities. Frames that are due come first, and the daemon's work last.
#[derive(Clone, Copy)]
pub enum ThreadPriority {
    Daemon = 1,
    /// Threads that start flows or send packets on a schedule.
    Traffic = 2,
    LinkEngine = 3,
}

/// Asks the scheduler to wake the calling thread on time, ahead of all ordinary work.
pub fn set_realtime_priority(level: ThreadPriority) -> Result<()> {
    nix::sys::prctl::set_timerslack(1)?;
    let priority = libc::sched_param { sched_priority: level as i32 };
    // SAFETY: the parameter outlives the call.
    let result = Errno::result(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) });
    result
        .map(drop)
        .context("real-time priority was refused, so the switch will be slower under load")
}

pub fn set_normal_priority() -> Result<()> {
    // SAFETY: the parameter outlives the call.
    let result = unsafe {
        libc::sched_setscheduler(0, libc::SCHED_OTHER, &libc::sched_param { sched_priority: 0 })
    };
    Ok(Errno::result(result).map(drop)?)
}
