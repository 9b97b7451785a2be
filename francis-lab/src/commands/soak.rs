//! `francis soak`.

use anyhow::{Result, ensure};
use clap::Args;
use francis_control::apps::recovery::Scheme;

use super::options::LabOptions;
use super::output::Output;
use crate::experiment::{Layout, Span};
use crate::failure::refuse;
use crate::lab::config::DilationChoice;
use crate::lab::warnings::lab::{Traffic, Usage};
use crate::lab::{Lab, Plan, warnings};
use crate::soak::footprint::Trend;
use crate::soak::{Report, soak, soak_combinations};
use crate::text::counted;
use crate::{interrupt, machine};

#[derive(Args)]
pub struct SoakOptions {
    /// How long faults keep coming
    #[arg(long, default_value = "30min", value_name = "TIME")]
    pub duration: Span,
    /// The same seed gives the same faults, in the same order
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// How many transfers run at a time
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u16).range(1..=256))]
    pub transfers: u16,
    /// The balancer [default: as for `up`]
    #[arg(long)]
    pub lb: Option<francis_control::balancing::Balancer>,
    /// Share the time among this many labs, each with a balancer, recovery, policy, applications and
    /// controller drawn from the seed
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000), conflicts_with_all = ["lb", "recovery", "pushback", "policy", "apps", "controller"])]
    pub combinations: Option<u16>,
    #[command(flatten)]
    pub lab: LabOptions,
}

pub fn run(options: &SoakOptions, output: Output) -> Result<()> {
    let config = options.lab.config();
    if config.dilate != DilationChoice::NONE {
        refuse!("a soak times its faults and transfers by the wall clock, so it cannot be dilated");
    }
    let recovery = config.recovery;
    let plan = Plan::new(&config, options.lb.unwrap_or(recovery.balancer()))?;
    crate::lab::plugins::check_parameters(&config.parameters, [&plan.parameters])?;
    if plan.hosts.len() < 2 || !Layout::of(&plan).is_connected() {
        refuse!("{}: a soak needs two hosts or more, all connected", plan.topology);
    }
    if recovery == Scheme::None {
        refuse!("with the recovery none, there is nothing to converge (choose another)");
    }
    let traffic = Traffic::Tcp(&plan.tcp.cc);
    let usage = Usage { traffic, ..Usage::any(options.lb.is_some()) };
    warnings::report(warnings::lab::of(&plan, &config, usage));
    machine::require_root()?;
    machine::raise_file_limit()?;
    interrupt::listen()?;
    let lab = Lab::of_this_process("soak");
    let rounds = (options.seed, options.duration.0);
    let report = match options.combinations {
        Some(count) => {
            soak_combinations(&lab, &plan, &config, count.into(), rounds, options.transfers)?
        }
        None => soak(&lab, &plan, rounds, options.transfers)?,
    };
    output.emit(&report, describe)?;
    ensure!(report.passed, "the soak failed (--seed {} draws the same faults)", options.seed);
    ensure!(!interrupt::is_requested(), "interrupted");
    Ok(())
}

fn describe(report: &Report) -> String {
    let Report { seconds, rounds, transfers, memory, slowest_convergence_s: slowest, .. } = report;
    let faults: Vec<String> =
        report.faults.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
    let total = |of: fn(&Trend) -> u64| memory.iter().map(of).sum::<u64>() as f64 / 1e6;
    let memory = match memory.len() {
        0 => "The soak was too short to judge memory.".to_owned(),
        count => format!(
            "The {count} processes that lived throughout went from {:.1} to {:.1} MB.",
            total(|trend| trend.early_bytes),
            total(|trend| trend.late_bytes)
        ),
    };
    let problems: String =
        report.problems.iter().map(|problem| format!("PROBLEM: {problem}\n")).collect();
    format!(
        "{} in {seconds:.0} s: {}.\n{} of {:.2} GB in all arrived whole; {} corrupted, {} stuck. \
         The longest pause was {:.1} s.\nThe slowest convergence took {slowest:.2} s.\n{memory}\n{problems}{}",
        counted(*rounds, "round"),
        faults.join(", "),
        counted(transfers.finished as usize, "transfer"),
        transfers.bytes as f64 / 1e9,
        transfers.corrupted,
        transfers.stuck,
        transfers.longest_pause_s,
        if report.passed { "Passed." } else { "" }
    )
}
