//! A frame inside the engine.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::maps::Switch;
use francis_common::metadata::Kind;
use francis_ebpf::Context;

use super::overtaking::Ticket;

/// The most memory that frames may take, in bytes: enough for 800 ms at 10 Gbit/s.
const MAX_BYTES: usize = 1 << 30;

static BYTES: AtomicUsize = AtomicUsize::new(0);

pub struct Packet {
    pub context: Context,
    /// What the pipeline last said that it is: data, a protocol frame, or a probe.
    pub kind: Kind,
    /// For a frame in a queue discipline, the delay of its host's link, in nanoseconds.
    pub uplink_delay: u64,
    /// The port that it arrived on.
    pub from: Port,
    /// Set while it is on a link between switches that may reorder.
    pub ticket: Option<Ticket>,
}

impl Packet {
    pub fn new(kind: Kind, parts: &[&[u8]]) -> Box<Self> {
        let packet = Self {
            context: Context::new(parts),
            kind,
            uplink_delay: 0,
            from: Port(0),
            ticket: None,
        };
        BYTES.fetch_add(packet.memory(), Relaxed);
        Box::new(packet)
    }

    pub fn is_memory_full() -> bool {
        BYTES.load(Relaxed) >= MAX_BYTES
    }

    fn memory(&self) -> usize {
        self.context.capacity() + size_of::<Self>()
    }
}

impl Drop for Packet {
    fn drop(&mut self) {
        BYTES.fetch_sub(self.memory(), Relaxed);
    }
}

/// Accounts for a frame of this `kind` that `port` had taken, and that never left.
pub fn count_unsent(switch: &Switch, port: Port, kind: Kind, reason: DropReason) {
    if kind == Kind::SCHEDULE {
        return count_unscheduled(switch, port, reason);
    }
    if kind != Kind::PROBE {
        switch.engine.unsent[port.index()][reason as usize].add(1);
    }
    switch.port(port).queued.remove(kind.is_data().into());
}

/// Accounts for the drop of a frame that a queue discipline had not sent. Only the main thread has those.
pub fn count_unscheduled(switch: &Switch, port: Port, reason: DropReason) {
    // SAFETY: this is the engine's main thread.
    unsafe { switch.engine.counters[port.index()].update(|it| it.drops[reason as usize] += 1) };
    switch.port(port).unscheduled.sub(1);
    switch.port(port).queued.remove(1);
}
