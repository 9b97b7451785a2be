//! A program that uses every name that the released `francis` library exports, with their methods,
//! fields, variants and traits, and the unexported types that they lead to. It only has to compile.

#![expect(dead_code, reason = "the compiler is the test")]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::process::ExitCode;
use std::str::FromStr;
use std::time::Duration;

use francis::{
    Algorithm, Answer, Catalogue, Neighbour, Place, Port, Ports, Round, Setup, Status, SwitchId,
    Tree, Weight,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn is_value<T: Clone + Debug + Eq + Send + Sync>(_: &T) {}
fn is_copy<T: Copy + Debug + Eq + Send + Sync>(_: &T) {}
fn is_default<T: Default>(_: &T) {}
fn is_ordered<T: Ord>(_: &T) {}
fn is_serde<T: Serialize + DeserializeOwned>(_: &T) {}
fn is_text<T: Display + FromStr>(_: &T) {}
fn is_id<T: Copy + Debug + Default + Display + Hash + Ord + Serialize + DeserializeOwned>(_: T) {}

/// Has only the items that the trait requires.
struct Least;

impl Algorithm for Least {
    type Message = ();
    type Output = Answer;

    fn round(&mut self, _: &mut Round<'_, ()>) -> Status {
        Status::Done
    }

    fn output(self) -> Answer {
        Answer::Member(true)
    }
}

/// Has every item of the trait, and an output of its own type.
struct Most;

impl From<Most> for Answer {
    fn from(_: Most) -> Self {
        Self::Number(0)
    }
}

impl Algorithm for Most {
    type Message = (SwitchId, Weight);
    type Output = Self;

    fn round(&mut self, round: &mut Round<'_, Self::Message>) -> Status {
        let _: (u32, u32, SwitchId, u64) =
            (round.number(), round.phase(), round.id(), round.random());
        // Both stay borrowed while the round sends.
        let (place, inbox): (&Place, &[(Port, Self::Message)]) = (round.place(), round.inbox());
        for (port, message) in inbox {
            round.send(*port, message);
            round.multicast(place.ports.iter(), message);
            round.broadcast(message);
        }
        is_copy(&[Status::Active, Status::Idle, Status::NextPhase, Status::Done]);
        Status::Idle
    }

    fn stream(&mut self, _: Port, message: Self::Message) -> Option<Self::Message> {
        Some(message)
    }

    fn output(self) -> Self {
        self
    }
}

fn program() -> ExitCode {
    let catalogue: Catalogue = francis::catalogue().with("least", |_: &Setup| Least);
    let _: Vec<&'static str> = catalogue.names().clone().collect();
    let _: Result<&'static str, String> = catalogue.find("least").cloned().map(|entry| entry.name);
    let _: Box<dyn Debug + Send + Sync> = Box::new(Catalogue::default().clone());
    francis::main(catalogue.with::<Most>("most", |_| Most))
}

fn ids() {
    let (port, id) = (Port(0_u16), SwitchId(0_u16));
    const _: (usize, usize) = (Port::LIMIT, Port(0).index());
    let _: [u16; 2] = [port.0, id.0];
    is_id(port);
    is_id(id);
}

fn answers(root: SwitchId, tree: Tree) {
    let _: (&Option<Port>, &Ports) = (&tree.parent, &tree.children);
    is_value(&tree);
    is_default(&tree);
    is_serde(&tree);
    let answers = [
        Answer::Member(true),
        Answer::Links(Ports::default()),
        Answer::Switch(root),
        Answer::Number(0_u64),
        Answer::Tree { root, depth: 0_u32, tree },
    ];
    is_value(&answers);
    is_serde(&answers);
}

fn place(place: &Place, link: &Neighbour) {
    let _: (SwitchId, &Vec<Neighbour>, &Ports) = (place.id, &place.neighbours, &place.ports);
    let _: (Port, SwitchId, Port, u64) = (link.port, link.id, link.far_port, link.latency);
    let _: Option<&Neighbour> = place.neighbour(link.port);
    let weight: Weight = place.weight(link);
    let _: u64 = weight.latency;
    is_value(place);
    is_default(place);
    is_copy(link);
    is_copy(&weight);
    is_ordered(&weight);
    is_serde(&weight);
}

fn ports(port: Port) {
    let mut ports: Ports = Ports::only(port).iter().clone().collect();
    ports.insert(port);
    ports.extend([port]);
    let _: [bool; 3] = [ports.remove(port), ports.contains(port), ports.is_empty()];
    let _: (usize, Ports) = (ports.len(), ports.without(&ports));
    ports.clear();
    is_value(&ports);
    is_serde(&ports);

    let mut set = ports.to_word();
    let _: (u64, Port) = (set.0, set.and(set).without(set).preferring(set).pick(0_u32));
    let _: [bool; 3] = [set.contains(port), set.is_empty(), set.has_several()];
    set = ports.iter().collect();
    is_copy(&set);
    is_default(&set);
}

fn setup(setup: &Setup) {
    let _: Box<dyn Debug> = Box::new(Setup::clone(setup));
    let Setup { place, tree, switches, options, schedule, .. } = setup;
    let _: (&Place, &Tree, &u32) = (place, tree, switches);
    let _: [u16; 2] = [options.stretch, options.roots];
    let _: [usize; 3] = [schedule.memory, schedule.state_bytes, schedule.message_bytes];
    let _: (u16, u8, u32) = (schedule.job.id, schedule.job.priority, schedule.batch_size(4_usize));
    is_copy(&(*options, *schedule, schedule.job, [options.synchronizer, schedule.synchronizer]));
    is_default(&(*options, options.synchronizer));
    is_serde(&(*options, options.synchronizer));
    is_text(&options.synchronizer);
}

/// The library exports no name for the task that the closure must return, so it cannot return.
fn engine(catalogue: Catalogue) -> Catalogue {
    catalogue.with_task("task", |engine, setup: Setup| {
        let (job, port) = (setup.schedule.job, Port(0));
        let _: (Duration, u64, bool) = (engine.now(), engine.random(), engine.is_about_to_react());
        let _: (&Place, Option<&Tree>) = (engine.place(), engine.tree());
        let _: (Vec<Port>, usize) = (engine.live_ports().collect(), engine.undelivered(job));
        let _: Option<(Port, Vec<u8>)> = engine.receive(job).map(|it| (it.0, it.1.to_vec()));
        engine.react_at(Duration::ZERO);
        let mut parcels = Vec::new();
        if let Some(parcel) = parcels.pop() {
            engine.send(job, port, parcel);
        }
        parcels.push(Default::default());
        let parcel = parcels[0].clone();
        let _: (&[u8], u16, bool) = (&parcel.bytes, parcel.messages, parcel.is_prompt);
        engine.notify(job, port, &[0_u8]);
        engine.close(job);
        engine.mark_recovered();

        let (reaction, traffic, settings) =
            (engine.reaction(), engine.traffic(), *engine.settings());
        let _: (u64, SwitchId) = (reaction.number, reaction.origin);
        let _: [u64; 4] =
            [traffic.frames, traffic.bytes, traffic.messages, traffic.retransmissions];
        let _: [usize; 3] = [settings.burst, settings.radix, settings.greatest_excess()];
        let _: (u16, Option<u64>) = (settings.packing, settings.bandwidth.bits_per_second());
        let _: [Duration; 2] = [settings.acknowledge_within, settings.resend_after];
        let _: [Duration; 2] = [settings.pause_after_failure, settings.pause_after_repair];
        is_copy(&(reaction, traffic + traffic, engine.traffic() - traffic, settings));
        is_default(&(reaction, traffic));
        is_ordered(&reaction);
        is_serde(&(reaction, traffic, settings.bandwidth));
        is_text(&settings.bandwidth);
        panic!("{engine:?}")
    })
}
