//! Hellos on one port: who is at the other end, and whether each end hears the other.
//!
//! The handshake is three-way. A hello names the port that its sender hears, and a neighbour is up
//! only while its hellos name ours.

use std::mem;

use francis_common::{Mac, Port, SwitchId};

use super::wire::Hello;
use super::{Config, DownCause};

/// A peer is dead after this many of our own ticks with nothing heard.
const DEAD_TICKS: u8 = 10;

/// What an event calls for. A restart can take one neighbour down and bring the next up at once.
#[derive(Debug, Default)]
pub(super) struct Change {
    pub down: Option<DownCause>,
    pub up: bool,
    /// Whether to send a hello now.
    pub hello: bool,
}

/// The switch that a port hears.
#[derive(Debug)]
pub(super) struct Peer {
    pub id: SwitchId,
    pub name: String,
    pub mac: Mac,
    pub port: Port,
    incarnation: u64,
    /// Of its latest hello. An earlier one that arrives late must not undo the handshake.
    sequence: u64,
    hears_us: bool,
    silent_ticks: u8,
}

#[derive(Debug)]
pub(super) struct Adjacency {
    port: Port,
    carrier: bool,
    hellos_sent: u64,
    peer: Option<Peer>,
    /// The incarnation and port last heard with our own id.
    twin: Option<(u64, Port)>,
}

impl Adjacency {
    pub fn new(port: Port) -> Self {
        Self { port, carrier: false, hellos_sent: 0, peer: None, twin: None }
    }

    /// The peer, if the handshake is complete.
    pub fn neighbour(&self) -> Option<&Peer> {
        self.peer.as_ref().filter(|peer| peer.hears_us)
    }

    /// The next hello to send.
    pub fn hello(&mut self, config: &Config) -> Vec<u8> {
        self.hellos_sent += 1;
        let hello = Hello {
            id: config.id,
            port: self.port,
            sequence: self.hellos_sent,
            hears: self.peer.as_ref().map(|peer| (peer.incarnation, peer.port)).or(self.twin),
            name: config.name.clone(),
        };
        hello.to_payload(config.incarnation)
    }

    pub fn handle_carrier(&mut self, up: bool) -> Change {
        let was_up = mem::replace(&mut self.carrier, up);
        let down = if up { None } else { self.forget(DownCause::Carrier) };
        Change { down, up: false, hello: up && !was_up }
    }

    pub fn handle_hello(
        &mut self,
        config: &Config,
        mac: Mac,
        incarnation: u64,
        hello: Hello,
    ) -> Change {
        let mut change = Change::default();
        if !self.carrier {
            return change;
        }
        let Hello { id, port, sequence, hears, name } = hello;
        match &self.peer {
            // A third switch on a shared segment waits its turn, or two would displace each other
            // with every hello.
            Some(peer) if peer.id != id && peer.mac != mac => return change,
            Some(peer)
                if (peer.id, peer.incarnation, peer.port, peer.mac)
                    != (id, incarnation, port, mac) =>
            {
                change.down = self.forget(DownCause::Restart);
            }
            Some(peer) if sequence <= peer.sequence => return change,
            _ => {}
        }
        let hears_us = hears == Some((config.incarnation, self.port));
        let was_up = self.neighbour().is_some();
        if was_up && !hears_us {
            change.down = Some(DownCause::Silence);
        }
        change.up = hears_us && !was_up;
        change.hello = !(was_up && hears_us);
        self.peer =
            Some(Peer { id, name, mac, port, incarnation, sequence, hears_us, silent_ticks: 0 });
        change
    }

    /// Takes a hello with our id from another incarnation, and returns whether that one is alive.
    /// Only its hearing us proves so: a looped cable can deliver our own hellos from before a restart.
    pub fn handle_twin(&mut self, config: &Config, incarnation: u64, hello: &Hello) -> bool {
        self.twin = Some((incarnation, hello.port));
        hello.hears == Some((config.incarnation, self.port))
    }

    /// Whether a message from `incarnation` is the neighbour's, in which case it is a sign of life.
    pub fn admit(&mut self, incarnation: u64) -> bool {
        match &mut self.peer {
            Some(peer) if peer.hears_us && peer.incarnation == incarnation => {
                peer.silent_ticks = 0;
                true
            }
            _ => false,
        }
    }

    pub fn tick(&mut self) -> Change {
        let mut change = Change { hello: self.carrier, ..Change::default() };
        if let Some(peer) = &mut self.peer {
            peer.silent_ticks += 1;
            if peer.silent_ticks >= DEAD_TICKS {
                change.down = self.forget(DownCause::Silence);
            }
        }
        change
    }

    /// Returns `cause` if the peer was up.
    fn forget(&mut self, cause: DownCause) -> Option<DownCause> {
        self.peer.take().filter(|peer| peer.hears_us).map(|_| cause)
    }
}
