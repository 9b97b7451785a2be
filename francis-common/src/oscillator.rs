//! A switch's own clock, and the time stamps of its sync frames (FRANCIS, section 5.1).

use crate::shared::SharedU64;

/// The machine's clock, with an offset and a drift. Namespaces share one clock, so without this a
/// lab's switches would have nothing to synchronise.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Oscillator {
    /// The machine's time from which the drift counts.
    epoch: SharedU64,
    offset: SharedU64,
    /// The drift, as a signed fraction of 2³².
    drift: SharedU64,
}

impl Oscillator {
    /// Times are in nanoseconds.
    pub fn set(&self, epoch: u64, offset: u64, drift_ppm: f64) {
        self.epoch.set(epoch);
        self.offset.set(offset);
        self.drift.set((drift_ppm * 1e-6 * (1_u64 << 32) as f64) as i64 as u64);
    }

    #[inline(always)]
    pub fn at(&self, machine_time: u64) -> u64 {
        let (elapsed, drift) =
            (machine_time.wrapping_sub(self.epoch.get()), self.drift.get() as i64);
        let (high, low) = ((elapsed >> 32) as i64, (elapsed & 0xffff_ffff) as i64);
        let gained = high.wrapping_mul(drift).wrapping_add(low.wrapping_mul(drift) >> 32);
        machine_time.wrapping_add(self.offset.get()).wrapping_add_signed(gained)
    }
}

/// What follows the protocol byte of a sync frame, before the parent's message. The frame crosses
/// the link three times, and each XDP program that it reaches writes the next stamp: the child's,
/// the parent's, the child's. No daemon's scheduling lies between them.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct SyncStamps {
    /// How many stamps are written.
    pub legs: u8,
    /// The three time stamps, in big-endian nanoseconds.
    pub stamps: [[u8; 8]; 3],
}

impl SyncStamps {
    pub const LEN: usize = 25;

    /// The stamps, if all are there, and the message behind them.
    pub fn split(bytes: &[u8]) -> Option<([u64; 3], &[u8])> {
        let ([3, stamps @ ..], message) = bytes.split_first_chunk::<{ Self::LEN }>()? else {
            return None;
        };
        let (stamps, _) = stamps.as_chunks();
        Some((core::array::from_fn(|index| u64::from_be_bytes(stamps[index])), message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_oscillator_gains_or_loses_its_drift_for_years() {
        const YEAR: u64 = 31_536_000_000_000_000;
        for (ppm, elapsed) in [(100.0, 1_000_000), (-37.5, 5_000_000_000), (-100.0, 3 * YEAR)] {
            let oscillator = Oscillator::default();
            oscillator.set(77, 5000, ppm);
            let gained = (oscillator.at(77 + elapsed) - 5077).wrapping_sub(elapsed) as i64 as f64;
            let expected = elapsed as f64 * ppm * 1e-6;
            assert!(
                (gained - expected).abs() <= 1.0 + expected.abs() * 1e-5,
                "{gained} {expected}"
            );
        }
    }
}
