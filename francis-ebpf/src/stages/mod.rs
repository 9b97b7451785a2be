//! The five stages of the pipeline. No stage imports another: `lib.rs` joins them.

pub mod balance;
pub mod liveness;
pub mod parse;
pub mod port;
pub mod route;
