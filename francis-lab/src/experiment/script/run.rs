//! One run of an experiment. Its flows, streams, commands, events and meter each have a thread, and
//! all count from one start.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use francis_control::workload::Flow;
use serde_json::json;

use super::events;
use super::file::Script;
use super::meter::Meter;
use super::programs::Programs;
use crate::experiment::results::Run;
use crate::experiment::results::trace::{Stream, StreamStats, Trace};
use crate::experiment::{ENDLESS, FlowOutcome, FlowResults, RunSpec, Schedule, Trial, udp};
use crate::folder::Folder;
use crate::interrupt::wait_until;
use crate::lab::Plan;

/// A run is unfaithful if it sent this share fewer UDP packets than planned.
const MAX_UNSENT: f64 = 0.02;

impl Script {
    /// `None` if the user interrupted it.
    pub fn execute(&self, spec: &RunSpec<'_>, folder: &Folder) -> Result<Option<Run>> {
        let (scheme, events) = &self.schemes[spec.scheme];
        let (flows, plan) = (&self.flows(spec)?, &scheme.plan);
        let sizing = self.sizing(scheme, spec.load, spec.seed)?;
        let trial = Trial::start(spec.lab, plan, &scheme.layout, sizing)?;
        let open = |(index, &udp)| udp::Stream::open(&trial.hosts, index, udp);
        let mut streams = self.udp.iter().enumerate().map(open).collect::<Result<Vec<_>>>()?;
        let mut programs = Programs::new(&self.commands, spec, &scheme.name, folder)?;
        let (meter, is_over) = (Meter::open(&trial.hosts)?, AtomicBool::new(false));

        let (start, arrivals, limit) =
            (Schedule::soon(), self.duration, self.duration + self.drain);
        let schedule = Schedule { flows, cc: &scheme.cc, start, arrivals, limit };
        let in_flight = (plan.longest_delay() + Duration::from_secs(1)).min(self.drain);
        let (outcomes, unsent, event_records, ran, readings) = thread::scope(|scope| {
            let readings = scope.spawn(|| meter.watch(start, self.interval, &is_over));
            let outcomes = scope.spawn(|| schedule.run(&trial.hosts));
            let unsent = scope.spawn(|| udp::run(&mut streams, start, arrivals, in_flight));
            let event_records = scope.spawn(|| events::execute(spec.lab, events, start));
            let ran = programs.run(start, limit);
            wait_until(start + arrivals);
            let (outcomes, unsent, event_records) =
                (outcomes.join(), unsent.join(), event_records.join());
            is_over.store(true, Ordering::Relaxed);
            (
                resume_panic(outcomes),
                resume_panic(unsent),
                resume_panic(event_records),
                ran,
                joined(readings),
            )
        });
        let length = Instant::now() - start;
        let (commands, readings) = (programs.finish(), ran.and(readings)?);
        let Some(outcomes) = &outcomes?.filter(|_| wait_until(start)) else { return Ok(None) };

        let is_behind = !streams.is_empty() && unsent > MAX_UNSENT;
        let problem = is_behind.then(|| {
            format!("{:.1}% of the UDP packets could not be sent in time", unsent * 100.0)
        });
        let mut run = trial.measure(
            spec.load,
            &FlowResults { flows, outcomes, arrivals, length },
            problem,
        )?;
        if is_behind {
            run.testbed["udp_unsent"] = json!(unsent);
        }
        let endless = flows.iter().zip(outcomes).filter(|(flow, _)| flow.bytes == ENDLESS);
        let tcp = endless.map(|(flow, outcome)| self.of_tcp(plan, flow, outcome));
        let trace = Trace {
            throughput_mbit: readings.mbit(0.0, arrivals.as_secs_f64()),
            interval_s: self.interval.as_secs_f64(),
            series_mbit: readings.series_mbit(self.interval.as_secs_f64()),
            events: event_records,
            streams: tcp.chain(streams.iter().map(|stream| self.of_udp(plan, stream))).collect(),
            commands,
        };
        Ok(Some(Run { trace: Some(trace), ..run }))
    }

    /// The listed flows and the workload's flows, sorted by start time.
    fn flows(&self, spec: &RunSpec<'_>) -> Result<Vec<Flow>> {
        let mut flows = self.tcp.clone();
        if let Some((_, arrivals)) = &self.arrivals {
            flows.extend(arrivals.draw(&self.schemes[0].0.layout, spec.load, spec.seed)?);
        }
        flows.sort_by_key(|flow| flow.start);
        Ok(flows)
    }

    fn of_tcp(&self, plan: &Plan, flow: &Flow, outcome: &FlowOutcome) -> Stream {
        let stats = StreamStats::Tcp { retransmissions: outcome.retransmissions };
        self.stream(plan, [flow.src, flow.dst], flow.start, outcome.received, stats)
    }

    fn of_udp(&self, plan: &Plan, stream: &udp::Stream) -> Stream {
        let (udp, sent, received) = (stream.udp, u64::from(stream.sent), stream.received());
        let outage_ms = stream.outage().as_micros() as f64 / 1e3;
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
        let goodput_mbit = bytes as f64 * 8e-6 / (self.duration - at).as_secs_f64();
        Stream { from, to, goodput_mbit, stats }
    }
}

fn joined<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    resume_panic(thread.join())
}

fn resume_panic<T>(result: thread::Result<T>) -> T {
    result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
