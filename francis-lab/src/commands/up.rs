//! `francis up`.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use francis_control::balancing::Balancer;

use super::output::Output;
use crate::experiment::fit::{Sizing, least_dilation};
use crate::lab::cluster::Spread;
use crate::lab::config::DilationChoice;
use crate::lab::query::status::Status;
use crate::lab::warnings::lab::Usage;
use crate::lab::{Lab, LabConfig, LabGuard, Plan, plugins, tcp_buffers, warnings};
use crate::machine::require_root;
use crate::text::counted;

#[derive(Args)]
#[command(next_help_heading = "Slurm")]
pub struct ClusterOptions {
    /// Build the lab on the nodes of a Slurm cluster; needs root only there
    #[arg(long)]
    slurm: bool,
    /// Cut the topology into this many parts, each on a node of its own [default: 1]
    #[arg(long, requires = "slurm", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    nodes: Option<u16>,
    /// The network that carries the links between nodes, such as ib0 or 10.1.0.0/16 [default: the one that Slurm uses]
    #[arg(long, requires = "slurm", value_name = "INTERFACE|SUBNET")]
    underlay: Option<String>,
    /// More options for salloc, such as "--partition=net --time=120"; can be repeated
    #[arg(long, requires = "slurm", allow_hyphen_values = true, value_name = "OPTIONS")]
    salloc: Vec<String>,
}

pub fn run(
    lab: &Lab,
    options: &LabConfig,
    lb: Option<Balancer>,
    in_foreground: bool,
    cluster: ClusterOptions,
    output: Output,
) -> Result<()> {
    let start = Instant::now();
    let ClusterOptions { slurm, nodes, underlay, salloc } = cluster;
    let spread = || Spread::new(options, nodes.unwrap_or(1).into(), underlay, &salloc);
    let spread = slurm.then(spread).transpose()?;
    let balancer = lb.unwrap_or(options.recovery.balancer());
    let mut plan = Plan::new(options, balancer)?;
    if options.dilate == DilationChoice::Auto {
        let factor = least_dilation(&Sizing::of_all_hosts(&plan), options)?;
        plan = Plan::new(&options.clone().with_auto_dilation(Some(factor)), balancer)?;
    }
    plugins::check_parameters(&options.parameters, [&plan.parameters])?;
    warnings::report(warnings::lab::of(&plan, options, Usage::any(lb.is_some())));
    let launched = match spread {
        Some(spread) => spread.start(lab, options, plan)?,
        None => require_root().and_then(|()| LabGuard::start(lab, &plan))?,
    };
    let state = lab.state()?;
    if !state.plan.has_ipv6 {
        let place = if slurm { "a node" } else { "this machine" };
        eprintln!("note: IPv6 is turned off on {place}, so the lab has only IPv4");
    }
    if let Some(note) = tcp_buffers::note(&state.plan) {
        eprintln!("{note}");
    }
    output.emit(&Status::of(lab, &state), |_| welcome(lab, &state.plan, start.elapsed()))?;
    if in_foreground {
        return launched.hold(|| drop(io::copy(&mut io::stdin(), &mut io::sink())));
    }
    // Last of all, so that an `up` that is killed leaves no lab.
    launched.detach()
}

fn welcome(lab: &Lab, plan: &Plan, took: Duration) -> String {
    let mut text = format!(
        "Lab \"{lab}\" is up in {:.1} s: {}, {}, {}. Switches use {}, and hosts {}.\n",
        took.as_secs_f64(),
        counted(plan.switches.len(), "switch"),
        counted(plan.fabric_cables().len(), "link"),
        counted(plan.hosts.len(), "host"),
        plan.balancing.lb,
        plan.tcp.cc
    );
    if !plan.dilation.is_none() {
        text += &format!("Its time is dilated {} times.\n", plan.dilation);
    }
    if plan.placement.is_spread() {
        let cut = (0..plan.cables.len()).filter(|&cable| plan.underlay(cable).is_some()).count();
        text += &format!(
            "Slurm's job {} has it on {}, with {} between nodes.\n",
            plan.placement.job,
            plan.placement.nodes.join(", "),
            counted(cut, "link")
        );
    }
    if let [first, .., last] = &plan.hosts[..] {
        let program = std::env::args_os().next().unwrap_or_default().to_string_lossy().into_owned();
        let flag =
            if lab.to_string() == "default" { String::new() } else { format!(" --lab {lab}") };
        let (client, server) = (&first.name, &last.name);
        let sudo = if require_root().is_ok() { "sudo " } else { "" };
        text += "\nTry:\n";
        for command in [
            format!("exec {server} -- iperf3 -s -D"),
            format!("exec {client} -- iperf3 -c {server}"),
            "stats".to_owned(),
            "down".to_owned(),
        ] {
            text += &format!("  {sudo}{}{flag} {command}\n", shell_word(&program));
        }
    }
    text
}

fn shell_word(text: &str) -> String {
    if text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
