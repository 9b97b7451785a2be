//! Reduces flows to each run's figures, and runs to each scheme's figures at each load.

use std::cmp::Ordering;

use francis_control::config::dilation::Dilation;
use serde::Serialize;
use serde_json::Value;

use super::class_summary::ClassSummary;
use super::statistics::{Estimate, mean, percentile, significant};
use super::trace::Trace;
use super::{
    Condition, FlowRecord, LinkSeries, Load, MissingRun, Results, Run, SizeClasses, SweepValue,
    drift, machines,
};
use crate::machine::Machine;

#[derive(Serialize)]
pub(super) struct Summary<'a> {
    pub title: &'a str,
    pub settings: &'a Value,
    pub complete: bool,
    pub planned_runs: usize,
    /// The first scheme, to which ratios refer.
    pub baseline: Option<&'a str>,
    pub warnings: Vec<String>,
    #[serde(rename = "size_classes_bytes", skip_serializing_if = "SizeClasses::is_empty")]
    pub size_classes: &'a SizeClasses,
    pub runs: Vec<RunSummary<'a>>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub missing: &'a [MissingRun],
    /// In the order of `conditions`, and then of `schemes`.
    pub groups: Vec<Group<'a>>,
    /// In order of first appearance.
    #[serde(skip)]
    pub schemes: Vec<&'a str>,
    /// The loads, in rising order.
    #[serde(skip)]
    pub loads: Vec<Load>,
    /// In order of first appearance. It is empty if nothing is swept.
    #[serde(skip)]
    pub sweep: Vec<&'a SweepValue>,
    /// Those that have runs, by the swept value and then by load.
    #[serde(skip)]
    pub conditions: Vec<Condition<'a>>,
}

#[derive(Serialize)]
pub(super) struct RunSummary<'a> {
    lb: &'a str,
    load: Load,
    /// The load of an incast is written as 0, and so is that of listed flows.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    incast: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    sweep: Option<&'a SweepValue>,
    repeat: u32,
    seed: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    node: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    machine: Option<&'a Machine>,
    offered_load: f64,
    short_mean_ms: Option<f64>,
    large_mean_ms: Option<f64>,
    short_p99_ms: Option<f64>,
    large_p99_ms: Option<f64>,
    mean_slowdown: Option<f64>,
    retransmissions: u64,
    uplink_imbalance: Option<f64>,
    flows: usize,
    unfinished: usize,
    faithful: bool,
    warning: Option<&'a str>,
    advised_share: Option<f64>,
    advised_load: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    advised_dilate: Option<Dilation>,
    testbed: &'a Value,
    #[serde(flatten)]
    trace: Option<&'a Trace>,
    #[serde(skip)]
    records: &'a [FlowRecord],
    #[serde(skip)]
    links: &'a [LinkSeries],
}

/// The repeats of one scheme under one condition.
#[derive(Serialize)]
pub(super) struct Group<'a> {
    pub lb: &'a str,
    pub load: Load,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sweep: Option<&'a SweepValue>,
    pub repeats: usize,
    pub offered_load: Option<Estimate>,
    pub short_mean_ms: Option<Estimate>,
    pub large_mean_ms: Option<Estimate>,
    pub short_p99_ms: Option<Estimate>,
    pub large_p99_ms: Option<Estimate>,
    pub mean_slowdown: Option<Estimate>,
    pub retransmissions: Option<Estimate>,
    pub uplink_imbalance: Option<Estimate>,
    /// Mean FCT over the baseline's in the same repeat. The baseline itself has none.
    pub short_ratio: Option<Estimate>,
    pub large_ratio: Option<Estimate>,
    /// These four are of `francis run` alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub throughput_mbit: Option<Estimate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub udp_lost: Option<Estimate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub udp_outage_ms: Option<Estimate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub update_ms: Option<Estimate>,
    /// The number of flows in all repeats.
    pub flows: usize,
    pub unfinished: usize,
    pub faithful: bool,
    /// The user's size classes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<ClassSummary>,
    /// Each repeat's flows.
    #[serde(skip)]
    pub records: Vec<&'a [FlowRecord]>,
    #[serde(skip)]
    pub traces: Vec<&'a Trace>,
    /// The monitored ports, in the first repeat.
    #[serde(skip)]
    pub links: &'a [LinkSeries],
}

impl<'a> Summary<'a> {
    pub fn of(results: &'a Results) -> Self {
        let runs: Vec<_> = results.runs.iter().map(RunSummary::of).collect();
        let schemes = distinct(runs.iter().map(|run| run.lb));
        let sweep = distinct(runs.iter().filter_map(|run| run.sweep));
        let mut loads: Vec<Load> = runs.iter().map(|run| run.load).collect();
        loads.sort_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
        loads.dedup();

        let mut conditions = distinct(runs.iter().map(RunSummary::condition));
        conditions.sort_by_key(|it| {
            let value = sweep.iter().position(|&value| Some(value) == it.sweep);
            (value, loads.iter().position(|&load| load == it.load))
        });

        let baseline = schemes.first().copied();
        let mut groups = Vec::new();
        for &condition in &conditions {
            let repeats = |lb: Option<&str>| -> Vec<_> {
                runs.iter().filter(|it| Some(it.lb) == lb && it.condition() == condition).collect()
            };
            for &lb in &schemes {
                let against = repeats(baseline.filter(|&baseline| baseline != lb));
                groups.extend(Group::of(&repeats(Some(lb)), &against, &results.size_classes));
            }
        }
        let mut warnings = warnings(&runs, results);
        warnings.extend(groups.iter().filter_map(Group::drift_warning));
        Self {
            title: &results.title,
            settings: &results.settings,
            complete: runs.len() >= results.planned_runs,
            planned_runs: results.planned_runs,
            baseline,
            warnings,
            size_classes: &results.size_classes,
            runs,
            missing: &results.missing,
            groups,
            schemes,
            loads,
            sweep,
            conditions,
        }
    }

    pub fn groups_of(&self, condition: Condition<'_>) -> Vec<&Group<'a>> {
        self.groups.iter().filter(|group| group.condition() == condition).collect()
    }

    /// The position of a value in the sweep, from 0.
    pub fn place_of(&self, value: Option<&SweepValue>) -> Option<usize> {
        self.sweep.iter().position(|&it| Some(it) == value)
    }

    /// A swept value is the user's text, so the name has its number instead.
    pub fn file_name(&self, stem: &str, condition: Condition<'_>) -> String {
        let name = condition.load.in_file_name(stem);
        match self.place_of(condition.sweep) {
            Some(place) => format!("{name}-sweep-{}", place + 1),
            None => name,
        }
    }
}

/// In order of first appearance.
pub(super) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut list = Vec::new();
    for item in items {
        if !list.contains(&item) {
            list.push(item);
        }
    }
    list
}

impl<'a> RunSummary<'a> {
    fn condition(&self) -> Condition<'a> {
        Condition { load: self.load, sweep: self.sweep }
    }

    fn of(run: &'a Run) -> Self {
        let of_flows: u64 = run.flows.iter().map(|flow| u64::from(flow.retransmissions)).sum();
        let times = |large| run.flows.iter().filter(move |f| f.large == large).map(|f| f.fct_ms);
        Self {
            lb: &run.lb,
            load: run.load,
            incast: run.load == Load::Incast,
            sweep: run.sweep.as_ref(),
            repeat: run.repeat,
            seed: run.seed,
            node: run.node.as_deref(),
            machine: run.machine.as_ref(),
            offered_load: run.offered_load,
            short_mean_ms: mean(times(false)),
            large_mean_ms: mean(times(true)),
            short_p99_ms: percentile(times(false), 99),
            large_p99_ms: percentile(times(true), 99),
            mean_slowdown: mean(run.flows.iter().filter_map(FlowRecord::slowdown)),
            retransmissions: of_flows + run.trace.as_ref().map_or(0, Trace::retransmissions),
            uplink_imbalance: run.uplink_imbalance,
            flows: run.flows.len(),
            unfinished: run.flows.iter().filter(|flow| !flow.finished).count(),
            faithful: run.faithful,
            warning: run.warning.as_deref(),
            advised_share: run.advised_share,
            advised_load: run.advised_load,
            advised_dilate: run.advised_dilate,
            testbed: &run.testbed,
            trace: run.trace.as_ref(),
            records: &run.flows,
            links: &run.links,
        }
    }
}

impl<'a> Group<'a> {
    pub fn condition(&self) -> Condition<'a> {
        Condition { load: self.load, sweep: self.sweep }
    }

    /// Only a steady load should settle. Events are meant to change the times.
    fn drift_warning(&self) -> Option<String> {
        let has_events = self.traces.iter().any(|trace| !trace.events.is_empty());
        self.load.share().filter(|_| !has_events)?;
        Some(format!(
            "The completion times of {} have not settled. In the five fifths of a run, short flows \
             took {} ms on average. Use a longer warm-up or duration, or a lower load.",
            self.condition().after(self.lb),
            drift::of(&self.records)?.map(significant).join(", ")
        ))
    }

    fn of(
        runs: &[&RunSummary<'a>],
        baseline: &[&RunSummary<'a>],
        classes: &SizeClasses,
    ) -> Option<Self> {
        type Figure = fn(&RunSummary<'_>) -> Option<f64>;
        let estimate = |figure: Figure| Estimate::of(runs.iter().filter_map(|run| figure(run)));
        let ratio = |figure: Figure| {
            Estimate::of_ratios(runs.iter().filter_map(|run| {
                let partner = baseline.iter().find(|other| other.repeat == run.repeat)?;
                Some(figure(run)? / figure(partner)?)
            }))
        };
        let first = runs.first()?;
        let records: Vec<_> = runs.iter().map(|run| run.records).collect();
        Some(Self {
            lb: first.lb,
            load: first.load,
            sweep: first.sweep,
            repeats: runs.len(),
            offered_load: estimate(|run| Some(run.offered_load)),
            short_mean_ms: estimate(|run| run.short_mean_ms),
            large_mean_ms: estimate(|run| run.large_mean_ms),
            short_p99_ms: estimate(|run| run.short_p99_ms),
            large_p99_ms: estimate(|run| run.large_p99_ms),
            mean_slowdown: estimate(|run| run.mean_slowdown),
            retransmissions: estimate(|run| Some(run.retransmissions as f64)),
            uplink_imbalance: estimate(|run| run.uplink_imbalance),
            short_ratio: ratio(|run| run.short_mean_ms),
            large_ratio: ratio(|run| run.large_mean_ms),
            throughput_mbit: estimate(|run| Some(run.trace?.throughput_mbit)),
            udp_lost: estimate(|run| run.trace?.udp_lost()),
            udp_outage_ms: estimate(|run| run.trace?.udp_outage_ms()),
            update_ms: estimate(|run| run.trace?.update_ms()),
            traces: runs.iter().filter_map(|run| run.trace).collect(),
            flows: runs.iter().map(|run| run.flows).sum(),
            unfinished: runs.iter().map(|run| run.unfinished).sum(),
            faithful: runs.iter().all(|run| run.faithful),
            classes: if classes.is_empty() {
                Vec::new()
            } else {
                ClassSummary::of_each(classes, &records)
            },
            records,
            links: first.links,
        })
    }
}

fn warnings(runs: &[RunSummary<'_>], results: &Results) -> Vec<String> {
    let (mut warnings, planned) = (Vec::new(), results.planned_runs);
    if runs.len() < planned {
        let done = runs.len();
        warnings.push(format!("The experiment is incomplete: {done} of {planned} runs finished."));
    }
    for MissingRun { run, causes } in &results.missing {
        warnings.push(format!("The run of {run} is missing: {}.", causes.join("; ")));
    }
    warnings.extend(machines::warnings(results));
    let unfinished: usize = runs.iter().map(|run| run.unfinished).sum();
    if unfinished > 0 {
        let flows: usize = runs.iter().map(|run| run.flows).sum();
        warnings.push(format!(
            "{unfinished} of {flows} flows did not finish. Each counts with its time up to the \
             end of its run, so the times and slowdowns that include one are lower bounds."
        ));
    }
    for run in runs {
        let (name, repeat) = (run.condition().after(run.lb), run.repeat);
        let node = run.node.map_or(String::new(), |node| format!(" on {node}"));
        let name = format!("The run of {name}, repeat {repeat}{node}");
        if !run.faithful || run.warning.is_some() {
            let verdict = if run.faithful { "" } else { " is not faithful" };
            let cause = run.warning.unwrap_or("the machine could not keep up");
            warnings.push(format!("{name}{verdict}: {cause}"));
        }
        let failures = run.trace.into_iter().flat_map(Trace::failures);
        warnings.extend(failures.map(|mishap| format!("{name}: {mishap}")));
    }
    warnings
}
