//! Flow completion times under each scheme and load (P4TE, section 7).

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_control::balancing::{Balancer, Balancing};
use francis_control::config::units::{Delay, Rate};
use francis_control::workload::Pattern;
use serde_json::json;

use super::arrivals::Arrivals;
use super::campaign::notes_on;
use super::fit::{Demand, Sizing, Spelling, forecast};
use super::results::{Load, Run};
use super::{Campaign, FlowResults, Layout, RunSpec, Schedule, Trial, settings};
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
    /// How long flows get to finish after the last one may arrive.
    pub drain: Duration,
    pub lab: LabConfig,
    pub plan: Plan,
    pub layout: Layout,
    pub cc: String,
}

impl Fct {
    pub fn campaign(&self, shares: &[f64], repeat: u32, seed: u64) -> Result<Campaign> {
        let Self { workload, plan, layout, arrivals, cc, .. } = self;
        let loads = arrivals.loads(shares, layout, seed);
        let loads = loads.with_context(|| plan.topology.clone())?;
        let schemes: Vec<String> = self.schemes.iter().map(BalancerChoice::to_string).collect();
        let settings = settings::joined([
            settings::of_process()?,
            settings::of_lab(plan, layout, cc),
            settings::of_workload(workload, &arrivals.workload, arrivals.size_scale),
            json!({
                "lb": schemes,
                "pattern": arrivals.pattern,
                "loads": loads,
                "duration_s": arrivals.duration.as_secs_f64(),
                "drain_s": self.drain.as_secs_f64(),
                "repeat": repeat,
                "seed": seed,
            }),
        ]);
        let what = if arrivals.pattern == Pattern::Incast { "incast" } else { workload };
        let title = format!("{what} on {}", plan.topology);
        let plans: Vec<Plan> = self.schemes.iter().map(|&scheme| self.plan_of(scheme)).collect();
        let mut runs = Vec::new();
        for (name, plan) in schemes.iter().zip(&plans) {
            for &load in &loads {
                runs.push((load.after(name), self.sizing(plan, load, seed)?));
            }
        }
        let notes = notes_on(plan, &self.lab).into_iter().chain(forecast(runs)).collect();
        Ok(Campaign { name: "fct", title, settings, schemes, loads, repeat, seed, notes })
    }

    fn sizing<'a>(&self, plan: &'a Plan, load: Load, seed: u64) -> Result<Sizing<'a>> {
        let offer = self.arrivals.offer(&self.layout, load, seed)?;
        Ok(Sizing::new(plan, Demand::of(plan, &self.layout, &offer), Spelling::CommandLine))
    }

    pub fn plan_of(&self, scheme: BalancerChoice) -> Plan {
        let rate_control = scheme.rate_control.or(self.plan.balancing.rate_control);
        Plan {
            balancing: Balancing { lb: scheme.lb, rate_control, ..self.plan.balancing },
            ..self.plan.clone()
        }
    }

    pub fn run(&self, spec: &RunSpec<'_>) -> Result<Option<Run>> {
        let plan = self.plan_of(self.schemes[spec.scheme]);
        let flows = &self.arrivals.draw(&self.layout, spec.load, spec.seed)?;
        let arrivals =
            if spec.load == Load::Incast { Duration::ZERO } else { self.arrivals.duration };
        let sizing = self.sizing(&plan, spec.load, spec.seed)?;
        let trial = Trial::start(spec.lab, &plan, &self.layout, sizing)?;
        let (start, limit) = (Schedule::soon(), arrivals + self.drain);
        let schedule = Schedule { flows, cc: &self.cc, start, arrivals, limit };
        let Some(outcomes) = &schedule.run(&trial.hosts)? else { return Ok(None) };
        let length = Instant::now() - start;
        trial.measure(spec.load, &FlowResults { flows, outcomes, arrivals, length }, None).map(Some)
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
        let (lb, rate_control) =
            text.split_once(':').map_or((text, None), |(lb, switch)| (lb, Some(switch)));
        Ok(Self { lb: lb.parse()?, rate_control: rate_control.map(on_or_off).transpose()? })
    }
}

impl fmt::Display for BalancerChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = self.rate_control.map_or("", |on| if on { ":on" } else { ":off" });
        write!(f, "{}{suffix}", self.lb)
    }
}
