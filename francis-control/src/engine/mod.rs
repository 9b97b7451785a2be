//! The FRANCIS engine (sections 3 and 4): reactions, and message passing within one.
//!
//! Any change of a link begins a [`Reaction`], which floods the network and replaces all earlier
//! ones. Each switch joins it with the links that it has at that moment, and begins yet another if
//! they change. So the last reaction always runs on a network that stands still.
//!
//! [`Engine`] carries PDUs between neighbours. A [`Run`] executes an [`Algorithm`] over it, and
//! an [`Application`] is made of runs. A [`Reactor`] joins an application to an engine.

mod aggregation;
mod algorithm;
pub mod catalogue;
mod channel;
mod instances;
mod mailboxes;
mod packing;
mod place;
mod ports;
mod queues;
mod reactor;
mod run;
mod settings;
mod synchronizer;
#[cfg(test)]
mod tests;
mod wire;

use std::time::Duration;

use francis_common::{Port, SwitchId};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

pub use self::aggregation::Aggregation;
pub use self::algorithm::{Algorithm, Round, Status};
use self::channel::{Channel, NEVER};
use self::mailboxes::Mailboxes;
pub use self::place::{Neighbour, Place, Tree, Weight};
pub use self::ports::Ports;
pub use self::queues::{Job, Pdu, UNMETERED};
pub use self::reactor::{Application, Milestone, Reactor};
pub use self::run::{Instances, MAX_ROUNDS, Run, Schedule};
pub(crate) use self::settings::nanos;
pub use self::settings::{Settings, Traffic};
pub use self::synchronizer::Synchronizer;
use self::wire::{Body, Frame};
pub use self::wire::{Bytes, Malformed, Reaction, on_wire};
pub(crate) use self::wire::{put, take};

/// The greatest length of a notice, in bytes.
pub const NOTICE_BYTES: usize = wire::MAX_PAYLOAD;

/// The engine of one switch.
#[derive(Debug)]
pub struct Engine {
    settings: Settings,
    incarnation: u32,
    random: SplitMix64,
    now: Duration,
    /// The channel of each port whose link is up.
    channels: Vec<Option<Channel>>,
    /// When each channel next has something to send, in nanoseconds. 0 means "check again".
    due: Vec<u64>,
    reaction: Reaction,
    place: Place,
    tree: Tree,
    /// Neighbours that have not joined the reaction yet. Any of them may become a child.
    unjoined: usize,
    /// When to begin a reaction. Until then the current one is void.
    begin_at: Option<Duration>,
    mailboxes: Mailboxes,
    traffic: Traffic,
    has_recovered: bool,
    scratch: Bytes,
}

/// What a frame meant to the application.
struct Received<'a> {
    is_new_reaction: bool,
    notice: Option<(u16, &'a [u8])>,
}

/// The interface for applications.
impl Engine {
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// This switch's local time, which cannot be compared with another switch's.
    pub fn now(&self) -> Duration {
        self.now
    }

    pub fn reaction(&self) -> Reaction {
        self.reaction
    }

    pub fn place(&self) -> &Place {
        &self.place
    }

    /// The flooding tree, once this switch's children are known.
    pub fn tree(&self) -> Option<&Tree> {
        (self.unjoined == 0).then_some(&self.tree)
    }

    /// What the engine has sent since it was created.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    pub fn random(&mut self) -> u64 {
        self.random.next_u64()
    }

    /// The ports that are up now. After a failure, they are fewer than those in [`Self::place`].
    pub fn live_ports(&self) -> impl Iterator<Item = Port> {
        self.channels.iter().flatten().map(|channel| channel.neighbour.port)
    }

    /// Begins a new reaction by `time`, as if a link had changed.
    pub fn react_at(&mut self, time: Duration) {
        self.begin_at = Some(self.begin_at.map_or(time, |earlier| earlier.min(time)));
    }

    pub fn is_about_to_react(&self) -> bool {
        self.begin_at.is_some()
    }

    pub fn send(&mut self, job: Job, port: Port, pdu: Pdu) {
        if let Some(Some(channel)) = self.channels.get_mut(port.index()) {
            self.mailboxes.count_sent(job.id, pdu.bytes.len());
            self.traffic.messages += u64::from(pdu.messages);
            channel.queues().push(job, pdu);
            self.due[port.index()] = 0;
        }
    }

    /// Takes the job's next PDU. PDUs are kept for a job that has not started here yet.
    pub fn receive(&mut self, job: Job) -> Option<(Port, Bytes)> {
        self.mailboxes.take(job.id)
    }

    /// The job's bytes that no neighbour has acknowledged yet.
    pub fn undelivered(&self, job: Job) -> usize {
        self.mailboxes.undelivered(job.id)
    }

    /// Discards whatever else arrives for the job in this reaction.
    pub fn close(&mut self, job: Job) {
        self.mailboxes.close(job.id);
    }

    /// Records for the timeline that fast recovery has just repaired something at this switch.
    pub fn mark_recovered(&mut self) {
        self.has_recovered = true;
    }

    /// Sends up to [`NOTICE_BYTES`] ahead of all else, outside any reaction. It may be lost.
    pub fn notify(&mut self, job: Job, port: Port, notice: &[u8]) {
        if let Some(Some(channel)) = self.channels.get_mut(port.index()) {
            channel.notify(job, notice);
            self.due[port.index()] = 0;
        }
    }
}

/// The interface for the reactor.
impl Engine {
    fn new(id: SwitchId, incarnation: u32, settings: Settings) -> Self {
        Self {
            settings,
            incarnation,
            random: SplitMix64::seed_from_u64(u64::from(id.0) << 32 | u64::from(incarnation)),
            now: Duration::ZERO,
            channels: Vec::new(),
            due: Vec::new(),
            reaction: Reaction::default(),
            place: Place { id, ..Place::default() },
            tree: Tree::default(),
            unjoined: 0,
            begin_at: None,
            mailboxes: Mailboxes::default(),
            traffic: Traffic::default(),
            has_recovered: false,
            scratch: Bytes::new(),
        }
    }

    fn set_channel(&mut self, port: Port, channel: Option<Channel>) {
        if self.channels.len() <= port.index() {
            self.channels.resize_with(port.index() + 1, || None);
            self.due.resize(port.index() + 1, NEVER);
        }
        (self.channels[port.index()], self.due[port.index()]) = (channel, NEVER);
    }

    /// Begins a reaction if it is time to, and says whether it did.
    fn handle_timeout(&mut self, now: Duration) -> bool {
        let is_time = self.begin_at.is_some_and(|time| time <= now);
        if is_time {
            let (number, origin) = (self.reaction.number + 1, self.place.id);
            self.join(Reaction { number, origin, incarnation: self.incarnation }, None);
        }
        is_time
    }

    /// Joins a reaction. This cancels any that the switch was about to begin, as it sees the same links.
    fn join(&mut self, reaction: Reaction, parent: Option<Port>) {
        (self.reaction, self.begin_at) = (reaction, None);
        self.tree = Tree { parent, children: Ports::default() };
        self.mailboxes = Mailboxes::default();
        self.place.neighbours.clear();
        for channel in self.channels.iter_mut().flatten() {
            channel.open();
            self.place.neighbours.push(channel.neighbour);
        }
        self.place.ports = self.live_ports().collect();
        self.unjoined = self.place.neighbours.len();
        self.due.fill(0);
    }

    fn handle_frame<'a>(&mut self, now: u64, port: Port, frame: Frame<'a>) -> Option<Received<'a>> {
        if self.channels.get(port.index())?.as_ref()?.incarnation != frame.incarnation {
            return None;
        }
        let is_new_reaction = frame.reaction > self.reaction;
        if is_new_reaction {
            self.join(frame.reaction, Some(port));
        }
        let Self { channels, mailboxes, .. } = self;
        let channel = channels[port.index()].as_mut()?;
        if channel.is_open && frame.reaction == self.reaction {
            if !std::mem::replace(&mut channel.has_joined, true) {
                self.unjoined -= 1;
                self.tree.children.extend(frame.to_parent.then_some(port));
            }
            channel.handle_acknowledgement(&frame, |fragments| {
                wire::fragments(fragments).for_each(|fragment| mailboxes.count_delivered(fragment));
            });
            if let Body::Data { sequence, is_prompt, fragments } = frame.body {
                let wait = if is_prompt { 0 } else { nanos(self.settings.acknowledge_within) };
                channel.handle_data((now, now + wait), sequence, fragments, |fragments| {
                    wire::fragments(fragments)
                        .for_each(|fragment| mailboxes.handle_fragment(port, fragment));
                });
            }
            self.due[port.index()] = 0;
        }
        let notice =
            if let Body::Notice(job, notice) = frame.body { Some((job, notice)) } else { None };
        Some(Received { is_new_reaction, notice })
    }

    /// Sends all that is due, and returns when more will be.
    fn transmit(&mut self, now: u64, mut send: impl FnMut(Port, &[u8])) -> Option<Duration> {
        let Self { settings, incarnation, reaction, traffic, scratch, .. } = self;
        let mut next = NEVER;
        for (index, due) in self.due.iter_mut().enumerate() {
            while *due <= now {
                let (port, channel) = (Port(index as u16), self.channels[index].as_mut());
                *due = channel.as_ref().map_or(NEVER, |channel| channel.due(settings));
                if let Some(channel) = channel.filter(|_| *due <= now) {
                    let frame = Frame {
                        incarnation: *incarnation,
                        // A neighbour must not join through a link that is no part of the reaction.
                        reaction: if channel.is_open { *reaction } else { Reaction::default() },
                        to_parent: self.tree.parent == Some(port),
                        expected: 0,
                        ahead: 0,
                        body: Body::Ack,
                    };
                    channel.write(now, settings, frame, traffic, scratch);
                    send(port, scratch);
                }
            }
            next = next.min(*due);
        }
        (next != NEVER).then(|| Duration::from_nanos(next))
    }
}
