//! What a switch counts for each port.

use crate::drop::DropReason;

/// A value of the per-CPU `COUNTERS` map, which has one for each port and one for the daemon.
/// Bytes are those of the frame as a host would see it, with no fabric header.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Counters {
    pub rx_frames: u64,
    pub rx_bytes: u64,
    /// Frames admitted to the link, whether sent direct or through the link engine.
    pub tx_frames: u64,
    pub tx_bytes: u64,
    /// Of `tx_frames`, those given to the link engine.
    pub via_holder: u64,
    pub to_daemon: u64,
    pub ecn_marked: u64,
    pub drops: [u64; DropReason::COUNT],
}

impl Counters {
    pub fn sum<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        all.into_iter().fold(Self::default(), |sum, one| sum.combine(one, u64::wrapping_add))
    }

    /// Applies `operation` to each counter and its match in `other`.
    pub fn combine(&self, other: &Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            rx_frames: operation(self.rx_frames, other.rx_frames),
            rx_bytes: operation(self.rx_bytes, other.rx_bytes),
            tx_frames: operation(self.tx_frames, other.tx_frames),
            tx_bytes: operation(self.tx_bytes, other.tx_bytes),
            via_holder: operation(self.via_holder, other.via_holder),
            to_daemon: operation(self.to_daemon, other.to_daemon),
            ecn_marked: operation(self.ecn_marked, other.ecn_marked),
            drops: core::array::from_fn(|i| operation(self.drops[i], other.drops[i])),
        }
    }
}
