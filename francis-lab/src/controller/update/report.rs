//! What `francis update` prints: the plan, or how the update went.

use std::time::Duration;

use francis_control::dionysus::{
    Change, Hops, Kind, Label, Mode, Network, Operation, Outcome, Record, Share, rate_name,
};
use serde::Serialize;

use super::plan::UpdatePlan;
use crate::text::{cells, counted, or_dash, sections, table};

#[derive(Serialize)]
pub struct Report {
    pub scheduler: Kind,
    mode: Mode,
    simulated: bool,
    dry_run: bool,
    finished: bool,
    pub duration_ms: f64,
    overload_bytes: u64,
    lost_bytes: u64,
    rate_limited_flows: usize,
    rate_limited: Vec<String>,
    rule_changes: usize,
    /// Sorted by start time.
    pub operations: Vec<Entry>,
}

#[derive(Serialize)]
pub struct Entry {
    pub start_ms: f64,
    pub end_ms: f64,
    /// The switch that changed. It is `None` for a wait for queues to drain.
    pub switch: Option<String>,
    pub kind: &'static str,
    pub flow: String,
    pub detail: String,
}

impl Report {
    pub fn new(
        plan: &UpdatePlan,
        outcome: &Outcome,
        scheduler: Kind,
        simulate: bool,
        dry_run: bool,
    ) -> Self {
        let mut operations: Vec<Entry> =
            outcome.timeline.iter().map(|at| Entry::new(plan, at)).collect();
        operations.sort_by(|a, b| a.start_ms.total_cmp(&b.start_ms));
        let name = |&flow: &usize| plan.update.flow_name(Some(flow)).to_owned();
        Self {
            scheduler,
            mode: plan.update.mode,
            simulated: simulate || dry_run,
            dry_run,
            finished: true,
            duration_ms: outcome.duration_ms(),
            overload_bytes: outcome.overload_bytes,
            lost_bytes: outcome.lost_bytes,
            rate_limited_flows: outcome.rate_limited_flows.len(),
            rate_limited: outcome.rate_limited_flows.iter().map(name).collect(),
            rule_changes: operations.iter().filter(|entry| entry.switch.is_some()).count(),
            operations,
        }
    }

    pub fn describe(&self) -> String {
        if self.operations.is_empty() {
            return "Every flow is at its target already.".to_owned();
        }
        let verb = match (self.dry_run, self.simulated) {
            (true, _) => "would make",
            (false, true) => "simulated",
            (false, false) => "made",
        };
        let limited = match &self.rate_limited[..] {
            [] => "none".to_owned(),
            names => {
                let more = if names.len() > 8 { ", …" } else { "" };
                let first = names[..names.len().min(8)].join(", ");
                format!("{} ({first}{more}), by {} bytes", names.len(), self.lost_bytes)
            }
        };
        let summary = format!(
            "{} {verb} {} in {:.1} ms\noverload: {} bytes\nrate-limited flows: {limited}",
            self.scheduler,
            counted(self.rule_changes, "rule change"),
            self.duration_ms,
            self.overload_bytes,
        );
        let row = |entry: &Entry| {
            let Entry { start_ms, switch, kind, flow, detail, .. } = entry;
            cells![format!("{start_ms:.1}"), or_dash(switch.as_ref()), kind, flow, detail]
        };
        let plan = self.operations.iter().filter(|_| self.dry_run).map(row);
        sections([table(["MS", "SWITCH", "STEP", "FLOW", "DETAIL"], plan), summary])
    }
}

impl Entry {
    fn new(
        UpdatePlan { network, update, .. }: &UpdatePlan,
        Record { operation, start, end }: &Record,
    ) -> Self {
        let milliseconds = |time: &Duration| time.as_micros() as f64 / 1e3;
        let change = operation.change();
        Self {
            start_ms: milliseconds(start),
            end_ms: milliseconds(end),
            switch: change.map(|(switch, _)| network.name(switch).to_owned()),
            kind: match change {
                Some((_, Change::Add)) => "add",
                Some((_, Change::Change)) => "change",
                Some((_, Change::Delete)) => "delete",
                None => "drain",
            },
            flow: update.flow_name(operation.flow()).to_owned(),
            detail: detail(network, operation),
        }
    }
}

fn detail(network: &Network, operation: &Operation) -> String {
    let rule = |egress: usize, Label { number, version }: Label| match version {
        0 => format!("label {number} to {}", network.name(egress)),
        _ => format!("label {number} v{version} to {}", network.name(egress)),
    };
    match operation {
        Operation::Put { egress, label, next, .. } => {
            format!("{}: {}", rule(*egress, *label), next_hops(network, next))
        }
        Operation::Remove { egress, label, .. } => rule(*egress, *label),
        Operation::Steer { labels, .. } if labels.is_empty() => "back to routing".to_owned(),
        Operation::Steer { shares, limit, .. } => {
            let share =
                |at: &Share| format!("{} on {}", rate_name(at.rate), network.path_name(&at.path));
            let limit = limit.map(|limit| format!("limited to {}", rate_name(limit)));
            shares.iter().map(share).chain(limit).collect::<Vec<_>>().join(", ")
        }
        Operation::Drain { paths, .. } => match &paths[..] {
            few @ ([_] | [_, _]) => {
                few.iter().map(|path| network.path_name(path)).collect::<Vec<_>>().join(", ")
            }
            many => counted(many.len(), "path"),
        },
    }
}

fn next_hops(network: &Network, hops: &Hops) -> String {
    let weighted = |&(next, weight): &(usize, u64)| format!("{} ×{weight}", network.name(next));
    match hops[..] {
        [] => "deliver".to_owned(),
        [(next, _)] => format!("via {}", network.name(next)),
        _ => format!("via {}", hops.iter().map(weighted).collect::<Vec<_>>().join(", ")),
    }
}
