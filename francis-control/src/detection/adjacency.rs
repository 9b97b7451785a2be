//! Hellos on one port. A hello names the port that its sender hears and trusts, and a link is up only
//! while each end names the other. One that names nobody is F10's "failure detected" packet.

use std::collections::VecDeque;

use francis_common::{Mac, Port, SwitchId};
use serde::{Deserialize, Serialize};

use super::{Cause, Identity, Output, Peer};
use crate::engine::{Bytes, Malformed, Neighbour, put};

/// Changes with the format or the meaning of any control frame.
const VERSION: u8 = 2;
const MAX_NAME: usize = 128;
const MAX_LATENCY: u64 = 10_000_000_000;
/// After a change, a link that is down repeats its hello on each of this many ticks, and then on
/// one in as many. A link that is up needs it only if all of those were lost.
const EAGER_TICKS: u32 = 10;
const TICKS_WHILE_UP: u32 = 100;

/// A hello message, encoded with postcard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    version: u8,
    id: SwitchId,
    name: String,
    incarnation: u32,
    digest: u64,
    port: Port,
    /// A sequence number, so that an old hello that arrives late cannot undo the handshake.
    sequence: u64,
    state: AdjacencyState,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct AdjacencyState {
    /// The incarnation and port of the far end, if the sender hears it and judges the link healthy.
    trusts: Option<(u32, Port)>,
    is_up: bool,
    latency: u64,
}

impl Hello {
    pub fn parse(payload: &[u8]) -> Result<Self, Malformed> {
        let is_valid = |hello: &Self| {
            let is_short = hello.name.len() <= MAX_NAME;
            hello.version == VERSION && is_short && hello.state.latency <= MAX_LATENCY
        };
        postcard::from_bytes(payload).ok().filter(is_valid).ok_or(Malformed)
    }

    /// Why the sender cannot be a neighbour on `port`, if so.
    pub fn conflict(&self, own: &Identity, port: Port) -> Option<String> {
        let Self { id, name, .. } = self;
        let (a, b) = (port.min(self.port), port.max(self.port));
        Some(if (self.id, self.incarnation) == (own.id, own.incarnation) {
            format!("port {a} is cabled to port {b} of this same switch; the link is unused")
        } else if self.id == own.id {
            format!("switch {name:?} also has id {id}; give each switch its own id")
        } else if self.digest != own.digest {
            format!(
                "switch {name:?} has another `policy`, `engine` or `apps` setting; \
                 the link is unused until both have the same"
            )
        } else {
            return None;
        })
    }
}

#[derive(Debug, Default)]
pub struct Adjacency {
    port: Port,
    pub latency: u64,
    /// The latency in the neighbour's last hello.
    pub far_latency: u64,
    heard: Option<(Mac, Hello)>,
    /// The neighbour that was last reported to the daemon as up.
    peer: Option<Peer>,
    state: AdjacencyState,
    sequence: u64,
    ticks_since_change: u32,
    owes_hello: bool,
}

impl Adjacency {
    pub fn new(port: Port) -> Self {
        Self { port, owes_hello: true, ..Self::default() }
    }

    pub fn is_up(&self) -> bool {
        self.peer.is_some()
    }

    pub fn forget(&mut self) {
        (self.heard, self.owes_hello, self.ticks_since_change) = (None, true, 0);
    }

    /// Takes a hello, and returns the cause to report if it brings the link down.
    pub fn handle_hello(&mut self, mac: Mac, hello: Hello) -> Cause {
        let mut cause = Cause::Neighbour;
        if let Some((old_mac, old)) = &self.heard {
            if (old.incarnation, old.port, *old_mac) != (hello.incarnation, hello.port, mac) {
                // A third switch on a shared segment waits its turn, or two would displace each
                // other with every hello.
                if self.is_up() && old.id != hello.id && *old_mac != mac {
                    return cause;
                }
                cause = Cause::Restart;
            } else if hello.sequence <= old.sequence {
                return cause;
            }
        }
        self.owes_hello |= self.is_up() && !hello.state.is_up;
        self.far_latency = hello.state.latency;
        self.heard = Some((mac, hello));
        cause
    }

    /// `passed` is the number of ticks since the last call.
    pub fn tick(&mut self, passed: u32) {
        let ticks = self.ticks_since_change.wrapping_add(if self.is_up() { passed } else { 1 });
        self.ticks_since_change = ticks;
        self.owes_hello |= match self.is_up() {
            true => ticks % TICKS_WHILE_UP < passed,
            false => ticks <= EAGER_TICKS || ticks.is_multiple_of(EAGER_TICKS),
        };
    }

    /// Brings the link up or down, by the last hello and this end's own verdict.
    pub fn update(
        &mut self,
        own: &Identity,
        is_healthy: bool,
        cause: Cause,
        out: &mut VecDeque<Output>,
    ) {
        let trusted = self.heard.as_ref().filter(|_| is_healthy);
        let mutual =
            trusted.filter(|(_, hello)| hello.state.trusts == Some((own.incarnation, self.port)));
        let is_same = |peer: &Peer| {
            mutual.is_some_and(|(_, hello)| {
                (peer.incarnation, peer.neighbour.far_port) == (hello.incarnation, hello.port)
            })
        };
        if self.peer.take_if(|peer| !is_same(peer)).is_some() {
            out.push_back(Output::Down { port: self.port, cause });
        }
        if let Some((mac, hello)) = mutual {
            let latency = self.latency.max(hello.state.latency);
            let neighbour =
                Neighbour { port: self.port, id: hello.id, far_port: hello.port, latency };
            if self.peer.as_ref().is_none_or(|peer| peer.neighbour != neighbour) {
                let (name, incarnation) = (hello.name.clone(), hello.incarnation);
                let peer = self.peer.insert(Peer { neighbour, name, incarnation, mac: *mac });
                out.push_back(Output::Up(peer.clone()));
            }
        }
        let trusts = trusted.map(|(_, hello)| (hello.incarnation, hello.port));
        let state = AdjacencyState { trusts, is_up: self.is_up(), latency: self.latency };
        if std::mem::replace(&mut self.state, state) != state {
            (self.owes_hello, self.ticks_since_change) = (true, 0);
        }
    }

    pub fn poll_hello(&mut self, own: &Identity) -> Option<Vec<u8>> {
        std::mem::take(&mut self.owes_hello).then(|| {
            self.sequence += 1;
            let hello = Hello {
                version: VERSION,
                id: own.id,
                name: own.name[..own.name.floor_char_boundary(MAX_NAME)].to_owned(),
                incarnation: own.incarnation,
                digest: own.digest,
                port: self.port,
                sequence: self.sequence,
                state: self.state,
            };
            let mut payload = Bytes::new();
            put(&mut payload, &hello);
            payload.into_vec()
        })
    }
}
