//! What the detector needs from the daemon, and what it reports.

use std::fmt;
use std::time::Duration;

use francis_common::{Mac, Port, SwitchId};

use crate::engine::Neighbour;

/// What the detector needs of the data plane.
pub trait Prober {
    /// Sends a probe, and says whether it counts. One that a busy machine could not send proves
    /// nothing by going unanswered.
    fn probe(&mut self, port: Port) -> bool;

    /// Whether a probe that counted still waits in the interface's queue.
    fn is_sending(&self, port: Port) -> bool;

    /// Makes every CPU process its waiting frames. Returns false if a CPU could not.
    fn catch_up(&mut self, port: Port) -> bool;

    /// Whether any frame has arrived since the last call.
    fn listen(&mut self, port: Port) -> bool;

    /// The total number of probes that have been answered.
    fn answers(&self, port: Port) -> u64;

    /// The round-trip time of the last answered probe.
    fn round_trip(&self, port: Port) -> Duration;

    /// If the data plane probes idle links by itself: the total number of those probes whose answers
    /// have fallen due. It raises an alert when one is missing.
    fn automatic_probes(&self, _port: Port) -> Option<u64> {
        None
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub id: SwitchId,
    pub name: String,
    /// A random number that changes each time the daemon starts.
    pub incarnation: u32,
    /// A hash of the settings that all switches must share.
    pub digest: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub neighbour: Neighbour,
    pub name: String,
    pub incarnation: u32,
    pub mac: Mac,
}

/// What the daemon must do, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    Hello {
        port: Port,
        payload: Vec<u8>,
    },
    /// The link is up. This is sent again when its latency changes.
    Up(Peer),
    Down {
        port: Port,
        cause: Cause,
    },
    /// A mistake in the configuration or the cabling, for the operator.
    Conflict(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Carrier,
    /// A run of probes went unanswered.
    Silence,
    /// Too few of a window's probes were answered.
    Loss,
    /// The far end has declared the link dead.
    Neighbour,
    Restart,
    /// The neighbour's daemon does not answer during a reaction.
    Unresponsive,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
