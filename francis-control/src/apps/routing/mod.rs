//! Routing (FRANCIS, section 5.3). Fast recovery is pushback, which moves traffic to the paths that
//! the tables already hold. Optimisation is Contra, which computes every route afresh.
//!
//! A new route replaces the old one as soon as it is known, unless the old one works and is better. It
//! leads to a neighbour that has its own new route already, so forwarding never stops and never loops.

mod fast_recovery;
mod incumbents;
mod lfa;
mod optimisation;
mod plugin;
pub mod policy;
mod reaction;
mod table;
#[cfg(test)]
mod tests;
mod utilisation;

pub use self::lfa::Exported as Lfa;
pub use self::plugin::{Create, PluginRouting};
pub use self::reaction::{PathPrefix, Routing};
pub use self::table::{Route, Table};
pub use self::utilisation::{PortLoad, UTILISATION_PERIOD, Utilisation};
use crate::engine::Job;

pub const JOB: Job = Job { id: 0, priority: 1 };
