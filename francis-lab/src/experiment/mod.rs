//! Experiments: their files, their traffic, and their results.

pub mod arrivals;
pub mod batch;
mod campaign;
mod clock;
mod conduct;
pub mod fct;
pub mod fit;
mod generator;
pub mod layout;
pub mod monitor;
pub mod results;
mod sampling;
mod schedule;
pub mod script;
mod settings;
pub mod size;
pub mod span;
mod timing;
mod trial;
pub mod udp;

pub use self::campaign::{
    Campaign, Experiment, PlannedRun, RunSpec, has_repeats, plan_with_cc, read_results,
};
pub use self::clock::Clock;
pub use self::conduct::{Destination, Prepared};
pub use self::layout::{ENDLESS, Layout};
pub use self::schedule::{Draw, Schedule};
pub use self::span::Span;
pub use self::timing::Timing;
pub use self::trial::{FlowResults, Trial};
