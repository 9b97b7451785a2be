//! The papers' evaluations in the simulator, and the baselines that exist only as models.

pub mod bitmaps;
pub mod clock;
pub mod combined;
pub mod dionysus;
pub mod f10;
pub mod multicast;
pub mod plugin;
pub mod routing;
