//! What a supervisor is asked, and what it answers.

use francis_control::config::link::LinkOverrides;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{CableState, Node, Plan};
use crate::machine::Machine;

/// The line on a supervisor's standard input that lets its lab outlive the process that started it.
pub const DETACH: &str = "detach";
/// The same, but the lab stays only until the pipe closes.
pub const HOLD: &str = "hold";

/// A line on a supervisor's standard output. All but a note are the last.
#[derive(Serialize, Deserialize)]
pub enum StartResult {
    /// For the user, while the lab starts.
    Note(String),
    Forwarding,
    /// Another supervisor has the lab's name.
    Taken(String),
    Refused(String),
    Failed(String),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    /// Answered with [`LabState`].
    Describe,
    /// Answered with [`Processes`].
    Processes,
    SetState {
        cables: Vec<usize>,
        state: CableState,
        /// For a one-way blackhole, the switch that receives nothing.
        toward: Option<usize>,
    },
    /// For one end of a link between two machines. It takes effect at a time of `CLOCK_MONOTONIC`,
    /// and the caller records the event.
    SetStateAt {
        cable: usize,
        state: CableState,
        toward: Option<usize>,
        time_ns: u64,
    },
    SetLink {
        cables: Vec<usize>,
        change: LinkOverrides,
        /// For a change of one direction, the end that sends.
        from: Option<Node>,
    },
    SetRunning {
        switch: usize,
        running: bool,
    },
    ResetCpu,
    /// For a lab across Slurm nodes: a question for the node of this switch.
    Relay(usize, Query),
}

/// What only a switch's own machine can answer.
#[derive(Serialize, Deserialize)]
pub enum Query {
    /// A request for its daemon.
    Daemon(Value),
    Stats {
        reset: bool,
    },
    Tally,
    /// The bytes that wait in the interface of one of its hosts.
    HostQueue(usize),
}

/// The part of a [`LabState`] that changes by itself.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Processes {
    pub daemons: Vec<DaemonStatus>,
    pub drained: Vec<bool>,
    pub link_engine: ServiceStatus,
    pub cpu: CpuLoad,
}

/// One Slurm node of a lab.
#[derive(Clone, Serialize, Deserialize)]
pub struct PartStatus {
    pub name: String,
    pub state: PartState,
    /// Why it is not up.
    pub cause: Option<String>,
    pub machine: Machine,
    /// The part's process on the node.
    pub pid: u32,
    pub cpu: CpuLoad,
    /// The submitting machine's `CLOCK_MONOTONIC` less the node's, and the most that this is wrong.
    pub clock_offset_ns: i64,
    pub clock_error_us: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PartState {
    Up,
    /// It does not answer, but may do so again.
    Silent,
    Lost,
}

impl PartState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Silent => "silent",
            Self::Lost => "lost",
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct LabState {
    pub plan: Plan,
    pub daemons: Vec<DaemonStatus>,
    #[serde(default)]
    pub drained: Vec<bool>,
    pub link_engine: ServiceStatus,
    pub controller: Option<ServiceStatus>,
    /// When the lab was started, in microseconds of `CLOCK_MONOTONIC`.
    pub epoch_us: u64,
    /// Of a lab across Slurm nodes, the worst of each figure.
    pub cpu: CpuLoad,
    /// Empty for a lab on one machine.
    #[serde(default)]
    pub parts: Vec<PartStatus>,
    /// The frames that the real network between the nodes has lost since the counters were reset.
    #[serde(default)]
    pub underlay_losses: u64,
}

impl LabState {
    pub fn is_drained(&self, switch: usize) -> bool {
        self.drained.get(switch) == Some(&true)
    }

    /// False if the host is on a Slurm node that does not answer.
    pub fn has_host(&self, host: usize) -> bool {
        let part = self.plan.placement.part_of(self.plan.switch_of(Node::Host(host)));
        self.parts.get(part).is_none_or(|part| part.state == PartState::Up)
    }

    pub fn running(&self) -> Vec<bool> {
        self.daemons.iter().map(|daemon| daemon.state != DaemonState::Down).collect()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct DaemonStatus {
    pub state: DaemonState,
    pub pid: Option<u32>,
    /// How many times the daemon died without being stopped.
    pub restarts: u32,
    pub last_exit: Option<String>,
}

/// The link engine or the controller.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ServiceStatus {
    pub pid: Option<u32>,
    pub restarts: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DaemonState {
    Up,
    /// Stopped by `francis node down`.
    Down,
    /// The daemon died, and the new one does not answer yet.
    Restarting,
}

/// The whole machine's load since the counters were reset. Shares are of all cores, from 0 to 1.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct CpuLoad {
    pub mean: f64,
    /// The load in the busiest half second.
    pub peak: f64,
    pub saturated_s: f64,
}

impl CpuLoad {
    pub fn worst(self, other: Self) -> Self {
        Self {
            mean: self.mean.max(other.mean),
            peak: self.peak.max(other.peak),
            saturated_s: self.saturated_s.max(other.saturated_s),
        }
    }
}
