//! One module for each command, with its options and its output. Only this layer uses clap or prints.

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
mod export;
mod fct;
mod flows;
mod link;
mod list;
mod metrics;
mod multicast;
mod new;
pub mod options;
mod output;
mod path;
mod pingall;
mod report;
mod run;
pub mod script_parser;
mod sim;
mod slurm;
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
use francis_control::engine::catalogue::Catalogue;
use serde_json::json;

use self::cli::{Cli, Command};
use self::output::Output;
use self::topo::TopoCommand;
use self::workload::WorkloadCommand;
use crate::failure::refuse;
use crate::lab::cluster::{enter, head, part};
use crate::lab::{Lab, supervisor};
use crate::machine::require_root;
use crate::{failure, progress};

/// Refuses a command that this user cannot run, or that this machine is the wrong place for.
fn check_access(lab: &Lab, command: &Command) -> Result<()> {
    use Command::*;
    match command {
        Topo(_) | Doctor | Completions { .. } | Dissector | Workload(_) | Sim(_) | Report(_) => {
            Ok(())
        }
        New(_) | LinkPlugin | SlurmJob { .. } | SlurmPart | SlurmEnter { .. } | SuperviseParts => {
            Ok(())
        }
        // These check their input before they ask for root.
        Fct(_) | Run(_) | Soak(_) | Switch(_) | Algo { name: None, .. } => Ok(()),
        List if Lab::all().iter().any(Lab::is_spread) => Ok(()),
        Bench(_) | List | Supervise | LinkEngine | SlurmTask => require_root(),
        // The submitting machine has a part do these.
        Exec { .. } | Capture(_) | Pingall { .. } if lab.is_part() => Ok(()),
        _ if lab.is_part() => {
            refuse!(
                "this node has only a part of the lab (run this on the machine that submitted it)"
            )
        }
        Algo { .. } | Update(_) | Up { .. } => Ok(()),
        _ => lab.require_access(),
    }
}

fn run(Cli { lab, json, command }: Cli, catalogue: Catalogue) -> Result<()> {
    use Command::*;
    check_access(&lab, &command)?;
    let (output, write) = (Output { json }, |line: &str| writeln!(io::stdout(), "{line}"));
    match command {
        Up { lb, foreground, options, cluster } => {
            up::run(&lab, &options.config(), lb, foreground, cluster, output)
        }
        Fct(options) => fct::run(&options, output),
        Run(options) => run::run(&options, output),
        Report(options) => report::run(&options, output),
        Soak(options) => soak::run(&options, output),
        Capture(options) => capture::run(&lab, &options, output),
        Dissector => {
            output.emit(&json!({ "lua": capture::DISSECTOR }), |_| capture::DISSECTOR.to_owned())
        }
        Workload(WorkloadCommand::Show { workload, reading }) => {
            workload::show(&workload, &reading, output)
        }
        Down => down::run(&lab, output),
        List => list::run(output),
        Status => status::run(&lab, output),
        Exec { node, command } => exec::run(&lab, &node, &command),
        Pingall { ipv4, ipv6 } => pingall::run(&lab, [!ipv6, !ipv4], output),
        Path(flow) => path::run(&lab, flow, output),
        Link(command) => link::link(&lab, &command, output),
        Node(command) => link::node(&lab, &command, output),
        Stats { node, reset } => stats::run(&lab, node.as_deref(), reset, output),
        Events { switch } => events::run(&lab, switch.as_deref(), output),
        Topo(TopoCommand::Show { topology, files }) => topo::show(&topology, &files, output),
        Topo(TopoCommand::Export(options)) => export::run(&options, output),
        Switch(options) => switch::run(&options, catalogue),
        Algo { name: None, .. } => algo::list(&catalogue, output),
        Algo { name: Some(name), options, given } => {
            algo::run(&lab, &catalogue, &name, options.into(), &given, output)
        }
        Clock { switch, samples } => clock::run(&lab, switch.as_deref(), samples, output),
        Multicast { switch } => multicast::run(&lab, switch.as_deref(), output),
        Sim(options) => sim::run(&options, &catalogue, output),
        Update(options) => update::run(&lab, &options, output),
        Drain(options) => drain::run(&lab, &options, true, output),
        Undrain(options) => drain::run(&lab, &options, false, output),
        Flows(options) => flows::run(&lab, &options, output),
        Controller(options) => controller::run(&lab, &options),
        Ui(options) => ui::run(&lab, &options, output),
        Metrics(options) => metrics::run(&lab, options, output),
        Completions { shell } => completions::run(shell, output),
        New(command) => new::run(&command, output),
        LinkPlugin => crate::plugin::link_here(),
        SlurmJob { stem, index } => crate::experiment::batch::task::launch(&stem, index),
        SlurmTask => slurm::run_task(),
        Doctor => doctor::run(output),
        Bench(options) => bench::run(&options, output),
        LinkEngine => crate::lab::link_engine::run(&lab),
        Supervise => supervisor::run(&lab, write),
        SuperviseParts => head::run(&lab, write),
        SlurmPart => part::run(&lab, write),
        SlurmEnter { pid, words } => std::process::exit(enter::run(&lab, pid, &words)?),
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
