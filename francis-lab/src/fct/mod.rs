//! `francis fct`: flow completion times under each scheme and load (P4TE, section 7).

pub mod options;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_control::balancing::Balancing;
use francis_control::units::{Delay, Rate};
use francis_control::workload::Pattern;
use serde_json::json;

use self::options::{FctOptions, Scheme};
use crate::cli::LabOptions;
use crate::commands::workload;
use crate::experiment::arrivals::Arrivals;
use crate::experiment::generator::Schedule;
use crate::experiment::layout::Layout;
use crate::experiment::trial::{Carried, Trial};
use crate::experiment::{Campaign, Turn, has_repeats, plan_with_cc, settings};
use crate::failure::refuse;
use crate::folder::Folder;
use crate::lab::plan::Plan;
use crate::machine;
use crate::output::Output;
use crate::results::{Load, Run};
use crate::warnings::lab::{Traffic, Usage};
use crate::warnings::{self, Warning};

/// What two cores carry faithfully on all 16 uplinks of `leafspine`.
const LEAFSPINE_RATE: u64 = 10_000_000;
/// A third of a frame's time at that rate.
const LEAFSPINE_TOLERANCE: Delay = Delay(Duration::from_micros(400));

struct Experiment<'a> {
    options: &'a FctOptions,
    plan: Plan,
    layout: Layout,
    arrivals: Arrivals,
    cc: String,
}

pub fn run(options: &FctOptions, output: Output) -> Result<()> {
    let experiment = Experiment::new(options)?;
    let campaign = experiment.campaign()?;
    warnings::print(experiment.warnings());
    machine::require_root()?;
    machine::raise_file_limit()?;
    let folder = Folder::claim(options.out.as_deref(), "fct")?;
    if options.pattern != Pattern::Incast {
        eprintln!("{}", workload::summary(&options.workload, &experiment.arrivals.workload));
    }
    campaign.conduct(&folder, output, |turn| experiment.run(turn)).map(drop)
}

impl<'a> Experiment<'a> {
    fn new(options: &'a FctOptions) -> Result<Self> {
        if has_repeats(&options.lb) || has_repeats(&options.load) {
            refuse!("--lb or --load names the same thing twice");
        }
        let arrivals = Arrivals {
            workload: options.reading.read(&options.workload)?,
            pattern: options.pattern,
            size_scale: options.size_scale,
            duration: options.duration.0,
        };
        let (plan, cc) = plan_with_cc(with_paper_ratio(options.lab.clone()), options.lb[0].lb)?;
        Ok(Self { options, layout: Layout::of(&plan), plan, arrivals, cc })
    }

    fn campaign(&self) -> Result<Campaign> {
        let Self { options, plan, layout, arrivals, cc } = self;
        let loads = arrivals.loads(&options.load, layout, options.seed);
        let loads = loads.with_context(|| plan.topology.clone())?;
        let schemes: Vec<String> = options.lb.iter().map(Scheme::to_string).collect();
        let settings = settings::joined([
            settings::of_process()?,
            settings::of_lab(plan, layout, cc),
            settings::of_workload(&options.workload, &arrivals.workload, options.size_scale),
            json!({
                "lb": schemes,
                "pattern": options.pattern,
                "loads": loads,
                "duration_s": options.duration.0.as_secs_f64(),
                "drain_s": options.drain.0.as_secs_f64(),
                "repeat": options.repeat,
                "seed": options.seed,
            }),
        ]);
        let what = if options.pattern == Pattern::Incast { "incast" } else { &options.workload };
        let (title, repeat, seed) =
            (format!("{what} on {}", plan.topology), options.repeat, options.seed);
        Ok(Campaign { name: "fct", title, settings, schemes, loads, repeat, seed })
    }

    fn plan_of(&self, scheme: Scheme) -> Plan {
        let rate_control = scheme.rate_control.or(self.plan.balancing.rate_control);
        Plan {
            balancing: Balancing { lb: scheme.lb, rate_control, ..self.plan.balancing },
            ..self.plan.clone()
        }
    }

    fn warnings(&self) -> Vec<Warning> {
        let (options, traffic) = (self.options, Traffic::Tcp(&self.cc));
        let usage = Usage { traffic, has_updates: false, is_lb_given: options.given.has("lb") };
        let of_scheme = |&scheme| warnings::lab::of(&self.plan_of(scheme), &options.lab, usage);
        let lists: Vec<_> = options.lb.iter().map(of_scheme).collect();
        let of_balancers = lists.concat().into_iter().filter(Warning::is_about_balancer).collect();
        [warnings::commands::of_fct(options), warnings::in_all(&lists), of_balancers].concat()
    }

    fn run(&self, turn: &Turn<'_>) -> Result<Option<Run>> {
        let plan = self.plan_of(self.options.lb[turn.scheme]);
        let flows = &self.arrivals.draw(&self.layout, turn.load, turn.seed)?;
        let arrivals =
            if turn.load == Load::Incast { Duration::ZERO } else { self.arrivals.duration };
        let trial = Trial::start(turn.lab, &plan, &self.layout)?;
        let (start, limit) = (Schedule::soon(), arrivals + self.options.drain.0);
        let schedule = Schedule { flows, cc: &self.cc, start, arrivals, limit };
        let Some(outcomes) = &schedule.run(&trial.hosts)? else { return Ok(None) };
        let length = Instant::now() - start;
        trial.measure(turn.load, &Carried { flows, outcomes, arrivals, length }).map(Some)
    }
}

/// The paper's `leafspine` has hosts twice as fast as its uplinks.
fn with_paper_ratio(mut options: LabOptions) -> LabOptions {
    let name = options.topology.to_ascii_lowercase();
    if name == "leafspine" || name.starts_with("leafspine:") {
        if options.rate.is_none() {
            options.tolerance = options.tolerance.or(Some(LEAFSPINE_TOLERANCE));
        }
        let rate = *options.rate.get_or_insert(Rate::from_bits_per_second(LEAFSPINE_RATE));
        let twice = rate.bits_per_second().map(|rate| Rate::from_bits_per_second(2 * rate));
        options.host_rate = options.host_rate.or(twice);
    }
    options
}
