//! The simulations of section 9, on synthetic networks: update time, oversubscription after a
//! failure, and deadlocks.

mod cases;
mod datacentre;
mod engineering;
mod wan;

use std::collections::BTreeMap;

use serde::Serialize;

pub use self::cases::{Case, Scenario, Setting};
use crate::dionysus::{Kind, Options, Pace, Refusal, Timing, simulate};

pub const PERCENTILES: [usize; 3] = [50, 90, 99];
pub const SLACKS: [usize; 3] = [2, 6, 10];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case", tag = "experiment")]
pub enum Experiment {
    /// Section 9.2, and Figure 15.
    TrafficEngineering,
    /// Section 9.3, on the WAN.
    FailureRecovery,
    /// Figure 16, on the WAN.
    ScarceMemory { slack_percent: usize },
}

/// How one scheduler did over all updates. Each array has the [`PERCENTILES`].
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Series {
    #[serde(flatten)]
    pub experiment: Experiment,
    pub stragglers: bool,
    pub scheduler: Kind,
    pub duration_ms: [f64; 3],
    pub overload_bytes: [f64; 3],
    pub lost_bytes: [f64; 3],
    /// The share of updates that met a deadlock.
    pub rate_limited_percent: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Study {
    pub setting: Setting,
    pub seed: u64,
    pub updates: u64,
    pub switches: usize,
    pub links: usize,
    pub flows: usize,
    pub series: Vec<Series>,
}

/// Of one update, for each experiment: its duration, overload, loss, and 1 if it limited a flow.
pub struct Samples(Vec<((Experiment, bool, Kind), [f64; 4])>);

impl Samples {
    /// Simulates one interval. Intervals do not depend on each other.
    pub fn of(
        setting: Setting,
        scenario: &Scenario,
        seed: u64,
        interval: u64,
    ) -> Result<Self, Refusal> {
        let mut samples = Vec::new();
        let mut measure = |experiment, case: &Case, stragglers, kinds: &[Kind]| {
            let seed = seed.wrapping_mul(1 << 32).wrapping_add(interval);
            let pace = if stragglers { Pace::Straggler { seed } } else { Pace::Normal };
            let timing = Timing { pace, round_trip: scenario.round_trip };
            kinds.iter().try_for_each(|&kind| {
                samples.push(((experiment, stragglers, kind), sample(kind, case, &timing)?));
                Ok(())
            })
        };
        let compared = [Kind::Dionysus, Kind::Swan, Kind::OneShot];
        let mut case = scenario.next_interval(interval)?;
        measure(Experiment::TrafficEngineering, &case, false, &compared)?;
        measure(Experiment::TrafficEngineering, &case, true, &compared)?;
        measure(Experiment::TrafficEngineering, &case, false, &[Kind::Opportunistic])?;
        if setting == Setting::Wan {
            let failure = scenario.failure(interval)?;
            measure(Experiment::FailureRecovery, &failure, false, &compared)?;
            measure(Experiment::FailureRecovery, &failure, true, &compared)?;
            for slack_percent in SLACKS {
                case.set_slack(slack_percent);
                measure(Experiment::ScarceMemory { slack_percent }, &case, true, &compared[..2])?;
            }
        }
        Ok(Self(samples))
    }
}

impl Study {
    pub fn new(setting: Setting, scenario: &Scenario, seed: u64, intervals: &[Samples]) -> Self {
        let mut samples = BTreeMap::<_, Vec<_>>::new();
        for &(key, sample) in intervals.iter().flat_map(|interval| &interval.0) {
            samples.entry(key).or_default().push(sample);
        }
        Self {
            setting,
            seed,
            updates: intervals.len() as u64,
            switches: scenario.network.switches(),
            links: scenario.network.links().count() / 2,
            flows: scenario.demands.len(),
            series: samples.into_iter().map(|(key, samples)| Series::new(key, &samples)).collect(),
        }
    }

    pub fn find(&self, experiment: Experiment, stragglers: bool, kind: Kind) -> Option<&Series> {
        let key = (experiment, stragglers, kind);
        self.series.iter().find(|at| (at.experiment, at.stragglers, at.scheduler) == key)
    }
}

fn sample(kind: Kind, case: &Case, timing: &Timing) -> Result<[f64; 4], Refusal> {
    let Case { network, update, installed, .. } = case;
    let outcome = simulate(kind, network, update, installed, Options::default(), timing)?;
    let limited = f64::from(!outcome.rate_limited_flows.is_empty());
    Ok([outcome.duration_ms(), outcome.overload_bytes as f64, outcome.lost_bytes as f64, limited])
}

impl Series {
    fn new(
        (experiment, stragglers, scheduler): (Experiment, bool, Kind),
        samples: &[[f64; 4]],
    ) -> Self {
        let [duration_ms, overload_bytes, lost_bytes] = [0, 1, 2].map(|figure| {
            let mut values: Vec<f64> = samples.iter().map(|sample| sample[figure]).collect();
            values.sort_by(f64::total_cmp);
            PERCENTILES.map(|percent| values[(values.len() * percent).div_ceil(100) - 1])
        });
        let limited: f64 = samples.iter().map(|sample| sample[3]).sum();
        let rate_limited_percent = 100.0 * limited / samples.len() as f64;
        Self {
            experiment,
            stragglers,
            scheduler,
            duration_ms,
            overload_bytes,
            lost_bytes,
            rate_limited_percent,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dionysus::Graph;

    #[test]
    fn only_oneshot_overloads_the_wan_or_the_data_centre() {
        for setting in [Setting::Wan, Setting::Datacentre] {
            let case = Scenario::new(setting, 1).next_interval(1).unwrap();
            let timing = Timing { pace: Pace::Normal, round_trip: Default::default() };
            let overload = |kind| sample(kind, &case, &timing).unwrap()[1];
            assert_eq!([Kind::Dionysus, Kind::Swan].map(overload), [0.0; 2]);
            assert!(overload(Kind::OneShot) > 0.0);
        }
    }

    #[test]
    fn the_graph_grows_no_faster_than_the_flows() {
        let [small, large] = [300, 3000].map(|flows| {
            let case = Scenario::datacentre(flows, 1).next_interval(0).unwrap();
            let graph = Graph::new(&case.network, &case.update, &case.installed).unwrap();
            graph.node_count() + graph.edge_count()
        });
        assert!(small < large && large < 12 * small, "{small} and {large}");
    }
}
