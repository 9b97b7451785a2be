//! What the head and a part say to each other.
//!
//! They start with three exchanges through `srun`'s standard input and output, which Slurm
//! authenticates. Later calls use TCP with a key from the first exchange, because `srun` holds back
//! any longer message for about 40 ms. The part ends when its standard input closes.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use francis_switch::events::Event;
use serde::{Deserialize, Serialize};

use crate::lab::api::Processes;
use crate::lab::{Plan, Request};
use crate::machine::Machine;
use crate::slurm::{Options, Program};

/// A part's answers start with this, since a cluster's own scripts may print other lines.
pub const PREFIX: &str = "francis ";

/// From `up` to the head.
#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    pub plan: Plan,
    pub nodes: usize,
    pub options: Options,
    /// The user's name for the network between the nodes.
    pub underlay: Option<String>,
    /// Where the user typed the command.
    pub directory: OsString,
    pub program: Program,
    /// Whether the user chose the congestion control.
    pub has_own_cc: bool,
}

/// The first exchange: the part checks its node. Answered with [`Ready`].
#[derive(Serialize, Deserialize)]
pub struct Prepare {
    pub order: Order,
    /// By part: the address at which Slurm reaches its node.
    pub addresses: Vec<IpAddr>,
    pub key: [u8; 32],
}

#[derive(Serialize, Deserialize)]
pub struct Ready {
    /// The node's address for the tunnels, and its interface's speed in bits per second.
    pub underlay: IpAddr,
    pub speed: Option<u64>,
    pub default_cc: String,
    pub has_ipv6: bool,
    pub machine: Machine,
}

/// The second: the part makes its tunnels. Answered with the latency to each part that they lead to.
#[derive(Serialize, Deserialize)]
pub struct Connect {
    /// By part.
    pub underlay: Vec<IpAddr>,
    /// The VXLAN id of cable 0.
    pub first_id: u32,
}

/// The third: the part starts its switches, which then wait to be told to begin.
#[derive(Serialize, Deserialize)]
pub struct Start {
    pub latencies: Vec<Vec<Duration>>,
    pub cc: String,
    pub has_ipv6: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Started {
    /// Where it takes a [`Call`].
    pub address: SocketAddr,
    pub pid: u32,
    pub processes: Processes,
}

#[derive(Serialize, Deserialize)]
pub struct Failure {
    pub message: String,
    pub is_bad_input: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Call<R = Request> {
    /// Answered with the node's `CLOCK_MONOTONIC`, in nanoseconds.
    Time,
    /// Answered with a [`Report`]. The head already has this many of the part's events.
    Report {
        seen: usize,
    },
    Lab(R),
}

#[derive(Serialize, Deserialize)]
pub struct Report {
    pub processes: Processes,
    /// Each with the index of its switch, or with none if it is the supervisor's.
    pub events: Vec<(Option<usize>, Event)>,
    /// For each other part, the frames sent to it and received from it.
    pub frames: BTreeMap<usize, [u64; 2]>,
}
