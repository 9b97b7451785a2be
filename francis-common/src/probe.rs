//! Probes, and the data plane's liveness check of each link between switches (F10, section 5.4).
//!
//! A port that keeps sending while it hears nothing asks its neighbour for a sign of life, and alerts
//! the daemon if none comes. The neighbour's XDP program answers, so its daemon need not be awake.

use crate::ethernet::{self, EthernetHeader, PackedMac};
use crate::shared::SharedU64;
use crate::{Mac, Port};

/// The first byte of a control frame names its protocol.
pub mod protocol {
    pub const HELLO: u8 = 1;
    pub const HULA: u8 = 2;
    pub const PROBE: u8 = 3;
    pub const ENGINE: u8 = 4;
    pub const CLOCK: u8 = 5;
}

/// What follows the Ethernet header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Probe {
    protocol: u8,
    pub is_answer: u8,
    /// The sender's clock, in its own byte order. 0 if the sender does not count the answer.
    sent_at: [u8; 8],
}

impl Probe {
    /// The length of a probe frame in bytes, which is Ethernet's minimum.
    pub const FRAME_LEN: usize = 60;
    pub const UNCOUNTED_ANSWER: Self =
        Self { protocol: protocol::PROBE, is_answer: 1, sent_at: [0; 8] };

    #[inline(always)]
    pub const fn sent_at(&self) -> u64 {
        u64::from_ne_bytes(self.sent_at)
    }

    pub fn question(source: PackedMac, sent_at: u64) -> [u8; Self::FRAME_LEN] {
        let mut link = EthernetHeader::new(Mac::BROADCAST, Mac::BROADCAST, 0);
        link.overwrite(Mac::BROADCAST.into(), source, ethernet::CONTROL);
        let mut frame = [0; Self::FRAME_LEN];
        frame[..EthernetHeader::LEN].copy_from_slice(&link.to_bytes());
        frame[EthernetHeader::LEN] = protocol::PROBE;
        frame[EthernetHeader::LEN + 2..][..8].copy_from_slice(&sent_at.to_ne_bytes());
        frame
    }
}

/// What a port has received. It has its own cache line, since another CPU may be sending.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct RxLiveness {
    /// Any frame sets both flags. The sending side clears the first, and the daemon the second.
    for_tx: SharedU64,
    pub for_daemon: SharedU64,
    /// A data frame sets this to 2, and each of the daemon's ticks subtracts 1.
    pub has_data: SharedU64,
    /// A bit for each CPU, modulo 64, that has lately received here.
    pub cpus: SharedU64,
    /// The number of answers to the daemon's probes.
    pub answers: SharedU64,
    /// The round-trip time of the last answer, in nanoseconds.
    pub round_trip: SharedU64,
    /// Counts the copies of in-band probes: one of each pair is forwarded, and the other answered.
    pub in_band_probes: SharedU64,
    /// The data frames that XDP has finished with: see `PortState::sent_direct`.
    pub arrived: SharedU64,
    /// When the latest probe that has been answered was sent, in nanoseconds.
    pub last_answered: SharedU64,
    /// The link engine's probes whose answers have fallen due.
    pub engine_probes: SharedU64,
}

impl RxLiveness {
    #[inline(always)]
    pub fn hear(&self, cpu: impl FnOnce() -> u32) {
        if self.for_tx.get() & self.for_daemon.get() == 0 {
            self.for_tx.set(1);
            self.for_daemon.set(1);
            self.cpus.set(self.cpus.get() | 1 << (cpu() & 63));
        }
    }
}

/// A sending port's liveness timers. Times are in nanoseconds.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct TxLiveness {
    /// Frames to send before the next check. Reading the clock for each would slow a fast link.
    pub countdown: SharedU64,
    stride: SharedU64,
    looked_at: SharedU64,
    /// When the port last received a frame, or last sent a probe.
    quiet_since: SharedU64,
    is_asking: SharedU64,
    /// Doublings of the wait for an answer. The daemon raises it after each alert, and lets it fall.
    pub backoff: SharedU64,
    /// The link's delays in both directions together.
    pub two_way_delay: SharedU64,
}

/// The data plane's word to the daemon that a port may have failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Alert {
    pub port: Port,
    /// The probes in a row whose answers are overdue, if any were counted.
    pub misses: u16,
}

impl Alert {
    #[inline(always)]
    pub const fn to_word(self) -> u32 {
        (self.misses as u32) << 16 | self.port.0 as u32
    }

    pub const fn from_word(word: u32) -> Self {
        Self { port: Port(word as u16), misses: (word >> 16) as u16 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Nothing,
    Ask,
    Alert,
}

impl TxLiveness {
    const MAX_STRIDE: u64 = 15;

    /// Counts a frame, and says whether to [`look`](Self::look).
    #[inline(always)]
    pub fn counts_down(&self) -> bool {
        let left = self.countdown.get();
        if left > 0 {
            self.countdown.set(left - 1);
        }
        left == 0
    }

    /// `slack` is how much later than the link's delays the link engine may bring an answer.
    #[inline(always)]
    pub fn look(&self, rx_liveness: &RxLiveness, now: u64, interval: u64, slack: u64) -> Step {
        let (last, stride) = (self.looked_at.get(), self.stride.get());
        let is_fast = now < last + interval / 2;
        let stride = if is_fast { (stride + 1).min(Self::MAX_STRIDE) } else { stride / 2 };
        self.looked_at.set(now);
        self.stride.set(stride);
        self.countdown.set(stride);
        if rx_liveness.for_tx.get() != 0 {
            rx_liveness.for_tx.set(0);
            self.is_asking.set(0);
            self.quiet_since.set(last);
        }
        let (since, is_asking) = (self.quiet_since.get(), self.is_asking.get() != 0);
        // A fast link is asked less often, or the probes would take a share of its speed.
        let interval = interval * (1 + stride / 2);
        let delay = self.two_way_delay.get();
        let answer_time = ((interval / 2) << (self.backoff.get() & 7))
            + if delay == 0 { 0 } else { delay + slack };
        let wait = if is_asking { answer_time } else { interval };
        if now < since + wait || !self.quiet_since.replace(since, now) {
            return Step::Nothing;
        }
        self.is_asking.set(1);
        if is_asking { Step::Alert } else { Step::Ask }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends a frame every `gap` µs for 20 ms. Returns when it asked, and when it first alerted.
    fn stream(gap: u64, cut_at: u64, has_reverse_traffic: bool) -> (Vec<u64>, Option<u64>) {
        let (tx_liveness, rx_liveness, mut asked) =
            (TxLiveness::default(), RxLiveness::default(), Vec::new());
        for now in (1000..21_000).step_by(gap as usize) {
            let step = tx_liveness
                .counts_down()
                .then(|| tx_liveness.look(&rx_liveness, now * 1000, 150_000, 0));
            if step == Some(Step::Alert) {
                return (asked, Some(now));
            }
            asked.extend((step == Some(Step::Ask)).then_some(now));
            if now < cut_at && (has_reverse_traffic || step == Some(Step::Ask)) {
                rx_liveness.hear(|| 0);
            }
        }
        (asked, None)
    }

    #[test]
    fn a_one_way_stream_is_asked_about_at_a_bounded_cost_and_a_two_way_one_never() {
        for gap in [1, 5, 40, 200] {
            let (asked, alert) = stream(gap, u64::MAX, false);
            assert!(alert.is_none() && asked.len() >= 15, "{gap}: {}", asked.len());
            assert!(asked.array_windows().all(|[a, b]| b - a >= 150));
            assert!(gap > 5 || asked.len() as u64 * 64 < 20_000 / gap, "{gap}: {}", asked.len());
            assert!(gap > 40 || stream(gap, u64::MAX, true) == (vec![1000], None));
        }
    }

    #[test]
    fn silence_raises_an_alert_within_half_a_millisecond_or_two_on_a_fast_link() {
        for (gap, cut_at) in
            [1, 5, 40, 200].into_iter().flat_map(|gap| (9000..9400).map(move |at| (gap, at)))
        {
            let alert = stream(gap, cut_at, cut_at % 2 == 0).1.unwrap();
            let limit = if gap < 40 { 2000 } else { 500 };
            assert!((cut_at..cut_at + limit).contains(&alert), "{gap} {cut_at} {alert}");
        }
    }
}
