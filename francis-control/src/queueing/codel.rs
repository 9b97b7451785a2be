//! Controlled delay: RFC 8289, section 5.
//!
//! The RFC's pseudocode only drops. Where it would drop an ECN-capable packet, this code marks the
//! packet and sends it, and the control law advances as it would after the drop.

use super::fifo::{Fifo, Waiting};
use crate::config::link::LinkSettings;
use crate::config::queue::CodelSettings;
use crate::config::units::{Delay, Ecn};

/// The fields have the RFC's names.
#[derive(Default)]
pub(super) struct Codel {
    /// When the wait will have been above the target for a whole interval.
    first_above_time: Option<u64>,
    drop_next: u64,
    count: u32,
    /// The `count` with which the dropping state was last entered.
    last_count: u32,
    is_dropping: bool,
}

impl Codel {
    pub fn dequeue<T>(
        &mut self,
        now: u64,
        queue: &mut Fifo<T>,
        settings: &CodelSettings,
        link: &LinkSettings,
        mut on_drop: impl FnMut(T),
    ) -> Option<Waiting<T>> {
        let interval = nanos(settings.interval);
        // Marks the head if it can. Otherwise it drops the head, and takes the next packet.
        let mut signal = |codel: &mut Self, queue: &mut Fifo<T>, head: Option<Waiting<T>>| {
            let head = head?;
            if head.packet.is_ect && link.ecn != Ecn::Off {
                return Some(Waiting { is_marked: true, ..head });
            }
            on_drop(head.packet.item);
            codel.take(now, queue, settings, link)
        };
        let mut head = self.take(now, queue, settings, link);
        if self.is_dropping {
            self.is_dropping = self.is_ok_to_drop(now);
            while self.is_dropping && now >= self.drop_next {
                head = signal(self, queue, head);
                self.count = self.count.saturating_add(1);
                self.is_dropping = self.is_ok_to_drop(now);
                if self.is_dropping {
                    self.drop_next = self.control_law(self.drop_next, interval);
                }
                if head.as_ref().is_some_and(|head| head.is_marked) {
                    break;
                }
            }
        } else if self.is_ok_to_drop(now) {
            head = signal(self, queue, head);
            self.is_dropping = true;
            // The drop rate that controlled the queue a short time ago is a good one to start from.
            let delta = self.count - self.last_count;
            let is_recent = now.saturating_sub(self.drop_next) < 16 * interval;
            self.count = if delta > 1 && is_recent { delta } else { 1 };
            self.drop_next = self.control_law(now, interval);
            self.last_count = self.count;
        }
        head
    }

    /// The RFC's `dodequeue`: takes the first packet, and notes whether it waited too long.
    fn take<T>(
        &mut self,
        now: u64,
        queue: &mut Fifo<T>,
        settings: &CodelSettings,
        link: &LinkSettings,
    ) -> Option<Waiting<T>> {
        let head = queue.pop();
        let is_late =
            |head: &Waiting<T>| now.saturating_sub(head.arrival) >= nanos(settings.target);
        // With one frame or less behind the head, a drop could leave the link idle.
        let is_above = head.as_ref().is_some_and(is_late) && queue.bytes() > link.full_frame();
        self.first_above_time =
            is_above.then(|| self.first_above_time.unwrap_or(now + nanos(settings.interval)));
        head
    }

    /// Whether the wait has been above the target for an interval, up to the packet last taken.
    fn is_ok_to_drop(&self, now: u64) -> bool {
        self.first_above_time.is_some_and(|time| now >= time)
    }

    fn control_law(&self, time: u64, interval: u64) -> u64 {
        time + (interval as f64 / f64::from(self.count).sqrt()) as u64
    }
}

fn nanos(time: Delay) -> u64 {
    time.0.as_nanos() as u64
}
