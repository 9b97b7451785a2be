//! What the XDP program writes in front of each frame that it copies for `francis capture`.
//! It never reaches a wire, so it is in native byte order.

use crate::Port;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C)]
pub struct CaptureHeader {
    /// When the frame passes the port, in nanoseconds of `CLOCK_MONOTONIC`. For one that is queued,
    /// this is still to come.
    pub time: u64,
    /// The length of the whole frame, in bytes.
    pub len: u32,
    pub port: Port,
    /// 0 for an arriving frame, and 1 for a leaving one.
    pub is_leaving: u16,
}

impl CaptureHeader {
    pub const LEN: usize = 16;

    /// Splits a sample into its capture header and up to `most` bytes of the frame. The kernel pads samples.
    pub fn split(sample: &[u8], most: usize) -> Option<(Self, &[u8])> {
        let (&head, rest) = sample.split_first_chunk::<{ Self::LEN }>()?;
        // SAFETY: any `LEN` bytes are a capture header.
        let capture_header = unsafe { core::mem::transmute::<[u8; Self::LEN], Self>(head) };
        Some((capture_header, rest.get(..most.min(capture_header.len as usize))?))
    }
}
