//! The frames that wait, in order of their time. They are copied out of the sockets' buffers, so
//! a long, fast link needs no large rings: memory follows what is really in flight.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use francis_common::Port;
use francis_common::metadata::{Kind, Metadata};

/// The most bytes that may wait: enough for 200 ms at 10 Gbit/s.
const MAX_BYTES: usize = 256 << 20;
/// How many allocations are kept for reuse.
const SPARES: usize = 256;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct QueuedFrame {
    pub due: u64,
    /// Keeps frames with the same time in the order they came.
    sequence: u64,
    pub port: Port,
    /// Whether it is data, which its port's `queued` counts, and not one of the daemon's protocol frames.
    pub is_data: bool,
    pub frame: Vec<u8>,
}

#[derive(Default)]
pub struct Schedule {
    waiting: BinaryHeap<Reverse<QueuedFrame>>,
    sequence: u64,
    bytes: usize,
    spares: Vec<Vec<u8>>,
}

impl Schedule {
    /// Adds a frame, unless the memory limit is reached.
    pub fn push(&mut self, Metadata { kind, port, due, .. }: Metadata, bytes: &[u8]) -> bool {
        if self.bytes >= MAX_BYTES {
            return false;
        }
        let mut frame = self.spares.pop().unwrap_or_default();
        frame.clear();
        frame.reserve_exact(bytes.len());
        frame.extend_from_slice(bytes);
        self.bytes += frame.capacity() + size_of::<QueuedFrame>();
        self.sequence += 1;
        self.waiting.push(Reverse(QueuedFrame {
            due,
            sequence: self.sequence,
            port,
            is_data: kind == Kind::ENQUEUE,
            frame,
        }));
        true
    }

    pub fn next_due(&self) -> Option<u64> {
        self.waiting.peek().map(|queued| queued.0.due)
    }

    /// The earliest frame, if its time has come. It must be given back to [`Self::recycle`].
    pub fn pop(&mut self, now: u64) -> Option<QueuedFrame> {
        if self.next_due()? <= now { self.waiting.pop().map(|queued| queued.0) } else { None }
    }

    pub fn recycle(&mut self, queued: QueuedFrame) {
        self.bytes -= queued.frame.capacity() + size_of::<QueuedFrame>();
        if self.spares.len() < SPARES {
            self.spares.push(queued.frame);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_leave_by_time_then_by_arrival_and_never_early() {
        let mut schedule = Schedule::default();
        for (due, byte) in [(20, 1), (10, 9), (10, 3), (30, 4)] {
            assert!(
                schedule.push(Metadata { due, ..Metadata::new(Kind::ENQUEUE, Port(0)) }, &[byte])
            );
        }
        let sent: Vec<u8> =
            std::iter::from_fn(|| schedule.pop(29)).map(|queued| queued.frame[0]).collect();
        assert_eq!((sent, schedule.next_due()), (vec![9, 3, 1], Some(30)));
    }
}
