//! How the main thread waits. Wake-ups are much of its cost, so while it is busy it wakes only once
//! in each tick, and ignores the frames that come in between. Otherwise it wakes on time.

use std::os::fd::AsFd;
use std::sync::atomic::{Ordering, fence};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::EventFd;
use nix::sys::time::TimeSpec;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};

use crate::dataplane::EnginePlane;
use crate::time;

/// An idle engine may wake on time this often in a row: enough for a ping across a fabric.
const BURST: u64 = 16;

pub struct Sleeper {
    tick: u64,
    /// A leaky bucket. Each wake-up that finds work moves this time on by two ticks.
    paid_until: u64,
}

impl Sleeper {
    pub fn new(tick: u64) -> Self {
        Self { tick, paid_until: 0 }
    }

    /// Sleeps until `wake`, or until there is a frame or a message. An early return does no harm.
    pub fn sleep(
        &mut self,
        wake: Option<u64>,
        has_worked: bool,
        plane: &EnginePlane,
        doorbell: &EventFd,
    ) {
        let (now, cost) = (time::now(), 2 * self.tick);
        let timespec = |nanos| TimeSpec::from_duration(Duration::from_nanos(nanos));
        if has_worked {
            self.paid_until = (self.paid_until.max(now) + cost).min(now + (BURST + 1) * cost);
        }
        if self.paid_until > now + BURST * cost {
            // If the last round ran past a tick with an event in it, the next begins at once.
            let next = wake.unwrap_or(now).min(now).next_multiple_of(self.tick);
            if next > now {
                let absolute = ClockNanosleepFlags::TIMER_ABSTIME;
                let _ = clock_nanosleep(ClockId::CLOCK_MONOTONIC, absolute, &timespec(next));
            }
        } else if wake.is_none_or(|wake| wake > now) {
            plane.state.is_asleep.0.set(1);
            fence(Ordering::SeqCst);
            let mut sources =
                [plane.as_fd(), doorbell.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            let _ = ppoll(&mut sources, wake.map(|wake| timespec(wake - now)), None);
            plane.state.is_asleep.0.set(0);
            if sources[1].any() == Some(true) {
                let _ = doorbell.read();
            }
        }
    }
}
