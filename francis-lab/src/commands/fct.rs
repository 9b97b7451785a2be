//! `francis fct`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use francis_control::config::dilation::Dilation;
use francis_control::workload::Pattern;

use super::options::{LabOptions, SlurmOptions};
use super::output::Output;
use super::workload::{self, ReadingOptions};
use crate::experiment::arrivals::{Arrivals, INCAST, parse_load};
use crate::experiment::batch::task::Task;
use crate::experiment::fct::{BalancerChoice, Fct, with_paper_ratio};
use crate::experiment::results::SizeClasses;
use crate::experiment::{
    Destination, Layout, Prepared, Span, Timing, has_repeats, plan_with_cc, size,
};
use crate::failure::{BadInput, refuse};
use crate::lab::config::DilationChoice;
use crate::lab::warnings::lab::{Traffic, Usage};
use crate::lab::warnings::{self, Warning, if_given};
use crate::lab::{Given, plugins};

#[derive(Args)]
#[command(after_help = "\
With no --rate, leafspine has 10mbit between switches and a tolerance of 400us; with no --host-rate,
its hosts have twice the rate. Hosts use cubic unless --cc is given.

Example:
  sudo francis fct leafspine --lb ecmp,hula,p4te --load 0.4,0.8 --duration 30s --repeat 3 --out results")]
pub struct FctOptions {
    #[command(flatten)]
    pub given: Given,
    /// The schemes to compare: ecmp, flowlet, hula, p4te, p4te-paper, spray, drill, conga, or ./FOLDER for your own. Add :on or :off to set one's rate control
    #[arg(long, value_delimiter = ',', default_value = "ecmp,hula,p4te", value_name = "SCHEMES")]
    pub lb: Vec<BalancerChoice>,
    /// Flow sizes: websearch, datamining, or a CDF file
    #[arg(long, default_value = "websearch")]
    pub workload: String,
    /// Offered load, as shares of the edge switches' uplinks, such as 0.4,0.8 or 80%
    #[arg(long, value_delimiter = ',', default_value = "0.8", value_parser = parse_load, value_name = "LOADS")]
    pub load: Vec<f64>,
    /// Who sends to whom: stride, all-to-all or incast
    #[arg(long, default_value = "stride")]
    pub pattern: Pattern,
    /// Let flows arrive for this long before they are counted, and keep the load on until the counted ones finish
    #[arg(long, value_name = "TIME")]
    pub warmup: Option<Span>,
    /// How long flows keep arriving
    #[arg(long, default_value = "30s", value_name = "TIME")]
    pub duration: Span,
    /// How much longer they get to finish [default: 60s, and 10min of the wall clock at most]
    #[arg(long, value_name = "TIME")]
    pub drain: Option<Span>,
    /// Runs of each scheme and load, each with other flows
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub repeat: u32,
    /// The same seed gives the same flows
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Multiplies every flow's size, so that a short run has more flows
    #[arg(long, default_value_t = 1.0, value_name = "FACTOR")]
    pub size_scale: f64,
    /// Where to put the results [default: the first free fct-N]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Go on with an interrupted experiment, in --out or else in the last fct-N
    #[arg(long)]
    pub resume: bool,
    /// Also report flows in classes of up to these sizes, such as 10kB,1MB
    #[arg(long, value_name = "SIZES", value_parser = size::classes)]
    pub size_classes: Option<SizeClasses>,
    /// Record the queue and the utilisation of these links, such as leaf0:spine1, or of all a switch's ports
    #[arg(long, value_delimiter = ',', value_name = "LINKS")]
    pub monitor: Vec<String>,
    /// The time between two samples of --monitor [default: a 200th of the duration, and 50ms of the wall clock at least]
    #[arg(long, value_name = "TIME", requires = "monitor")]
    pub interval: Option<Span>,
    #[command(flatten)]
    pub reading: ReadingOptions,
    #[command(flatten)]
    pub lab: LabOptions,
    #[command(flatten)]
    pub slurm: SlurmOptions,
}

pub fn run(options: &FctOptions, output: Output) -> Result<()> {
    let (cluster, prepare) = (options.slurm.cluster()?, |auto| prepare(options, auto));
    let prepared = Prepared::new(&prepare)?;
    warnings::report(all_warnings(&prepared.experiment, options));
    if cluster.is_none() {
        crate::machine::require_root()?;
    }
    if options.pattern != Pattern::Incast {
        eprintln!(
            "{}",
            workload::summary(&options.workload, &prepared.experiment.arrivals.workload)
        );
    }
    let (out, cluster) = (options.out.as_deref(), cluster.as_ref());
    let destination = Destination { out, stem: "fct", resume: options.resume, cluster };
    prepared.run(destination, |results| output.emit(&results.summary(), |_| results.table()))?;
    Ok(())
}

pub fn perform(options: &FctOptions, task: &Task) -> Result<()> {
    Prepared::perform(&|auto| prepare(options, auto), task)
}

fn prepare(options: &FctOptions, auto_dilation: Option<Dilation>) -> Result<Fct> {
    if has_repeats(&options.lb) || has_repeats(&options.load) {
        refuse!("--lb or --load names the same thing twice");
    }
    let arrivals = Arrivals {
        workload: options.reading.read(&options.workload)?,
        pattern: options.pattern,
        size_scale: options.size_scale,
    };
    let lab = with_paper_ratio(options.lab.config()).with_auto_dilation(auto_dilation);
    let (plan, cc) = plan_with_cc(lab.clone(), options.lb[0].lb)?;
    let plan_of = |scheme: &BalancerChoice| {
        let mut lab = lab.clone();
        lab.balancing.rate_control = scheme.rate_control.or(lab.balancing.rate_control);
        Ok(plan_with_cc(lab, scheme.lb)?.0)
    };
    let plans = options.lb.iter().map(plan_of).collect::<Result<Vec<_>>>()?;
    plugins::check_parameters(&lab.parameters, plans.iter().map(|plan| &plan.parameters))?;
    let [warmup, drain, interval] =
        [options.warmup, options.drain, options.interval].map(|it| it.map(|span| span.0));
    let mut timing = Timing { warmup, duration: options.duration.0, drain, interval };
    if options.pattern == Pattern::Incast {
        timing = Timing { warmup: None, duration: Duration::ZERO, ..timing };
    }
    if lab.dilate == DilationChoice::Auto {
        timing = timing.without_drain();
    } else {
        timing
            .check(plan.dilation)
            .map_err(|(name, cause)| BadInput(format!("--{name}: {cause}")))?;
    }
    let (schemes, workload) = (options.lb.clone(), options.workload.clone());
    Ok(Fct {
        schemes,
        workload,
        arrivals,
        shares: options.load.clone(),
        timing,
        repeat: options.repeat,
        seed: options.seed,
        size_classes: options.size_classes.clone().unwrap_or_default(),
        monitor: options.monitor.clone(),
        layout: Layout::of(&plan),
        lab,
        plan,
        plans,
        cc,
    })
}

fn all_warnings(experiment: &Fct, options: &FctOptions) -> Vec<Warning> {
    let (lab, traffic) = (options.lab.config(), Traffic::Tcp(&experiment.cc));
    let usage = Usage { traffic, has_updates: false, is_lb_given: options.given.has("lb") };
    let of_scheme = |plan| warnings::lab::of(plan, &lab, usage);
    let lists: Vec<_> = experiment.plans.iter().map(of_scheme).collect();
    let of_balancers = lists.concat().into_iter().filter(Warning::is_about_balancer).collect();
    [of_fct(options), warnings::in_all(&lists), of_balancers].concat()
}

pub fn of_fct(options: &FctOptions) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if options.pattern == Pattern::Incast {
        let fields =
            ["workload", "load", "warmup", "duration", "size_unit", "interpolation", "probability"];
        warnings = if_given(&options.given, &fields, INCAST);
    }
    if options.lb.iter().all(|scheme| scheme.rate_control.is_some()) {
        let why = "each scheme of --lb has its own :on or :off";
        warnings.extend(if_given(&options.given, &["rate_control"], why));
    }
    warnings
}
