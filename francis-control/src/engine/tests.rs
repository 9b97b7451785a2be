//! The engine's promises, checked by an algorithm that fails on any lost, repeated or late message.

use std::time::Duration;

use francis_common::{Port, SwitchId};
use proptest::prelude::*;

use super::wire::{Body, Frame, MAX_FRAME};
use super::*;
use crate::sim::cases::{self, distances};
use crate::sim::{Model, Network};
use crate::topology::Topology;

const JOB: Job = Job { id: 3, priority: 0 };

/// Instance `i` talks for `i % 5` rounds in each of two phases, to a third of the ports each time.
struct Chatter {
    instance: u32,
    streams: bool,
    streamed: Vec<(Port, (u32, u32, u32))>,
    received: u32,
}

impl Chatter {
    fn speaks(&self, round: u32, port: Port) -> bool {
        round < self.instance % 5 && (self.instance + round + u32::from(port.0)).is_multiple_of(3)
    }
}

impl Algorithm for Chatter {
    type Message = (u32, u32, u32);
    type Output = u32;

    fn stream(&mut self, from: Port, message: Self::Message) -> Option<Self::Message> {
        self.streamed.extend(self.streams.then_some((from, message)));
        (!self.streams).then_some(message)
    }

    fn round(&mut self, round: &mut Round<'_, Self::Message>) -> Status {
        let (number, phase, place) = (round.number(), round.phase(), round.place());
        let mut received = [round.inbox(), &std::mem::take(&mut self.streamed)].concat();
        received.sort();
        let speakers = place
            .neighbours
            .iter()
            .filter(|link| number > 0 && self.speaks(number - 1, link.far_port));
        let expected = speakers.map(|link| (link.port, (self.instance, phase, number - 1)));
        assert_eq!(received, expected.collect::<Vec<_>>());
        self.received += received.len() as u32;
        let ports = place.ports.iter().filter(|&port| self.speaks(number, port));
        round.multicast(ports, &(self.instance, phase, number));
        match (number < self.instance % 5, phase, self.streams) {
            (true, ..) => Status::Active,
            (_, 0, _) => Status::NextPhase,
            (.., true) => Status::Idle,
            (.., false) => Status::Done,
        }
    }

    fn output(self) -> u32 {
        self.received
    }
}

/// Runs the same instances in every reaction.
struct Repeating<A: Algorithm> {
    schedule: Schedule,
    count: u32,
    create: fn(u32) -> A,
    run: Option<Run<A>>,
    outputs: Option<Vec<(u32, A::Output)>>,
}

impl<A: Algorithm> Repeating<A> {
    fn new(schedule: Schedule, count: u32, create: fn(u32) -> A) -> Self {
        Self { schedule, count, create, run: None, outputs: None }
    }
}

impl<A: Algorithm + 'static> Application for Repeating<A> {
    fn begin(&mut self, engine: &mut Engine) {
        let all = Instances::Everywhere(self.count);
        (self.run, self.outputs) = (Some(Run::new(engine, self.schedule, all, self.create)), None);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        if let Some(outputs) = self.run.as_mut().unwrap().drive(engine) {
            self.outputs = Some(outputs);
        }
        self.outputs.is_some()
    }
}

fn chatter(instance: u32) -> Chatter {
    Chatter { instance, streams: instance % 4 == 3, streamed: Vec::new(), received: 0 }
}

#[test]
fn every_message_arrives_once_in_its_round_within_both_budgets() {
    cases::for_each(1000, |mut case| {
        let (count, memory) = (case.random.below(20) as u32, 6000 + case.random.below(20_000));
        let schedule = Schedule {
            synchronizer: case.synchronizer,
            memory,
            state_bytes: 64,
            message_bytes: 3,
            job: JOB,
        };
        let network = case.play(move |_| Repeating::new(schedule, count, chatter));
        let batches = count.div_ceil(schedule.batch_size(network.settings().radix)).max(1);
        for (id, reactor) in network.reactors() {
            let Repeating { run: Some(run), outputs: Some(outputs), .. } = &reactor.application
            else {
                panic!("{id} did not finish");
            };
            let expected = (0..count).map(|instance| {
                let links = network.working_links(id);
                let rounds = links.flat_map(|link| (0..5).map(move |round| (round, link.far_port)));
                let spoken = rounds.filter(|&(round, port)| chatter(instance).speaks(round, port));
                (instance, 2 * spoken.count() as u32)
            });
            assert_eq!(*outputs, expected.collect::<Vec<_>>());
            assert_eq!(run.batches(), batches);
            assert!(run.peak_memory() <= memory, "{} of {memory}", run.peak_memory());
        }
    });
}

/// Gathers every switch's id, padded to well over a frame.
#[derive(Default)]
struct Gathering(Option<Aggregation<Vec<u16>>>, Option<Vec<u16>>);

impl Application for Gathering {
    fn begin(&mut self, _: &mut Engine) {
        *self = Self::default();
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        if let (None, Some(tree)) = (&self.0, engine.tree()) {
            self.0 = Some(Aggregation::new(JOB, tree, vec![engine.place().id.0; 500]));
        }
        let total =
            self.0.as_mut().and_then(|up| up.drive(engine, |all, _, more| all.extend(more)));
        self.1 = self.1.take().or(total);
        self.1.is_some()
    }
}

#[test]
fn the_flood_spans_each_part_of_the_network_and_aggregation_counts_each_switch_once() {
    cases::for_each(1000, |mut case| {
        let network = case.play(|_| Gathering::default());
        for (id, Reactor { engine, application, .. }) in network.reactors() {
            let reachable: Vec<u16> = distances(&network, id).keys().map(|id| id.0).collect();
            let mut gathered = application.1.clone().unwrap();
            gathered.sort_unstable();
            assert_eq!(gathered, reachable.iter().flat_map(|&id| [id; 500]).collect::<Vec<_>>());

            let tree = engine.tree().unwrap();
            assert_eq!(engine.place().neighbours, network.working_links(id).collect::<Vec<_>>());
            assert_eq!(tree.parent.is_none(), engine.reaction().origin == id);
            for link in network.working_links(id) {
                let far = &network.reactor(link.id).unwrap().engine;
                assert_eq!(far.reaction(), engine.reaction());
                let is_child = far.tree().unwrap().parent == Some(link.far_port);
                assert_eq!(tree.children.contains(link.port), is_child);
            }
        }
    });
}

struct Endless(Status);

impl Algorithm for Endless {
    type Message = ();
    type Output = ();

    fn round(&mut self, _: &mut Round<'_, ()>) -> Status {
        self.0
    }

    fn output(self) {}
}

#[test]
fn an_algorithm_that_never_ends_is_stopped() {
    let endless: [fn(u32) -> Endless; 2] =
        [|_| Endless(Status::Active), |_| Endless(Status::NextPhase)];
    for (create, topology) in endless.into_iter().flat_map(|a| [(a, "1x0x1"), (a, "2x1x1")]) {
        let topology = Topology::builtin(&format!("jellyfish:{topology}")).unwrap().unwrap();
        let application = move |_| Repeating::new(Schedule::new(JOB), 1, create);
        let mut network = Network::new(&topology, Model::default(), application);
        network.settle(Duration::from_secs(10)).unwrap();
        assert!(network.reactors().all(|(_, at)| at.application.run.as_ref().unwrap().gave_up()));
    }
}

fn lone_reactor() -> Reactor<Repeating<Chatter>> {
    let network = Network::new(&Topology::default(), Model::default(), |_| Gathering::default());
    let settings = Settings { resend_after: Duration::from_millis(9), ..*network.settings() };
    let application = Repeating::new(Schedule::new(JOB), 0, chatter);
    let mut reactor = Reactor::new(Duration::ZERO, (SwitchId(0), 1), settings, application);
    let neighbour = Neighbour { port: Port(0), id: SwitchId(1), far_port: Port(0), latency: 0 };
    reactor.handle_link_up(Duration::ZERO, neighbour, 7);
    reactor
}

#[test]
fn a_daemon_is_unresponsive_after_missed_retransmissions_and_not_after_a_pause() {
    let (mut reactor, mut now, mut frames) = (lone_reactor(), Duration::from_secs(1), 0);
    reactor.drive(now, |_, _| {});
    now += Duration::from_secs(3600);
    while !matches!(reactor.poll_milestone(), Some(Milestone::Unresponsive(Port(0)))) {
        now = reactor.drive(now, |_, _| frames += 1).unwrap();
    }
    assert!(frames >= 20 && (3604..3608).contains(&now.as_secs()), "{frames} by {now:?}");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_bytes_upset_a_reactor(frames in prop::collection::vec((0..3_u32, prop::collection::vec(prop_oneof![0..4_u8, any::<u8>()], 0..30)), 0..30)) {
        let (mut reactor, now) = (lone_reactor(), Duration::from_secs(1));
        let reaction = Reaction { number: 5, origin: SwitchId(1), incarnation: 7 };
        for (sequence, (kind, bytes)) in (0..).zip(frames) {
            let mut fragments = Bytes::new();
            put(&mut fragments, &wire::Fragment { job: JOB.id, is_last: true, bytes: &bytes });
            let body = Body::Data { sequence, is_prompt: false, fragments: if kind == 0 { &bytes } else { &fragments } };
            let frame = Frame { incarnation: 7, reaction, to_parent: kind == 1, expected: kind, ahead: 9, body };
            let mut written = Bytes::new();
            put(&mut written, &frame);
            if kind > 0 {
                let padded = [&written[..], &[0; 40]].concat();
                prop_assert_eq!(Frame::parse(&padded), Ok(frame));
            }
            for input in [&written[..], &bytes] {
                let _ = reactor.handle_frame(now, Port(0), input);
                reactor.drive(now, |_, frame| assert!(on_wire(frame.len()) <= MAX_FRAME));
            }
        }
    }
}
