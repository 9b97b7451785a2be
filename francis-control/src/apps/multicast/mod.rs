//! Source-routed multicast's reaction (FRANCIS, section 5.2 and appendix F). A *channel* is a group
//! and one switch that sends to it, and that switch alone holds the channel's tree.
//!
//! Two passes of the flooding tree find the channels that are stale. Fast recovery then gives
//! each a tree, and optimisation a better one. A reaction can be cut short at any point, so what has
//! changed stays marked until every switch is sure to have heard of it.

mod collect;
mod fast_recovery;
mod optimisation;
mod reaction;
mod rules;
#[cfg(test)]
mod tests;

pub(crate) use self::optimisation::schedule;
pub use self::reaction::{Multicast, Output};
pub use self::rules::{Delivery, Rules, Settings, Stage};
use self::rules::{StaleSet, rule_count};
