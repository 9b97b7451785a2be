//! What an update cost, from the times of its operations, simulated or live (sections 9.2 to 9.4).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Goal, Installed, Network, Operation, Share, Update};

/// When a switch did an operation, counted from the update's start. It is in force at `end`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub operation: Operation,
    pub start: Duration,
    pub end: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    pub duration: Duration,
    /// The bytes that arrived at links above their capacity, if every flow sent its stated rate.
    pub overload_bytes: u64,
    /// The bytes that limiters held back, of the lower of each flow's current and target rates.
    pub lost_bytes: u64,
    pub rate_limited_flows: Vec<usize>,
    /// The operations, in the order in which they finished.
    pub timeline: Vec<Record>,
}

impl Outcome {
    /// `installed` is the state before the first record.
    pub fn new(
        network: &Network,
        update: &Update,
        installed: &Installed,
        mut timeline: Vec<Record>,
        duration: Duration,
    ) -> Self {
        timeline.sort_by_key(|record| record.end);
        let mut loads = Loads { network, links: BTreeMap::new(), overload: 0 };
        let (mut flows, mut held_back) = (Vec::new(), 0);
        for (index, (flow, now)) in update.now(installed).enumerate() {
            loads.add(now, 1);
            let is_limited =
                installed.steering.get(&index).is_some_and(|rule| rule.limit.is_some());
            let [total, target] =
                [now, &flow.target].map(|shares| i128::from(Share::total(shares)));
            let demand =
                if is_limited && flow.goal != Goal::Untouched { target } else { total.min(target) };
            let held = (demand - total).max(0);
            held_back += held;
            flows.push((now, demand, held));
        }
        let (mut clock, mut overload_bits, mut lost_bits) = (Duration::ZERO, 0.0, 0.0);
        let mut pass = |until: Duration, overload: i128, held_back: i128| {
            let seconds = until.saturating_sub(clock).as_secs_f64();
            overload_bits += overload as f64 * seconds;
            lost_bits += held_back as f64 * seconds;
            clock = until;
        };
        let mut limited = BTreeSet::new();
        for Record { operation, end, .. } in &timeline {
            let Operation::Steer { flow, shares, limit, .. } = operation else { continue };
            let Some((now, demand, held)) = flows.get_mut(*flow) else { continue };
            pass(*end, loads.overload, held_back);
            loads.add(now, -1);
            loads.add(shares, 1);
            held_back -= *held;
            (*now, *held) = (shares, limit.map_or(0, |limit| (*demand - i128::from(limit)).max(0)));
            held_back += *held;
            limited.extend(limit.map(|_| *flow));
        }
        pass(duration, loads.overload, held_back);
        Self {
            duration,
            overload_bytes: (overload_bits / 8.0).round() as u64,
            lost_bytes: (lost_bits / 8.0).round() as u64,
            rate_limited_flows: limited.into_iter().collect(),
            timeline,
        }
    }

    pub fn duration_ms(&self) -> f64 {
        self.duration.as_micros() as f64 / 1e3
    }
}

struct Loads<'a> {
    network: &'a Network,
    links: BTreeMap<(usize, usize), i128>,
    /// The sum, over all links, of the load above capacity.
    overload: i128,
}

impl Loads<'_> {
    fn add(&mut self, shares: &[Share], sign: i128) {
        for share in shares {
            for hop in share.path.windows(2) {
                let link = self.network.link(hop[0], hop[1]);
                let Some(capacity) = link.and_then(|link| link.capacity) else { continue };
                let over = self.links.entry((hop[0], hop[1])).or_insert(-i128::from(capacity));
                self.overload -= (*over).max(0);
                *over += sign * i128::from(share.rate);
                self.overload += (*over).max(0);
            }
        }
    }
}
