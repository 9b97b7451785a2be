//! The list of commands. Doc comments here are the `--help` text.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Parser, Subcommand};
use francis_control::balancing::Balancer;

use super::algo::AlgorithmOptions;
use super::bench::BenchOptions;
use super::capture::CaptureOptions;
use super::controller::ControllerOptions;
use super::drain::DrainOptions;
use super::fct::FctOptions;
use super::flows::FlowsOptions;
use super::link::{LinkCommand, NodeCommand};
use super::metrics::MetricsOptions;
use super::new::NewCommand;
use super::options::LabOptions;
use super::path::FlowOptions;
use super::report::ReportOptions;
use super::run::RunOptions;
use super::sim::SimOptions;
use super::soak::SoakOptions;
use super::switch::SwitchOptions;
use super::topo::TopoCommand;
use super::ui::UiOptions;
use super::up::ClusterOptions;
use super::update::UpdateOptions;
use super::workload::WorkloadCommand;
use crate::experiment::batch::task;
use crate::lab::cluster::{enter, head, part};
use crate::lab::{Given, Lab};

/// A software switch in XDP, and a network testbed built from it
#[derive(Parser)]
#[command(
    name = "francis",
    version,
    max_term_width = 100,
    after_help = "\
Example:
  sudo francis up fattree4
  sudo francis exec h15 -- iperf3 -s -D
  sudo francis exec h0 -- iperf3 -c h15
  sudo francis down

Exit codes: 0 done, 1 failed, 2 bad input."
)]
pub struct Cli {
    /// The lab to work on; several can run side by side
    #[arg(
        long,
        global = true,
        env = "FRANCIS_LAB",
        default_value = "default",
        display_order = 100
    )]
    pub lab: Lab,
    /// Print one JSON object instead of text
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Build a lab, and return once it forwards
    #[command(after_help = "A link's own settings in a topology file win over these options.")]
    Up {
        /// How a switch chooses among equally short paths: ecmp, flowlet, hula, p4te, p4te-paper, wecmp, spray, drill, conga, or ./FOLDER for your own [default: p4te, or wecmp with F10]
        #[arg(long)]
        lb: Option<Balancer>,
        /// Do not return. The lab is removed when standard input closes, or when this command is killed
        #[arg(long)]
        foreground: bool,
        #[command(flatten)]
        options: Box<LabOptions>,
        #[command(flatten)]
        cluster: ClusterOptions,
    },
    /// Remove the lab, and end what `exec` started in it
    Down,
    /// List the labs and stand-alone switches of this machine
    List,
    /// Show the lab's switches, hosts and links
    Status,
    /// Run a command in a host or switch, or a shell if none is given
    Exec {
        node: String,
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Ping between all pairs of hosts, over IPv4 and IPv6; fails unless all answer
    Pingall {
        /// Only IPv4
        #[arg(short = '4', conflicts_with = "ipv6")]
        ipv4: bool,
        /// Only IPv6
        #[arg(short = '6')]
        ipv6: bool,
    },
    /// Show the nodes that a flow would cross now; with no ports, the path of a ping
    Path(FlowOptions),
    /// Break, mend or change a link
    #[command(subcommand)]
    Link(LinkCommand),
    /// Stop or start a switch
    #[command(subcommand)]
    Node(NodeCommand),
    /// Show counters, queues, drops by reason, and whether the machine kept up
    Stats {
        /// A host, a switch of the lab, or a stand-alone switch; by default, the whole lab
        node: Option<String>,
        /// Afterwards, count from zero again
        #[arg(long)]
        reset: bool,
    },
    /// Show what happened, in order of time, and the timeline of each reaction
    Events {
        /// A switch of the lab, or a stand-alone switch; by default, the whole lab
        switch: Option<String>,
    },
    /// Write the frames of a node's ports as pcapng, for tshark and Wireshark
    Capture(CaptureOptions),
    /// Print the Wireshark dissector for the frames between switches; needs no root
    Dissector,
    /// Serve a live page of the lab, on which a click fails or repairs a link
    Ui(UiOptions),
    /// Print or serve the counters in Prometheus's text format
    Metrics(MetricsOptions),
    /// Run a distributed algorithm on the lab's switches; with no name, list them
    Algo {
        #[command(flatten)]
        given: Given,
        name: Option<String>,
        #[command(flatten)]
        options: AlgorithmOptions,
    },
    /// Show the clock's tree, and each switch's bound and true error
    Clock {
        /// A switch of the lab, or a stand-alone switch; by default, the whole lab
        switch: Option<String>,
        /// Read all clocks this many times, and count the errors that are over their bounds
        #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
        samples: u32,
    },
    /// Show the multicast groups, their trees and header sizes
    Multicast {
        /// A switch of the lab, or a stand-alone switch; by default, the whole lab
        switch: Option<String>,
    },
    /// Move flows to new paths with no blackhole, loop or congestion
    Update(UpdateOptions),
    /// Move all traffic that passes through a switch to other paths, losing none
    Drain(DrainOptions),
    /// Put a drained switch back in service
    Undrain(DrainOptions),
    /// Show the flows that updates and F10's scheduler have placed
    Flows(FlowsOptions),
    /// Run F10's scheduler, and serve updates and drains; `up --controller` starts one
    Controller(ControllerOptions),
    /// Simulate a reaction to failures, at any scale; needs no root
    Sim(Box<SimOptions>),
    /// Work with topologies; needs no root
    #[command(subcommand)]
    Topo(TopoCommand),
    /// Measure flow completion times under several schemes, each in a lab of its own
    Fct(Box<FctOptions>),
    /// Run an experiment from a file: schemes, traffic, commands, and timed faults and updates
    Run(RunOptions),
    /// Draw the report of stored results again, or compare several; needs no root
    Report(ReportOptions),
    /// Check hashed TCP transfers under random failures, flaps, kills and updates, in a lab of its own
    Soak(Box<SoakOptions>),
    /// Work with flow-size distributions; needs no root
    #[command(subcommand)]
    Workload(WorkloadCommand),
    /// Make the folder of a balancer or a reaction of your own; needs no root
    #[command(subcommand)]
    New(NewCommand),
    /// Run one switch on existing interfaces, as on a lab server
    Switch(SwitchOptions),
    /// Say what this machine lacks, and how to mend it
    Doctor,
    /// Measure speed, link accuracy, start-up and recovery, each beside its baseline
    Bench(BenchOptions),
    /// Print the script that makes a shell complete these commands; needs no root
    Completions { shell: clap_complete::Shell },
    #[command(hide = true)]
    Supervise,
    #[command(hide = true)]
    LinkEngine,
    #[command(hide = true, name = crate::plugin::LINK_COMMAND)]
    LinkPlugin,
    #[command(hide = true, name = task::JOB_COMMAND)]
    SlurmJob { stem: PathBuf, index: usize },
    #[command(hide = true, name = task::TASK_COMMAND)]
    SlurmTask,
    #[command(hide = true, name = head::COMMAND)]
    SuperviseParts,
    #[command(hide = true, name = part::COMMAND)]
    SlurmPart,
    #[command(hide = true, name = enter::COMMAND)]
    SlurmEnter {
        pid: u32,
        #[arg(last = true)]
        words: Vec<OsString>,
    },
}
