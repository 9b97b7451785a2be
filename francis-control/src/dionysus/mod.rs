//! Consistent network updates: "Dynamic Scheduling of Network Updates" (Dionysus), and its baselines.
//!
//! A [`Scheduler`] takes a [`Network`], an [`Update`] and the rules that are [`Installed`], and
//! yields [`Operation`]s as earlier ones finish. Switches are indices into the topology's switches,
//! flows are indices into the update's flows, and rates are in bit/s.
//!
//! Every scheduler changes a flow in the same way (`run`): put the rules that its next rates need,
//! steer, drain, remove. They differ in when a flow moves and how far (`dynamic`, `swan`).

mod dot;
mod dynamic;
mod file;
mod flow_state;
mod graph;
mod initial_state;
mod layout;
mod network;
mod outcome;
mod partial;
mod refusal;
mod residual;
mod rules;
mod run;
mod scheduler;
mod simulator;
mod swan;
#[cfg(test)]
mod tests;
mod update;
mod wcmp;

pub use file::{Match, Resolved, Split, UpdateFile};
pub use graph::Graph;
pub use network::{Link, Network, Share};
pub use outcome::{Outcome, Record};
pub use refusal::{Refusal, rate_name};
pub use rules::{Change, Hops, Installed, Label, Operation, RuleKey, Steering};
pub use run::OpId;
pub use scheduler::{Kind, Options, Scheduler, set_up};
pub use simulator::{Pace, Timing, simulate};
pub use update::{Flow, Goal, Mode, Update};
