//! Measures every published figure, with its baselines in the same run.

mod baseline;
pub mod capacity;
pub mod detection;
pub mod fct;
pub mod forwarding;
mod frr;
pub mod idle;
pub mod multicast;
pub mod plugin;
pub mod rebalancing;
pub mod recovery;
pub mod shaping;
pub mod startup;
pub mod testbed;
mod traffic;

pub use self::baseline::{Chain, HOPS, Offloads};
pub use self::testbed::{BenchLab, Settings, Testbed};
pub use self::traffic::HostPair;
