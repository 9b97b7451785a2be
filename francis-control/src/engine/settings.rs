//! The engine's budgets and timers, and its count of what it has sent.

use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::wire::{MAX_FRAME, SHORTEST_FRAME};
use crate::config::dilation::Dilation;
use crate::config::units::Rate;

/// The debt, in bytes, that acknowledgements, notices and the flood may run up. They are short,
/// and would otherwise wait behind a full frame.
pub const OVERDRAFT: usize = MAX_FRAME + 4 * SHORTEST_FRAME;

pub(crate) fn nanos(time: Duration) -> u64 {
    time.as_nanos() as u64
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The rate that all jobs together may use on each link, in each direction.
    pub bandwidth: Rate,
    /// The bytes that may be sent ahead of the bandwidth budget.
    pub burst: usize,
    /// The most messages in a frame. 1 turns packing off.
    pub packing: u16,
    /// How long an acknowledgement waits for a data frame to carry it.
    pub acknowledge_within: Duration,
    /// The retransmission timeout, which is added to the link's round-trip time.
    pub resend_after: Duration,
    /// The time from a failure to the flood. Fast recovery has the machine to itself meanwhile.
    pub pause_after_failure: Duration,
    /// The time from a repair to the flood. Links that come up together cause one reaction.
    pub pause_after_repair: Duration,
    /// The most ports of any switch, from which all switches derive the same size of batch.
    pub radix: usize,
}

impl Settings {
    /// In any period, a link carries no more than its bandwidth allows and these bytes.
    pub fn greatest_excess(&self) -> usize {
        self.burst + OVERDRAFT + MAX_FRAME
    }

    /// The settings with which a dilated engine takes no longer by the wall clock than any other.
    #[must_use]
    pub fn undilated(&self, dilation: Dilation) -> Self {
        let faster = |bits: u64| Rate::from_bits_per_second(bits * u64::from(dilation.factor()));
        Self {
            bandwidth: self.bandwidth.bits_per_second().map_or(Rate::UNLIMITED, faster),
            acknowledge_within: dilation.to_network(self.acknowledge_within),
            resend_after: dilation.to_network(self.resend_after),
            pause_after_failure: dilation.to_network(self.pause_after_failure),
            pause_after_repair: dilation.to_network(self.pause_after_repair),
            ..*self
        }
    }

    /// How often a reaction that has not finished checks that the neighbours' daemons still answer.
    /// A check and its answer go ahead of all else, so they are kept to 1% of the bandwidth.
    pub(super) fn keepalive_period(&self) -> Duration {
        Duration::from_nanos(self.time_for(200 * SHORTEST_FRAME)).max(Duration::from_secs(1))
    }

    /// The time that the bandwidth budget needs for `bytes`, in nanoseconds.
    pub(super) fn time_for(&self, bytes: usize) -> u64 {
        let rate = self.bandwidth.bits_per_second();
        rate.map_or(0, |rate| (bytes as u64 * 8_000_000_000).div_ceil(rate))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    /// Frames of every kind, including acknowledgements and retransmissions.
    pub frames: u64,
    /// Bytes as counted on Ethernet, where a frame has at least 64.
    pub bytes: u64,
    /// The algorithms' own messages, however they were packed.
    pub messages: u64,
    pub retransmissions: u64,
}

impl Traffic {
    fn combine(self, other: Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            frames: operation(self.frames, other.frames),
            bytes: operation(self.bytes, other.bytes),
            messages: operation(self.messages, other.messages),
            retransmissions: operation(self.retransmissions, other.retransmissions),
        }
    }
}

impl Add for Traffic {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }
}

impl Sub for Traffic {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }
}
