//! Links and packets for the tests.

use crate::config::input::Document;
use crate::config::link::LinkSettings;
use crate::queueing::{Departure, Discipline, Packet};

pub const MS: u64 = 1_000_000;
pub const FULL: u32 = 1514;
/// The time that a full-size frame takes at 10 Mbit/s.
pub const FRAME_TIME: u64 = 1_211_200;
pub const EF: u8 = 46;

/// A link of 10 Mbit/s, with these lines of YAML.
pub fn link(settings: &str) -> LinkSettings {
    let text = format!("rate: 10mbit\n{settings}");
    Document::decode("link", text.as_bytes()).unwrap().parse().unwrap()
}

pub fn queue<T>(settings: &str) -> Discipline<T> {
    Discipline::new(&link(settings), 1)
}

/// A full-size packet that is not ECN-capable.
pub fn packet<T>(item: T, dscp: u8) -> Packet<T> {
    Packet { item, bytes: FULL, dscp, is_ect: false }
}

/// Everything that waits, from a queue that must drop nothing.
pub fn departures<T>(queue: &mut Discipline<T>, now: u64) -> Vec<Departure<T>> {
    std::iter::from_fn(|| queue.dequeue(now, |_| panic!("a packet was dropped"))).collect()
}
