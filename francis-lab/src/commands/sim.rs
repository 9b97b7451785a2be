//! `francis sim`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use francis_control::apps::routing::policy::Policy;
use francis_control::config::units::{Loss, Memory, Rate};
use francis_control::engine::catalogue::Catalogue;
use francis_control::studies::routing::Variant;

use super::algo::{AlgorithmOptions, of_algorithm};
use super::options::TOPOLOGY_HELP;
use super::options::lab::policy;
use super::output::Output;
use crate::failure::refuse;
use crate::lab::Given;
use crate::lab::warnings::{self, Warning, if_given};
use crate::sim::trial::SimConfig;
use crate::text::Format;

#[derive(Args)]
pub struct SimOptions {
    #[command(flatten)]
    pub given: Given,
    /// routing, clock, multicast, combined, f10, lfa, ./FOLDER for your own reaction, an algorithm that `francis algo` lists, paper for the
    /// whole of FRANCIS's evaluation, or dionysus, whose topology is wan or datacentre
    pub app: String,
    #[arg(help = TOPOLOGY_HELP)]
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

pub fn run(options: &SimOptions, catalogue: &Catalogue, output: Output) -> Result<()> {
    let name = options.app.to_lowercase();
    let special = [
        ("--variant", !options.variant.is_empty(), &["routing"][..]),
        ("--policy", options.policy != Default::default(), &["routing"]),
        ("--groups", options.groups.is_some(), &["multicast", "combined"]),
        ("--out", options.out.is_some(), &["paper"]),
        ("--updates", options.updates.is_some(), &["dionysus"]),
    ];
    for (flag, is_given, apps) in special {
        if is_given && !apps.contains(&name.as_str()) {
            refuse!("{flag} is only for {}", apps.join(" and "));
        }
    }
    warnings::report(of_sim(options));
    let config = SimConfig {
        app: options.app.clone(),
        topology: options.topology.clone(),
        fail_links: options.fail_links,
        fail_switches: options.fail_switches,
        bandwidth: options.bandwidth,
        memory: options.memory,
        loss: options.loss,
        seed: options.seed,
        packing: options.packing,
        algorithm: options.algorithm.into(),
        policy: options.policy.clone(),
        variant: options.variant.clone(),
        groups: options.groups,
        updates: options.updates,
        out: options.out.clone(),
    };
    let text = crate::sim::run(&config, catalogue, Format { json: output.json })?;
    Output { json: false }.emit(&(), |()| text)
}

pub fn of_sim(options: &SimOptions) -> Vec<Warning> {
    let (name, given) = (options.app.to_lowercase(), &options.given);
    let engine = ["bandwidth", "memory", "loss", "packing", "synchronizer", "stretch", "roots"];
    let mut warnings = of_algorithm(&name, given);
    let mut unused = |fields: &[&str], why: &str| warnings.extend(if_given(given, fields, why));
    match &name[..] {
        "dionysus" => unused(&engine, "dionysus does not run on the engine"),
        "paper" => unused(&engine, "paper runs each figure with the paper's own settings"),
        "f10" => unused(&["memory", "synchronizer"], "F10's pushback has no rounds or batches"),
        _ if name == "lfa" || name.contains('/') => {
            unused(&["memory"], "a plug-in reaction runs in one batch")
        }
        "routing" if !options.variant.is_empty() => {
            if !options.variant.contains(&Variant::Packed) {
                unused(&["packing"], "only the variant packed puts several messages in a frame");
            }
            if options.variant.iter().all(|&variant| variant == Variant::Asynchronous) {
                unused(&["synchronizer"], "the variant asynchronous has no rounds");
            }
        }
        _ => {}
    }
    if options.policy.uses_utilisation() {
        let why = "the simulator carries no traffic, so it is always 0";
        warnings.push(Warning::no_effect("the policy's path.util", why));
    }
    warnings
}
