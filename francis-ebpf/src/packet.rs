//! What the stages pass to each other.

use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::ethernet::{EthernetHeader, PackedMac};
use francis_common::fabric::{FabricHeader, Flags, Tag};
use francis_common::ip::{Address, Ipv4Header, Ipv6Header};
use francis_common::maps::Switch;
use francis_common::metadata::Kind;
use francis_common::{Port, SwitchId};

use crate::frame::Frame;

/// The offset of the IP header in a frame without a fabric header, and in a frame with one.
pub const BARE: usize = EthernetHeader::LEN;
pub const WRAPPED: usize = BARE + FabricHeader::LEN;

/// A valid IP packet on its way through.
pub struct Packet {
    /// Whether the frame has a fabric header.
    pub wrapped: bool,
    /// The destination switch. Without a fabric header, routing fills this in.
    pub destination: SwitchId,
    pub tag: Tag,
    pub flags: Flags,
    pub flow: u32,
    pub ipv6: bool,
    /// The length of the IP packet, in bytes.
    pub len: usize,
    pub ttl: u8,
}

impl Packet {
    /// Where the IP header starts.
    #[inline(always)]
    pub fn offset(&self) -> usize {
        if self.wrapped { WRAPPED } else { BARE }
    }

    /// The destination's IP address.
    #[inline(always)]
    pub fn address(&self, frame: &Frame) -> Result<Address, DropReason> {
        Ok(if self.ipv6 {
            frame.at::<Ipv6Header>(self.offset())?.destination()
        } else {
            frame.at::<Ipv4Header>(self.offset())?.destination()
        })
    }
}

pub struct Route {
    /// The ports that may carry the packet, whether they are live or not.
    pub ports: PortSet,
    /// The packet's label or detour, or tag 0 if it has neither.
    pub diversion: Tag,
    /// Whether the packet is for this switch or one of its hosts.
    pub is_local: bool,
}

pub struct NextHop {
    pub port: Port,
    pub mac: PackedMac,
    pub is_host: bool,
}

impl NextHop {
    #[inline(always)]
    pub fn to_switch(switch: &Switch, port: Port) -> Self {
        Self { port, mac: PackedMac(switch.port(port).peer_mac.get()), is_host: false }
    }
}

/// Why a frame leaves the pipeline before it is sent.
pub enum Exit {
    /// Counted on the port where the frame arrived.
    Drop(DropReason),
    /// Counted on the port where the frame would have left.
    DropAt(Port, DropReason),
    /// Another stage has dealt with it, and this is its verdict.
    Done(u32),
    /// For the daemon's packet socket.
    Control,
    /// For the daemon's ring buffer.
    Punt(Kind),
    TooBig {
        mtu: u32,
    },
}

impl From<DropReason> for Exit {
    #[inline(always)]
    fn from(reason: DropReason) -> Self {
        Self::Drop(reason)
    }
}
