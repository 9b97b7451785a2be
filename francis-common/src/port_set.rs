//! Sets of ports, and the choice of one port by a hash.

use crate::Port;
use crate::shared::mask_below;

/// A set of one switch's ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct PortSet(pub u64);

impl PortSet {
    #[inline(always)]
    pub const fn only(port: Port) -> Self {
        Self(1 << (port.0 & 63))
    }

    #[inline(always)]
    pub const fn contains(self, port: Port) -> bool {
        self.0 >> (port.0 & 63) & 1 != 0
    }

    #[inline(always)]
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Its members that are among `better`, or all if none is.
    #[inline(always)]
    pub const fn preferring(self, better: Self) -> Self {
        if self.and(better).is_empty() { self } else { self.and(better) }
    }

    #[inline(always)]
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub const fn has_several(self) -> bool {
        self.0 & self.0.wrapping_sub(1) != 0
    }

    /// The members in rising order.
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = Port> {
        let mut rest = self.0;
        // The range is what shows the verifier that the loop ends.
        (0..Port::LIMIT).map_while(move |_| {
            let first = (rest != 0).then(|| Self(rest).first());
            rest &= rest.wrapping_sub(1);
            first
        })
    }

    /// The lowest member. The set must not be empty.
    #[inline(always)]
    pub const fn first(self) -> Port {
        Port(self.0.trailing_zeros() as u16 & 63)
    }

    /// The members whose `cost` is the least.
    #[inline(always)]
    pub fn least_by(self, mut cost: impl FnMut(Port) -> u64) -> Self {
        let (mut best, mut least) = (0, u64::MAX);
        for port in self.iter() {
            let (cost, member) = (cost(port), Self::only(port).0);
            // As `mask_below`, for all 64 bits.
            let below = |a: u64, b: u64| mask_below(a >> 1, (b >> 1) + (b & !a & 1));
            let (is_better, is_worse) = (below(cost, least), below(least, cost));
            best = best & !is_better | member & !is_worse;
            least = least & !is_better | cost & is_better;
        }
        Self(best)
    }

    /// The member that a uniform 32-bit `hash` selects. The set must not be empty.
    ///
    /// This is a binary search in arithmetic alone: each branch would double the verifier's work.
    #[inline(always)]
    pub const fn pick(self, hash: u32) -> Port {
        let members = self.0;
        let twos = members - (members >> 1 & 0x5555_5555_5555_5555);
        let fours = (twos & 0x3333_3333_3333_3333) + (twos >> 2 & 0x3333_3333_3333_3333);
        let eights = (fours + (fours >> 4)) & 0x0f0f_0f0f_0f0f_0f0f;
        // Byte i counts the members in bytes 0 to i.
        let running = eights.wrapping_mul(LOW_BITS);
        let rank = (hash as u64 * (running >> 56)) >> 32;
        let base = bytes_at_most(running, rank) * 8;
        let rank = rank - ((running << 8) >> (base & 63) & 0xff);
        // The same again within the byte, with its bits spread one to a byte.
        let control =
            (members >> (base & 63) & 0xff).wrapping_mul(LOW_BITS) & 0x8040_2010_0804_0201;
        let bits = (control + 0x7f7f_7f7f_7f7f_7f7f) >> 7 & LOW_BITS;
        Port((base + bytes_at_most(bits.wrapping_mul(LOW_BITS), rank)) as u16 & 63)
    }
}

impl FromIterator<Port> for PortSet {
    #[inline(always)]
    fn from_iter<I: IntoIterator<Item = Port>>(ports: I) -> Self {
        Self(ports.into_iter().fold(0, |set, port| set | Self::only(port).0))
    }
}

const LOW_BITS: u64 = 0x0101_0101_0101_0101;

/// How many bytes of `bytes` are at most `limit`. All must be below 128.
#[inline(always)]
const fn bytes_at_most(bytes: u64, limit: u64) -> u64 {
    let borrows = (limit.wrapping_mul(LOW_BITS) | LOW_BITS << 7).wrapping_sub(bytes);
    (borrows >> 7 & LOW_BITS).wrapping_mul(LOW_BITS) >> 56
}

/// Equal-cost multipath. The `salt` differs between switches: with one hash everywhere, the flows
/// that chose alike at one tier would choose alike at the next, and leave links unused.
#[inline(always)]
pub const fn ecmp(ports: PortSet, flow: u32, salt: u32) -> Port {
    ports.pick(salted(flow, salt))
}

#[inline(always)]
pub const fn salted(flow: u32, salt: u32) -> u32 {
    mix(mix(join(salt, flow))) as u32
}

const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline(always)]
pub(crate) const fn join(high: u32, low: u32) -> u64 {
    (high as u64) << 32 | low as u64
}

#[inline(always)]
pub(crate) const fn mix(value: u64) -> u64 {
    let product = (value ^ value >> 29).wrapping_mul(ODD);
    product ^ product >> 32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 5000, ..crate::seeded() })]

        #[test]
        fn pick_agrees_with_indexing_a_list(a: u64, b: u64, one in 0u16..64, dense: bool, hash: u32) {
            let set = PortSet(if dense { a | b } else { a & b & a << 1 } | 1 << one);
            let list: Vec<Port> = (0..64).map(Port).filter(|&port| set.contains(port)).collect();
            prop_assert_eq!(set.pick(hash), list[(hash as usize * list.len()) >> 32]);
            prop_assert_eq!(&set.iter().collect::<Vec<_>>(), &list);
            let cost = |port: Port| u64::from((u32::from(port.0) ^ hash) % 5);
            let least = list.iter().copied().map(cost).min();
            let best = list.iter().copied().filter(|&port| Some(cost(port)) == least);
            prop_assert_eq!(set.least_by(cost), best.collect());
        }
    }

    #[test]
    fn all_64_ports_can_be_picked() {
        assert_eq!(PortSet(u64::MAX).pick(0), Port(0));
        assert_eq!(PortSet(u64::MAX).pick(u32::MAX), Port(63));
    }
}
