//! Topologies and protocol logic. Nothing here does I/O, reads a clock or starts a thread:
//! events and the time go in; frames, table changes and the next deadline come out.
//!
//! Imports point down the order in `tests/layout/order.txt`, from `studies` to `config`.

// Loop-free alternates name this crate as a user's own reaction does.
extern crate francis_common as francis;

pub mod algorithms;
pub mod apps;
pub mod balancing;
pub mod config;
pub mod detection;
pub mod dionysus;
pub mod engine;
pub mod gateway;
pub mod queueing;
pub mod random;
pub mod sim;
pub mod studies;
pub mod topology;
pub mod workload;

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
