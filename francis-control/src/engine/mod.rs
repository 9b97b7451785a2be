//! The FRANCIS engine (sections 3 and 4): reactions, and message passing within one.
//!
//! Any change of a link begins a [`Reaction`], which floods the network and replaces all earlier
//! ones. Each switch joins it with the links that it has at that moment, and begins yet another if
//! they change. So the last reaction always runs on a network that stands still.
//!
//! [`Engine`] carries parcels between neighbours. A [`Run`] executes an [`Algorithm`] over it, and
//! an [`Application`] is made of runs. A [`Reactor`] joins an application to an engine.

mod aggregation;
mod algorithm;
pub mod catalogue;
mod channel;
mod instances;
mod lanes;
mod mailboxes;
mod packing;
mod place;
mod ports;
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
pub use self::lanes::{Job, Parcel, UNMETERED};
use self::mailboxes::Mailboxes;
pub use self::place::{Neighbour, Place, Tree, Weight};
pub use self::ports::Ports;
pub use self::reactor::{Application, Milestone, Reactor};
pub use self::run::{Instances, MOST_ROUNDS, Run, Schedule};
pub(crate) use self::settings::nanos;
pub use self::settings::{Settings, Traffic};
pub use self::synchronizer::Synchronizer;
use self::wire::{Body, Frame};
pub use self::wire::{Bytes, Malformed, Reaction, on_wire};
pub(crate) use self::wire::{put, take};

/// The longest notice.
pub const NOTICE_BYTES: usize = wire::ROOM;

/// One switch's share of the engine.
#[derive(Debug)]
pub struct Engine {
    settings: Settings,
    incarnation: u32,
    random: SplitMix64,
    now: Duration,
    /// By port, for the links that are up.
    channels: Vec<Option<Channel>>,
    /// When each of them next has something to send. 0 also stands for "look again".
    due: Vec<u64>,
    reaction: Reaction,
    place: Place,
    tree: Tree,
    /// Neighbours that have not joined the reaction yet. Any of them may become a child.
    unheard: usize,
    /// When to begin a reaction. Until then the current one is void.
    begin_at: Option<Duration>,
    mailboxes: Mailboxes,
    traffic: Traffic,
    has_recovered: bool,
    scratch: Bytes,
}

/// What a frame meant to the application.
struct Heard<'a> {
    is_new_reaction: bool,
    notice: Option<(u16, &'a [u8])>,
}

/// For applications.
impl Engine {
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// This switch's own time, which means nothing to any other.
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
        (self.unheard == 0).then_some(&self.tree)
    }

    /// Since the engine was made.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    pub fn random(&mut self) -> u64 {
        self.random.next_u64()
    }

    /// The ports that are up now, which after a failure are fewer than the place's.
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

    pub fn send(&mut self, job: Job, port: Port, parcel: Parcel) {
        if let Some(Some(channel)) = self.channels.get_mut(port.index()) {
            self.mailboxes.count_sent(job.id, parcel.bytes.len());
            self.traffic.messages += u64::from(parcel.messages);
            channel.lanes().push(job, parcel);
            self.due[port.index()] = 0;
        }
    }

    /// Parcels wait for a job that has not started here yet.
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

    /// Notes for the timeline that fast recovery has just mended something at this switch.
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

/// For the reactor.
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
            unheard: 0,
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

    /// A reaction that this switch was about to begin is not needed: this one sees its news too.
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
        self.unheard = self.place.neighbours.len();
        self.due.fill(0);
    }

    fn handle_frame<'a>(&mut self, now: u64, port: Port, frame: Frame<'a>) -> Option<Heard<'a>> {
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
            if !std::mem::replace(&mut channel.is_heard, true) {
                self.unheard -= 1;
                self.tree.children.extend(frame.to_parent.then_some(port));
            }
            channel.handle_acknowledgement(&frame, |pieces| {
                wire::pieces(pieces).for_each(|piece| mailboxes.count_delivered(piece));
            });
            if let Body::Data { sequence, is_prompt, pieces } = frame.body {
                let wait = if is_prompt { 0 } else { nanos(self.settings.acknowledge_within) };
                channel.handle_data((now, now + wait), sequence, pieces, |pieces| {
                    wire::pieces(pieces).for_each(|piece| mailboxes.handle_piece(port, piece));
                });
            }
            self.due[port.index()] = 0;
        }
        let notice =
            if let Body::Notice(job, notice) = frame.body { Some((job, notice)) } else { None };
        Some(Heard { is_new_reaction, notice })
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
