//! F10's local rerouting (section 5.1): where a packet goes when its route has no live port.
//!
//! A *failure group* is the index of one of the switches just under the roots, in the destination's
//! subtree. Each root reaches the destination through exactly one of them, so a failure anywhere on
//! the way down spoils a set of groups. The packet carries that set, and climbs only toward others.
//! It turns down again only where the set grows, so it cannot loop.

use crate::balance::PortSet;
use crate::fabric::Tag;
use crate::shared::opaque;

/// The number of failure groups that fit in a tag.
pub const MAX_GROUPS: usize = 14;

/// What one switch knows of the ways to one destination. It does not change with failures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Detours<const GROUPS: usize = MAX_GROUPS> {
    /// The child that leads to the destination, or else the parents.
    pub shortest: PortSet,
    pub children: PortSet,
    /// The groups that are lost with that child; none if the destination is not below.
    pub loses: u64,
    /// For each group, the neighbours that can climb to it.
    pub by_group: [PortSet; GROUPS],
}

impl<const GROUPS: usize> Detours<GROUPS> {
    /// The ports that may carry a packet which knows of the groups `failed`, and the groups that it
    /// knows of when it leaves. With no ports, it is dropped. `arrival` is the port that it
    /// came by, if any.
    #[inline(always)]
    pub fn choose(&self, failed: u64, arrival: PortSet, live: PortSet) -> (PortSet, u64) {
        let failed_after = failed | self.loses;
        let useful = self.useful(failed_after);
        let onward = self.shortest.and(live).without(arrival);
        let onward = if self.loses == 0 { onward.and(useful) } else { onward };
        if !onward.is_empty() {
            return (onward, failed);
        }
        let may_descend = if self.loses == 0 {
            !self.shortest.and(arrival).is_empty()
        } else {
            failed_after != failed
        };
        if !may_descend {
            return (PortSet(0), failed);
        }
        // A useful child is Scheme 1. Any other passes the packet further down, which is Scheme 2.
        let children = self.children.and(live).without(self.shortest);
        (children.preferring(useful), failed_after)
    }

    /// In arithmetic alone: each branch would double the verifier's work.
    #[inline(always)]
    fn useful(&self, failed: u64) -> PortSet {
        let mut ports = 0;
        for (group, reaching) in self.by_group.iter().enumerate() {
            ports |= reaching.0 & opaque(failed >> group & 1).wrapping_sub(1);
        }
        PortSet(ports)
    }
}

impl Tag {
    const DETOUR: u16 = 1 << MAX_GROUPS;

    #[inline(always)]
    pub const fn of_detour(failed: u64) -> Self {
        Self(Self::DETOUR | failed as u16 & (Self::DETOUR - 1))
    }

    /// This tag if it is a detour's tag or a label, and otherwise tag 0.
    #[inline(always)]
    pub const fn diversion(self) -> Self {
        Self(self.0 & ((self.0 | self.0 >> 1) >> MAX_GROUPS & 1).wrapping_neg())
    }

    /// The failure groups in a detour's tag. Tag 0 has none.
    #[inline(always)]
    pub const fn failure_groups(self) -> u64 {
        (self.0 & (Self::DETOUR - 1)) as u64
    }
}
