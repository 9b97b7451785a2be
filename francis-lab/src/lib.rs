//! The whole `francis` program as a library, so that you can add an [`Algorithm`] of your own to it.
//! Your program then has every command, and its switches and simulator know the algorithm by name.
//! See `docs/algorithms.md`, and `examples/colouring.rs` in this crate.

mod answers;
mod bench;
mod capture;
mod cli;
mod commands;
mod controller;
mod drawing;
mod experiment;
mod failure;
mod fct;
mod folder;
mod http;
mod lab;
mod machine;
mod metrics;
mod output;
mod overwrite;
mod results;
mod script;
mod sim;
mod soak;
mod supervisor;
mod ui;
mod update;
mod warnings;

use std::process::ExitCode;

use clap::Parser;
pub use francis_common::{Port, SwitchId};
pub use francis_control::algorithms::catalogue;
pub use francis_control::catalogue::{Answer, Catalogue, Setup};
pub use francis_control::engine::{
    Algorithm, Neighbour, Place, Ports, Round, Status, Tree, Weight,
};

/// Runs the command line. A lab starts this same program again for each switch, so call it first
/// thing, and always with the same algorithms.
pub fn main(algorithms: Catalogue) -> ExitCode {
    // Children start from /proc/self/exe, and `top` would show them all as "exe".
    let _ = nix::sys::prctl::set_name(c"francis");
    tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).init();
    match commands::run(cli::Cli::parse(), algorithms) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => failure::report(&error),
    }
}
