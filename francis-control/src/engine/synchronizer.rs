//! The synchronizers (FRANCIS, section 4.1 and appendix D), and how the end of a run is found.
//!
//! The paper runs an algorithm for as many rounds as the network's estimated diameter. Here the
//! switches report up the flooding tree which rounds were quiet, with no message sent and no
//! instance active. Nothing can follow a round that was quiet everywhere.

use std::fmt;
use std::str::FromStr;

use francis_common::Port;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Synchronizer {
    /// A switch starts a round when each neighbour has finished the last. Every link carries a frame
    /// in every round.
    #[default]
    Alpha,
    /// The flooding tree's root starts each round, once all messages of the last are acknowledged.
    Beta,
    /// No rounds: an instance computes after each message. β's pulses only look for the end.
    None,
}

impl fmt::Display for Synchronizer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["alpha", "beta", "none"][*self as usize])
    }
}

impl FromStr for Synchronizer {
    type Err = String;

    /// Refuses `none`, since only some algorithms work with no synchronizer.
    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "alpha" | "α" => Ok(Self::Alpha),
            "beta" | "β" => Ok(Self::Beta),
            _ => Err(format!("no synchronizer {text:?} (use alpha or beta)")),
        }
    }
}

/// What travels on the flooding tree.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Signal {
    /// Up: the state of the sender's subtree.
    Report(Report),
    /// Down: β's start of a round.
    Pulse,
    /// Down: the step is over. This is the whole tree's report.
    Finish(Report),
}

/// The state of a subtree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// The first round after the last busy one.
    pub quiet_from: u32,
    /// The last round that all its switches have run. `u32::MAX` if none will run another.
    pub through: u32,
    pub wants_phase: bool,
    /// The lowest instance beyond this batch that any switch would start.
    pub next_instance: Option<u32>,
    /// Whether any switch has reached the limit on rounds.
    pub gave_up: bool,
}

impl Report {
    pub fn has_quiet_round(&self) -> bool {
        self.quiet_from <= self.through
    }

    fn merge(self, other: Self) -> Self {
        Self {
            quiet_from: self.quiet_from.max(other.quiet_from),
            through: self.through.min(other.through),
            wants_phase: self.wants_phase || other.wants_phase,
            next_instance: self.next_instance.into_iter().chain(other.next_instance).min(),
            gave_up: self.gave_up || other.gave_up,
        }
    }
}

/// The children's latest reports in one step, and this switch's own.
#[derive(Debug, Default)]
pub struct Reports {
    children: Vec<(Port, Report)>,
    merged: Option<Report>,
    sent: Option<Report>,
}

impl Reports {
    pub fn handle(&mut self, child: Port, report: Report) {
        self.children.retain(|&(port, _)| port != child);
        self.children.push((child, report));
        self.merged = self.children.iter().map(|&(_, report)| report).reduce(Report::merge);
    }

    /// The subtree's report, if all `children` have reported and it differs from the last one sent.
    pub fn changed(&self, children: usize, own: Report) -> Option<Report> {
        let report = self.merged.map_or(own, |merged| merged.merge(own));
        (self.children.len() >= children && self.sent != Some(report)).then_some(report)
    }

    pub fn has_sent(&self, round: u32) -> bool {
        self.sent.is_some_and(|sent| sent.through == round)
    }

    pub fn mark_sent(&mut self, report: Report) {
        self.sent = Some(report);
    }
}
