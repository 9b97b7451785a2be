//! One run: a fresh lab, and what was measured in it.

use std::time::Duration;

use anyhow::Result;
use francis_control::workload::Flow;
use francis_switch::api::BalancingStats;
use francis_switch::netns::Netns;
use serde_json::json;

use super::results::{FlowRecord, Load, Run};
use super::{ENDLESS, FlowOutcome, Layout};
use crate::lab::query::stats::{self, Fidelity, Totals};
use crate::lab::{Lab, LabGuard, Plan, PortId, Request};

/// A run is unfaithful if over 1% of its flows started later than this.
const LATE_START: Duration = Duration::from_millis(5);
/// The share of all cores that a faithful run can count on.
const USABLE_CPU: f64 = 0.7;

pub struct Trial<'a> {
    pub lab: &'a Lab,
    pub plan: &'a Plan,
    layout: &'a Layout,
    pub hosts: Vec<Netns>,
    _launched: LabGuard,
}

/// The flows of a run, and the result of each.
pub struct FlowResults<'a> {
    pub flows: &'a [Flow],
    pub outcomes: &'a [FlowOutcome],
    /// How long flows arrived for, and how long the whole run took.
    pub arrivals: Duration,
    pub length: Duration,
}

impl<'a> Trial<'a> {
    pub fn start(lab: &'a Lab, plan: &'a Plan, layout: &'a Layout) -> Result<Self> {
        let _launched = LabGuard::start(lab, plan)?;
        let hosts = plan.hosts.iter().map(|host| lab.namespace(&host.name));
        let hosts = hosts.collect::<Result<Vec<_>>>()?;
        stats::of_all(lab, plan, true)?;
        lab.ask::<()>(&Request::ResetCpu)?;
        Ok(Self { lab, plan, layout, hosts, _launched })
    }

    /// The campaign fills in the scheme, the repeat and the seed.
    pub fn measure(&self, load: Load, carried: &FlowResults<'_>) -> Result<Run> {
        let (plan, state) = (self.plan, self.lab.state()?);
        let running = state.running().into_iter().enumerate().filter(|&(_, is_up)| is_up);
        let switches = running.map(|(switch, _)| stats::of_switch(self.lab, plan, switch, false));
        let switches = switches.collect::<Result<Vec<_>>>()?;

        let mut fidelity = Fidelity::of(&switches, Some(state.cpu));
        let late = carried.outcomes.iter().filter(|outcome| outcome.late > LATE_START).count();
        if late * 100 > carried.flows.len() {
            let limit = LATE_START.as_millis();
            fidelity.add_problem(format!("{late} flows started over {limit} ms late"));
        }
        if state.daemons.iter().any(|daemon| daemon.restarts > 0) {
            fidelity.add_problem("a daemon died".to_owned());
        }
        let sent = |port_id: &PortId| {
            let switch =
                switches.iter().find(|it| it.name == plan.switches[port_id.switch].name)?;
            Some(switch.ports[usize::from(port_id.port)].tx_bytes)
        };
        let uplinks = self.layout.uplinks.iter();
        let flows = self.records(carried);
        let bits: f64 = flows.iter().map(|flow| flow.bytes as f64 * 8.0).sum();
        Ok(Run {
            lb: String::new(),
            load,
            repeat: 0,
            seed: 0,
            offered_load: load
                .share()
                .map_or(0.0, |_| bits / carried.arrivals.as_secs_f64() / self.layout.goodput()),
            flows,
            uplink_bytes: uplinks.map(|ports| ports.iter().filter_map(sent).collect()).collect(),
            faithful: fidelity.faithful,
            warning: (!fidelity.faithful).then(|| warning(&fidelity, load)),
            testbed: json!({
                "fidelity": fidelity,
                "drops": Totals::of(&switches).drops,
                "balancing": BalancingStats::merge(switches.iter().map(|it| &it.balancing)),
                "rate_control": plan.balancing.rate_control(),
                "seconds": carried.length.as_secs_f64(),
            }),
            trace: None,
        })
    }

    /// Endless flows have no completion time, and are left out.
    fn records(&self, carried: &FlowResults<'_>) -> Vec<FlowRecord> {
        let record = |(flow, outcome): (&Flow, &FlowOutcome)| {
            let end = outcome.finished.unwrap_or(carried.length);
            FlowRecord {
                src: self.plan.hosts[flow.src].name.clone(),
                dst: self.plan.hosts[flow.dst].name.clone(),
                bytes: flow.bytes,
                large: flow.large,
                start_ms: flow.start.as_secs_f64() * 1e3,
                fct_ms: end.saturating_sub(flow.start).as_secs_f64() * 1e3,
                finished: outcome.finished.is_some(),
                received: outcome.received,
                ideal_ms: self.layout.ideal_seconds(flow) * 1e3,
                retransmissions: outcome.retransmissions,
            }
        };
        let all = carried.flows.iter().zip(carried.outcomes);
        all.filter(|(flow, _)| flow.bytes != ENDLESS).map(record).collect()
    }
}

/// CPU use grows with traffic, so the peak CPU load tells how much traffic would fit.
fn warning(fidelity: &Fidelity, load: Load) -> String {
    let peak = fidelity.cpu.unwrap_or_default().peak.max(0.01);
    let share = (USABLE_CPU / peak).min(0.75);
    let (problems, percent) = (fidelity.problems.join("; "), share * 100.0);
    let fit = match load.share() {
        Some(load) => format!(
            "A load of about {:.2} would fit, or this load at {percent:.0}% of the rates",
            load * share
        ),
        None => format!("About {percent:.0}% of the rates would fit"),
    };
    let stall = ". The cores were never full, so the machine itself may have stalled: try again";
    format!("{problems}. {fit}{}", if peak < USABLE_CPU { stall } else { "" })
}
