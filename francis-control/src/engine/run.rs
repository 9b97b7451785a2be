//! Runs the instances of one algorithm: in rounds, in phases, and in as many batches as the memory
//! budget calls for (FRANCIS, sections 4.1 and 4.2).

use francis_common::Port;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::SeedableRng;

use super::instances::{Batch, RoundContext};
use super::packing::{End, Head, MESSAGE_OVERHEAD, Packers, unpack};
use super::synchronizer::{Report, Reports, Signal};
use super::{Algorithm, Bytes, Engine, Job, Ports, Synchronizer, take};

/// A batch that has not ended after this many rounds is stopped.
pub const MAX_ROUNDS: u32 = 20_000;
const MAX_INSTANCES: u32 = 1 << 20;
/// The bytes reserved on each port for empty rounds and signals that are on their way.
const PORT_OVERHEAD: usize = 128;

/// How to run an algorithm. All switches must use the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    pub job: Job,
    pub synchronizer: Synchronizer,
    /// The memory budget in bytes. One instance runs at a time even if it does not fit.
    pub memory: usize,
    /// The most bytes of state that an instance holds.
    pub state_bytes: usize,
    /// The most bytes that an instance sends on one link in one round.
    pub message_bytes: usize,
}

impl Schedule {
    /// A schedule with the α synchronizer, no memory limit, and sizes that suit a small algorithm.
    pub fn new(job: Job) -> Self {
        let synchronizer = Synchronizer::Alpha;
        Self { job, synchronizer, memory: usize::MAX, state_bytes: 256, message_bytes: 24 }
    }

    /// How many instances run at once. Each link may hold two rounds of messages in each direction.
    pub fn batch_size(&self, radix: usize) -> u32 {
        let instance = self.state_bytes + 4 * radix * (self.message_bytes + MESSAGE_OVERHEAD);
        let fitting = self.memory.saturating_sub(radix * PORT_OVERHEAD) / instance.max(1);
        fitting.clamp(1, MAX_INSTANCES as usize) as u32
    }
}

/// Which instances there are. Their numbers are below 2²⁰.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Instances {
    /// Every switch starts this many, numbered from 0.
    Everywhere(u32),
    /// This switch starts these. It joins any other when a message of it arrives.
    Own(Vec<u32>),
}

/// One switch's part of one job.
pub struct Run<A: Algorithm> {
    schedule: Schedule,
    instances: Instances,
    create: Box<dyn FnMut(u32) -> A>,
    random: SplitMix64,
    /// The ports of the links that the run uses.
    ports: Ports,
    packers: Packers,
    batch: Batch<A>,
    step: Step,
    /// PDUs of a round or a step that this switch has not reached.
    early: Vec<(Port, Bytes)>,
    outputs: Vec<(u32, A::Output)>,
    /// How many busy rounds the finished steps had: in all batches, and in this batch.
    rounds: (u32, u32),
    batches: u32,
    gave_up: bool,
    is_finished: bool,
    peak_memory: usize,
}

/// One phase of one batch.
#[derive(Default)]
struct Step {
    number: u32,
    phase: u32,
    /// The last round that was run.
    round: Option<u32>,
    quiet_from: u32,
    /// α: the neighbours that have not ended that round.
    awaited: Ports,
    /// α: this switch will run no more rounds.
    has_left: bool,
    /// β: the next round may start.
    has_pulse: bool,
    reports: Reports,
}

impl<A: Algorithm> Run<A> {
    /// `create` makes this switch's part of an instance, given its number.
    pub fn new(
        engine: &mut Engine,
        schedule: Schedule,
        instances: Instances,
        create: impl FnMut(u32) -> A + 'static,
    ) -> Self {
        let mut run = Self {
            schedule,
            instances,
            create: Box::new(create),
            random: SplitMix64::seed_from_u64(engine.random()),
            ports: engine.place().ports.clone(),
            packers: Packers::new(engine),
            batch: Batch::new(0..0),
            step: Step::default(),
            early: Vec::new(),
            outputs: Vec::new(),
            rounds: (0, 0),
            batches: 0,
            gave_up: false,
            is_finished: false,
            peak_memory: 0,
        };
        run.start_batch(engine, 0);
        run
    }

    /// Limits the run to a subgraph, so α sends nothing on other links. Both ends must agree.
    #[must_use]
    pub fn over(mut self, ports: &Ports) -> Self {
        self.ports = self.ports.iter().filter(|&port| ports.contains(port)).collect();
        self.packers.ports = self.ports.clone();
        self
    }

    /// Does all that the PDUs so far allow. Returns the outputs of the instances that this
    /// switch took part in, in their order, once, when all have ended everywhere.
    pub fn drive(&mut self, engine: &mut Engine) -> Option<Vec<(u32, A::Output)>> {
        self.drive_observed(engine, |_, _| {})
    }

    /// As [`Self::drive`], and shows `observe` each instance after each of its rounds.
    pub fn drive_observed(
        &mut self,
        engine: &mut Engine,
        mut observe: impl FnMut(u32, &mut A),
    ) -> Option<Vec<(u32, A::Output)>> {
        if self.is_finished {
            return None;
        }
        while !self.is_finished {
            if self.is_round_due() {
                self.run_round(engine, &mut observe);
                for (port, pdu) in std::mem::take(&mut self.early) {
                    self.handle_pdu(engine, port, pdu, &mut observe);
                }
            } else if let Some((port, pdu)) = engine.receive(self.schedule.job) {
                self.handle_pdu(engine, port, pdu, &mut observe);
            } else if !self.report(engine) {
                return None;
            }
        }
        engine.close(self.schedule.job);
        Some(std::mem::take(&mut self.outputs))
    }

    /// The rounds in which any switch was busy, over all phases and batches so far.
    pub fn rounds(&self) -> u32 {
        self.rounds.0
    }

    pub fn batches(&self) -> u32 {
        self.batches
    }

    /// Whether a batch was stopped after [`MAX_ROUNDS`].
    pub fn gave_up(&self) -> bool {
        self.gave_up
    }

    /// The most bytes held at once: instances at their declared size, and every PDU.
    pub fn peak_memory(&self) -> usize {
        self.peak_memory
    }

    fn is_round_due(&self) -> bool {
        let Step { round, awaited, has_left, has_pulse, .. } = &self.step;
        match self.schedule.synchronizer {
            _ if round.is_none() => true,
            Synchronizer::Alpha => awaited.is_empty() && !has_left,
            Synchronizer::Beta | Synchronizer::None => *has_pulse,
        }
    }

    fn run_round(&mut self, engine: &mut Engine, observe: &mut impl FnMut(u32, &mut A)) {
        self.measure_memory(engine);
        let round = self.step.round.map_or(0, |last| last + 1);
        (self.step.round, self.step.has_pulse) = (Some(round), false);
        if self.rounds.1 + round >= MAX_ROUNDS && self.batch.has_work() {
            self.batch.halt();
            self.gave_up = true;
        }
        self.packers.start_round(self.step.number, round);
        self.compute(engine, round, observe);
        let is_alpha = self.schedule.synchronizer == Synchronizer::Alpha;
        let is_done = matches!(self.instances, Instances::Everywhere(_)) && self.batch.is_done();
        let is_alone = self.packers.ports.is_empty() && !self.batch.has_work();
        self.step.has_left = is_alpha && (is_done || is_alone);
        let end = match (is_alpha, self.step.has_left) {
            (false, _) => End::Nothing,
            (true, false) => End::Round,
            (true, true) => End::Step,
        };
        self.packers.flush(engine, self.schedule.job, end, !is_alpha);
        self.step.awaited = self.packers.ports.clone();
        self.measure_memory(engine);
    }

    fn compute(&mut self, engine: &Engine, number: u32, observe: &mut impl FnMut(u32, &mut A)) {
        let Self { packers, random, .. } = self;
        let context =
            RoundContext { number, phase: self.step.phase, place: engine.place(), packers, random };
        self.batch.run(context, observe);
        if std::mem::take(&mut self.packers.has_sent) || self.batch.has_work() {
            self.step.quiet_from = self.step.quiet_from.max(number + 1);
        }
    }

    fn handle_pdu(
        &mut self,
        engine: &mut Engine,
        port: Port,
        pdu: Bytes,
        observe: &mut impl FnMut(u32, &mut A),
    ) {
        let mut entries = &pdu[..];
        let Some(head) = take::<Head>(&mut entries) else { return };
        let is_synchronous = self.schedule.synchronizer != Synchronizer::None;
        if head.step < self.step.number || self.is_finished {
            return;
        }
        let is_ahead =
            is_synchronous && head.signal.is_none() && Some(head.round) > self.step.round;
        if head.step > self.step.number || self.step.round.is_none() || is_ahead {
            // A switch that has left a step needs no more of that step's messages.
            if head.step > self.step.number || !self.step.has_left {
                self.early.push((port, pdu));
            }
            return;
        }
        match head.signal {
            Some(Signal::Report(report)) => self.step.reports.handle(port, report),
            Some(signal) => self.pass_down(engine, signal),
            None if is_synchronous => {
                let Self { batch, create, .. } = self;
                unpack(entries, |id, message| batch.deliver(id, port, message, create));
                if head.end != End::Nothing {
                    self.step.awaited.remove(port);
                }
                if head.end == End::Step {
                    self.packers.ports.remove(port);
                }
            }
            None => {
                // After this pulse's report, a message makes the next pulse the busy one.
                let number = self.step.round.map_or(0, |round| round + 1);
                unpack(entries, |id, message| {
                    self.batch.deliver(id, port, message, &mut self.create);
                    if self.rounds.1 + number < MAX_ROUNDS {
                        self.compute(engine, number, observe);
                    }
                });
                self.packers.flush(engine, self.schedule.job, End::Nothing, true);
            }
        }
    }

    /// Sends the parent a changed report. The root acts on it instead, and then returns true.
    fn report(&mut self, engine: &mut Engine) -> bool {
        let (Some(tree), Some(round)) = (engine.tree(), self.step.round) else { return false };
        let own = Report {
            quiet_from: self.step.quiet_from,
            through: if self.step.has_left { u32::MAX } else { round },
            wants_phase: self.batch.wants_phase(),
            next_instance: self.next_instance(),
            gave_up: self.gave_up,
        };
        let Some(report) = self.step.reports.changed(tree.children.len(), own) else {
            return false;
        };
        let is_worth_sending = match self.schedule.synchronizer {
            Synchronizer::Alpha => report.has_quiet_round(),
            _ => {
                let is_safe = engine.undelivered(self.schedule.job) == 0;
                is_safe && report.through == round && !self.step.reports.has_sent(round)
            }
        };
        if !is_worth_sending {
            return false;
        }
        self.step.reports.mark_sent(report);
        match tree.parent {
            Some(parent) => {
                self.signal(engine, parent, Signal::Report(report));
                return false;
            }
            None if report.has_quiet_round() => self.pass_down(engine, Signal::Finish(report)),
            None => self.pass_down(engine, Signal::Pulse),
        }
        true
    }

    fn pass_down(&mut self, engine: &mut Engine, signal: Signal) {
        let children = engine.tree().map(|tree| tree.children.clone()).unwrap_or_default();
        children.iter().for_each(|child| self.signal(engine, child, signal));
        match signal {
            Signal::Finish(report) => self.end_step(engine, report),
            _ => self.step.has_pulse = true,
        }
    }

    fn signal(&self, engine: &mut Engine, port: Port, signal: Signal) {
        let head =
            Head { end: End::Nothing, step: self.step.number, round: 0, signal: Some(signal) };
        engine.send(self.schedule.job, port, head.pdu());
    }

    fn end_step(&mut self, engine: &Engine, report: Report) {
        // A phase with no busy round counts as one towards the limit, so that phases end too.
        let in_batch = self.rounds.1.saturating_add(report.quiet_from.max(1)).min(MAX_ROUNDS);
        self.rounds = (self.rounds.0.saturating_add(report.quiet_from), in_batch);
        self.gave_up |= report.gave_up;
        let phase = if report.wants_phase { self.step.phase + 1 } else { 0 };
        self.step = Step { number: self.step.number + 1, phase, ..Step::default() };
        self.packers.ports = self.ports.clone();
        if report.wants_phase {
            return self.batch.wake_all();
        }
        self.outputs.extend(std::mem::replace(&mut self.batch, Batch::new(0..0)).into_outputs());
        match report.next_instance.filter(|&first| first < MAX_INSTANCES && !self.gave_up) {
            Some(first) => self.start_batch(engine, first),
            None => self.is_finished = true,
        }
    }

    fn start_batch(&mut self, engine: &Engine, first: u32) {
        let end = (first + self.schedule.batch_size(engine.settings().radix)).min(MAX_INSTANCES);
        self.batch = Batch::new(first..end);
        (self.batches, self.rounds.1) = (self.batches + 1, 0);
        let wake = |id| _ = self.batch.wake(id, &mut self.create);
        match &self.instances {
            Instances::Everywhere(count) => (first..end.min(*count)).for_each(wake),
            Instances::Own(ids) => ids.iter().copied().for_each(wake),
        }
    }

    fn next_instance(&self) -> Option<u32> {
        let end = self.batch.ids.end;
        match &self.instances {
            Instances::Everywhere(count) => (end < *count).then_some(end),
            Instances::Own(ids) => ids.iter().copied().filter(|&id| id >= end).min(),
        }
    }

    fn measure_memory(&mut self, engine: &Engine) {
        let (Schedule { job, state_bytes, message_bytes, .. }, (instances, stashed)) =
            (self.schedule, self.batch.holdings());
        let early: usize = self.early.iter().map(|(_, pdu)| pdu.len()).sum();
        let held = instances * state_bytes + stashed * message_bytes + early;
        self.peak_memory = self.peak_memory.max(held + engine.undelivered(job));
    }
}
