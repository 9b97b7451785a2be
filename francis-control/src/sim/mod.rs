//! The discrete-event simulator. It drives the daemons' own [`Reactor`](crate::engine::Reactor)s
//! over the links of FRANCIS, appendix H.1. The same seed gives the same run.

#[cfg(test)]
pub(crate) mod cases;
mod model;
mod network;
pub mod pairwise;
mod queue;
mod scenario;

pub use self::model::Model;
pub use self::network::{Network, Stalled, Timeline};
pub use self::scenario::{Figures, LIMIT, Scenario, micros};
