//! Coalesces requests for a job: it runs soon after a quiet spell, and less often under churn.

use std::time::Duration;

#[derive(Debug)]
pub(super) struct Throttle {
    shortest: Duration,
    longest: Duration,
    delay: Duration,
    /// When the delay returns to `shortest`, if nothing is requested before.
    quiet: Duration,
    due: Option<Duration>,
}

impl Throttle {
    pub fn new(shortest: Duration, longest: Duration) -> Self {
        Self { shortest, longest, delay: shortest, quiet: Duration::ZERO, due: None }
    }

    pub fn request(&mut self, now: Duration) {
        if self.due.is_none() {
            self.delay =
                if now >= self.quiet { self.shortest } else { self.longest.min(self.delay * 2) };
            self.due = Some(now + self.delay);
        }
    }

    pub fn due(&self) -> Option<Duration> {
        self.due
    }

    /// Whether the job must run now.
    pub fn fire(&mut self, now: Duration) -> bool {
        let fired = self.due.take_if(|due| *due <= now).is_some();
        if fired {
            self.quiet = now + self.longest * 2;
        }
        fired
    }
}
