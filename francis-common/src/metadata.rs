//! The metadata in front of every frame that passes between the XDP program, the link engine and
//! the daemon. It never reaches a wire, so it is in native byte order.

use crate::drop::DropReason;
use crate::shared::opaque;
use crate::{Port, SwitchId};

/// What the reader should do with the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Kind(u16);

/// From the XDP program.
impl Kind {
    /// The frame leaves by `port`, and reaches the far end at `due`.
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
    /// The frame joins the queue discipline of `port` at `due`.
    pub const SCHEDULE: Self = Self(12);

    /// Whether the port's `queued` counts such a frame.
    #[inline(always)]
    pub const fn is_data(self) -> bool {
        matches!(self, Self::ENQUEUE | Self::SCHEDULE)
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
    /// Send this frame on `port`, ahead of the queue. The link engine gets it, with `due`.
    pub const SEND: Self = Self(9);
    /// Say where the frame would go had it arrived on `port`, and change no state.
    pub const TRACE: Self = Self(10);
    /// Make a fake ACK from this copy of a queued frame, and route it. XDP cannot copy a frame itself.
    pub const REFLECT: Self = Self(11);
    /// As [`Self::SEND`], for a probe or its answer. No counter and no capture includes those.
    pub const PROBE: Self = Self(17);
}

/// From the link engine, which cannot write to the kernel's buffers, and so has a program do it.
impl Kind {
    /// A control frame that arrived on `port`.
    pub const CONTROL: Self = Self(13);
    /// An alert, which is the `detail`.
    pub const ALERT: Self = Self(14);
    /// One of P4TE's events, in place of a frame.
    pub const FEEDBACK: Self = Self(15);
    /// A copy of a frame that passed `port` at `due`. The `detail` is 1 if it was leaving.
    pub const CAPTURE: Self = Self(16);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Metadata {
    pub kind: Kind,
    pub port: Port,
    /// For [`Kind::TOO_BIG`], the MTU. For [`Kind::ENQUEUE`] and [`Kind::REFLECT`], the flag of the fake
    /// ACK that the frame has earned, and `IN_BAND_PROBE` if the engine should probe the port.
    pub detail: u32,
    /// Nanoseconds of `CLOCK_MONOTONIC`.
    pub due: u64,
    /// The delay of the host's link that the frame came by, in nanoseconds. It is part of `due`,
    /// except in [`Kind::SCHEDULE`].
    pub uplink_delay: u64,
    /// The port that the frame arrived on.
    pub from: Port,
    /// The fields from here on are set only in a ring buffer.
    pub switch: SwitchId,
    /// See [`Queued`](crate::queued::Queued).
    pub epoch: u16,
    /// The frame's length in bytes. Padding follows the frame.
    pub len: u16,
}

impl Metadata {
    pub const LEN: usize = 32;

    #[inline(always)]
    pub fn new(kind: Kind, port: Port) -> Self {
        // Plain zeros would become a call of `memset`, which the kernel does not have.
        let zero = opaque(0);
        let (switch, epoch, len) = (SwitchId(zero as u16), zero as u16, zero as u16);
        let (detail, due, uplink_delay) = (zero as u32, zero, zero);
        Self { kind, port, detail, due, uplink_delay, from: port, switch, epoch, len }
    }

    /// Splits bytes into the metadata and the frame behind it.
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (&meta, frame) = bytes.split_first_chunk::<{ Self::LEN }>()?;
        // SAFETY: any `LEN` bytes are metadata.
        Some((unsafe { core::mem::transmute::<[u8; Self::LEN], Self>(meta) }, frame))
    }

    /// Splits a record of a ring buffer, and leaves out its padding.
    pub fn split_record(record: &[u8]) -> Option<(Self, &[u8])> {
        let (meta, rest) = Self::split(record)?;
        Some((meta, rest.get(..meta.len.into())?))
    }

    #[inline(always)]
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        // SAFETY: the struct is `LEN` bytes with no padding.
        unsafe { core::mem::transmute(self) }
    }
}
