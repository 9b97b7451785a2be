//! Meters (sections 4.1.2 and 4.1.3). A token bucket is kept as the time at which it will be full,
//! so it fills with no packet to prompt it, and an idle port turns green by itself.

use crate::clock::ByteTime;
use crate::shared::SharedU64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Colour {
    #[default]
    Green,
    Yellow,
    Red,
}

impl Colour {
    #[inline(always)]
    pub const fn from_number(number: u64) -> Self {
        match number {
            0 => Self::Green,
            1 => Self::Yellow,
            _ => Self::Red,
        }
    }
}

#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Bucket {
    full_at: SharedU64,
}

/// A bucket's rate, and its size in bytes.
#[derive(Clone, Copy)]
pub struct Profile {
    pub byte_time: ByteTime,
    pub burst: u64,
}

impl Profile {
    /// `percent` of a link's rate.
    #[inline(always)]
    pub const fn share(link: ByteTime, percent: u64, burst: u64) -> Self {
        Self { byte_time: ByteTime(link.0 * 100 / percent), burst }
    }
}

impl Bucket {
    #[inline(always)]
    fn has(&self, profile: Profile, now: u64, bytes: u64) -> bool {
        self.full_at.get().saturating_sub(now) + profile.byte_time.of(bytes)
            <= profile.byte_time.of(profile.burst)
    }

    /// Takes the tokens if they are there. On its own, this is a single-rate two-colour meter.
    #[inline(always)]
    pub fn take(&self, profile: Profile, now: u64, bytes: u64) -> bool {
        let conforms = self.has(profile, now, bytes);
        if conforms {
            self.full_at.set(self.full_at.get().max(now) + profile.byte_time.of(bytes));
        }
        conforms
    }
}

/// A colour-blind two-rate three-colour meter, as in RFC 2698.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Meter {
    committed: Bucket,
    peak: Bucket,
}

#[derive(Clone, Copy)]
pub struct Rates {
    pub committed: Profile,
    pub peak: Profile,
}

impl Meter {
    /// The packet's colour.
    #[inline(always)]
    pub fn mark(&self, rates: &Rates, now: u64, bytes: u64) -> Colour {
        if !self.peak.take(rates.peak, now, bytes) {
            Colour::Red
        } else if !self.committed.take(rates.committed, now, bytes) {
            Colour::Yellow
        } else {
            Colour::Green
        }
    }

    /// The port's colour: that of its worst packets. A saturated link still marks three packets in
    /// four green, but its buckets then never hold two frames.
    #[inline(always)]
    pub fn colour(&self, rates: &Rates, now: u64, frame: u64) -> Colour {
        if !self.peak.has(rates.peak, now, 2 * frame) {
            Colour::Red
        } else if !self.committed.has(rates.committed, now, 2 * frame) {
            Colour::Yellow
        } else {
            Colour::Green
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// A byte a microsecond, of which 50% is committed and 80% is the peak.
    fn rates(burst: u64) -> Rates {
        let link = ByteTime::at_rate(Some(8_000_000));
        Rates { committed: Profile::share(link, 50, burst), peak: Profile::share(link, 80, burst) }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn marks_agree_with_the_token_counts_of_rfc_2698(
            packets in prop::collection::vec((0u64..3000, 60u64..1500), 1..200),
        ) {
            // In tenths of a byte.
            let (meter, size) = (Meter::default(), 40_000);
            let (mut now, mut committed, mut peak) = (0, size, size);
            for (gap_us, bytes) in packets {
                now += gap_us * 1000;
                (committed, peak) = ((committed + 5 * gap_us).min(size), (peak + 8 * gap_us).min(size));
                let cost = 10 * bytes;
                let expected = if peak < cost {
                    Colour::Red
                } else if committed < cost {
                    peak -= cost;
                    Colour::Yellow
                } else {
                    (peak, committed) = (peak - cost, committed - cost);
                    Colour::Green
                };
                prop_assert_eq!(meter.mark(&rates(4000), now, bytes), expected);
            }
        }
    }

    #[test]
    fn a_ports_colour_is_steady_under_a_steady_load_and_green_once_idle() {
        for (percent, colour) in [(40, Colour::Green), (70, Colour::Yellow), (100, Colour::Red)] {
            let (meter, rates, gap) = (Meter::default(), rates(3000), 100_000_000 / percent);
            for packet in 0..200 {
                meter.mark(&rates, packet * gap, 1000);
                assert!(
                    packet < 20 || meter.colour(&rates, packet * gap + 1_000_000, 1000) == colour
                );
            }
            assert_eq!(meter.colour(&rates, 200 * gap + 6_000_000, 1000), Colour::Green);
        }
    }
}
