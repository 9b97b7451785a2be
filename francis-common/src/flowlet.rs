//! The flowlet table: a flow may change port only after a pause (P4TE, Algorithm 2, lines 3 to 7).

use crate::Port;
use crate::port_set::PortSet;
use crate::shared::SharedU64;

/// Flows that share a slot share a flowlet, as in the paper.
#[derive(Default)]
#[repr(C)]
pub struct Flowlet {
    last_seen: SharedU64,
    port: SharedU64,
}

impl Flowlet {
    /// The flowlet's port, unless it has ended or that port is not among `ports`.
    #[inline(always)]
    pub fn current(&self, ports: PortSet, now: u64, gap: u64) -> Option<Port> {
        let port = Port(self.port.get() as u16 & 63);
        (now < self.last_seen.get() + gap && ports.contains(port)).then_some(port)
    }

    #[inline(always)]
    pub fn extend(&self, port: Port, now: u64) {
        self.port.set(port.0 as u64);
        self.last_seen.set(now);
    }
}
