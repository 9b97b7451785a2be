//! `francis up`.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use francis_control::balancing::Balancer;

use super::output::Output;
use crate::experiment::fit::{Sizing, least_dilation};
use crate::lab::config::DilationChoice;
use crate::lab::query::status::Status;
use crate::lab::warnings::lab::Usage;
use crate::lab::{Lab, LabConfig, LabGuard, Plan, plugins, tcp_buffers, warnings};
use crate::machine::require_root;
use crate::text::counted;

pub fn run(
    lab: &Lab,
    options: &LabConfig,
    lb: Option<Balancer>,
    in_foreground: bool,
    output: Output,
) -> Result<()> {
    let start = Instant::now();
    let balancer = lb.unwrap_or(options.recovery.balancer());
    let mut plan = Plan::new(options, balancer)?;
    if options.dilate == DilationChoice::Auto {
        let factor = least_dilation(&Sizing::of_all_hosts(&plan), options)?;
        plan = Plan::new(&options.clone().with_auto_dilation(Some(factor)), balancer)?;
    }
    plugins::check_parameters(&options.parameters, [&plan.parameters])?;
    warnings::report(warnings::lab::of(&plan, options, Usage::any(lb.is_some())));
    require_root()?;
    if !plan.has_ipv6 {
        eprintln!("note: IPv6 is turned off on this machine, so the lab has only IPv4");
    }
    if let Some(note) = tcp_buffers::note(&plan) {
        eprintln!("{note}");
    }
    let launched = LabGuard::start(lab, &plan)?;
    output.emit(&Status::of(lab, &lab.state()?), |_| welcome(lab, &plan, start.elapsed()))?;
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
    if let [first, .., last] = &plan.hosts[..] {
        let program = std::env::args_os().next().unwrap_or_default().to_string_lossy().into_owned();
        let flag =
            if lab.to_string() == "default" { String::new() } else { format!(" --lab {lab}") };
        let (client, server) = (&first.name, &last.name);
        text += "\nTry:\n";
        for command in [
            format!("exec {server} -- iperf3 -s -D"),
            format!("exec {client} -- iperf3 -c {server}"),
            "stats".to_owned(),
            "down".to_owned(),
        ] {
            text += &format!("  sudo {}{flag} {command}\n", shell_word(&program));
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
