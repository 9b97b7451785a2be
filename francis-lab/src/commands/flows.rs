//! `francis flows`: the flows that have rules, as the switches report them.

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use francis_control::dionysus::{Mode, Share, rate_name};
use serde::Serialize;

use super::controller::FabricOption;
use super::output::Output;
use crate::controller::jobs::restore_flows;
use crate::controller::restore::{has_rules, obstacles, summaries};
use crate::controller::{Site, View};
use crate::lab::Lab;
use crate::text::{or_dash, sections, table};

#[derive(Args)]
pub struct FlowsOptions {
    /// First put back the rules that switches lost when they restarted. A controller does so by itself
    #[arg(long)]
    pub restore: bool,
    #[command(flatten)]
    pub servers: FabricOption,
}

#[derive(Serialize)]
struct Report {
    flows: Vec<Row>,
    /// Label rules in all switches.
    rules: usize,
    drained: Vec<String>,
    /// Flows whose first switch has restarted. Routing carries them.
    lost: Vec<Row>,
    /// Switches that do not answer. The flows that start at them are not listed.
    unanswered: Vec<String>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    /// Whether F10's epoch scheduler placed the flow, and not an update.
    scheduled: bool,
    mode: Mode,
    paths: Vec<Path>,
    limit: Option<String>,
    /// Why the flow's packets are not on these paths, or should not be.
    problem: Option<String>,
}

#[derive(Serialize)]
struct Path {
    path: Vec<String>,
    rate: String,
}

pub fn run(lab: &Lab, options: &FlowsOptions, output: Output) -> Result<()> {
    let site = Site::find(lab, options.servers.fabric.as_deref())?;
    if options.restore {
        restore_flows(&site)?;
    }
    output.emit(&report(&View::read(&site)?)?, describe)
}

/// Lets a script's next command see the flows of a switch that is back, and warns of those still lost.
pub fn restore_after_repair(lab: &Lab) {
    let warnings = || {
        let site = Site::find(lab, None)?;
        if !has_rules(&summaries(&site)) {
            return Ok(Vec::new());
        }
        restore_flows(&site)?;
        let lost = report(&View::read(&site)?)?.lost.into_iter();
        anyhow::Ok(
            lost.filter_map(|flow| Some(format!("flow {:?}: {}", flow.name, flow.problem?)))
                .collect(),
        )
    };
    for warning in warnings().unwrap_or_else(|error| vec![format!("{error:#}")]) {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
}

fn report(view: &View) -> Result<Report> {
    let (task, obstacles) = (&view.present, obstacles(view)?);
    let names =
        |switches: &[usize]| switches.iter().map(|&at| task.network.name(at).to_owned()).collect();
    let paths = |shares: &[Share]| {
        shares
            .iter()
            .map(|share| Path { path: names(&share.path), rate: rate_name(share.rate) })
            .collect()
    };
    let lost_at = |flow: &str, switch: usize| {
        let lost = format!("{} lost its rule in a restart", task.network.name(switch));
        match obstacles.iter().find(|obstacle| obstacle.flow == flow) {
            Some(obstacle) => format!("{lost}, and {}", obstacle.cause),
            None => format!("{lost} (run `francis flows --restore`)"),
        }
    };
    let problem = |index: usize, shares: &[Share]| {
        let mut hops = shares.iter().flat_map(|share| share.path.windows(2));
        if let Some(hop) = hops.find(|hop| task.network.link(hop[0], hop[1]).is_none()) {
            Some(format!("the link {} is down", task.network.path_name(hop)))
        } else if let Some(switch) =
            task.missing_rule(index).filter(|_| !task.specs[index].is_scheduled())
        {
            Some(lost_at(&task.update.flows[index].name, switch))
        } else {
            let checked = task.fabric.check_paths(task.specs[index].mode, shares);
            checked.err().map(|cause| format!("it {cause}"))
        }
    };
    let flows = task.installed.steering.iter().map(|(&flow, steering)| Row {
        name: task.update.flows[flow].name.clone(),
        scheduled: task.specs[flow].is_scheduled(),
        mode: task.specs[flow].mode,
        paths: paths(&steering.shares),
        limit: steering.limit.map(rate_name),
        problem: problem(flow, &steering.shares),
    });
    let lost = view.lost.iter().map(|(flow, spec)| Row {
        name: flow.name.clone(),
        scheduled: false,
        mode: spec.mode,
        paths: paths(&flow.target),
        limit: None,
        problem: Some(lost_at(&flow.name, flow.ingress)),
    });
    let unanswered: Vec<usize> =
        (0..view.switches.len()).filter(|&at| view.switches[at].is_none()).collect();
    Ok(Report {
        flows: flows.collect(),
        rules: task.installed.rules.len(),
        drained: names(&view.drained()),
        lost: lost.collect(),
        unanswered: names(&unanswered),
    })
}

fn describe(report: &Report) -> String {
    let rows = report.flows.iter().flat_map(|flow| {
        let row = |Path { path, rate }: &Path| {
            [flow.name.clone(), rate.clone(), or_dash(flow.limit.as_ref()), path.join(" ")]
        };
        flow.paths.iter().map(row)
    });
    let mut text = table(["FLOW", "RATE", "LIMIT", "PATH"], rows);
    if text.is_empty() {
        text = "No flow has rules: routing carries all traffic.".to_owned();
    }
    let all = report.flows.iter().chain(&report.lost);
    let problems =
        all.filter_map(|flow| Some(format!("Flow {:?}: {}.", flow.name, flow.problem.as_ref()?)));
    let unanswered = report.unanswered.iter().map(|switch| {
        format!("{switch} does not answer, so the flows that start there are not listed.")
    });
    sections([text, problems.chain(unanswered).collect::<Vec<_>>().join("\n")])
}
