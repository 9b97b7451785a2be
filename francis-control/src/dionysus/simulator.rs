//! Runs a scheduler against switches that take a modelled time for each change (sections 2 and 9.1).

use std::collections::BTreeSet;
use std::time::Duration;

use super::{
    Change, Installed, Kind, Network, Operation, Options, Outcome, Record, Refusal, Scheduler,
    Update,
};
use crate::random::Random;

/// The time to insert a rule (Figure 1a). The paper gives none for deletion, so it is the same.
const INSERTION: Duration = Duration::from_micros(3_300);
/// The time to modify a rule (Figure 1c).
const MODIFICATION: Duration = Duration::from_millis(11);
/// Figure 1(d) times batches of this many rules.
const BATCH: usize = 100;
/// σ of a straggler's factor, whose 99th percentile is ten times its median: ln 10 / 2.326.
const SIGMA: f64 = 0.99;

/// How long a switch takes for one rule change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pace {
    /// A fixed time for each switch.
    Fixed(Vec<Duration>),
    /// The medians of section 2.
    Normal,
    /// The medians, times a log-normal factor that each switch draws again every 100 changes.
    Straggler { seed: u64 },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timing {
    pub pace: Pace,
    /// The round-trip time between the controller and any switch.
    pub round_trip: Duration,
}

#[derive(Default)]
struct Switch {
    busy_until: Duration,
    changes: usize,
    factor: f64,
}

impl Switch {
    fn time_for(&mut self, switch: usize, change: Change, pace: &Pace) -> Duration {
        let median = if change == Change::Change { MODIFICATION } else { INSERTION };
        match pace {
            Pace::Fixed(delays) => delays.get(switch).copied().unwrap_or_default(),
            Pace::Normal => median,
            Pace::Straggler { seed } => {
                if self.changes.is_multiple_of(BATCH) {
                    // Every scheduler meets the same stragglers.
                    let stream = (switch as u64) << 32 | (self.changes / BATCH) as u64;
                    self.factor = Random::stream(*seed, stream).log_normal(SIGMA);
                }
                self.changes += 1;
                median.mul_f64(self.factor)
            }
        }
    }
}

/// A drain takes the delay of its longest path, since queues are not modelled.
pub fn simulate(
    kind: Kind,
    network: &Network,
    update: &Update,
    installed: &Installed,
    options: Options,
    timing: &Timing,
) -> Result<Outcome, Refusal> {
    let mut scheduler = Scheduler::new(kind, network, update, installed, options)?;
    let mut switches: Vec<Switch> = (0..network.switches()).map(|_| Switch::default()).collect();
    let (mut now, one_way) = (Duration::ZERO, timing.round_trip / 2);
    let (mut confirmations, mut timeline) = (BTreeSet::new(), Vec::new());
    loop {
        for (id, operation) in scheduler.poll() {
            let place = operation.change().filter(|&(switch, _)| switch < switches.len());
            let (start, end, heard) = match (&operation, place) {
                (_, Some((index, change))) => {
                    let switch = &mut switches[index];
                    let start = switch.busy_until.max(now + one_way);
                    switch.busy_until = start + switch.time_for(index, change, &timing.pace);
                    (start, switch.busy_until, switch.busy_until + one_way)
                }
                (Operation::Drain { paths, .. }, _) => {
                    let longest = paths.iter().map(|path| network.delay(path)).max();
                    let end = now + longest.unwrap_or_default();
                    (now, end, end)
                }
                _ => (now, now, now),
            };
            confirmations.insert((heard, id));
            timeline.push(Record { operation, start, end });
        }
        let Some(&(next, _)) = confirmations.first() else { break };
        now = next;
        while let Some(&(_, id)) = confirmations.first().filter(|&&(heard, _)| heard == now) {
            confirmations.pop_first();
            scheduler.done(id);
        }
    }
    if !scheduler.is_finished() {
        let message = format!("{kind} stopped short of a valid target (report this as a bug)");
        return Err(Refusal { flow: None, message });
    }
    Ok(Outcome::new(network, update, installed, timeline, now))
}
