//! What an experiment records: each flow, each run, and all runs together.

use francis_control::config::dilation::Dilation;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::trace::Trace;
use super::{Condition, Load, SizeClasses, SweepValue};
use crate::machine::Machine;

#[derive(Clone, Debug)]
pub struct FlowRecord {
    pub src: String,
    pub dst: String,
    pub bytes: u64,
    pub large: bool,
    /// The scheduled start time.
    pub start_ms: f64,
    /// From the scheduled start to the receiver's last byte. For an unfinished flow it is to the
    /// end of the run, and so a lower bound.
    pub fct_ms: f64,
    pub finished: bool,
    pub received: u64,
    /// The time that the flow would take on an idle network.
    pub ideal_ms: f64,
    pub retransmissions: u32,
}

/// One scheme at one load, once.
#[derive(Clone, Debug)]
pub struct Run {
    pub lb: String,
    pub load: Load,
    pub sweep: Option<SweepValue>,
    pub repeat: u32,
    pub seed: u64,
    /// The load that the drawn flows really offer, as a share of the capacity.
    pub offered_load: f64,
    pub flows: Vec<FlowRecord>,
    pub uplink_imbalance: Option<f64>,
    pub faithful: bool,
    /// Why the run is not faithful, and what to do about it.
    pub warning: Option<String>,
    /// After an overload: the share of the rates that would fit, the load that would fit at the
    /// same rates, and the dilation at which the same run would fit.
    pub advised_share: Option<f64>,
    pub advised_load: Option<f64>,
    pub advised_dilate: Option<Dilation>,
    /// Fidelity, drops and so on, stored as they are.
    pub testbed: Value,
    pub trace: Option<Trace>,
    pub links: Vec<LinkSeries>,
    /// The Slurm node that made it, and its machine. Other runs have the machine of the settings.
    pub node: Option<String>,
    pub machine: Option<Machine>,
}

/// A run for which no Slurm job gave a result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MissingRun {
    /// Such as "ecmp at 80% load, repeat 2".
    pub run: String,
    /// What became of each of its jobs.
    pub causes: Vec<String>,
}

/// The samples of one monitored port.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkSeries {
    pub from: String,
    pub to: String,
    pub port: u16,
    pub samples: Vec<LinkSample>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkSample {
    pub time_s: f64,
    /// The queue's depth at that time, in full-size packets.
    pub queue_packets: f64,
    /// The rate since the last sample, and its share of the link's rate if the link has one.
    pub mbit: f64,
    pub utilisation: Option<f64>,
}

impl Run {
    pub fn condition(&self) -> Condition<'_> {
        Condition { load: self.load, sweep: self.sweep.as_ref() }
    }

    /// The dilation at which the experiment should start again. Only the first repeat decides that.
    pub fn needed_dilation(&self) -> Option<Dilation> {
        self.advised_dilate.filter(|_| self.repeat == 1)
    }

    /// The events and commands that failed.
    pub fn failures(&self) -> impl Iterator<Item = String> {
        self.trace.iter().flat_map(Trace::failures)
    }
}

#[derive(Clone, Debug)]
pub struct Results {
    pub title: String,
    /// An object, perhaps nested, of every setting and version.
    pub settings: Value,
    pub planned_runs: usize,
    pub size_classes: SizeClasses,
    pub runs: Vec<Run>,
    pub missing: Vec<MissingRun>,
}

impl FlowRecord {
    pub fn slowdown(&self) -> Option<f64> {
        Some(self.fct_ms / self.ideal_ms).filter(|ratio| ratio.is_finite() && *ratio >= 0.0)
    }
}
