//! One run: a fresh lab, and what was measured in it.

use std::sync::atomic::AtomicBool;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use francis_switch::api::{BalancingStats, PortStats, SwitchStats};
use francis_switch::netns::Netns;
use serde_json::json;

use super::fit::{Advice, Measured, Sizing};
use super::generator::FlowOutcome;
use super::results::{FlowRecord, LinkSeries, Load, Run, imbalance};
use super::{Clock, ENDLESS, Layout, Schedule, monitor, sampling};
use crate::lab::query::stats::{self, Fidelity, Totals};
use crate::lab::{CpuLoad, Lab, LabGuard, Plan, PortId, Request};
use crate::machine::{CpuTime, online_cores};
use crate::progress;
use crate::text::roughly;

/// A dilated run says how far it has come this often, by the wall clock.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(30);
/// A run is unfaithful if over 1% of its flows started later than this.
const LATE_START: Duration = Duration::from_millis(5);

pub struct Trial<'a> {
    pub lab: &'a Lab,
    pub plan: &'a Plan,
    layout: &'a Layout,
    pub hosts: Vec<Netns>,
    sizing: Sizing<'a>,
    started: (Instant, CpuTime),
    _launched: LabGuard,
}

/// The flows of a run, and the result of each.
pub struct FlowResults<'a> {
    pub schedule: &'a Schedule,
    pub outcomes: &'a [FlowOutcome],
    /// How long the run took after its warm-up.
    pub length: Duration,
}

impl<'a> Trial<'a> {
    pub fn start(
        lab: &'a Lab,
        plan: &'a Plan,
        layout: &'a Layout,
        sizing: Sizing<'a>,
    ) -> Result<Self> {
        let _launched = LabGuard::start(lab, plan)?;
        let hosts = plan.hosts.iter().map(|host| lab.namespace(&host.name));
        let hosts = hosts.collect::<Result<Vec<_>>>()?;
        stats::of_all(lab, plan, true)?;
        lab.ask::<()>(&Request::ResetCpu)?;
        let started = (Instant::now(), CpuTime::now()?);
        Ok(Self { lab, plan, layout, hosts, sizing, started, _launched })
    }

    /// Does `work`, and meanwhile samples `ports` and reports the progress of a dilated run.
    pub fn during<T>(
        &self,
        clock: Clock,
        (ports, interval): (&[PortId], Duration),
        work: impl FnOnce() -> T,
    ) -> Result<(T, Vec<LinkSeries>)> {
        let (is_over, lab, began) =
            (&AtomicBool::new(false), (self.lab, self.plan), Instant::now());
        let report = move || {
            let place = match Instant::now() < clock.start {
                true => "still in the warm-up".to_owned(),
                false => format!("at {:.3?} of the network's time", clock.now()),
            };
            progress::report(format!("  {place}, after {}", roughly(began.elapsed())));
            Ok(())
        };
        thread::scope(|scope| {
            if !clock.dilation.is_none() {
                let first = began + PROGRESS_INTERVAL;
                scope.spawn(move || sampling::every(first, PROGRESS_INTERVAL, is_over, report));
            }
            let links = (!ports.is_empty())
                .then(|| scope.spawn(move || monitor::watch(lab, ports, clock, interval, is_over)));
            let result = sampling::until(is_over, work);
            Ok((result, links.map(joined).transpose()?.unwrap_or_default()))
        })
    }

    /// The campaign fills in the scheme, the swept value, the repeat and the seed. `problem` is a
    /// reason that the caller has found why the run is not faithful.
    pub fn measure(
        &self,
        load: Load,
        carried: &FlowResults<'_>,
        problem: Option<String>,
    ) -> Result<Run> {
        let (plan, state) = (self.plan, self.lab.state()?);
        let running = state.running().into_iter().enumerate().filter(|&(_, is_up)| is_up);
        let switches = running.map(|(switch, _)| stats::of_switch(self.lab, plan, switch, false));
        let switches = switches.collect::<Result<Vec<_>>>()?;

        let mut fidelity = Fidelity::of(&switches, Some(state.cpu));
        let counted = &carried.outcomes[carried.schedule.counted.clone()];
        let late = counted.iter().filter(|outcome| outcome.late > LATE_START).count();
        if late * 100 > carried.schedule.counted.len() {
            let limit = LATE_START.as_millis();
            fidelity.add_problem(format!("{late} flows started over {limit} ms late"));
        }
        if let Some(problem) = problem {
            fidelity.add_problem(problem);
        }
        let has_crashed = state.daemons.iter().any(|daemon| daemon.restarts > 0);
        if has_crashed {
            fidelity.add_problem("a daemon died".to_owned());
        }
        let has_crashed = has_crashed || switches.iter().any(|it| it.link_engine_deaths > 0);
        let cost = self.cost(&switches, state.cpu, has_crashed)?;
        let advice = (!fidelity.faithful).then(|| self.sizing.advise(&cost));
        let warning =
            |advice: &Advice| format!("{}. {}", fidelity.problems.join("; "), advice.text);
        let sent = |&port_id: &PortId| Some(self.port(&switches, port_id)?.tx_bytes);
        let uplinks = self.layout.uplinks.iter();
        let uplinks: Vec<Vec<u64>> =
            uplinks.map(|it| it.iter().filter_map(sent).collect()).collect();
        let Schedule { warmup, duration, .. } = *carried.schedule;
        let flows = self.records(carried);
        let bits: f64 = flows.iter().map(|flow| flow.bytes as f64 * 8.0).sum();
        Ok(Run {
            lb: String::new(),
            load,
            sweep: None,
            repeat: 0,
            seed: 0,
            offered_load: load
                .share()
                .map_or(0.0, |_| bits / duration.as_secs_f64() / self.layout.goodput()),
            flows,
            uplink_imbalance: imbalance(&uplinks),
            faithful: fidelity.faithful,
            warning: advice.as_ref().map(warning),
            advised_share: advice.as_ref().and_then(|advice| advice.share),
            advised_load: advice.as_ref().and_then(|advice| advice.load),
            advised_dilate: advice.as_ref().and_then(|advice| advice.dilation),
            testbed: json!({
                "fidelity": fidelity,
                "drops": Totals::of(&switches).drops,
                "balancing": BalancingStats::merge(switches.iter().map(|it| &it.balancing)),
                "rate_control": plan.balancing.rate_control(),
                "seconds": carried.length.as_secs_f64(),
                "wall_seconds": plan.dilation.to_wall(warmup + carried.length).as_secs_f64(),
                "cpu_seconds": cost.cpu_seconds,
                "delivered_frames": cost.frames,
                "delivered_bytes": cost.bytes,
                "tcp_buffer_bytes": state.plan.tcp.buffer_bytes,
            }),
            trace: None,
            links: Vec::new(),
            node: None,
            machine: None,
        })
    }

    /// What the run has taken from the machine so far, and what it has delivered to the hosts.
    fn cost(&self, switches: &[SwitchStats], cpu: CpuLoad, has_crashed: bool) -> Result<Measured> {
        let (seconds, cores) = (self.started.0.elapsed().as_secs_f64(), online_cores() as f64);
        let to_hosts = self.plan.cables[..self.plan.hosts.len()].iter();
        let ports: Vec<_> = to_hosts.filter_map(|cable| self.port(switches, cable.a)).collect();
        Ok(Measured {
            seconds,
            cpu_seconds: CpuTime::now()?.busy_since(self.started.1) * cores * seconds,
            peak_cores: cpu.peak * cores,
            frames: ports.iter().map(|port| port.tx_frames).sum(),
            bytes: ports.iter().map(|port| port.tx_bytes).sum(),
            has_crashed,
        })
    }

    /// `None` if the port's switch is down.
    fn port<'s>(&self, switches: &'s [SwitchStats], port_id: PortId) -> Option<&'s PortStats> {
        let name = &self.plan.switches[port_id.switch].name;
        Some(&switches.iter().find(|it| it.name == *name)?.ports[usize::from(port_id.port)])
    }

    /// Endless flows have no completion time, and are left out.
    fn records(&self, carried: &FlowResults<'_>) -> Vec<FlowRecord> {
        let Schedule { flows, reported, warmup, .. } = carried.schedule;
        let record = |&index: &usize| {
            let (flow, outcome) = (&flows[index], &carried.outcomes[index]);
            let end = outcome.finished.unwrap_or(*warmup + carried.length);
            FlowRecord {
                src: self.plan.hosts[flow.src].name.clone(),
                dst: self.plan.hosts[flow.dst].name.clone(),
                bytes: flow.bytes,
                large: flow.large,
                start_ms: (flow.start - *warmup).as_secs_f64() * 1e3,
                fct_ms: end.saturating_sub(flow.start).as_secs_f64() * 1e3,
                finished: outcome.finished.is_some(),
                received: outcome.received,
                ideal_ms: self.layout.ideal_seconds(flow) * 1e3,
                retransmissions: outcome.retransmissions,
            }
        };
        reported.iter().filter(|&&index| flows[index].bytes != ENDLESS).map(record).collect()
    }
}

/// The thread's result. If the thread panicked, so does the caller.
pub fn joined<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
