//! The options of routing, failure detection, algorithms and the simulator.

use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use francis_common::steering::MOST_RULES;
use francis_control::catalogue::Options;
use francis_control::detection::Detection;
use francis_control::engine::Synchronizer;
use francis_control::input::decode_text;
use francis_control::policy::Policy;
use francis_control::recovery::Scheme;
use francis_control::studies::routing::Variant;
use francis_control::suite::Budgets;
use francis_control::units::{Delay, Loss, Memory, Rate};
use francis_switch::config::DEFAULT_RULE_MEMORY;

use super::Given;
use crate::lab::source;

#[derive(Args, Clone)]
#[command(next_help_heading = "Routing and failures")]
pub struct ReactionOptions {
    /// How routes are repaired: francis, f10 (on abfattreeK and fattreeK), f10+francis, or none
    #[arg(long, value_name = "SCHEME", default_value_t)]
    pub recovery: Scheme,
    /// F10's pushback; with off, packets stay on their detours [default: on]
    #[arg(long, value_name = "on|off", value_parser = super::on_or_off)]
    pub pushback: Option<bool>,
    /// Start a controller. With wecmp, it schedules steady traffic each second
    #[arg(long)]
    pub controller: bool,
    /// How many rules of updates each switch can hold
    #[arg(long, value_name = "RULES", default_value_t = DEFAULT_RULE_MEMORY, value_parser = clap::value_parser!(u32).range(0..=i64::from(MOST_RULES)))]
    pub rule_memory: u32,
    /// A Contra policy, such as 'if .* core0 .* then path.len else inf', or @FILE
    #[arg(long, default_value_t, value_parser = policy, allow_hyphen_values = true)]
    pub policy: Policy,
    /// What reactions may use of each link [default: 100mbit]
    #[arg(long, value_name = "RATE")]
    engine_bandwidth: Option<Rate>,
    /// What reactions may use of each switch [default: 128MB]
    #[arg(long, value_name = "SIZE")]
    engine_memory: Option<Memory>,
    /// What keeps routing's rounds in step
    #[arg(long, value_name = "alpha|beta", default_value_t)]
    synchronizer: Synchronizer,
    /// How long a port may send with nothing heard before it probes [default: 150us]
    #[arg(long, value_name = "TIME")]
    busy_interval: Option<Delay>,
    /// The time between the probes that every link gets [default: 40ms]
    #[arg(long, value_name = "TIME")]
    idle_interval: Option<Delay>,
    /// The probes by which a lossy link is judged [default: 100]
    #[arg(long, value_name = "PROBES")]
    window: Option<u32>,
    /// A link dies if fewer of them are answered [default: 50]
    #[arg(long, value_name = "PROBES")]
    down_below: Option<u32>,
    /// It returns once this many are [default: 70]
    #[arg(long, value_name = "PROBES")]
    up_from: Option<u32>,
}

impl ReactionOptions {
    pub fn budgets(&self) -> Budgets {
        let (bandwidth, memory) = (self.engine_bandwidth, self.engine_memory);
        Budgets { bandwidth, memory, synchronizer: self.synchronizer }
    }

    /// A lab's links are within one machine, so they need no patience.
    pub fn detection(&self) -> Detection {
        let Self { busy_interval, idle_interval, window, down_below, up_from, .. } = *self;
        let patience = Some(Delay::default());
        Detection { busy_interval, idle_interval, patience, window, down_below, up_from }
    }
}

fn policy(text: &str) -> Result<Policy, String> {
    let parse = || match text.strip_prefix('@') {
        Some(file) => decode_text(file, &source::read(Path::new(file))?)?
            .parse()
            .with_context(|| format!("{file} is read as one expression of Contra's language")),
        None => anyhow::Ok(text.parse()?),
    };
    parse().map_err(|error| format!("{error:#}"))
}

#[derive(Args, Clone, Copy)]
pub struct AlgorithmOptions {
    /// What keeps the rounds in step
    #[arg(long, value_name = "alpha|beta", default_value_t)]
    pub synchronizer: Synchronizer,
    /// How many times the shortest a spanner's paths may be
    #[arg(long, default_value_t = Options::default().stretch, value_parser = clap::value_parser!(u16).range(1..=255))]
    stretch: u16,
    /// How many roots to try for a shallow tree
    #[arg(long, default_value_t = Options::default().roots, value_parser = clap::value_parser!(u16).range(1..=64))]
    roots: u16,
}

impl From<AlgorithmOptions> for Options {
    fn from(AlgorithmOptions { synchronizer, stretch, roots }: AlgorithmOptions) -> Self {
        Self { synchronizer, stretch, roots }
    }
}

#[derive(Args)]
pub struct SimOptions {
    #[command(flatten)]
    pub given: Given,
    /// routing, clock, multicast, combined, f10, an algorithm that `francis algo` lists, paper for the
    /// whole of FRANCIS's evaluation, or dionysus, whose topology is wan or datacentre
    pub app: String,
    #[arg(help = super::TOPOLOGY_HELP)]
    pub topology: String,
    /// Fail this many random links at once. With no failure, the first start is measured
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub fail_links: usize,
    /// Fail this many random switches at once
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub fail_switches: usize,
    /// What the engine may use of each link
    #[arg(long, value_name = "RATE", default_value = "100mbit")]
    pub bandwidth: Rate,
    /// What the engine may use of each switch [default: no limit]
    #[arg(long, value_name = "SIZE")]
    pub memory: Option<Memory>,
    /// The share of frames that links lose, up to 50%
    #[arg(long, default_value = "0.1%")]
    pub loss: Loss,
    /// The same seed gives the same output
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// The most messages in a frame [default: all that fit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub packing: Option<u16>,
    #[command(flatten)]
    pub algorithm: AlgorithmOptions,
    /// For routing: a Contra policy, or @FILE
    #[arg(long, default_value_t, value_parser = policy, allow_hyphen_values = true)]
    pub policy: Policy,
    /// For routing: asynchronous, synchronous or packed; the last gives the headline [default: all, or packed on a large network]
    #[arg(long, value_delimiter = ',')]
    pub variant: Vec<Variant>,
    /// For multicast: how many groups the failure affects [default: the paper's, or a quarter of the switches]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub groups: Option<u32>,
    /// For dionysus: how many updates to simulate [default: 50]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=10_000))]
    pub updates: Option<u64>,
    /// For paper: the folder of the report [default: paper-1, paper-2, …]
    #[arg(long, value_name = "FOLDER")]
    pub out: Option<PathBuf>,
}
