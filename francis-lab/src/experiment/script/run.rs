//! One run of an experiment. Its flows, streams, commands, events and meter each have a thread, and
//! all count from one start.

use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use francis_control::workload::Flow;
use serde_json::json;

use super::events;
use super::file::Script;
use super::meter::Meter;
use super::programs::Programs;
use crate::experiment::generator::{self, FlowOutcome};
use crate::experiment::results::Run;
use crate::experiment::results::trace::{Stream, StreamStats, Trace};
use crate::experiment::trial::joined;
use crate::experiment::{
    Clock, ENDLESS, FlowResults, RunSpec, Schedule, Trial, monitor, sampling, udp,
};
use crate::folder::Folder;
use crate::interrupt::{self, wait_until};
use crate::lab::Plan;

/// A run is unfaithful if it sent this share fewer UDP packets than planned.
const MAX_UNSENT: f64 = 0.02;
/// How long a UDP packet may wait in queues before it counts as lost, by the wall clock.
const QUEUEING: Duration = Duration::from_secs(1);

impl Script {
    /// `None` if the user interrupted it.
    pub fn execute(&self, spec: &RunSpec<'_>, folder: &Folder) -> Result<Option<Run>> {
        let ((scheme, events), load) = (&self.schemes[spec.planned.scheme.0], spec.planned.load);
        let (schedule, plan) = (&self.schedule(scheme, load, spec.seed)?, &scheme.plan);
        let (Schedule { warmup, duration, drain, .. }, dilation) = (schedule, plan.dilation);
        let (warmup, duration, drain) = (*warmup, *duration, *drain);
        let (ports, interval) =
            (monitor::ports(plan, &self.monitor)?, self.timing.interval(dilation));
        let sizing = self.sizing(scheme, load, spec.seed)?;
        let trial = Trial::start(spec.lab, plan, &scheme.layout, sizing)?;
        let open = |(index, &udp)| udp::Stream::open(&trial.hosts, index, udp, dilation);
        let mut streams = self.udp.iter().enumerate().map(open).collect::<Result<Vec<_>>>()?;
        let mut programs = Programs::new(&self.commands, spec, &scheme.name, folder)?;
        let (meter, is_over) = (Meter::open(&trial.hosts)?, AtomicBool::new(false));

        let (clock, hosts) = (Clock::after(warmup, dilation), &trial.hosts);
        let in_flight = (plan.longest_delay() + dilation.to_network(QUEUEING)).min(drain);
        let work = || {
            thread::scope(|scope| {
                let readings = scope.spawn(|| meter.watch(clock, interval, &is_over));
                let outcomes = scope.spawn(|| generator::run(schedule, hosts, &scheme.cc, clock));
                let unsent = scope.spawn(|| udp::run(&mut streams, clock, duration, in_flight));
                let event_records = scope.spawn(|| events::execute(spec.lab, events, clock));
                let ran = programs.run(clock, duration + drain);
                wait_until(clock.at(duration));
                let all = sampling::until(&is_over, || {
                    (joined(outcomes), joined(unsent), joined(event_records))
                });
                (all, ran.and(joined(readings)), clock.now())
            })
        };
        let (((outcomes, unsent, event_records), readings, length), links) =
            trial.during(clock, (&ports, interval), work)?;
        let (commands, readings) = (programs.finish(), readings?);
        let Some(outcomes) = &outcomes?.filter(|_| !interrupt::is_requested()) else {
            return Ok(None);
        };

        let is_behind = !streams.is_empty() && unsent > MAX_UNSENT;
        let problem = is_behind.then(|| {
            format!("{:.1}% of the UDP packets could not be sent in time", unsent * 100.0)
        });
        let mut run = trial.measure(load, &FlowResults { schedule, outcomes, length }, problem)?;
        if is_behind {
            run.testbed["udp_unsent"] = json!(unsent);
        }
        let endless = schedule.flows.iter().zip(outcomes).filter(|(flow, _)| flow.bytes == ENDLESS);
        let tcp =
            endless.map(|(flow, outcome)| self.of_tcp(plan, flow, flow.start - warmup, outcome));
        let trace = Trace {
            throughput_mbit: readings.mbit(0.0, duration.as_secs_f64()),
            interval_s: interval.as_secs_f64(),
            series_mbit: readings.series_mbit(interval.as_secs_f64()),
            events: event_records,
            streams: tcp.chain(streams.iter().map(|stream| self.of_udp(plan, stream))).collect(),
            commands,
        };
        Ok(Some(Run { trace: Some(trace), links, ..run }))
    }

    fn of_tcp(&self, plan: &Plan, flow: &Flow, at: Duration, outcome: &FlowOutcome) -> Stream {
        let stats = StreamStats::Tcp { retransmissions: outcome.retransmissions };
        self.stream(plan, [flow.src, flow.dst], at, outcome.received, stats)
    }

    fn of_udp(&self, plan: &Plan, stream: &udp::Stream) -> Stream {
        let (udp, sent, received) = (stream.udp, u64::from(stream.sent), stream.received());
        let outage_ms =
            stream.outage().as_micros() as f64 / 1e3 / f64::from(plan.dilation.factor());
        let stats = StreamStats::Udp { sent, lost: sent - received, outage_ms };
        self.stream(plan, [udp.from, udp.to], udp.at, received * udp.payload as u64, stats)
    }

    fn stream(
        &self,
        plan: &Plan,
        ends: [usize; 2],
        at: Duration,
        bytes: u64,
        stats: StreamStats,
    ) -> Stream {
        let [from, to] = ends.map(|host| plan.hosts[host].name.clone());
        let goodput_mbit = bytes as f64 * 8e-6 / (self.timing.duration - at).as_secs_f64();
        Stream { from, to, goodput_mbit, stats }
    }
}
