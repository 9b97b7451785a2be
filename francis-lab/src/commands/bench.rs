//! `francis bench`.

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde::Serialize;

use super::output::Output;
use crate::bench::{
    Settings, capacity, detection, fct, forwarding, idle, multicast, plugin, rebalancing, recovery,
    shaping, startup,
};
use crate::machine::{CpuTime, Machine, find_program, keep_awake};
use crate::text::sections;

#[derive(Args)]
pub struct BenchOptions {
    /// Which parts to run [default: all]
    #[arg(value_enum)]
    pub parts: Vec<BenchPart>,
    /// Runs of each forwarding and rebalancing measurement
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..=100))]
    pub repeat: u8,
    /// The length of each run. A run of fct takes twice as long
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=600))]
    pub seconds: u16,
    /// The failures that each system recovers from
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u8).range(1..=200))]
    pub failures: u8,
    /// The fat trees that idle measures, by the ports of their switches
    #[arg(long, value_delimiter = ',', default_value = "4,8,12,16", value_parser = fat_tree_size)]
    pub sizes: Vec<u8>,
    /// Keep idle cores polling, for the baselines too, as `up --keep-awake` does
    #[arg(long)]
    pub keep_awake: bool,
}

fn fat_tree_size(text: &str) -> Result<u8, &'static str> {
    let size = text.trim().parse().ok().filter(|size| (4..=64).contains(size) && size % 2 == 0);
    size.ok_or("give an even number from 4 to 64")
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum BenchPart {
    /// One CUBIC flow, and 64-byte packets, across five unshaped switches
    Forwarding,
    /// What one CUBIC flow gets from links of 1mbit to 1gbit
    Shaping,
    /// The most traffic that shaped links carry faithfully, beside kernel routing with TBF
    Capacity,
    /// The highest link rate at which `fct fattree4` is faithful, under ecmp, p4te and hula
    Fct,
    /// The CPU that fat trees of several sizes take with no traffic
    Idle,
    /// The time and memory that fattree4 and fattree8 take
    Startup,
    /// The gap that a blackhole leaves in a UDP stream under each --recovery, beside FRR with BFD
    Recovery,
    /// The same for a multicast stream, after a link and after a switch has failed
    Multicast,
    /// Congestion loss and a shuffle's time after a failure, with and without F10's balancing
    Rebalancing,
    /// The CPU that an idle lab takes, and false failures in an overloaded one
    Detection,
    /// What drill costs as your own plug-in, beside the built-in one; needs Rust
    Plugin,
}

#[derive(Serialize)]
struct Report {
    machine: Machine,
    repeat: u8,
    seconds: u16,
    keep_awake: bool,
    forwarding: Vec<forwarding::Row>,
    shaping: Vec<shaping::Row>,
    capacity: Vec<capacity::Row>,
    fct: Vec<fct::Row>,
    idle: Vec<idle::Row>,
    startup: Vec<startup::Row>,
    recovery: Vec<recovery::Row>,
    multicast: Vec<recovery::Row>,
    rebalancing: Vec<rebalancing::Row>,
    plugin: Vec<plugin::Row>,
    detection: Option<detection::Report>,
    /// The share of CPU time that a hypervisor withheld during the run.
    stolen: f64,
}

pub fn run(options: &BenchOptions, output: Output) -> Result<()> {
    find_program("iperf3")?;
    let BenchOptions { repeat, seconds, failures, .. } = *options;
    let _awake = options.keep_awake.then(keep_awake).transpose()?;
    let settings = &Settings { repeat, seconds, failures, parse_lab: super::options::parse_lab };
    let start = CpuTime::now()?;
    let report = Report {
        machine: Machine::this()?,
        repeat,
        seconds,
        keep_awake: options.keep_awake,
        // First, while no earlier lab's memory is still on its way back.
        startup: part(options, BenchPart::Startup, || startup::measure(settings))?,
        forwarding: part(options, BenchPart::Forwarding, || forwarding::measure(settings))?,
        shaping: part(options, BenchPart::Shaping, || shaping::measure(settings))?,
        capacity: part(options, BenchPart::Capacity, || capacity::measure(settings))?,
        fct: part(options, BenchPart::Fct, || fct::measure(settings))?,
        recovery: part(options, BenchPart::Recovery, || recovery::measure(settings))?,
        multicast: part(options, BenchPart::Multicast, || multicast::measure(settings))?,
        rebalancing: part(options, BenchPart::Rebalancing, || rebalancing::measure(settings))?,
        plugin: part(options, BenchPart::Plugin, || plugin::measure(settings))?,
        detection: part(options, BenchPart::Detection, || detection::measure(settings).map(Some))?,
        // Last, because the kernel takes a while to clear away a large lab.
        idle: part(options, BenchPart::Idle, || idle::measure(settings, &options.sizes))?,
        stolen: CpuTime::now()?.stolen_since(start),
    };
    output.emit(&report, |report| {
        let Machine { francis, kernel, cpu, cores } = &report.machine;
        sections([
            format!("francis {francis}, Linux {kernel}, {cores} cores of {cpu}; a hypervisor took {:.0}% of their time", report.stolen * 100.0),
            forwarding::describe(&report.forwarding),
            shaping::describe(&report.shaping),
            capacity::describe(&report.capacity),
            fct::describe(&report.fct),
            idle::describe(&report.idle),
            startup::describe(&report.startup),
            recovery::describe(&report.recovery),
            recovery::describe(&report.multicast),
            rebalancing::describe(&report.rebalancing),
            plugin::describe(&report.plugin),
            report.detection.as_ref().map(detection::describe).unwrap_or_default(),
        ])
    })
}

/// Measures the part if the user asked for it. Otherwise the result is empty.
fn part<T: Default>(
    options: &BenchOptions,
    part: BenchPart,
    measure: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let is_wanted = options.parts.is_empty() || options.parts.contains(&part);
    if is_wanted { measure() } else { Ok(T::default()) }
}
