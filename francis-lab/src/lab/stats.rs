//! The lab's counters, and the verdict on whether the machine kept up.

use anyhow::{Context, Result};
use francis_common::drop::DropReason;
use francis_switch::api::{self, Drops, Lateness, SwitchStats};
use serde::{Deserialize, Serialize};

use super::Lab;
use super::plan::{Jack, Plan};
use crate::supervisor::api::CpuLoad;

/// A run is unfaithful if more than this share of its held frames left over a millisecond late.
const LATE_SHARE: f64 = 0.01;
/// It is also unfaithful if every core was busy for this long.
const SATURATED_SECONDS: f64 = 1.0;

/// One switch's counters, with what only the lab knows: its neighbours, and its blackholes.
pub fn of_switch(lab: &Lab, plan: &Plan, switch: usize, reset: bool) -> Result<SwitchStats> {
    let mut stats: SwitchStats = lab
        .ask_switch(switch, &api::Request::Stats { reset })
        .with_context(|| format!("{} does not answer", plan.switches[switch].name))?;
    let cables = lab.cables(switch)?;
    for (index, port) in stats.ports.iter_mut().enumerate() {
        port.peer =
            Some(plan.name(plan.far_end(Jack { switch, port: index as u16 }).node()).to_owned());
        let [arriving, leaving] =
            [&cables.lost_arriving[index], &cables.lost_leaving[index]].map(|lost| {
                let count = lost.get();
                lost.sub(if reset { count } else { 0 });
                count
            });
        port.rx_frames += arriving;
        port.tx_frames = port.tx_frames.saturating_sub(leaving);
        if arriving + leaving > 0 {
            for drops in [&mut port.drops, &mut stats.drops] {
                *drops.entry(DropReason::Blackhole.name().to_owned()).or_default() +=
                    arriving + leaving;
            }
        }
    }
    Ok(stats)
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
    pub fn of(switches: &[SwitchStats]) -> Self {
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

/// The testbed's own error.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fidelity {
    pub faithful: bool,
    /// Why not.
    pub problems: Vec<String>,
    pub lateness: Lateness,
    /// Frames lost to full rings, and not to the link model.
    pub overflows: u64,
    /// Unknown for a stand-alone switch.
    pub cpu: Option<CpuLoad>,
}

impl Fidelity {
    pub fn add_problem(&mut self, problem: String) {
        self.problems.push(problem);
        self.faithful = false;
    }

    pub fn of(switches: &[SwitchStats], cpu: Option<CpuLoad>) -> Self {
        let lateness = Lateness::merge(switches.iter().map(|switch| &switch.lateness));
        let drops = Totals::of(switches).drops;
        let own_faults = [DropReason::HolderFull, DropReason::TxRing];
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
        if overflows > 0 {
            problems.push(format!("{overflows} frames were lost to full rings"));
        }
        if let Some(cpu) = cpu.filter(|cpu| cpu.saturated_s >= SATURATED_SECONDS) {
            problems.push(format!("every core was busy for {:.1} s", cpu.saturated_s));
        }
        Self { faithful: problems.is_empty(), problems, lateness, overflows, cpu }
    }
}
