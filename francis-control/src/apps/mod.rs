//! The applications that run on the engine. `suite` joins them into what one switch runs.
//!
//! In each application, `reaction.rs` implements [`Application`](crate::engine::Application). Its
//! two phases are in `fast_recovery.rs` and `optimisation.rs`, if they need a file of their own.

pub mod admission;
pub mod clock;
pub mod f10;
pub mod multicast;
pub mod recovery;
pub mod routing;
pub mod suite;
