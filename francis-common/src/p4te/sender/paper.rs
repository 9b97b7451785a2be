//! The sender's switch under `p4te-paper`: only fake ACKs change the window, by a half or a quarter.

use super::{ACK_SEEN, FakeAck, MAX_DECISION_AGE, Sender};
use crate::fabric::Flags;
use crate::tcp::{Segment, is_before};

impl Sender {
    /// Like [`Sender::on_send`]. Every packet is flagged, but for the window after a fake ACK.
    #[inline(always)]
    pub fn on_send_as_paper(
        &self,
        key: u64,
        segment: &Segment,
        now: impl FnOnce() -> u64,
    ) -> Flags {
        let (end, next_window) = (segment.end(), self.next_window.get() as u32);
        if !self.follow_data(key, segment) || is_before(end, next_window) {
            return Flags::NONE;
        }
        self.last_active.set(now());
        if end.wrapping_sub(next_window) > MAX_DECISION_AGE {
            self.next_window.set(end.wrapping_sub(MAX_DECISION_AGE) as u64);
        }
        Flags::ELIGIBLE
    }

    /// Like [`Sender::on_fake_ack`]. Packets that were flagged before the first fake ACK came back
    /// earn their own, and those count only if they are `window` bytes further on.
    #[inline(always)]
    pub fn on_fake_ack_as_paper(
        &self,
        key: u64,
        decision: Flags,
        about: u32,
        window: u32,
    ) -> Option<FakeAck> {
        let (scale, last) = (self.scale(key)?, self.last_ack.get());
        if last & ACK_SEEN == 0
            || is_before(about, self.next_window.get() as u32)
            || is_before(self.sent.get() as u32, about)
        {
            return None;
        }
        self.next_window.set(about.wrapping_add(window.max(1)) as u64);
        let (offered, clamp) = ((last as u16 as u64) << scale, self.clamp.get());
        let current = if clamp == 0 { offered } else { clamp.min(offered) };
        if decision.has(Flags::DECREASE) {
            // Two segments, or the receiver would wait for its delayed-ACK timer.
            let half = (current / 2).max(2 * self.segment());
            self.clamp.set(half);
            // A window that is used up stops the sender as a zero window does, which Linux obeys.
            if half <= self.in_flight() as u64 {
                return Some(self.fake_ack(last, 0));
            }
        } else if clamp == 0 {
            return None;
        } else {
            let more = current + current / 4;
            self.clamp.set(if more < offered { more } else { 0 });
        }
        Some(self.fake_ack(last, self.clamped(last as u16, scale)))
    }
}
