//! P4TE's per-packet decisions. The paper is "P4TE: PISA Switch Based Traffic Engineering in
//! Fat-Tree Data Center Networks", and `docs/p4te.md` lists where this departs from it.

pub mod class;
pub mod meter;
pub mod monitor;
pub mod rate_control;
pub mod selection;
pub mod sender;
