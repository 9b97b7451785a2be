//! What the XDP program and the daemon must agree on: wire formats, map layouts, drop reasons,
//! and the per-packet decisions, which are pure so that unit tests run the kernel's own code.

#![cfg_attr(not(test), no_std)]

mod id;

pub use id::{Mac, Port, SwitchId};
