//! What `francis run` measures besides completion times.

use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trace {
    /// What all hosts together received, over the experiment's duration.
    pub throughput_mbit: f64,
    pub interval_s: f64,
    /// The same in each interval, to the end of the run.
    #[serde(skip)]
    pub series_mbit: Vec<f64>,
    pub events: Vec<EventRecord>,
    pub streams: Vec<Stream>,
    pub commands: Vec<CommandRecord>,
}

/// A fault, a repair or an update.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EventRecord {
    pub command: String,
    pub planned_s: f64,
    pub started_s: f64,
    /// What an update or a drain printed with `--json`.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub report: Value,
    pub error: Option<String>,
}

/// UDP at a steady rate, or a TCP flow with no size.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stream {
    pub from: String,
    pub to: String,
    pub goodput_mbit: f64,
    #[serde(flatten)]
    pub stats: StreamStats,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(tag = "protocol", rename_all = "lowercase")]
pub enum StreamStats {
    Tcp {
        retransmissions: u32,
    },
    /// The outage is the longest gap between arrivals in which a packet was lost.
    Udp {
        sent: u64,
        lost: u64,
        outage_ms: f64,
    },
}

/// One of the user's commands.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandRecord {
    pub host: String,
    pub run: String,
    /// Relative to the results' folder.
    pub log: String,
    /// None if it was still running, or if a signal ended it.
    pub exit_code: Option<i32>,
    pub seconds: f64,
    pub error: Option<String>,
}

impl Trace {
    fn udp(&self) -> impl Iterator<Item = (u64, f64)> {
        self.streams.iter().filter_map(|stream| match stream.stats {
            StreamStats::Udp { lost, outage_ms, .. } => Some((lost, outage_ms)),
            StreamStats::Tcp { .. } => None,
        })
    }

    pub(super) fn udp_lost(&self) -> Option<f64> {
        self.udp().map(|(lost, _)| lost as f64).reduce(|a, b| a + b)
    }

    pub(super) fn udp_outage_ms(&self) -> Option<f64> {
        self.udp().map(|(_, outage)| outage).reduce(f64::max)
    }

    pub(super) fn update_ms(&self) -> Option<f64> {
        self.events.iter().filter_map(|event| event.report["duration_ms"].as_f64()).reduce(f64::max)
    }

    pub(super) fn retransmissions(&self) -> u64 {
        let of = |stream: &Stream| match stream.stats {
            StreamStats::Tcp { retransmissions } => retransmissions.into(),
            StreamStats::Udp { .. } => 0,
        };
        self.streams.iter().map(of).sum()
    }

    /// The events and commands that failed.
    pub(super) fn failures(&self) -> impl Iterator<Item = String> {
        let events = self.events.iter().map(|event| (&event.command, &event.error));
        let all = events.chain(self.commands.iter().map(|exit| (&exit.run, &exit.error)));
        all.filter_map(|(what, error)| Some(format!("`{what}` failed: {}", error.as_ref()?)))
    }
}
