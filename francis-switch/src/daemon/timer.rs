//! A timer to the microsecond. Tokio's own rounds to a millisecond.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use anyhow::Result;
use francis_control::config::dilation::Dilation;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::time;

/// The time of `CLOCK_MONOTONIC`. The data plane and the protocols that hosts speak go by it.
pub fn now() -> Duration {
    Duration::from_nanos(time::now())
}

/// The time that the protocols between switches go by.
pub fn network_now(dilation: Dilation) -> Duration {
    dilation.to_network(now())
}

/// The first multiple of `period` after `time`. Timers on such a grid make a machine's daemons wake
/// together.
pub fn next_on_grid(time: Duration, period: Duration) -> Duration {
    Duration::from_nanos((time::nanos(time) + 1).next_multiple_of(time::nanos(period)))
}

pub struct Timer {
    timer: TimerFd,
    readiness: AsyncFd<OwnedFd>,
    set_for: Option<Duration>,
}

impl Timer {
    pub fn new() -> Result<Self> {
        let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        let readiness = readable(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Self { timer, readiness, set_for: None })
    }

    /// Returns at `deadline`, or sooner: an earlier setting is left to ring, which spares a call.
    pub async fn wait_until(&mut self, deadline: Duration) -> Result<()> {
        if self.set_for.is_none_or(|time| deadline < time) {
            // Zero would disarm it. Setting it also clears the last expiry, so none need be read.
            let time = Expiration::OneShot(deadline.max(Duration::from_nanos(1)).into());
            self.timer.set(time, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            self.set_for = Some(deadline);
        }
        self.readiness.readable().await?.clear_ready();
        self.set_for = None;
        Ok(())
    }
}

/// `owner` must keep one descriptor for all its life.
pub fn readable<T: std::os::fd::AsRawFd>(owner: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: as the callers promise; all pass a socket, a timer or a ring buffer.
    unsafe { AsyncFd::register_with_interest(owner, Interest::READABLE) }.map_err(io::Error::from)
}
