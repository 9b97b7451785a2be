//! The rules that a controller writes (Dionysus, section 4). The first switch matches a flow, limits
//! its rate, and gives each packet a *label*: a tunnel, or a version of the flow's WCMP weights. Every
//! switch then splits that label over its ports.

use crate::SwitchId;
use crate::clock::ByteTime;
use crate::fabric::Tag;
use crate::ip::Address;
use crate::shared::{SharedU64, opaque};

/// The most choices (ports or labels) in one [`Split`].
pub const MAX_WAYS: usize = 32;
/// The most flows that one switch steers.
pub const MAX_FLOWS: u32 = 8192;
/// The most label rules of one switch.
pub const MAX_RULES: u32 = 16_384;

const WHOLE: u64 = 1 << 32;

impl Tag {
    const LABEL: u16 = 0x8000;

    /// `number` is below 8192, and `version` below 4.
    pub const fn of_label(number: u16, version: u8) -> Self {
        Self(Self::LABEL | number << 2 | version as u16 & 3)
    }

    #[inline(always)]
    pub const fn is_label(self) -> bool {
        self.0 & Self::LABEL != 0
    }

    /// The label whose rule serves every version that has none of its own.
    #[inline(always)]
    pub const fn any_version(self) -> Self {
        Self(self.0 & !3)
    }
}

/// A key of the `FLOWS` map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct FlowKey {
    pub source: Address,
    pub destination: Address,
    /// A destination port, [`Self::ANY_PORT`], or a switch's id plus 2³².
    pub detail: u64,
}

impl FlowKey {
    pub const ANY_PORT: u64 = 1 << 16;

    /// All that this switch's hosts send to those of `egress`.
    #[inline(always)]
    pub fn toward(egress: SwitchId) -> Self {
        // Plain zeros would become a call of `memset`, which the kernel does not have.
        let none = Address([opaque(0); 4]);
        Self { source: none, destination: none, detail: WHOLE | egress.0 as u64 }
    }
}

/// A weighted choice among ports or labels.
#[derive(Debug)]
#[repr(C)]
pub struct Split {
    /// Not 0 if each packet chooses, and not each connection.
    by_packet: u64,
    turn: SharedU64,
    /// Each entry is the end of its share of 2³², times 2¹⁶, plus its choice.
    ways: [u64; MAX_WAYS],
}

impl Split {
    /// `None` if there are too many ways, or none with a weight.
    pub fn new(ways: &[(u16, u64)], by_packet: bool) -> Option<Self> {
        let total: u128 = ways.iter().map(|&(_, weight)| u128::from(weight)).sum();
        if total == 0 || ways.len() > MAX_WAYS {
            return None;
        }
        let (mut ends, mut sum) = ([WHOLE << 16; MAX_WAYS], 0);
        for (end, &(choice, weight)) in ends.iter_mut().zip(ways) {
            sum += u128::from(weight);
            *end = ((sum * u128::from(WHOLE) / total) as u64) << 16 | u64::from(choice);
        }
        Some(Self { by_packet: by_packet.into(), turn: SharedU64::default(), ways: ends })
    }

    /// The way for a packet whose connection has the uniform `hash`. With `turns` 0, no state changes.
    #[inline(always)]
    pub fn choose(&self, hash: u32, turns: u64) -> u16 {
        // Steps of the golden ratio keep even a few packets close to the weights.
        let point = if self.by_packet == 0 {
            hash
        } else {
            (self.turn.add(turns) as u32).wrapping_mul(0x9e37_79b9)
        };
        let mut index = 0;
        for step in [16, 8, 4, 2, 1] {
            let end = self.ways[opaque(index + step - 1) % MAX_WAYS] >> 16;
            index += step * opaque(end.wrapping_sub(u64::from(point) + 1) >> 63) as usize;
        }
        self.ways[opaque(index) % MAX_WAYS] as u16
    }
}

/// A value of the `STEERING` map.
#[derive(Debug)]
#[repr(C)]
pub struct Steering {
    pub labels: Split,
    pub limiter: Limiter,
}

/// Drops what a flow sends beyond its rate.
#[derive(Debug)]
#[repr(C)]
pub struct Limiter {
    byte_time: u64,
    /// How far ahead of the rate the flow may be, in nanoseconds. With 0, nothing passes.
    burst: u64,
    paid_at: SharedU64,
}

impl Limiter {
    /// `None` is no limit.
    pub fn new(bits_per_second: Option<u64>) -> Self {
        let byte_time = ByteTime::at_rate(bits_per_second.map(|rate| rate.max(1000)));
        let burst = if bits_per_second == Some(0) { 0 } else { byte_time.of(6000).max(2_000_000) };
        Self { byte_time: byte_time.0, burst, paid_at: SharedU64::default() }
    }

    #[inline(always)]
    pub fn is_off(&self) -> bool {
        self.byte_time == 0
    }

    #[inline(always)]
    pub fn admits(&self, now: u64, bytes: u64) -> bool {
        let paid_at = self.paid_at.get().max(now);
        let admits = paid_at - now < self.burst;
        if admits {
            self.paid_at.set(paid_at + ByteTime(self.byte_time).of(bytes));
        }
        admits
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_run_of_packets_is_split_by_the_weights(
            weights in prop::collection::vec(prop_oneof![Just(0), 1..u64::MAX], 1..=MAX_WAYS),
            skipped in 0..1000_u32,
        ) {
            let ways: Vec<(u16, u64)> = (0..).zip(weights.iter().copied()).collect();
            let total: f64 = weights.iter().map(|&weight| weight as f64).sum();
            let Some(split) = Split::new(&ways, true) else {
                prop_assert_eq!(total, 0.0);
                return Ok(());
            };
            let choices: Vec<u16> = (0..skipped + 500).map(|_| split.choose(7, 1)).collect();
            for (way, weight) in ways {
                let count = choices[skipped as usize..].iter().filter(|&&c| c == way).count();
                prop_assert!((count as f64 - 500.0 * weight as f64 / total).abs() < 4.0);
                prop_assert!(weight > 0 || count == 0);
            }
        }
    }

    #[test]
    fn a_connection_keeps_its_way() {
        let split = Split::new(&[(5, 1), (6, 0), (7, 3)], false).unwrap();
        let hashes = [0, (1 << 30) - 1, 1 << 30, u32::MAX, 0];
        assert_eq!(hashes.map(|hash| split.choose(hash, 1)), [5, 5, 7, 7, 5]);
    }

    #[test]
    fn a_limiter_passes_its_rate_and_one_burst() {
        let passed = |rate| {
            let limiter = Limiter::new(Some(rate));
            (0..10_000).filter(|packet| limiter.admits(packet * 100_000, 1000)).count()
        };
        assert_eq!([passed(0), passed(8_000_000), passed(100_000_000)], [0, 1006, 10_000]);
    }
}
