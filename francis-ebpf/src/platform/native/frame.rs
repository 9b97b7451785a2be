//! A frame in the link engine's memory.

use std::vec::Vec;

use francis_common::Port;
use francis_common::maps::Switch;
use francis_common::metadata::Metadata;

/// Room in front of a frame, in bytes, for the headers that the pipeline adds.
const HEADROOM: usize = 64;
/// As in the kernel, a frame cannot shrink below its Ethernet header.
const MIN_FRAME: usize = 14;

/// What the pipeline has asked for a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The frame was dropped, or has gone to the daemon.
    Ended,
    /// The frame is the engine's, as if XDP had written it to the ring buffer.
    Queued(Metadata),
    /// The frame goes to `Entry::RecircFirst`, and with `both` a copy to `Entry::RecircRest`.
    Recirculated { both: bool },
}

/// A frame, in the place of XDP's context.
#[derive(Clone)]
pub struct Context {
    bytes: Vec<u8>,
    start: usize,
    pub(crate) port: Port,
    pub(crate) outcome: Outcome,
}

impl Context {
    pub fn new(parts: &[&[u8]]) -> Self {
        let len = parts.iter().map(|part| part.len()).sum::<usize>();
        let mut bytes = Vec::with_capacity(HEADROOM + len);
        bytes.resize(HEADROOM, 0);
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        Self { bytes, start: HEADROOM, port: Port(0), outcome: Outcome::Ended }
    }

    #[inline]
    pub fn frame(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    /// The memory that the frame takes, in bytes. It does not change when the frame does.
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }
}

/// The pipeline passes on only the pointer that its entry point made from a reference.
#[inline(always)]
pub(super) fn open<'a>(context: *mut Context) -> &'a mut Context {
    // SAFETY: as above. Each caller drops the reference before it returns.
    unsafe { &mut *context }
}

/// The addresses of the frame's start and end.
#[inline(always)]
pub fn bounds(context: *mut Context) -> (usize, usize) {
    let Context { bytes, start, .. } = open(context);
    let base = bytes.as_mut_ptr() as usize;
    (base + *start, base + bytes.len())
}

#[inline(always)]
pub fn move_start(context: *mut Context, change: i32) -> bool {
    let Context { bytes, start, .. } = open(context);
    let new = start.checked_add_signed(change as isize);
    new.filter(|new| new + MIN_FRAME <= bytes.len()).map(|new| *start = new).is_some()
}

/// Frames only shrink at their end.
#[inline(always)]
pub fn move_end(context: *mut Context, change: i32) -> bool {
    let Context { bytes, start, .. } = open(context);
    let new = bytes.len().checked_add_signed(change as isize);
    let fits = new.filter(|new| (*start + MIN_FRAME..=bytes.len()).contains(new));
    fits.map(|new| bytes.truncate(new)).is_some()
}

#[inline(always)]
pub fn ingress_port(context: *mut Context, _: &Switch) -> Port {
    open(context).port
}
