//! One switch on real interfaces: it loads the data plane, runs the link engine, drives the
//! protocols of `francis-control`, and serves the control socket.
//!
//! This crate is the inside of the `francis` binary. Its items are not a stable interface.

pub mod api;
pub mod config;
pub mod daemon;
pub mod dataplane;
pub mod events;
pub mod interface;
mod lateness;
pub mod link_engine;
pub mod lock;
pub mod netns;
pub mod plugin;
pub mod remote;
pub mod rpc;
pub mod time;
