//! Short and large flows (section 4.1.3).

use crate::fabric::Flags;
use crate::shared::SharedU64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Short,
    Large,
}

impl Class {
    /// The code points that a sender can tag its flows with: AF21, "low-latency data", and AF11,
    /// "high-throughput data".
    pub const fn dscp(self) -> u8 {
        match self {
            Self::Short => 18,
            Self::Large => 10,
        }
    }

    /// Lower-effort, CS1 and AF1x are large; any other tag is short. `None` if untagged.
    #[inline(always)]
    pub const fn of_dscp(dscp: u8) -> Option<Self> {
        match dscp {
            0 => None,
            1 | 8..=15 => Some(Self::Large),
            _ => Some(Self::Short),
        }
    }
}

impl Flags {
    #[inline(always)]
    pub const fn of_class(class: Class) -> Self {
        if matches!(class, Class::Large) { Self::LARGE } else { Self::NONE }
    }

    #[inline(always)]
    pub const fn class(self) -> Class {
        if self.has(Self::LARGE) { Class::Large } else { Class::Short }
    }
}

/// The bytes that an untagged flow has sent. A flow that takes the slot over starts from nothing.
#[derive(Default)]
#[repr(C)]
pub struct ByteCounter {
    flow: SharedU64,
    bytes: SharedU64,
}

impl ByteCounter {
    /// For a new connection, which may have the addresses and ports of an old one.
    #[inline(always)]
    pub fn restart(&self, flow: u32) {
        if self.flow.get() == flow as u64 {
            self.bytes.set(0);
        }
    }

    #[inline(always)]
    pub fn classify(&self, flow: u32, bytes: u64, large_after: u64) -> Class {
        let before = if self.flow.get() == flow as u64 { self.bytes.get() } else { 0 };
        if before > large_after {
            return Class::Large;
        }
        self.flow.set(flow as u64);
        self.bytes.set(before + bytes);
        Class::Short
    }
}
