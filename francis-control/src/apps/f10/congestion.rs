//! One switch's weighted ECMP and congestion pushback (F10, sections 6.1 and 6.2).

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use francis_common::{Port, SwitchId};

use super::Pushback;

/// A link's load is its mean over this period.
const WINDOW: Duration = Duration::from_millis(500);
/// Blocks for congestion go when a controller ends its epoch, or after this long with none.
const MAX_EPOCH: Duration = Duration::from_millis(1500);
/// The paper's LBdelta, as a share of the link's rate.
const MAX_IMBALANCE: f64 = 0.2;
/// A link with less load than this share of its rate is not congested, however idle the others.
const FULL: f64 = 0.9;

/// A live link to a switch, with a rate.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    pub port: Port,
    /// The bytes offered since the switch started, including those that a full queue dropped.
    pub offered_bytes: u64,
    pub bits_per_second: u64,
}

#[derive(Debug, Default)]
pub struct Weights {
    /// From the controller: each link's scheduled load and what is left of it, in bit/s. A link that
    /// it does not name has nothing left.
    budgets: Option<BTreeMap<Port, [u64; 2]>>,
    rates: BTreeMap<Port, u64>,
    /// For each congested uplink, the share of its traffic that it should keep.
    keep: BTreeMap<Port, f64>,
    samples: BTreeMap<Port, VecDeque<(Duration, u64)>>,
    epoch_began: Duration,
}

impl Weights {
    pub const SAMPLE_PERIOD: Duration = Duration::from_millis(120);

    /// The controller has begun an epoch.
    pub fn set_budgets(
        &mut self,
        now: Duration,
        budgets: BTreeMap<Port, [u64; 2]>,
        pushback: &mut Pushback,
    ) {
        self.budgets = Some(budgets);
        self.begin_epoch(now, pushback);
    }

    /// Returns the links that it has found congested.
    pub fn handle_sample(
        &mut self,
        now: Duration,
        loads: &[Load],
        pushback: &mut Pushback,
    ) -> Vec<Port> {
        if now >= self.epoch_began + MAX_EPOCH {
            self.begin_epoch(now, pushback);
        }
        self.rates = loads.iter().map(|load| (load.port, load.bits_per_second)).collect();
        self.samples.retain(|port, _| self.rates.contains_key(port));
        let neighbours = pushback.neighbours();
        let (mut up, mut down) = (Vec::new(), Vec::new());
        for load in loads {
            let samples = self.samples.entry(load.port).or_default();
            samples.push_back((now, load.offered_bytes));
            while samples.get(1).is_some_and(|&(time, _)| time + WINDOW <= now) {
                samples.pop_front();
            }
            let ((since, before), Some(far)) = (samples[0], neighbours.at(load.port)) else {
                continue;
            };
            let bits = load.offered_bytes.saturating_sub(before) as f64 * 8.0;
            let rate = bits / (now - since).as_secs_f64().max(1e-3);
            let random = (rate - self.budget(load.port)[0] as f64).max(0.0);
            let is_full = since + WINDOW <= now && rate >= FULL * load.bits_per_second as f64;
            if neighbours.is_parent(far) { &mut up } else { &mut down }
                .push((load, random, is_full));
        }
        let mut congested = Vec::new();
        for (links, is_up) in [(up, true), (down, false)] {
            let mean = links.iter().map(|&(_, random, _)| random).sum::<f64>() / links.len() as f64;
            for (load, random, is_full) in links {
                if is_full && random - mean > MAX_IMBALANCE * load.bits_per_second as f64 {
                    // The link is judged again only after a whole window with the new weights.
                    self.samples.remove(&load.port);
                    congested.push(load.port);
                    match is_up {
                        true => *self.keep.entry(load.port).or_insert(1.0) *= mean / random,
                        false => {
                            pushback.push_back_congestion(load.port, (mean / random * 256.0) as u8)
                        }
                    }
                }
            }
        }
        congested
    }

    /// The weights of the ports toward an edge switch; none if all are equal.
    pub fn toward(&self, edge: SwitchId, pushback: &Pushback) -> Vec<(Port, u64)> {
        let weight = |(port, share): (Port, f64)| {
            let keep = self.keep.get(&port).unwrap_or(&1.0);
            (port, (self.budget(port)[1] as f64 * share * keep) as u64)
        };
        let weights: Vec<_> = pushback.shares(edge).map(weight).collect();
        if weights.iter().all(|way| way.1 == weights[0].1) { Vec::new() } else { weights }
    }

    fn budget(&self, port: Port) -> [u64; 2] {
        match &self.budgets {
            Some(budgets) => budgets.get(&port).copied().unwrap_or_default(),
            None => [0, self.rates.get(&port).copied().unwrap_or(1 << 40)],
        }
    }

    fn begin_epoch(&mut self, now: Duration, pushback: &mut Pushback) {
        self.epoch_began = now;
        self.keep.clear();
        pushback.end_epoch();
    }
}
