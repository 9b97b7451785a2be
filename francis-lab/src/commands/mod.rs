//! One module for each command.

mod algo;
mod bench;
mod capture;
mod cli;
mod clock;
mod completions;
mod controller;
mod doctor;
mod down;
mod drain;
mod events;
mod exec;
mod fct;
mod flows;
pub mod link;
mod list;
mod metrics;
mod multicast;
pub mod options;
mod output;
mod path;
mod pingall;
mod run;
pub mod script_parser;
mod sim;
mod soak;
mod stats;
mod status;
mod switch;
#[cfg(test)]
mod tests;
mod topo;
mod ui;
mod up;
mod update;
mod workload;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use francis_control::catalogue::Catalogue;
use serde_json::json;

use self::cli::{Cli, Command};
use self::output::Output;
use self::topo::TopoCommand;
use self::workload::WorkloadCommand;
use crate::lab::supervisor;
use crate::machine::require_root;
use crate::{failure, progress};

fn run(Cli { lab, json, command }: Cli, catalogue: Catalogue) -> Result<()> {
    let output = Output { json };
    // The others need no root, or check their input before they ask for it.
    if !matches!(
        command,
        Command::Topo(_)
            | Command::Doctor
            | Command::Completions { .. }
            | Command::Algo { .. }
            | Command::Sim(_)
            | Command::Update(_)
            | Command::Up { .. }
            | Command::Fct(_)
            | Command::Run(_)
            | Command::Soak(_)
            | Command::Dissector
            | Command::Workload(_)
            | Command::Switch(_)
    ) {
        require_root()?;
    }
    match command {
        Command::Up { lb, options } => up::run(&lab, &options.config(), lb, output),
        Command::Fct(options) => fct::run(&options, output),
        Command::Run(options) => run::run(&options, output),
        Command::Soak(options) => soak::run(&options, output),
        Command::Capture(options) => capture::run(&lab, &options, output),
        Command::Dissector => {
            output.emit(&json!({ "lua": capture::DISSECTOR }), |_| capture::DISSECTOR.to_owned())
        }
        Command::Workload(WorkloadCommand::Show { workload, reading }) => {
            workload::show(&workload, &reading, output)
        }
        Command::Down => down::run(&lab, output),
        Command::List => list::run(output),
        Command::Status => status::run(&lab, output),
        Command::Exec { node, command } => exec::run(&lab, &node, &command),
        Command::Pingall { ipv4, ipv6 } => pingall::run(&lab, [!ipv6, !ipv4], output),
        Command::Path(flow) => path::run(&lab, flow, output),
        Command::Link(command) => link::link(&lab, &command, output),
        Command::Node(command) => link::node(&lab, &command, output),
        Command::Stats { node, reset } => stats::run(&lab, node.as_deref(), reset, output),
        Command::Events { switch } => events::run(&lab, switch.as_deref(), output),
        Command::Topo(TopoCommand::Show { topology, files }) => {
            topo::show(&topology, &files, output)
        }
        Command::Switch(options) => switch::run(&options, catalogue),
        Command::Algo { name: None, .. } => algo::list(&catalogue, output),
        Command::Algo { name: Some(name), options, given } => {
            algo::run(&lab, &catalogue, &name, options.into(), &given, output)
        }
        Command::Clock { switch, samples } => clock::run(&lab, switch.as_deref(), samples, output),
        Command::Multicast { switch } => multicast::run(&lab, switch.as_deref(), output),
        Command::Sim(options) => sim::run_command(&options, &catalogue, output),
        Command::Update(options) => update::run(&lab, &options, output),
        Command::Drain(options) => drain::run(&lab, &options, true, output),
        Command::Undrain(options) => drain::run(&lab, &options, false, output),
        Command::Flows(options) => flows::run(&lab, &options, output),
        Command::Controller(options) => controller::run_command(&lab, &options),
        Command::Ui(options) => ui::run(&lab, &options, output),
        Command::Metrics(options) => metrics::run(&lab, options, output),
        Command::Completions { shell } => completions::run(shell, output),
        Command::Doctor => doctor::run(output),
        Command::Bench(options) => bench::run(&options, output),
        Command::Supervise => supervisor::run(&lab, |line| writeln!(io::stdout(), "{line}")),
    }
}

/// Runs the command line. A lab starts this same program again for each switch, so call it first
/// thing, and always with the same algorithms.
pub fn main(algorithms: Catalogue) -> ExitCode {
    // Children start from /proc/self/exe, and `top` would show them all as "exe".
    let _ = nix::sys::prctl::set_name(c"francis");
    tracing_subscriber::fmt().with_writer(io::stderr).with_target(false).init();
    let _ = progress::CALLBACK.set(|line| drop(writeln!(io::stderr(), "{line}")));
    let Err(error) = run(Cli::parse(), algorithms) else { return ExitCode::SUCCESS };
    progress::report(format!("francis: {error:#}"));
    ExitCode::from(if failure::is_bad_input(&error) { 2 } else { 1 })
}
