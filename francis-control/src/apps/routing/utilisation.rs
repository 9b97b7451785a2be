//! The links' utilisation as a policy sees it. Routes that follow load also move it, and three rules
//! keep them from chasing it for ever:
//!
//! - A destination does not see the traffic that its own routes carry, since that moves with them.
//! - An estimate moves in steps, and only when two samples in a row agree. Each move costs a reaction.
//! - Destinations whose estimates keep moving take turns at random. Otherwise those that share a busy
//!   link would all leave it at once, and meet again on the next.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use francis_common::{Port, SwitchId};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

pub const UTILISATION_PERIOD: Duration = Duration::from_millis(200);
/// Utilisation changes in steps of this many percent.
const STEP: f64 = 5.0;
/// Each move halves a destination's chance of a turn in a period, this many times at most.
const MAX_BACKOFF: u32 = 3;
/// After this many periods with nothing to move, a destination need not wait for its turn.
const CALM_PERIODS: u32 = 10;

/// The load offered to a port in one period, as shares of its link's rate.
#[derive(Clone, Debug)]
pub struct PortLoad {
    pub port: Port,
    pub sent: f64,
    /// The load of the routes to each destination, without tunnels and multicast.
    pub routed: BTreeMap<SwitchId, f64>,
}

#[derive(Clone, Copy, Debug)]
struct Estimate {
    percent: u8,
    /// Whether the last sample lay above or below the estimate's band.
    last: Ordering,
}

#[derive(Clone, Debug, Default)]
struct Destination {
    estimates: BTreeMap<Port, Estimate>,
    backoff: u32,
    calm_periods: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Utilisation(BTreeMap<SwitchId, Destination>);

impl Utilisation {
    /// The port's utilisation in percent, as seen by the routes to `destination`.
    pub(super) fn of(&self, port: Port, destination: SwitchId) -> u8 {
        let estimate = self.0.get(&destination).and_then(|own| own.estimates.get(&port));
        estimate.map_or(0, |estimate| estimate.percent)
    }

    /// Takes one period's loads, and returns whether any estimate changed.
    pub(super) fn handle_sample(
        &mut self,
        period: u64,
        destinations: impl Iterator<Item = SwitchId>,
        loads: &[PortLoad],
    ) -> bool {
        let totals: Vec<f64> =
            loads.iter().map(|load| load.sent.max(load.routed.values().sum())).collect();
        let mut has_moved = false;
        for id in destinations {
            let others = loads.iter().zip(&totals).map(|(load, total)| {
                (load.port, (total - load.routed.get(&id).unwrap_or(&0.0)).clamp(0.0, 1.0) * 100.0)
            });
            // Switches draw the same number in the same period, so a path's estimates change together.
            let lot = SplitMix64::seed_from_u64(period << 16 | u64::from(id.0)).next_u64();
            has_moved |= self.0.entry(id).or_default().handle_sample(lot, others);
        }
        has_moved
    }
}

impl Destination {
    fn handle_sample(&mut self, lot: u64, samples: impl Iterator<Item = (Port, f64)>) -> bool {
        let (has_turn, mut is_due) = (lot.trailing_zeros() >= self.backoff, false);
        for (port, percent) in samples {
            let idle = Estimate { percent: 0, last: Ordering::Equal };
            let estimate = self.estimates.entry(port).or_insert(idle);
            let side = estimate.side_of(percent);
            if std::mem::replace(&mut estimate.last, side) == side && side.is_ne() {
                is_due = true;
                if has_turn {
                    *estimate = Estimate {
                        percent: ((percent / STEP).floor() * STEP) as u8,
                        last: Ordering::Equal,
                    };
                }
            }
        }
        self.calm_periods = if is_due { 0 } else { (self.calm_periods + 1).min(CALM_PERIODS) };
        if is_due && has_turn {
            self.backoff = (self.backoff + 1).min(MAX_BACKOFF);
        } else if self.calm_periods == CALM_PERIODS {
            self.backoff = 0;
        }
        is_due && has_turn
    }
}

impl Estimate {
    /// The band reaches half a step beyond the estimate's step, so a steady load stays in it.
    fn side_of(self, percent: f64) -> Ordering {
        let offset = percent - (f64::from(self.percent) + STEP / 2.0);
        if offset > STEP {
            Ordering::Greater
        } else if offset < -STEP {
            Ordering::Less
        } else {
            Ordering::Equal
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_follows_lasting_changes_of_other_traffic_and_ignores_noise() {
        let (mut utilisation, mut periods) = (Utilisation::default(), 0..);
        let mut estimates = |share: f64, count: usize| {
            let routed = BTreeMap::from([(SwitchId(0), share)]);
            let loads = [PortLoad { port: Port(1), sent: share.min(1.0), routed }];
            for period in periods.by_ref().take(count) {
                utilisation.handle_sample(period, (0..2).map(SwitchId), &loads);
            }
            [0, 1].map(|destination| utilisation.of(Port(1), SwitchId(destination)))
        };
        let loads = [
            (0.06, 20),
            (0.81, 2),
            (0.79, 20),
            (0.5, 1),
            (0.99, 1),
            (0.86, 20),
            (2.0, 20),
            (0.0, 20),
        ];
        assert_eq!(
            loads.map(|(share, count)| estimates(share, count)),
            [0, 80, 80, 80, 80, 80, 100, 0].map(|other| [0, other])
        );
    }
}
