//! Experiments: their files, their traffic, and their results.

pub mod arrivals;
mod campaign;
pub mod fct;
mod fit;
mod generator;
pub mod layout;
pub mod results;
pub mod script;
mod settings;
pub mod span;
mod trial;
pub mod udp;

pub use self::campaign::{Campaign, RunSpec, has_repeats, plan_with_cc};

pub use self::generator::{ENDLESS, FlowOutcome, Schedule};
pub use self::layout::Layout;
pub use self::span::Span;
pub use self::trial::{FlowResults, Trial};
