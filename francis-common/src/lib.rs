//! What the XDP program and the daemon must agree on: wire formats, map layouts, drop reasons,
//! and the per-packet decisions, which are pure so that unit tests run the kernel's own code.

#![cfg_attr(not(test), no_std)]

// The schemes name this crate as a user's own file does.
extern crate self as francis;

pub mod balance;
pub mod balancer;
pub mod capture_header;
pub mod clock;
pub mod counters;
pub mod detour;
pub mod drop;
pub mod ethernet;
pub mod fabric;
pub mod flowlet;
mod id;
pub mod ip;
pub mod link_engine;
pub mod maps;
pub mod metadata;
pub mod multicast;
pub mod oscillator;
pub mod p4te;
mod port_set;
pub mod probe;
pub mod queued;
pub mod reaction;
pub mod schemes;
pub mod shared;
pub mod steering;
pub mod tcp;

pub use id::{Mac, Port, SwitchId};

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
