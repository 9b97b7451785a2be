//! The command line. Doc comments here are the `--help` text.

mod apps;
mod bench;
mod capture;
mod controller;
mod engine;
mod experiments;
mod faults;
mod given;
mod watching;

use std::ffi::OsString;
use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, Parser, Subcommand};
use francis_control::balancing::{Balancer, Balancing};
use francis_control::link::LinkOverrides;
use francis_control::units::{Buffer, Delay, Ecn, Loss, Mtu, Rate};
use francis_switch::config::check_tolerance;

use self::apps::AppOptions;
pub use self::bench::{BenchOptions, BenchPart};
pub use self::capture::CaptureOptions;
pub use self::controller::{ControllerOptions, DrainOptions, FlowsOptions, Place};
pub use self::engine::{AlgorithmOptions, ReactionOptions, SimOptions};
pub use self::experiments::{RunOptions, SoakOptions};
pub use self::faults::{LinkChange, LinkChoice, LinkCommand, NodeCommand};
pub use self::given::Given;
pub use self::watching::{DrawingOptions, MetricsOptions, UiOptions};
use crate::fct::options::{FctOptions, ReadingOptions};
use crate::lab::Lab;
use crate::update::UpdateOptions;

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
        /// How a switch chooses among equally short paths: ecmp, flowlet, hula, p4te or wecmp [default: p4te, or wecmp with F10]
        #[arg(long)]
        lb: Option<Balancer>,
        #[command(flatten)]
        options: Box<LabOptions>,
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
    /// Check hashed TCP transfers under random failures, flaps, kills and updates, in a lab of its own
    Soak(Box<SoakOptions>),
    /// Work with flow-size distributions; needs no root
    #[command(subcommand)]
    Workload(WorkloadCommand),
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
}

const TOPOLOGY_HELP: &str = "A file (our YAML, GML, GraphML, containerlab or P4 JSON), or fattreeK, \
    abfattreeK, fattree3-4, \
    leafspine[:LEAVESxSPINESxHOSTS], jellyfish[:SWITCHESxDEGREExHOSTS[:SEED]] or jupiter";

#[derive(Args, Clone)]
#[command(next_help_heading = "The lab")]
pub struct LabOptions {
    #[command(flatten)]
    pub given: Given,
    #[arg(help = TOPOLOGY_HELP, help_heading = "Arguments")]
    pub topology: String,
    /// The rate of every link, such as 10mbit, 1gbit or unlimited [default: 100mbit]
    #[arg(long)]
    pub rate: Option<Rate>,
    /// The rate of hosts' links [default: as --rate]
    #[arg(long, value_name = "RATE")]
    pub host_rate: Option<Rate>,
    /// The one-way delay of links between switches, such as 250us or 2ms [default: 0]
    #[arg(long)]
    pub delay: Option<Delay>,
    /// The share of frames that links between switches lose, such as 0.1% [default: 0]
    #[arg(long)]
    pub loss: Option<Loss>,
    /// Each port's queue, in full-size packets [default: 100]
    #[arg(long, value_name = "PACKETS")]
    pub buffer: Option<Buffer>,
    /// The queue depth above which ECN-capable packets are marked, or off [default: a quarter of the buffer]
    #[arg(long, value_name = "PACKETS")]
    pub ecn: Option<Ecn>,
    /// The largest IP packet, from 1280 to 3400 [default: 1500]
    #[arg(long, value_name = "BYTES")]
    pub mtu: Option<Mtu>,
    /// The hosts' TCP congestion control [default: this machine's]
    #[arg(long, value_name = "NAME")]
    pub cc: Option<String>,
    /// Make the hosts' TCP ask for ECN
    #[arg(long)]
    pub tcp_ecn: bool,
    /// How far a frame may be from its exact time; less costs more CPU [default: 200us]
    #[arg(long, value_name = "TIME", value_parser = tolerance)]
    pub tolerance: Option<Delay>,
    /// Keep idle cores polling while the lab is up. It costs power, and steadies timing in a virtual machine
    #[arg(long)]
    pub keep_awake: bool,
    /// Give each host its own copy of this folder or file, such as /run; can be repeated
    #[arg(long, value_name = "PATH")]
    pub private: Vec<PathBuf>,
    #[command(flatten)]
    pub tuning: Tuning,
    #[command(flatten)]
    pub reaction: ReactionOptions,
    #[command(flatten)]
    pub apps: AppOptions,
}

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Balancing and rate control")]
pub struct Tuning {
    /// P4TE's fake ACKs [default: on with p4te, off with the others]
    #[arg(long, value_name = "on|off", value_parser = on_or_off)]
    pub rate_control: Option<bool>,
    /// The round trip that the defaults below follow from [default: the lab's longest]
    #[arg(long, value_name = "TIME")]
    round_trip: Option<Delay>,
    /// The pause after which a flow may change path [default: a round trip and half a full queue]
    #[arg(long, value_name = "TIME")]
    flowlet_gap: Option<Delay>,
    /// The time between HULA's probes [default: two round trips, and 4ms at least]
    #[arg(long, value_name = "TIME")]
    probe_period: Option<Delay>,
    /// The width of P4TE's queue-depth ranges [default: a third of a round trip's packets, and 2 at least]
    #[arg(long, value_name = "PACKETS")]
    delta: Option<Buffer>,
    /// The least data between two fake ACKs of a flow [default: a round trip's]
    #[arg(long, value_name = "BYTES")]
    rate_window: Option<u32>,
    /// The size at which a flow with no DSCP becomes large [default: 100000]
    #[arg(long, value_name = "BYTES")]
    large_after: Option<u64>,
}

impl Tuning {
    pub fn of(self, lb: Balancer) -> Balancing {
        let Self {
            rate_control,
            round_trip,
            flowlet_gap,
            probe_period,
            delta,
            rate_window,
            large_after,
        } = self;
        Balancing {
            lb,
            rate_control,
            round_trip,
            flowlet_gap,
            probe_period,
            delta,
            rate_window,
            large_after,
        }
    }
}

impl LabOptions {
    /// The options of `francis up` with these arguments.
    pub fn from_words(words: &[&str]) -> Result<Self, clap::Error> {
        #[derive(Parser)]
        #[command(no_binary_name = true)]
        struct Words {
            #[command(flatten)]
            options: LabOptions,
        }
        Words::try_parse_from(words).map(|words| words.options)
    }

    pub fn fabric_links(&self) -> LinkOverrides {
        let Self { rate, delay, loss, buffer, ecn, mtu, .. } = *self;
        LinkOverrides { rate, delay, loss, buffer, ecn, mtu }
    }

    pub fn host_links(&self) -> LinkOverrides {
        LinkOverrides {
            rate: self.host_rate.or(self.rate),
            delay: None,
            loss: None,
            ..self.fabric_links()
        }
    }
}

fn tolerance(text: &str) -> Result<Delay, String> {
    let tolerance = Delay::from_str(text).map_err(|error| error.to_string())?;
    check_tolerance(tolerance).map(|()| tolerance)
}

pub fn on_or_off(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "on" => Ok(true),
        "off" => Ok(false),
        _ => Err(format!("give on or off, not {text:?}")),
    }
}

#[derive(Args)]
pub struct FlowOptions {
    /// The sending host
    pub src: String,
    /// The receiving host
    pub dst: String,
    /// A UDP flow with these ports
    #[arg(long, value_name = "SPORT:DPORT", value_parser = port_pair, conflicts_with = "tcp")]
    pub udp: Option<(u16, u16)>,
    /// A TCP flow with these ports
    #[arg(long, value_name = "SPORT:DPORT", value_parser = port_pair)]
    pub tcp: Option<(u16, u16)>,
    /// Over IPv6
    #[arg(short = '6')]
    pub ipv6: bool,
}

fn port_pair(text: &str) -> Result<(u16, u16), &'static str> {
    let pair = text.split_once(':').and_then(|(a, b)| Some((a.parse().ok()?, b.parse().ok()?)));
    pair.ok_or("give two ports from 0 to 65535, such as 40000:5201")
}

#[derive(Subcommand)]
pub enum TopoCommand {
    /// Check a topology, and describe or draw it
    Show {
        #[arg(help = TOPOLOGY_HELP)]
        topology: String,
        #[command(flatten)]
        files: DrawingOptions,
    },
}

#[derive(Subcommand)]
pub enum WorkloadCommand {
    /// Check a distribution, and say how it was read
    Show {
        /// websearch, datamining, or a CDF file
        workload: String,
        #[command(flatten)]
        reading: ReadingOptions,
    },
}

#[derive(Args)]
pub struct SwitchOptions {
    /// The switch's name, id and ports: see examples/switch.yaml
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
    /// Use interfaces that have an XDP program or carry the default route
    #[arg(long)]
    pub force: bool,
    /// Wait for interfaces that do not exist yet
    #[arg(long)]
    pub wait: bool,
    /// The directory that a lab keeps for this switch
    #[arg(long, hide = true)]
    pub in_lab: Option<PathBuf>,
    /// Greet no neighbour until the lab says so
    #[arg(long, hide = true)]
    pub await_begin: bool,
}
