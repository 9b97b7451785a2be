//! The options of `francis run` and `francis soak`.

use std::path::PathBuf;

use clap::Args;

use super::LabOptions;
use crate::experiment::span::Span;

#[derive(Args)]
pub struct RunOptions {
    /// The experiment: see examples/experiments/
    pub file: PathBuf,
    /// Where to put the results [default: the first free run-N]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Only check the file, and say what it would run; needs no root
    #[arg(long)]
    pub dry_run: bool,
    /// Run only these of the file's schemes
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    pub schemes: Vec<String>,
    /// In place of the file's
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub repeat: Option<u32>,
    /// In place of the file's
    #[arg(long)]
    pub seed: Option<u64>,
    /// In place of the file's
    #[arg(long, value_name = "TIME")]
    pub duration: Option<Span>,
}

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
