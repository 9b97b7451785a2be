//! Reduces flows to each run's figures, and runs to each scheme's figures at each load.

use std::cmp::Ordering;

use serde::Serialize;
use serde_json::Value;

use super::statistics::{Estimate, imbalance, mean, p99};
use super::trace::Trace;
use super::{FlowRecord, Load, Results, Run};

#[derive(Serialize)]
pub(super) struct Summary<'a> {
    pub title: &'a str,
    pub settings: &'a Value,
    pub complete: bool,
    pub planned_runs: usize,
    /// The first scheme, to which ratios refer.
    pub baseline: Option<&'a str>,
    pub warnings: Vec<String>,
    pub runs: Vec<RunSummary<'a>>,
    /// By load, then in the order of `schemes`.
    pub groups: Vec<Group<'a>>,
    /// In order of first appearance.
    #[serde(skip)]
    pub schemes: Vec<&'a str>,
    /// The loads, in rising order.
    #[serde(skip)]
    pub loads: Vec<Load>,
}

#[derive(Serialize)]
pub(super) struct RunSummary<'a> {
    lb: &'a str,
    load: Load,
    repeat: u32,
    seed: u64,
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
    testbed: &'a Value,
    #[serde(flatten)]
    trace: Option<&'a Trace>,
    #[serde(skip)]
    records: &'a [FlowRecord],
}

/// The repeats of one scheme at one load.
#[derive(Serialize)]
pub(super) struct Group<'a> {
    pub lb: &'a str,
    pub load: Load,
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
    /// Each repeat's flows.
    #[serde(skip)]
    pub records: Vec<&'a [FlowRecord]>,
    #[serde(skip)]
    pub traces: Vec<&'a Trace>,
}

impl<'a> Summary<'a> {
    pub fn of(results: &'a Results) -> Self {
        let runs: Vec<_> = results.runs.iter().map(RunSummary::of).collect();
        let mut schemes = Vec::new();
        for run in &runs {
            if !schemes.contains(&run.lb) {
                schemes.push(run.lb);
            }
        }
        let mut loads: Vec<Load> = runs.iter().map(|run| run.load).collect();
        loads.sort_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
        loads.dedup();

        let baseline = schemes.first().copied();
        let mut groups = Vec::new();
        for &load in &loads {
            let repeats = |lb: Option<&str>| -> Vec<_> {
                runs.iter().filter(|run| Some(run.lb) == lb && run.load == load).collect()
            };
            for &lb in &schemes {
                let against = repeats(baseline.filter(|&baseline| baseline != lb));
                groups.extend(Group::of(&repeats(Some(lb)), &against));
            }
        }
        Self {
            title: &results.title,
            settings: &results.settings,
            complete: runs.len() >= results.planned_runs,
            planned_runs: results.planned_runs,
            baseline,
            warnings: warnings(&runs, results.planned_runs),
            runs,
            groups,
            schemes,
            loads,
        }
    }
}

impl<'a> RunSummary<'a> {
    fn of(run: &'a Run) -> Self {
        let of_flows: u64 = run.flows.iter().map(|flow| u64::from(flow.retransmissions)).sum();
        let times = |large| run.flows.iter().filter(move |f| f.large == large).map(|f| f.fct_ms);
        Self {
            lb: &run.lb,
            load: run.load,
            repeat: run.repeat,
            seed: run.seed,
            offered_load: run.offered_load,
            short_mean_ms: mean(times(false)),
            large_mean_ms: mean(times(true)),
            short_p99_ms: p99(times(false).collect()),
            large_p99_ms: p99(times(true).collect()),
            mean_slowdown: mean(run.flows.iter().filter_map(FlowRecord::slowdown)),
            retransmissions: of_flows + run.trace.as_ref().map_or(0, Trace::retransmissions),
            uplink_imbalance: imbalance(&run.uplink_bytes),
            flows: run.flows.len(),
            unfinished: run.flows.iter().filter(|flow| !flow.finished).count(),
            faithful: run.faithful,
            warning: run.warning.as_deref(),
            advised_share: run.advised_share,
            advised_load: run.advised_load,
            testbed: &run.testbed,
            trace: run.trace.as_ref(),
            records: &run.flows,
        }
    }
}

impl<'a> Group<'a> {
    fn of(runs: &[&RunSummary<'a>], baseline: &[&RunSummary<'a>]) -> Option<Self> {
        type Figure = fn(&RunSummary<'_>) -> Option<f64>;
        let estimate = |figure: Figure| Estimate::of(runs.iter().filter_map(|run| figure(run)));
        let ratio = |figure: Figure| {
            Estimate::of_ratios(runs.iter().filter_map(|run| {
                let partner = baseline.iter().find(|other| other.repeat == run.repeat)?;
                Some(figure(run)? / figure(partner)?)
            }))
        };
        let first = runs.first()?;
        Some(Self {
            lb: first.lb,
            load: first.load,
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
            records: runs.iter().map(|run| run.records).collect(),
        })
    }
}

fn warnings(runs: &[RunSummary<'_>], planned: usize) -> Vec<String> {
    let mut warnings = Vec::new();
    if runs.len() < planned {
        let done = runs.len();
        warnings.push(format!("The experiment is incomplete: {done} of {planned} runs finished."));
    }
    let unfinished: usize = runs.iter().map(|run| run.unfinished).sum();
    if unfinished > 0 {
        let flows: usize = runs.iter().map(|run| run.flows).sum();
        warnings.push(format!(
            "{unfinished} of {flows} flows did not finish. Each counts with its time up to the \
             end of its run, so the times and slowdowns that include one are lower bounds."
        ));
    }
    for run in runs {
        let name = format!("The run of {}, repeat {}", run.load.after(run.lb), run.repeat);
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
