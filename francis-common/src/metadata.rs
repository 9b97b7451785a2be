//! The metadata in front of every frame that passes between the XDP program and its daemon.
//! It never reaches a wire, so it is in native byte order.

use crate::Port;
use crate::drop::DropReason;

/// What the reader should do with the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Kind(u16);

/// From the XDP program.
impl Kind {
    /// Queue the frame, and send it on `port` at `due`.
    pub const ENQUEUE: Self = Self(1);
    /// An ARP or neighbour discovery frame that arrived on `port`.
    pub const PROTOCOL: Self = Self(2);
    /// Addressed to the switch itself.
    pub const LOCAL: Self = Self(3);
    /// For a local subnet, but the host's Ethernet address is not known.
    pub const UNRESOLVED: Self = Self(4);
    pub const TTL_EXPIRED: Self = Self(5);
    pub const NO_ROUTE: Self = Self(6);
    /// Larger than the MTU.
    pub const TOO_BIG: Self = Self(7);

    pub const fn is_for_shaper(self) -> bool {
        matches!(self, Self::ENQUEUE | Self::SEND)
    }

    /// For a frame that counts as dropped, and reaches the daemon only to earn an ICMP error.
    #[inline(always)]
    pub const fn drop_reason(self) -> Option<DropReason> {
        match self {
            Self::TTL_EXPIRED => Some(DropReason::TtlExpired),
            Self::NO_ROUTE => Some(DropReason::NoRoute),
            Self::TOO_BIG => Some(DropReason::TooBig),
            _ => None,
        }
    }
}

/// From the daemon, which runs the program on a frame and reads the metadata that comes back.
impl Kind {
    /// Route this IP packet as if a host had sent it.
    pub const ROUTE: Self = Self(8);
    /// Send this frame on `port`, ahead of the queue. It comes back as the same kind, with `due`.
    pub const SEND: Self = Self(9);
    /// Say where the frame would go had it arrived on `port`, and change no state.
    pub const TRACE: Self = Self(10);
    /// Make a fake ACK from this copy of a queued frame, and route it. XDP cannot copy a frame itself.
    pub const REFLECT: Self = Self(11);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Metadata {
    pub kind: Kind,
    pub port: Port,
    /// For [`Kind::TOO_BIG`], the MTU. For [`Kind::ENQUEUE`] and [`Kind::REFLECT`], the flag of the fake
    /// ACK that the frame has earned, and `IN_BAND_PROBE` if the shaper should probe the port.
    pub detail: u32,
    /// Nanoseconds of `CLOCK_MONOTONIC`.
    pub due: u64,
}

impl Metadata {
    pub const LEN: usize = 16;

    #[inline(always)]
    pub const fn new(kind: Kind, port: Port) -> Self {
        Self { kind, port, detail: 0, due: 0 }
    }

    /// Splits bytes into the metadata and the frame behind it.
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (&meta, frame) = bytes.split_first_chunk::<{ Self::LEN }>()?;
        // SAFETY: any `LEN` bytes are metadata.
        Some((unsafe { core::mem::transmute::<[u8; Self::LEN], Self>(meta) }, frame))
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        // SAFETY: the struct is `LEN` bytes with no padding.
        unsafe { core::mem::transmute(self) }
    }
}
