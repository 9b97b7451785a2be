//! P4TE's per-packet decisions. The paper is "P4TE: PISA Switch Based Traffic Engineering in
//! Fat-Tree Data Center Networks", and `docs/departures.md` lists where `p4te` and `p4te-paper` depart
//! from it.

pub mod class;
pub mod meter;
pub mod monitor;
pub mod rate_control;
pub mod selection;
pub mod sender;

use crate::shared::SharedU64;

/// Which set of rules a switch follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rules {
    /// `p4te`: the paper's design, with the changes that fast links and Linux senders call for.
    Adapted,
    /// `p4te-paper`: the paper's own rules, wherever Linux allows.
    Paper,
}

impl Rules {
    #[inline(always)]
    pub fn of(setting: &SharedU64) -> Self {
        if setting.get() == Self::Paper as u64 { Self::Paper } else { Self::Adapted }
    }
}
