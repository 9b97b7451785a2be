//! What a supervisor is asked, and what it answers.

use francis_control::config::link::LinkOverrides;
use serde::{Deserialize, Serialize};

use super::{CableState, Node, Plan};

/// The line on a supervisor's standard input that lets its lab outlive the process that started it.
pub const DETACH: &str = "detach";
/// The same, but the lab stays only until the pipe closes.
pub const HOLD: &str = "hold";

/// The one line on a supervisor's standard output.
#[derive(Serialize, Deserialize)]
pub enum StartResult {
    Forwarding,
    /// Another supervisor has the lab's name.
    Taken(String),
    Refused(String),
    Failed(String),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    /// Answered with [`LabState`]; the others, with nothing.
    Describe,
    SetState {
        cables: Vec<usize>,
        state: CableState,
        /// For a one-way blackhole, the switch that receives nothing.
        toward: Option<usize>,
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
}

#[derive(Serialize, Deserialize)]
pub struct LabState {
    pub plan: Plan,
    pub daemons: Vec<DaemonStatus>,
    pub link_engine: ServiceStatus,
    pub controller: Option<ServiceStatus>,
    /// When the lab was started, in microseconds of `CLOCK_MONOTONIC`.
    pub epoch_us: u64,
    pub cpu: CpuLoad,
}

impl LabState {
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
