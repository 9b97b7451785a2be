//! The fabric header, which the first switch puts between Ethernet and IP and the last removes.
//!
//! | Bytes | Field, big-endian |
//! |---|---|
//! | 0 | version |
//! | 1 | [`Flags`] |
//! | 2–3 | destination switch |
//! | 4–5 | tag: with the destination, the key of the route table |
//! | 6–7 | source switch |
//! | 8–11 | flow hash, so that only the first switch parses transport headers. A plug-in balancer has bytes 8 and 9 for itself |
//! | 12–15 | low 32 bits of the nanosecond at which the link model delivers the frame |

use crate::SwitchId;

const VERSION: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Flags(pub u8);

impl Flags {
    pub const NONE: Self = Self(0);
    /// The header's time stamp is set.
    const STAMPED: Self = Self(1);
    /// The flow is large, not short.
    pub const LARGE: Self = Self(2);
    /// This is the packet of its rate-control window that may earn a fake ACK.
    pub const ELIGIBLE: Self = Self(4);
    /// Its sender is clamped, and every port so far was green.
    pub const ALL_GREEN: Self = Self(8);
    pub const DECREASE: Self = Self(16);
    pub const INCREASE: Self = Self(32);
    /// Either kind of fake ACK.
    pub const FAKE_ACK: Self = Self::DECREASE.with(Self::INCREASE);
    /// The frame was sent twice, as an in-band [probe](crate::probe). The next switch clears this.
    pub const IN_BAND_PROBE: Self = Self(64);
    /// A [multicast header](crate::multicast) follows.
    pub const MULTICAST: Self = Self(128);

    /// Whether any of `flags` is set.
    #[inline(always)]
    pub const fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }

    #[inline(always)]
    pub const fn with(self, flags: Self) -> Self {
        Self(self.0 | flags.0)
    }

    #[inline(always)]
    pub const fn without(self, flags: Self) -> Self {
        Self(self.0 & !flags.0)
    }
}

/// Selects among the routes to one switch. A packet enters the fabric with tag 0. Low tags are a
/// policy's; the others are [detours](crate::detour) and [labels](crate::steering).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Tag(pub u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct FabricHeader {
    version: u8,
    pub flags: Flags,
    destination: [u8; 2],
    tag: [u8; 2],
    source: [u8; 2],
    flow: [u8; 4],
    stamp: [u8; 4],
}

impl FabricHeader {
    pub const LEN: usize = 16;

    #[inline(always)]
    pub const fn new(source: SwitchId, destination: SwitchId, flow: u32) -> Self {
        Self {
            version: VERSION,
            flags: Flags::NONE,
            destination: destination.0.to_be_bytes(),
            tag: [0; 2],
            source: source.0.to_be_bytes(),
            flow: flow.to_be_bytes(),
            stamp: [0; 4],
        }
    }

    #[inline(always)]
    pub const fn is_valid(&self) -> bool {
        self.version == VERSION
    }

    #[inline(always)]
    pub const fn destination(&self) -> SwitchId {
        SwitchId(u16::from_be_bytes(self.destination))
    }

    #[inline(always)]
    pub const fn set_destination(&mut self, destination: SwitchId) {
        self.destination = destination.0.to_be_bytes();
    }

    #[inline(always)]
    pub const fn tag(&self) -> Tag {
        Tag(u16::from_be_bytes(self.tag))
    }

    #[inline(always)]
    pub const fn set_tag(&mut self, tag: Tag) {
        self.tag = tag.0.to_be_bytes();
    }

    #[inline(always)]
    pub const fn flow(&self) -> u32 {
        u32::from_be_bytes(self.flow)
    }

    #[inline(always)]
    pub const fn set_flow(&mut self, flow: u32) {
        self.flow = flow.to_be_bytes();
    }

    #[inline(always)]
    pub const fn source(&self) -> SwitchId {
        SwitchId(u16::from_be_bytes(self.source))
    }

    #[inline(always)]
    pub const fn stamp(&self) -> Option<u32> {
        if self.flags.has(Flags::STAMPED) { Some(u32::from_be_bytes(self.stamp)) } else { None }
    }

    #[inline(always)]
    pub const fn set_stamp(&mut self, due: u64) {
        self.flags = self.flags.with(Flags::STAMPED);
        self.stamp = (due as u32).to_be_bytes();
    }

    pub const fn clear_stamp(&mut self) {
        self.flags = self.flags.without(Flags::STAMPED);
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        // SAFETY: the struct is `LEN` bytes with no padding.
        unsafe { core::mem::transmute(self) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_layout_is_the_documented_one() {
        let mut header = FabricHeader::new(SwitchId(0x0708), SwitchId(0x0304), 0x090a_0b0c);
        assert_eq!(header.stamp(), None);
        header.set_stamp(0xffff_0d0e_0f10);
        assert_eq!(header.to_bytes(), [1, 1, 3, 4, 0, 0, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]);
        assert_eq!(header.stamp(), Some(0x0d0e_0f10));
    }
}
