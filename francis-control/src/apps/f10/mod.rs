//! F10 ("A Fault-Tolerant Engineered Network"): the tables of local rerouting,
//! pushback, and load balancing. The per-packet decision is in `francis_common::detour`.

mod blocks;
mod congestion;
mod neighbours;
mod reaction;
pub mod scheduler;
#[cfg(test)]
mod tests;

pub use self::congestion::{Load, Weights};
pub use self::neighbours::Neighbours;
pub use self::reaction::Pushback;
