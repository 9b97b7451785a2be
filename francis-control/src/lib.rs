//! Topologies and protocol logic. Nothing here does I/O, reads a clock or starts a thread:
//! events and the time go in; frames, table changes and the next deadline come out.

pub mod discovery;
pub mod gateway;
pub mod input;
pub mod link;
pub mod topology;
pub mod units;
pub mod workload;
