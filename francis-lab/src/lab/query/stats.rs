//! The lab's counters, and the verdict on whether the machine kept up.

use anyhow::{Context, Result};
use francis_common::drop::DropReason;
use francis_common::maps::Cables;
use francis_switch::api::{self, Drops, Lateness, SwitchStats, Tally};
use serde::{Deserialize, Serialize};

use crate::lab::api::PartState;
use crate::lab::build::in_namespace;
use crate::lab::{CpuLoad, DaemonState, Lab, LabState, Node, Plan, PortId, Query, uplink};

/// A run is unfaithful if more than this share of its queued frames left over a millisecond late.
const LATE_SHARE: f64 = 0.01;
/// It is also unfaithful if every core was busy for this long.
const SATURATED_SECONDS: f64 = 1.0;

/// One switch's counters, with what only the lab knows: its neighbours, and its blackholes.
pub fn of_switch(lab: &Lab, plan: &Plan, switch: usize, reset: bool) -> Result<SwitchStats> {
    if !plan.placement.is_local(switch) {
        return lab.relay(switch, Query::Stats { reset });
    }
    let mut stats: SwitchStats = lab
        .ask_switch(switch, &api::Request::Stats { reset })
        .with_context(|| format!("{} does not answer", plan.switches[switch].name))?;
    complete(&mut stats, &*lab.cables(switch)?, plan, switch, reset);
    Ok(stats)
}

/// One switch's counts since it started. `None` if it is down, or dies during the request.
pub fn tally(lab: &Lab, state: &LabState, switch: usize) -> Option<Tally> {
    let is_up = state.daemons[switch].state == DaemonState::Up;
    is_up.then(|| tally_of(lab, &state.plan, switch).ok())?
}

pub fn tally_of(lab: &Lab, plan: &Plan, switch: usize) -> Result<Tally> {
    if !plan.placement.is_local(switch) {
        return lab.relay(switch, Query::Tally);
    }
    let mut tally: Tally = lab.ask_switch(switch, &api::Request::Tally)?;
    let cables = lab.cables(switch)?;
    complete(&mut tally.stats, &cables, plan, switch, false);
    for (index, port) in tally.ports.iter_mut().enumerate() {
        let arriving = cables.lost_arriving[index].get();
        port.rx_frames += arriving;
        let lost = arriving + cables.lost_leaving[index].get();
        add_blackholed([&mut port.drops, &mut tally.drops], lost);
    }
    Ok(tally)
}

fn complete(stats: &mut SwitchStats, cables: &Cables, plan: &Plan, switch: usize, reset: bool) {
    for (index, port) in stats.ports.iter_mut().enumerate() {
        port.peer =
            Some(plan.name(plan.far_end(PortId { switch, port: index as u16 }).node()).to_owned());
        let lost = [&cables.lost_arriving[index], &cables.lost_leaving[index]];
        let [arriving, leaving] = [0, 1].map(|way| {
            let at_reset = &cables.lost_at_reset[index][way];
            let (then, now) = (at_reset.get(), lost[way].get());
            if reset {
                at_reset.set(now);
            }
            now.saturating_sub(then)
        });
        port.rx_frames += arriving;
        port.tx_frames = port.tx_frames.saturating_sub(leaving);
        add_blackholed([&mut port.drops, &mut stats.drops], arriving + leaving);
    }
}

fn add_blackholed(accounts: [&mut Drops; 2], count: u64) {
    for drops in accounts.into_iter().filter(|_| count > 0) {
        *drops.entry(DropReason::Blackhole.name().to_owned()).or_default() += count;
    }
}

pub fn of_all(lab: &Lab, plan: &Plan, reset: bool) -> Result<Vec<SwitchStats>> {
    (0..plan.switches.len()).map(|switch| of_switch(lab, plan, switch, reset)).collect()
}

/// On a quiet lab, `frames_in` is `frames_out` plus all `drops`.
#[derive(Serialize)]
pub struct Totals {
    pub frames_in: u64,
    pub frames_out: u64,
    pub drops: Drops,
}

impl Totals {
    pub fn of<'a>(switches: impl IntoIterator<Item = &'a SwitchStats>) -> Self {
        let mut totals = Self { frames_in: 0, frames_out: 0, drops: Drops::new() };
        for switch in switches {
            totals.frames_in +=
                switch.from_daemon + switch.ports.iter().map(|port| port.rx_frames).sum::<u64>();
            totals.frames_out +=
                switch.to_daemon + switch.ports.iter().map(|port| port.tx_frames).sum::<u64>();
            for (reason, count) in &switch.drops {
                *totals.drops.entry(reason.clone()).or_default() += count;
            }
        }
        totals
    }
}

/// The testbed's own error: whether the machine kept up with the link model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fidelity {
    pub faithful: bool,
    /// The reasons why the run is not faithful.
    pub problems: Vec<String>,
    pub lateness: Lateness,
    /// Frames lost to full rings, and not to the link model.
    pub overflows: u64,
    /// The machine's CPU load. It is `None` for a stand-alone switch.
    pub cpu: Option<CpuLoad>,
}

impl Fidelity {
    pub fn add_problem(&mut self, problem: String) {
        self.problems.push(problem);
        self.faithful = false;
    }

    /// With all that the lab knows of its machines.
    pub fn of_lab<'a>(
        switches: impl IntoIterator<Item = &'a SwitchStats> + Clone,
        state: &LabState,
    ) -> Self {
        let mut fidelity = Self::of(switches, Some(state.cpu));
        if let lost @ 1.. = state.underlay_losses {
            fidelity.add_problem(format!("the network between the nodes lost {lost} frames"));
        }
        for part in state.parts.iter().filter(|part| part.state != PartState::Up) {
            fidelity.add_problem(format!("the node {} is {}", part.name, part.state.name()));
        }
        fidelity
    }

    pub fn of<'a>(
        switches: impl IntoIterator<Item = &'a SwitchStats> + Clone,
        cpu: Option<CpuLoad>,
    ) -> Self {
        let lateness = Lateness::merge(switches.clone().into_iter().map(|switch| &switch.lateness));
        let has_died = switches.clone().into_iter().any(|switch| switch.link_engine_deaths > 0);
        let drops = Totals::of(switches).drops;
        let own_faults = [DropReason::EngineFull, DropReason::TxRing];
        let overflows = own_faults.iter().filter_map(|reason| drops.get(reason.name())).sum();

        let mut problems = Vec::new();
        let late_share = lateness.over_limit as f64 / lateness.frames.max(1) as f64;
        if late_share > LATE_SHARE {
            problems.push(format!(
                "{:.1}% of held frames left over {} us late",
                late_share * 100.0,
                Lateness::LIMIT_US
            ));
        }
        if has_died {
            problems.push("the link engine died, and was started again".to_owned());
        }
        if overflows > 0 {
            problems.push(format!("{overflows} frames were lost to full rings"));
        }
        if let Some(cpu) = cpu.filter(|cpu| cpu.saturated_s >= SATURATED_SECONDS) {
            problems.push(format!("every core was busy for {:.1} s", cpu.saturated_s));
        }
        Self { faithful: problems.is_empty(), problems, lateness, overflows, cpu }
    }
}

/// The queue of a host's own interface.
#[derive(Serialize)]
pub struct HostStats {
    pub name: String,
    pub queue_bytes: u64,
    pub queue_us: u64,
    pub queue_ns: u64,
}

pub fn host_stats(lab: &Lab, plan: &Plan, host: usize) -> Result<HostStats> {
    let (name, queue_bytes) = (plan.hosts[host].name.clone(), host_queue(lab, plan, host)?);
    let rate = plan.cables[host].reverse.rate.bits_per_second();
    let queue_ns = rate.map_or(0, |rate| queue_bytes * 8_000_000_000 / rate);
    Ok(HostStats { name, queue_bytes, queue_us: queue_ns / 1000, queue_ns })
}

/// In bytes.
pub fn host_queue(lab: &Lab, plan: &Plan, host: usize) -> Result<u64> {
    if !plan.is_local(Node::Host(host)) {
        return lab.relay(plan.switch_of(Node::Host(host)), Query::HostQueue(host));
    }
    Ok(in_namespace(&lab.namespace(&plan.hosts[host].name)?, uplink::queue)?.unwrap_or(0))
}
