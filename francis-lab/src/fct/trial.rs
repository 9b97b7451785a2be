//! One run: a fresh lab, a schedule of flows, and what was measured.

use std::time::Duration;

use anyhow::Result;
use francis_control::workload::Flow;
use francis_switch::api::BalancingStats;
use serde_json::{Value, json};

use super::generator::{self, Outcome};
use super::layout::Layout;
use crate::lab::Lab;
use crate::lab::launch::Launched;
use crate::lab::plan::Plan;
use crate::lab::stats::{self, Fidelity, Totals};
use crate::results::FlowRecord;
use crate::supervisor::api::Request;

/// A run is unfaithful if over 1% of its flows started later than this.
const LATE_START: Duration = Duration::from_millis(5);

pub struct Trial {
    pub flows: Vec<FlowRecord>,
    pub uplink_bytes: Vec<Vec<u64>>,
    pub fidelity: Fidelity,
    /// Fidelity, drops and the balancer's counters.
    pub testbed: Value,
}

/// `None` if the user interrupted it.
pub fn run(
    lab: &Lab,
    plan: &Plan,
    layout: &Layout,
    flows: &[Flow],
    cc: &str,
    limit: Duration,
) -> Result<Option<Trial>> {
    let _launched = Launched::start(lab, plan)?;
    let hosts =
        plan.hosts.iter().map(|host| lab.namespace(&host.name)).collect::<Result<Vec<_>>>()?;
    stats::of_all(lab, plan, true)?;
    lab.ask::<()>(&Request::ResetCpu)?;
    let Some((outcomes, length)) = generator::run(&hosts, flows, cc, limit)? else {
        return Ok(None);
    };
    let (state, switches) = (lab.state()?, stats::of_all(lab, plan, false)?);

    let mut fidelity = Fidelity::of(&switches, Some(state.cpu));
    let late = outcomes.iter().filter(|outcome| outcome.late > LATE_START).count();
    if late * 100 > flows.len() {
        fidelity
            .add_problem(format!("{late} flows started over {} ms late", LATE_START.as_millis()));
    }
    if state.daemons.iter().any(|daemon| daemon.restarts > 0) {
        fidelity.add_problem("a daemon died".to_owned());
    }
    let record = |(flow, outcome): (&Flow, &Outcome)| FlowRecord {
        src: plan.hosts[flow.src].name.clone(),
        dst: plan.hosts[flow.dst].name.clone(),
        bytes: flow.bytes,
        large: flow.large,
        start_ms: flow.start.as_secs_f64() * 1e3,
        fct_ms: outcome.finished.unwrap_or(length).saturating_sub(flow.start).as_secs_f64() * 1e3,
        finished: outcome.finished.is_some(),
        received: outcome.received,
        ideal_ms: layout.ideal_seconds(flow) * 1e3,
        retransmissions: outcome.retransmissions,
    };
    let uplink_bytes = layout.uplinks.iter().map(|jacks| {
        jacks
            .iter()
            .map(|jack| switches[jack.switch].ports[usize::from(jack.port)].tx_bytes)
            .collect()
    });
    let testbed = json!({
        "fidelity": fidelity,
        "drops": Totals::of(&switches).drops,
        "balancing": BalancingStats::merge(switches.iter().map(|switch| &switch.balancing)),
        "rate_control": plan.balancing.rate_control(),
        "seconds": length.as_secs_f64(),
    });
    Ok(Some(Trial {
        flows: flows.iter().zip(&outcomes).map(record).collect(),
        uplink_bytes: uplink_bytes.collect(),
        fidelity,
        testbed,
    }))
}
