//! Topologies and protocol logic. Nothing here does I/O, reads a clock or starts a thread:
//! events and the time go in; frames, table changes and the next deadline come out.

pub mod admission;
pub mod algorithms;
pub mod balancing;
pub mod catalogue;
pub mod clock;
pub mod detection;
pub mod dionysus;
pub mod engine;
pub mod f10;
pub mod gateway;
pub mod hula;
pub mod input;
pub mod link;
pub mod membership;
pub mod multicast;
pub mod p4te;
pub mod policy;
pub mod recovery;
pub mod routing;
pub mod sim;
pub mod studies;
pub mod suite;
pub mod topology;
pub mod units;
pub mod workload;

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
