//! One module for each command.

mod algo;
pub mod clock;
mod completions;
pub mod doctor;
mod down;
mod drain;
pub mod events;
mod exec;
pub mod fault;
mod flows;
mod list;
pub mod multicast;
pub mod path;
mod pingall;
pub mod stats;
pub mod status;
pub mod switch;
mod topo;
mod up;
pub mod workload;

use anyhow::Result;
use francis_control::catalogue::Catalogue;
use serde_json::json;

use crate::cli::{Cli, Command, TopoCommand, WorkloadCommand};
use crate::machine::require_root;
use crate::output::Output;
use crate::{bench, capture, controller, fct, metrics, script, sim, soak, supervisor, ui, update};

pub fn run(Cli { lab, json, command }: Cli, catalogue: Catalogue) -> Result<()> {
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
        Command::Up { lb, options } => up::run(&lab, &options, lb, output),
        Command::Fct(options) => fct::run(&options, output),
        Command::Run(options) => script::run(&options, output),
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
        Command::Path(flow) => path::run(&lab, &flow, output),
        Command::Link(command) => fault::link(&lab, &command, output),
        Command::Node(command) => fault::node(&lab, &command, output),
        Command::Stats { node, reset } => stats::run(&lab, node.as_deref(), reset, output),
        Command::Events { switch } => events::run(&lab, switch.as_deref(), output),
        Command::Topo(TopoCommand::Show { topology, files }) => {
            topo::show(&topology, &files, output)
        }
        Command::Switch(options) => switch::run(&options, catalogue),
        Command::Algo { name: None, .. } => algo::list(&catalogue, output),
        Command::Algo { name: Some(name), options, given } => {
            crate::warnings::print(crate::warnings::commands::of_algorithm(&name, &given));
            algo::run(&lab, &catalogue, &name, options.into(), output)
        }
        Command::Clock { switch, samples } => clock::run(&lab, switch.as_deref(), samples, output),
        Command::Multicast { switch } => multicast::run(&lab, switch.as_deref(), output),
        Command::Sim(options) => sim::run(&options, &catalogue, output),
        Command::Update(options) => update::run(&lab, &options, output),
        Command::Drain(options) => drain::run(&lab, &options, true, output),
        Command::Undrain(options) => drain::run(&lab, &options, false, output),
        Command::Flows(options) => flows::run(&lab, &options, output),
        Command::Controller(options) => controller::run(&lab, &options),
        Command::Ui(options) => ui::run(&lab, &options, output),
        Command::Metrics(options) => metrics::run(&lab, options, output),
        Command::Completions { shell } => completions::run(shell, output),
        Command::Doctor => doctor::run(output),
        Command::Bench(options) => bench::run(&options, output),
        Command::Supervise => supervisor::run(&lab),
    }
}
