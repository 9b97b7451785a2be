//! The options of a lab, which `up`, `fct`, `run` and `soak` share.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::Context;
use clap::{Args, FromArgMatches, ValueEnum};
use francis_common::steering::MAX_RULES;
use francis_control::apps::recovery::Scheme;
use francis_control::apps::routing::policy::Policy;
use francis_control::apps::suite::{Budgets, ClockApp, MulticastApp};
use francis_control::balancing::{Balancer, Balancing};
use francis_control::config::input::decode_text;
use francis_control::config::link::{LinkOverrides, Queue};
use francis_control::config::plugin::parameter;
use francis_control::config::units::{Buffer, Delay, Ecn, Loss, Memory, Mtu, Rate};
use francis_control::detection::Detection;
use francis_control::engine::Synchronizer;
use francis_switch::config::{DEFAULT_RULE_MEMORY, check_tolerance};

use crate::lab::config::{DilationChoice, on_or_off};
use crate::lab::{Given, LabConfig, source};

pub const TOPOLOGY_HELP: &str = "A file (our YAML, GML, GraphML, containerlab, P4 JSON or ns-3 text), or fattreeK, \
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
    /// The discipline of every switch port: fifo, priority, drr, red or codel, with any parameters as in codel:target=2ms,interval=50ms [default: fifo]
    #[arg(long, value_name = "DISCIPLINE")]
    pub queue: Option<Queue>,
    /// The standard deviation of the delay of links between switches, such as 500us [default: 0]
    #[arg(long, value_name = "TIME")]
    pub jitter: Option<Delay>,
    /// Let jitter change the order of frames [default: off]
    #[arg(long, value_name = "on|off", value_parser = on_or_off, num_args = 0..=1, default_missing_value = "on")]
    pub reorder: Option<bool>,
    /// The seed of the links' jitter, and of red's choices [default: 0]
    #[arg(long, value_name = "NUMBER")]
    pub link_seed: Option<u64>,
    /// The largest IP packet, from 1280 to 3400 [default: 1500]
    #[arg(long, value_name = "BYTES")]
    pub mtu: Option<Mtu>,
    /// The hosts' TCP congestion control [default: this machine's]
    #[arg(long, value_name = "NAME")]
    pub cc: Option<String>,
    /// Make the hosts' TCP ask for ECN
    #[arg(long)]
    pub tcp_ecn: bool,
    /// The hosts' shortest TCP retransmission timeout, such as 5ms [default: 200ms]
    #[arg(long, value_name = "TIME")]
    pub rto_min: Option<Delay>,
    /// Run the network this many times slower than real time, so that it can have data-centre rates. Settings and results stay in the network's own time [default: 1]
    #[arg(long, value_name = "N|auto")]
    pub dilate: Option<DilationChoice>,
    /// How far a frame may be from its exact time, by the wall clock; less costs more CPU [default: 200us]
    #[arg(long, value_name = "TIME", value_parser = tolerance)]
    pub tolerance: Option<Delay>,
    /// Keep idle cores polling while the lab is up. It costs power, and steadies timing in a virtual machine [default: on in fct and run, otherwise off]
    #[arg(long, value_name = "on|off", value_parser = on_or_off, num_args = 0..=1, require_equals = true, default_missing_value = "on")]
    pub keep_awake: Option<bool>,
    /// Give each host its own copy of this folder or file, such as /run; can be repeated
    #[arg(long, value_name = "PATH")]
    pub private: Vec<PathBuf>,
    /// Set a parameter of drill, conga or your own balancer; can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = parameter)]
    pub param: Vec<(String, u64)>,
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
    /// P4TE's fake ACKs [default: on with p4te and p4te-paper, off with the others]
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

/// Parses the arguments of `francis up`, other than `--lb`.
pub fn parse_lab(words: &[&str]) -> anyhow::Result<LabConfig> {
    let command = LabOptions::augment_args(clap::Command::new("up").no_binary_name(true));
    Ok(LabOptions::from_arg_matches(&command.try_get_matches_from(words)?)?.config())
}

impl LabOptions {
    pub fn config(&self) -> LabConfig {
        let Self { rate, delay, loss, buffer, ecn, mtu, tuning, ref reaction, .. } = *self;
        let Self { queue, jitter, reorder, link_seed: seed, .. } = *self;
        let ReactionOptions { busy_interval, idle_interval, window, down_below, up_from, .. } =
            *reaction;
        let (bandwidth, memory) = (reaction.engine_bandwidth, reaction.engine_memory);
        // A lab's links are within one machine, so they need no patience.
        let patience = Some(Delay::default());
        LabConfig {
            given: self.given.clone(),
            topology: self.topology.clone(),
            links: LinkOverrides {
                rate,
                delay,
                loss,
                buffer,
                ecn,
                mtu,
                queue,
                jitter,
                reorder,
                seed,
            },
            host_rate: self.host_rate,
            cc: self.cc.clone(),
            tcp_ecn: self.tcp_ecn,
            rto_min: self.rto_min,
            dilate: self.dilate.unwrap_or(DilationChoice::NONE),
            tolerance: self.tolerance,
            keep_awake: self.keep_awake,
            private: self.private.clone(),
            balancing: Balancing {
                lb: Balancer::default(),
                rate_control: tuning.rate_control,
                round_trip: tuning.round_trip,
                flowlet_gap: tuning.flowlet_gap,
                probe_period: tuning.probe_period,
                delta: tuning.delta,
                rate_window: tuning.rate_window,
                large_after: tuning.large_after,
            },
            parameters: self.param.iter().cloned().collect(),
            recovery: reaction.recovery,
            pushback: reaction.pushback,
            controller: reaction.controller,
            rule_memory: reaction.rule_memory,
            policy: reaction.policy.clone(),
            engine: Budgets { bandwidth, memory, synchronizer: reaction.synchronizer },
            detection: Detection {
                busy_interval,
                idle_interval,
                patience,
                window,
                down_below,
                up_from,
            },
            clock: self.apps.clock(),
            multicast: self.apps.multicast(),
        }
    }
}
fn tolerance(text: &str) -> Result<Delay, String> {
    let tolerance = Delay::from_str(text).map_err(|error| error.to_string())?;
    check_tolerance(tolerance).map(|()| tolerance)
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Routing and failures")]
pub struct ReactionOptions {
    /// How routes are repaired: francis, f10 (on abfattreeK and fattreeK), f10+francis, lfa, none, or ./FOLDER for your own
    #[arg(long, value_name = "SCHEME", default_value_t)]
    pub recovery: Scheme,
    /// F10's pushback; with off, packets stay on their detours [default: on]
    #[arg(long, value_name = "on|off", value_parser = on_or_off)]
    pub pushback: Option<bool>,
    /// Start a controller. With wecmp, it schedules steady traffic each second
    #[arg(long)]
    pub controller: bool,
    /// How many rules of updates each switch can hold
    #[arg(long, value_name = "RULES", default_value_t = DEFAULT_RULE_MEMORY, value_parser = clap::value_parser!(u32).range(0..=i64::from(MAX_RULES)))]
    pub rule_memory: u32,
    /// A Contra policy, such as 'if .* core0 .* then path.len else inf', or @FILE
    #[arg(long, default_value_t, value_parser = policy, allow_hyphen_values = true)]
    pub policy: Policy,
    /// What reactions may use of each link [default: 100mbit]
    #[arg(long, value_name = "RATE")]
    pub engine_bandwidth: Option<Rate>,
    /// What reactions may use of each switch [default: 128MB]
    #[arg(long, value_name = "SIZE")]
    pub engine_memory: Option<Memory>,
    /// What keeps routing's rounds in step
    #[arg(long, value_name = "alpha|beta", default_value_t)]
    pub synchronizer: Synchronizer,
    /// How long a port may send with nothing heard before it probes [default: 150us]
    #[arg(long, value_name = "TIME")]
    pub busy_interval: Option<Delay>,
    /// The time between the probes that every link gets [default: 40ms]
    #[arg(long, value_name = "TIME")]
    pub idle_interval: Option<Delay>,
    /// The probes by which a lossy link is judged [default: 100]
    #[arg(long, value_name = "PROBES")]
    pub window: Option<u32>,
    /// A link dies if fewer of them are answered [default: 50]
    #[arg(long, value_name = "PROBES")]
    pub down_below: Option<u32>,
    /// It returns once this many are [default: 70]
    #[arg(long, value_name = "PROBES")]
    pub up_from: Option<u32>,
}

pub fn policy(text: &str) -> Result<Policy, String> {
    let parse = || match text.strip_prefix('@') {
        Some(file) => decode_text(file, &source::read(Path::new(file))?)?
            .parse()
            .with_context(|| format!("{file} is read as one expression of Contra's language")),
        None => anyhow::Ok(text.parse()?),
    };
    parse().map_err(|error| format!("{error:#}"))
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum App {
    /// Always on
    Routing,
    Clock,
    Multicast,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Clocks and multicast")]
pub struct AppOptions {
    /// What to run beside routing
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    apps: Vec<App>,
    /// The time between waves of sync frames
    #[arg(long, value_name = "TIME", default_value_t = ClockApp::default().interval)]
    sync_interval: Delay,
    /// How many roots to try for the clock's tree
    #[arg(long, default_value_t = ClockApp::default().roots)]
    roots: u16,
    /// Each switch's clock starts up to this far ahead of the machine's
    #[arg(long, value_name = "TIME", default_value = "10ms")]
    clock_offset: Delay,
    /// And runs up to this many parts in a million fast or slow
    #[arg(long, value_name = "PPM", default_value_t = 100, value_parser = clap::value_parser!(u32).range(0..=10_000))]
    clock_drift: u32,
    /// How many times the shortest a multicast path may be
    #[arg(long, default_value_t = MulticastApp::default().stretch)]
    stretch: u16,
    /// The most 4-byte rules in a multicast header; a larger tree is flooded
    #[arg(long, value_name = "RULES", default_value_t = MulticastApp::default().rules)]
    header_rules: u16,
}

impl AppOptions {
    /// The clock's offset and drift are the greatest of any switch.
    pub fn clock(&self) -> (bool, ClockApp) {
        let clock = ClockApp {
            interval: self.sync_interval,
            roots: self.roots,
            max_drift_ppm: (2 * self.clock_drift).max(1),
            offset: self.clock_offset,
            drift_ppm: self.clock_drift.into(),
        };
        (self.apps.contains(&App::Clock), clock)
    }

    pub fn multicast(&self) -> (bool, MulticastApp) {
        let multicast = MulticastApp { stretch: self.stretch, rules: self.header_rules };
        (self.apps.contains(&App::Multicast), multicast)
    }
}
