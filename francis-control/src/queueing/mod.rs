//! What happens to packets on a link: the queue at a port, and jitter on the wire.
//!
//! The caller keeps the link's clock. All times are in nanoseconds.

mod codel;
mod discipline;
mod drr;
mod fifo;
mod jitter;
mod packet;
mod red;
#[cfg(test)]
mod tests;

pub use self::discipline::Discipline;
pub use self::jitter::Jitter;
pub use self::packet::{Departure, Dropped, Packet};
pub use crate::config::queue::{MAX_CLASSES, Queue};
