//! Which packets earn a fake ACK (section 4.3.1).
//!
//! The sender's switch flags one packet in each rate-control window. Any switch on its path may
//! answer it with a decrease, and clears the flag. Only the last may answer with an increase, and
//! only if every port was green. So a window never has two fake ACKs, and a quiet first hop cannot
//! outvote a congested last one. [`judge_as_paper`] has the paper's own, simpler rule.

use super::meter::Colour;
use crate::fabric::Flags;

/// What one switch knows as it forwards a packet.
#[derive(Clone, Copy)]
pub struct Hop {
    /// The packet's class is within its safe rate on the port where it arrived.
    pub is_safe: bool,
    pub colour: Colour,
    /// The queue is in its deepest range.
    pub is_contended: bool,
    pub is_last: bool,
}

/// The packet's flags from here on. If they include one of [`Flags::FAKE_ACK`], this switch must
/// send that fake ACK, and the packet itself goes on without it.
#[inline(always)]
pub fn judge(flags: Flags, hop: Hop) -> Flags {
    let answered = flags.without(Flags::ELIGIBLE).without(Flags::ALL_GREEN);
    if !flags.has(Flags::ELIGIBLE) {
        flags
    } else if hop.colour == Colour::Red && hop.is_contended && !hop.is_safe {
        answered.with(Flags::DECREASE)
    } else if hop.colour != Colour::Green {
        flags.without(Flags::ALL_GREEN)
    } else if hop.is_last && flags.has(Flags::ALL_GREEN) {
        answered.with(Flags::INCREASE)
    } else {
        flags
    }
}

/// Like [`judge`]. Any switch answers a class that is above its safe rate, by the port's colour alone.
#[inline(always)]
pub fn judge_as_paper(flags: Flags, hop: Hop) -> Flags {
    if !flags.has(Flags::ELIGIBLE) || hop.is_safe {
        return flags;
    }
    match hop.colour {
        Colour::Red => flags.without(Flags::ELIGIBLE).with(Flags::DECREASE),
        Colour::Green => flags.without(Flags::ELIGIBLE).with(Flags::INCREASE),
        Colour::Yellow => flags,
    }
}
