//! Rate control at the sender's switch (sections 4.3.2 and 6.1.5), in a form that Linux obeys.
//!
//! Linux ignores a smaller window unless it comes with a higher ACK number or is zero, and every
//! real ACK replaces it. So a decrease becomes a zero window, which pauses the sender until the next
//! real ACK, and real ACKs are clamped from then on. Nothing here can acknowledge or offer more than
//! the receiver has: a fake ACK only repeats the last real one with a window that is no larger.

mod paper;

use crate::fabric::Flags;
use crate::shared::SharedU64;
use crate::tcp::{Segment, SynOptions, is_before};

/// A slot that has been quiet for this many nanoseconds may go to a new connection.
const IDLE: u64 = 2_000_000_000;
const SMALLEST_SEGMENT: u32 = 536;
/// How many bytes `decided_at` may lag behind the data at the start of a window. Sequence numbers
/// compare only within 2 GiB, and a window adds 1 GiB at most.
const MAX_DECISION_AGE: u32 = 1 << 29;

// Bits of `handshake`. Its low four are the receiver's window scale.
const SENDER_SEEN: u64 = 1 << 4;
const RECEIVER_SEEN: u64 = 1 << 5;
const UNSCALED: u64 = 1 << 6;
const UNTOUCHABLE: u64 = 1 << 7;
const ACK_SEEN: u64 = 1 << 16;

/// One direction of a TCP connection whose sender is on this switch.
#[derive(Default)]
#[repr(C)]
pub struct Sender {
    /// The connection's hash, or 0 if the slot is free.
    key: SharedU64,
    last_active: SharedU64,
    handshake: SharedU64,
    /// The end of the highest data seen.
    sent: SharedU64,
    /// Where the next rate-control window starts.
    next_window: SharedU64,
    /// Fake ACKs for data before this answer a window that has already been changed.
    decided_at: SharedU64,
    largest_segment: SharedU64,
    /// The last real ACK's number and window field, in one word so that they always match.
    last_ack: SharedU64,
    receiver_sequence: SharedU64,
    /// The limit on the sender's window in bytes, or 0 for no limit.
    clamp: SharedU64,
}

/// The fields of the ACK that the sender should get.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FakeAck {
    pub sequence: u32,
    pub ack: u32,
    pub window: u16,
}

impl Sender {
    /// Follows a handshake. With no slot or only half a handshake, a connection is left alone.
    #[inline(always)]
    pub fn on_syn(
        &self,
        key: u64,
        now: u64,
        syn: &Segment,
        options: SynOptions,
        is_from_sender: bool,
    ) {
        let owner = self.key.get();
        if !syn.has_ack() && (owner == key || owner == 0 || now > self.last_active.get() + IDLE) {
            self.key.set(0);
            for word in [&self.handshake, &self.last_ack, &self.clamp, &self.largest_segment] {
                word.set(0);
            }
            self.key.set(key);
        }
        let seen = if is_from_sender { SENDER_SEEN } else { RECEIVER_SEEN };
        if self.key.get() != key || self.handshake.get() & seen != 0 {
            return;
        }
        self.last_active.set(now);
        let mut handshake = self.handshake.get() | seen;
        handshake |= if options.window_is_protected { UNTOUCHABLE } else { 0 };
        handshake |= match options.window_scale {
            None => UNSCALED,
            Some(_) if is_from_sender => 0,
            Some(scale) => scale.min(14) as u64,
        };
        self.handshake.set(handshake);
        if is_from_sender {
            for word in [&self.sent, &self.next_window, &self.decided_at] {
                word.set(syn.end() as u64);
            }
        } else if let (true, Some(scale)) = (syn.has_ack(), self.scale(key)) {
            // A SYN's window is never scaled.
            self.remember(syn, syn.window >> scale);
        }
    }

    /// Follows what the sender sends, and flags one packet in each window of `window` bytes or one
    /// flight, whichever is more.
    #[inline(always)]
    pub fn on_send(
        &self,
        key: u64,
        segment: &Segment,
        window: u32,
        now: impl FnOnce() -> u64,
    ) -> Flags {
        let end = segment.end();
        if !self.follow_data(key, segment) || is_before(end, self.next_window.get() as u32) {
            return Flags::NONE;
        }
        let in_flight = self.in_flight();
        self.next_window.set(end.wrapping_add(window.max(in_flight)) as u64);
        self.last_active.set(now());
        if end.wrapping_sub(self.decided_at.get() as u32) > MAX_DECISION_AGE {
            self.decided_at.set(end.wrapping_sub(MAX_DECISION_AGE) as u64);
        }

        // A decision wears off by a segment a window, so a lost increase costs little, and it ends
        // once something else is what limits the sender.
        let clamp = self.clamp.get();
        if clamp == 0 || clamp > 4 * (in_flight as u64 + self.segment()) {
            self.clamp.set(0);
            return Flags::ELIGIBLE;
        }
        self.clamp.set(clamp + self.segment());
        Flags::ELIGIBLE.with(Flags::ALL_GREEN)
    }

    /// Notes what the sender sends. True for new data of a connection that may be controlled.
    #[inline(always)]
    fn follow_data(&self, key: u64, segment: &Segment) -> bool {
        if self.key.get() == key && segment.is_closing() {
            self.key.set(0);
        }
        if self.scale(key).is_none() || !is_before(self.sent.get() as u32, segment.end()) {
            return false;
        }
        self.sent.set(segment.end() as u64);
        self.largest_segment.set(self.largest_segment.get().max(segment.payload as u64));
        self.last_ack.get() & ACK_SEEN != 0
    }

    /// Follows what the receiver sends, and returns the window field that the sender should see.
    #[inline(always)]
    pub fn on_ack(&self, key: u64, segment: &Segment) -> u16 {
        if self.key.get() == key && segment.is_reset() {
            self.key.set(0);
        }
        let (true, Some(scale)) = (segment.has_ack(), self.scale(key)) else {
            return segment.window;
        };
        let last = self.last_ack.get();
        if last & ACK_SEEN == 0 || !is_before(segment.ack, (last >> 32) as u32) {
            self.remember(segment, segment.window);
        }
        self.clamped(segment.window, scale)
    }

    /// Applies a decision about the data that ended at `about`. `None` if it is out of date, or
    /// needs no frame.
    #[inline(always)]
    pub fn on_fake_ack(
        &self,
        key: u64,
        decision: Flags,
        about: u32,
        window: u32,
    ) -> Option<FakeAck> {
        let (scale, last, sent) = (self.scale(key)?, self.last_ack.get(), self.sent.get() as u32);
        if last & ACK_SEEN == 0
            || !is_before(self.decided_at.get() as u32, about)
            || is_before(sent, about)
        {
            return None;
        }
        let (clamp, in_flight) = (self.clamp.get(), self.in_flight() as u64);
        let offer = if decision.has(Flags::DECREASE) {
            // With nothing in flight, no real ACK would come to end the pause.
            if in_flight == 0 {
                return None;
            }
            // Two segments, or the receiver would wait for its delayed-ACK timer.
            let current = if clamp == 0 { in_flight } else { clamp.min(in_flight) };
            self.clamp.set((current / 2).max(2 * self.segment()));
            self.next_window.set(sent.wrapping_add(window) as u64);
            0
        } else if clamp != 0 {
            self.clamp.set(clamp + clamp / 4);
            self.clamped(last as u16, scale)
        } else {
            return None;
        };
        self.decided_at.set(sent as u64);
        Some(self.fake_ack(last, offer))
    }

    /// Repeats the real ACK `last` with another window.
    #[inline(always)]
    fn fake_ack(&self, last: u64, window: u16) -> FakeAck {
        FakeAck { sequence: self.receiver_sequence.get() as u32, ack: (last >> 32) as u32, window }
    }

    /// The receiver's window scale, if the slot is this connection's and its windows may be changed.
    #[inline(always)]
    fn scale(&self, key: u64) -> Option<u32> {
        let handshake = self.handshake.get();
        let is_ready =
            handshake & (SENDER_SEEN | RECEIVER_SEEN | UNTOUCHABLE) == SENDER_SEEN | RECEIVER_SEEN;
        (is_ready && self.key.get() == key).then_some(if handshake & UNSCALED == 0 {
            handshake as u32 & 15
        } else {
            0
        })
    }

    #[inline(always)]
    fn remember(&self, segment: &Segment, window: u16) {
        let sequence = self.receiver_sequence.get() as u32;
        if self.last_ack.get() & ACK_SEEN == 0 || is_before(sequence, segment.end()) {
            self.receiver_sequence.set(segment.end() as u64);
        }
        self.last_ack.set((segment.ack as u64) << 32 | ACK_SEEN | window as u64);
    }

    #[inline(always)]
    fn clamped(&self, window: u16, scale: u32) -> u16 {
        match self.clamp.get() {
            0 => window,
            clamp => ((clamp + (1 << scale) - 1) >> scale).min(window as u64) as u16,
        }
    }

    #[inline(always)]
    fn in_flight(&self) -> u32 {
        let (sent, acked) = (self.sent.get() as u32, (self.last_ack.get() >> 32) as u32);
        if is_before(acked, sent) { sent.wrapping_sub(acked) } else { 0 }
    }

    #[inline(always)]
    fn segment(&self) -> u64 {
        self.largest_segment.get().max(SMALLEST_SEGMENT as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::Address;
    use crate::tcp::TcpHeader;

    const KEY: u64 = 7;

    fn segment(sequence: u32, ack: u32, payload: usize) -> Segment {
        let none = Address([0; 4]);
        let header = TcpHeader::bare_ack(&none, &none, 0, sequence, ack, u16::MAX);
        header.segment(TcpHeader::LEN + payload).unwrap()
    }

    #[test]
    fn a_decrease_is_obeyed_however_much_was_sent_since_the_last() {
        for (window, quiet_mib) in [10_000, 1 << 30]
            .into_iter()
            .flat_map(|window| (0..9000_u64).step_by(450).map(move |quiet_mib| (window, quiet_mib)))
        {
            let (sender, mut sent) = (Sender::default(), 0_u32);
            sender.key.set(KEY);
            sender.handshake.set(SENDER_SEEN | RECEIVER_SEEN);
            for _ in 0..=quiet_mib * 32 {
                sender.on_ack(KEY, &segment(0, sent, 0));
                sender.on_send(KEY, &segment(sent, 0, 1 << 15), window, || 0);
                sent = sent.wrapping_add(1 << 15);
            }
            let decrease = || sender.on_fake_ack(KEY, Flags::DECREASE, sent, window);
            assert!(decrease().is_some(), "after {quiet_mib} MiB");
            assert_eq!(decrease(), None, "one window is halved only once");
        }
    }
}
