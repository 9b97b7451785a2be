//! Clock synchronisation (FRANCIS, section 5.1). `reaction` maintains a tree for the
//! sync frames to follow. `discipline` sends them down it, and corrects a clock by them.

mod discipline;
mod reaction;
#[cfg(test)]
mod tests;

pub use self::discipline::{Discipline, Output, Reading, Settings, Sync, Timestamps};
pub use self::reaction::{ClockTree, JOB, Orientation};
