//! A packet, as a balancer sees it.

use crate::SwitchId;

#[derive(Clone, Copy, Debug)]
#[repr(C)]
#[non_exhaustive]
pub struct Packet {
    /// A hash that is the same for all packets of a flow. In a plug-in, it has 16 bits.
    pub flow: u32,
    /// The length of the frame.
    pub bytes: u32,
    /// The first switch of the packet's path.
    pub source: SwitchId,
    /// The last switch of the packet's path.
    pub destination: SwitchId,
    /// The balancer's own two bytes, which travel with the packet. They start as 0. A change to any
    /// other field has no effect.
    pub header: u16,
    /// Whether the packet came from a host.
    pub is_first_hop: bool,
    /// Whether the packet goes to a host next.
    pub is_last_hop: bool,
}

impl Packet {
    /// A full-size packet, for tests.
    #[inline(always)]
    pub const fn new(flow: u32, source: SwitchId, destination: SwitchId) -> Self {
        let (is_first_hop, is_last_hop) = (false, false);
        Self { flow, bytes: 1514, source, destination, header: 0, is_first_hop, is_last_hop }
    }
}
