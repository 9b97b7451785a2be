//! The memory and the frame format that the link engine shares with the XDP programs and daemons.

use core::cell::UnsafeCell;

use crate::counters::Counters;
use crate::drop::DropReason;
use crate::shared::SharedU64;
use crate::{Port, SwitchId};

/// The most threads that deliver frames.
pub const MAX_WORKERS: usize = 128;
/// The most classes of a port's queue.
pub const MAX_CLASSES: usize = 8;
/// The longest frame that a ring buffer takes, in bytes. Every link's MTU fits.
pub const MAX_FRAME: usize = 3552;

/// The one value of the `ENGINE` map, which all the switches of an engine share.
#[repr(C)]
pub struct EngineState {
    /// Not 0 if the next frame must wake the engine.
    pub is_asleep: CacheLine,
    /// The engine has handled every frame and event up to this time, in nanoseconds.
    pub caught_up_to: CacheLine,
    /// For each worker, the [`Delivery::sequence`] that XDP last redirected.
    pub delivered: [CacheLine; MAX_WORKERS],
}

/// A word that shares its cache line with no other.
#[repr(C, align(64))]
pub struct CacheLine(pub SharedU64);

/// The header of a frame that a worker sends to the `from_engine` program, in native byte order.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub struct Delivery {
    /// The port's entry in the `DELIVERY` map: see [`Delivery::key`].
    pub key: u32,
    /// The frame's length in bytes. Padding follows the frame.
    pub len: u16,
    pub worker: u16,
    pub sequence: u64,
}

impl Delivery {
    pub const LEN: usize = 16;
    /// The Ethernet, IPv4 and TCP headers before this one, which let the kernel split a batch.
    pub const OUTER_HEADERS: usize = 54;

    pub const fn key(switch: SwitchId, port: Port) -> u32 {
        (switch.0 as u32) << 16 | port.0 as u32
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        // SAFETY: the struct is `LEN` bytes with no padding.
        unsafe { core::mem::transmute(self) }
    }
}

/// What the engine counts for one switch. The counts outlive the engine, and never fall.
#[repr(C)]
pub struct EngineStats {
    /// The pipeline's counters for each port and the daemon, as if the engine were one more CPU.
    pub counters: [SharedCounters; Port::LIMIT + 1],
    /// Drops, by port and reason, of frames that were counted as sent.
    pub unsent: [[SharedU64; DropReason::COUNT]; Port::LIMIT],
    pub classes: [[ClassCounters; MAX_CLASSES]; Port::LIMIT],
    pub lateness: Histogram,
}

#[repr(C)]
pub struct ClassCounters {
    pub tx_frames: SharedU64,
    pub tx_bytes: SharedU64,
    pub dropped: SharedU64,
    pub ecn_marked: SharedU64,
    /// What waits in the class now.
    pub queue_frames: SharedU64,
    pub queue_bytes: SharedU64,
}

/// Counters that one thread writes and any process reads.
#[repr(transparent)]
pub struct SharedCounters(UnsafeCell<Counters>);

// SAFETY: the counters are aligned words, and only one thread writes them.
unsafe impl Sync for SharedCounters {}

impl SharedCounters {
    pub fn get(&self) -> Counters {
        // SAFETY: the pointer comes from a live reference.
        unsafe { self.0.get().read_volatile() }
    }

    /// # Safety
    ///
    /// Only the engine's main thread may call this.
    #[inline(always)]
    pub unsafe fn update(&self, update: impl FnOnce(&mut Counters)) {
        // SAFETY: as the caller promises.
        update(unsafe { &mut *self.0.get() });
    }
}

/// Counts of microseconds, exact to 1%, up to a minute.
#[repr(C)]
pub struct Histogram([SharedU64; Self::BUCKETS]);

impl Histogram {
    /// The number of buckets for each doubling of the value.
    const STEPS: u64 = 128;
    const BUCKETS: usize = 20 * Self::STEPS as usize;

    pub fn record(&self, microseconds: u64) {
        self.0[Self::bucket(microseconds)].add(1);
    }

    /// The least value of each bucket, and its count.
    pub fn buckets(&self) -> impl Iterator<Item = (u64, u64)> {
        (0..).map(Self::least_of).zip(self.0.iter().map(SharedU64::get))
    }

    fn bucket(value: u64) -> usize {
        let shift = (value | Self::STEPS).ilog2() - Self::STEPS.ilog2();
        ((u64::from(shift) * Self::STEPS + (value >> shift)) as usize).min(Self::BUCKETS - 1)
    }

    fn least_of(bucket: u64) -> u64 {
        let shift = (bucket / Self::STEPS).saturating_sub(1);
        (bucket - shift * Self::STEPS) << shift
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_bucket_is_within_a_hundredth_of_its_values(bits in 0..60_000_000u64, shift in 0..26) {
            let value = bits >> shift;
            let least = Histogram::least_of(Histogram::bucket(value) as u64);
            prop_assert!(least <= value && (value - least) * 100 <= value);
        }
    }
}
