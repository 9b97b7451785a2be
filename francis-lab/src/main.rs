//! `francis`: the one binary. It is the command line, each lab's supervisor, and each switch's daemon.

mod bench;
mod cli;
mod commands;
mod failure;
mod fct;
mod lab;
mod machine;
mod output;
mod results;
mod supervisor;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    // Children start from /proc/self/exe, and `top` would show them all as "exe".
    let _ = nix::sys::prctl::set_name(c"francis");
    tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).init();
    match commands::run(cli::Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => failure::report(&error),
    }
}
