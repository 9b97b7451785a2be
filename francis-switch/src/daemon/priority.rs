//! Gives up a lab daemon's real-time priority while the kernel needs the CPU to move its frames.
//!
//! On a busy CPU, Linux 6.1 leaves all frames to `ksoftirqd`, which is an ordinary thread. Real-time
//! daemons that hear no answer send again, and together they can keep that thread from ever running.

use crate::time::{self, ThreadPriority};

/// At this many ticks in a row, sent frames must still wait before the daemon steps back.
const STALLED_TICKS: u32 = 2;
/// The ticks with no waiting frame after which it asks for its priority again.
const QUIET_TICKS: u32 = 25;

#[derive(Default)]
pub struct Priority {
    stalled_ticks: u32,
    /// 0 while the daemon has its priority.
    ticks_to_wait: u32,
}

impl Priority {
    /// `is_stalled` says whether frames that the daemon sent earlier have not been delivered yet.
    /// Returns whether all is well, so that the next tick may come late.
    pub fn tick(&mut self, is_stalled: bool) -> bool {
        self.stalled_ticks = if is_stalled { self.stalled_ticks.saturating_add(1) } else { 0 };
        let was_waiting = self.ticks_to_wait > 0;
        self.ticks_to_wait = match self.stalled_ticks {
            STALLED_TICKS.. => QUIET_TICKS,
            _ => self.ticks_to_wait.saturating_sub(1),
        };
        // If real-time priority is not allowed, the daemon has warned of that at its start.
        let _ = match (was_waiting, self.ticks_to_wait > 0) {
            (false, true) => time::set_normal_priority(),
            (true, false) => time::set_realtime_priority(ThreadPriority::Daemon),
            _ => Ok(()),
        };
        !is_stalled && self.ticks_to_wait == 0
    }
}
