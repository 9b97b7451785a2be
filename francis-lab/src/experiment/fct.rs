//! Flow completion times under each scheme and load (P4TE, section 7).

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result};
use francis_control::balancing::Balancer;
use francis_control::config::units::{Delay, Rate};
use francis_control::workload::Pattern;
use serde_json::json;

use super::arrivals::Arrivals;
use super::fit::{Demand, Sizing, Spelling};
use super::results::{Load, Run, SizeClasses};
use super::{
    Campaign, Clock, Draw, Experiment, FlowResults, Layout, PlannedRun, RunSpec, Schedule, Timing,
    Trial, generator, monitor, settings,
};
use crate::folder::Folder;
use crate::lab::config::on_or_off;
use crate::lab::{LabConfig, Plan};

/// The rate in bit/s that two cores carry faithfully on all 16 uplinks of `leafspine`.
const LEAFSPINE_RATE: u64 = 10_000_000;
/// The tolerance: a third of a frame's transmission time at that rate.
const LEAFSPINE_TOLERANCE: Delay = Delay(Duration::from_micros(400));

pub struct Fct {
    pub schemes: Vec<BalancerChoice>,
    /// The workload's name.
    pub workload: String,
    pub arrivals: Arrivals,
    /// The loads, as shares of the capacity.
    pub shares: Vec<f64>,
    pub timing: Timing,
    pub repeat: u32,
    pub seed: u64,
    pub size_classes: SizeClasses,
    /// The names of the links to monitor.
    pub monitor: Vec<String>,
    pub lab: LabConfig,
    /// The lab, with no scheme's own rate control.
    pub plan: Plan,
    /// One for each scheme. They differ only in their balancing.
    pub plans: Vec<Plan>,
    pub layout: Layout,
    pub cc: String,
}

impl Experiment for Fct {
    fn campaign(&self) -> Result<Campaign> {
        let Self { workload, plans, layout, arrivals, cc, .. } = self;
        let plan = &self.plan;
        let loads = arrivals.loads(&self.shares, layout, self.seed, self.timing.duration);
        let loads = loads.with_context(|| plan.topology.clone())?;
        let schemes: Vec<String> = self.schemes.iter().map(BalancerChoice::to_string).collect();
        let mut own = json!({ "lb": schemes, "pattern": arrivals.pattern, "loads": loads });
        if !monitor::ports(plan, &self.monitor).context("--monitor")?.is_empty() {
            own["monitor"] = json!(self.monitor);
        }
        for (scheme, plugins) in schemes.iter().zip(plans.iter().map(settings::of_plugins)) {
            if plugins != json!({}) {
                own["plugins"][scheme] = plugins;
            }
        }
        let settings = settings::joined([
            settings::of_lab(plan, layout, cc),
            settings::of_workload(workload, &arrivals.workload, arrivals.size_scale),
            self.timing.settings(plan.dilation),
            own,
        ]);
        let what = if arrivals.pattern == Pattern::Incast { "incast" } else { workload };
        let title = format!("{what} on {}", plan.topology);
        let mut runs = Vec::new();
        for &load in &loads {
            let length = self.schedule(load, self.seed)?.length(layout);
            for (scheme, plan) in schemes.iter().cloned().enumerate().zip(plans) {
                let planned = PlannedRun::new(scheme, load, plan, length);
                runs.push((planned, &self.lab, self.sizing(plan, load, self.seed)?));
            }
        }
        let campaign = Campaign::new("fct", title, settings, self.repeat, self.seed)?;
        Campaign { size_classes: self.size_classes.clone(), ..campaign }.with_round(runs)
    }

    fn execute(&self, spec: &RunSpec<'_>, _: &Folder) -> Result<Option<Run>> {
        let (plan, load) = (self.plans[spec.planned.scheme.0].clone(), spec.planned.load);
        let schedule = &self.schedule(load, spec.seed)?;
        let sizing = self.sizing(&plan, load, spec.seed)?;
        let sampled =
            (&*monitor::ports(&plan, &self.monitor)?, self.timing.interval(plan.dilation));
        let trial = Trial::start(spec.lab, &plan, &self.layout, sizing)?;
        let clock = Clock::after(schedule.warmup, plan.dilation);
        let ((outcomes, length), links) = trial.during(clock, sampled, || {
            (generator::run(schedule, &trial.hosts, &self.cc, clock), clock.now())
        })?;
        let Some(outcomes) = &outcomes? else { return Ok(None) };
        let run = trial.measure(load, &FlowResults { schedule, outcomes, length }, None)?;
        Ok(Some(Run { links, ..run }))
    }
}

impl Fct {
    fn schedule(&self, load: Load, seed: u64) -> Result<Schedule> {
        let draw = Draw { arrivals: &self.arrivals, layout: &self.layout, load, seed };
        Schedule::new(&[], &[], Some(draw), self.timing, self.plan.dilation)
    }

    fn sizing<'a>(&self, plan: &'a Plan, load: Load, seed: u64) -> Result<Sizing<'a>> {
        let offer = self.arrivals.offer(&self.layout, load, seed)?;
        Ok(Sizing::new(plan, Demand::of(plan, &self.layout, &offer), Spelling::CommandLine))
    }
}

/// The paper's `leafspine` has hosts twice as fast as its uplinks.
pub fn with_paper_ratio(mut options: LabConfig) -> LabConfig {
    let name = options.topology.to_ascii_lowercase();
    if name == "leafspine" || name.starts_with("leafspine:") {
        if options.links.rate.is_none() {
            options.tolerance = options.tolerance.or(Some(LEAFSPINE_TOLERANCE));
        }
        let rate = *options.links.rate.get_or_insert(Rate::from_bits_per_second(LEAFSPINE_RATE));
        let twice = rate.bits_per_second().map(|rate| Rate::from_bits_per_second(2 * rate));
        options.host_rate = options.host_rate.or(twice);
    }
    options
}

/// A balancer, and perhaps its own choice of rate control.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct BalancerChoice {
    pub lb: Balancer,
    pub rate_control: Option<bool>,
}

impl FromStr for BalancerChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (lb, rate_control) = text
            .rsplit_once(':')
            .filter(|(_, end)| !end.contains('/'))
            .map_or((text, None), |(lb, switch)| (lb, Some(switch)));
        Ok(Self { lb: lb.parse()?, rate_control: rate_control.map(on_or_off).transpose()? })
    }
}

impl fmt::Display for BalancerChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = self.rate_control.map_or("", |on| if on { ":on" } else { ":off" });
        write!(f, "{}{suffix}", self.lb)
    }
}
