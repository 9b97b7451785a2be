//! Clocks in the simulator, with the constants of FRANCIS's appendix H.1. The sync frames are the
//! daemons' own, but nothing really drifts: what is measured is the bound.

mod baselines;
mod graph;
mod ptp;
mod sundial;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::time::Duration;

use francis_common::{Port, SwitchId};
use serde::Serialize;

pub use self::baselines::{Baseline, Sample};
use self::baselines::{DRIFT_PPM, INTERVAL, NOISE};
use self::graph::{Graph, Parents, busiest};
use self::sundial::Plan;
use crate::apps::clock::{ClockTree, Discipline, Output, Settings, Sync, Timestamps};
use crate::engine::{Application, Engine, Job, Synchronizer, UNMETERED, nanos};
use crate::sim::{Figures, LIMIT, Network, Scenario, Stalled, micros};

/// How many waves are watched after a reaction.
const STEADY_WAVES: usize = 4;
/// As in a lab, sync frames are outside the engine's budget.
const WAVES: Job = Job { id: 31, priority: UNMETERED };

#[derive(Clone, Debug, Serialize)]
pub struct Study {
    #[serde(flatten)]
    pub figures: Figures,
    pub root: String,
    pub depth: u32,
    pub rounds: u32,
    /// The greatest bound of any switch, from the failure on.
    pub peak_epsilon_ns: f64,
    /// The greatest bound after recovery while no sync frame is lost, as for the baselines.
    pub epsilon_ns: f64,
    #[serde(skip)]
    pub series: Vec<Sample>,
    pub baselines: Vec<Baseline>,
}

/// One switch's tree and clock, with the sync frames as notices.
struct Simulated {
    tree: ClockTree,
    clock: Discipline,
    /// The greatest error bound since this was last reset, in nanoseconds.
    peak: Cell<u64>,
}

impl Simulated {
    fn new(id: SwitchId, tree: ClockTree) -> Self {
        let settings =
            Settings { interval: INTERVAL, max_drift_ppm: DRIFT_PPM, noise: Some(NOISE) };
        Self { tree, clock: Discipline::new(id, settings), peak: Cell::new(0) }
    }

    fn note_bound(&self, now: Duration) {
        self.peak.set(self.peak.get().max(self.clock.read(nanos(now)).epsilon_ns.unwrap_or(0)));
    }
}

impl Application for Simulated {
    fn begin(&mut self, engine: &mut Engine) {
        self.tree.begin(engine);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        self.tree.drive(engine)
    }

    fn handle_notice(&mut self, engine: &mut Engine, job: u16, from: Port, notice: &[u8]) {
        let now = nanos(engine.now());
        if job == WAVES.id
            && let Ok(sync) = Sync::parse(notice)
        {
            self.note_bound(engine.now());
            self.clock.handle_sync(
                now,
                from,
                sync,
                Timestamps { asked: now, parent: now, answered: now },
            );
        }
    }

    fn tick(&mut self, engine: &mut Engine) -> Option<Duration> {
        if let Some(orientation) = self.tree.poll_change() {
            self.note_bound(engine.now());
            self.clock.handle_tree(nanos(engine.now()), orientation);
        }
        self.clock.handle_timeout(nanos(engine.now()));
        while let Some(output) = self.clock.poll_output() {
            // The model's time to detect a failure stands for the pings.
            if let Output::Send { port, sync } = output {
                engine.notify(WAVES, port, &sync.to_bytes());
            }
        }
        Some(self.clock.poll_timeout().map_or(engine.now() + INTERVAL, Duration::from_nanos))
    }
}

/// The default seed draws the same roots as a lab.
fn salt(scenario: &Scenario) -> u64 {
    scenario.model.seed.wrapping_sub(1)
}

pub fn run(scenario: &Scenario) -> Result<Study, Stalled> {
    run_on_tree(scenario, 0)
}

/// Also fails the `count` switches below the root that have the most below them. A random switch is
/// nearly always a leaf of the tree, whose failure no clock would notice.
pub fn run_on_tree(scenario: &Scenario, count: usize) -> Result<Study, Stalled> {
    let (mut network, before) = if scenario.has_failures() || count > 0 {
        let mut network = start(scenario)?;
        network.run_for(3 * INTERVAL);
        let (graph, parents, age) = (Graph::of(&network), parents(&network), wave_age(&network));
        let depths: Vec<u32> =
            graph.follow(&parents, &[]).into_iter().map(|depth| depth.unwrap_or(0)).collect();
        let mut scenario = scenario.clone();
        scenario.failed_switches.extend(busiest(&parents, &depths).into_iter().take(count).map(id));
        for id in network.ids() {
            network.operate(id, |reactor| {
                reactor.application.tree.options = scenario.options;
                reactor.application.peak.set(0);
            });
        }
        scenario.fail(&mut network);
        (network, Some((graph, parents, age)))
    } else {
        (boot(scenario, scenario.options.synchronizer), None)
    };
    let (figures, series) = watch(&mut network)?;
    let results =
        || network.reactors().filter_map(|(_, reactor)| reactor.application.tree.shallow());
    let (root, depth) = results()
        .map(|(tree, _)| (tree.root, tree.height))
        .max_by_key(|&(_, height)| height)
        .unwrap_or_default();
    let baselines = before.map(|(graph, parents, age)| {
        let after = Graph::of(&network);
        let models = [
            ptp::recover(
                &graph,
                &after,
                parents.iter().position(Option::is_none),
                scenario.model.seed,
            ),
            Plan::new(&graph, &parents).recover(&after, depth),
        ];
        models.map(|model| model.baseline(&after, age, &series)).to_vec()
    });
    // A root that is alone is its own reference.
    let drift = if depth == 0 { 0 } else { nanos(INTERVAL) * u64::from(DRIFT_PPM) / 1_000_000 };
    Ok(Study {
        figures,
        root: scenario
            .topology
            .switches
            .get(usize::from(root.0))
            .map(|root| root.name.clone())
            .unwrap_or_default(),
        depth,
        rounds: results().map(|(_, rounds)| rounds).max().unwrap_or(0),
        peak_epsilon_ns: series.iter().map(|sample| sample.epsilon_ns).fold(0.0, f64::max),
        epsilon_ns: (NOISE * u64::from(depth) + drift) as f64,
        baselines: baselines.unwrap_or_default(),
        series,
    })
}

/// Two switches whose joint failure Sundial's backup plan does not cover, though the network stays
/// connected. It is empty if none are found. The plan needs the first tree, so this simulates a start.
pub fn defeats_sundial(scenario: &Scenario) -> Vec<SwitchId> {
    let pair = start(scenario).ok().and_then(|network| {
        let graph = Graph::of(&network);
        Plan::new(&graph, &parents(&network)).uncovered_pair(&graph)
    });
    pair.into_iter().flatten().map(id).collect()
}

fn id(switch: usize) -> SwitchId {
    SwitchId(switch as u16)
}

fn boot(scenario: &Scenario, synchronizer: Synchronizer) -> Network<Simulated> {
    let (mut options, memory, salt) = (scenario.options, scenario.memory, salt(scenario));
    options.synchronizer = synchronizer;
    let create = move |id| Simulated::new(id, ClockTree::new(options, memory, salt));
    Network::new(&scenario.topology, scenario.model.clone(), create)
}

/// A start that is not measured. β finds the same tree with half of the frames.
fn start(scenario: &Scenario) -> Result<Network<Simulated>, Stalled> {
    let mut network = boot(scenario, Synchronizer::Beta);
    network.settle(LIMIT)?;
    Ok(network)
}

fn parents(network: &Network<Simulated>) -> Parents {
    let parent = |id| {
        let reactor = network.reactor(id)?;
        let port = reactor.application.tree.shallow()?.0.tree.parent?;
        Some(reactor.engine.place().neighbour(port)?.id.0.into())
    };
    network.ids().map(parent).collect()
}

/// How long ago a root began its last wave.
fn wave_age(network: &Network<Simulated>) -> Duration {
    let clocks = network.reactors().map(|(_, reactor)| &reactor.application.clock);
    let next =
        clocks.filter(|clock| clock.read(0).parent.is_none()).find_map(Discipline::poll_timeout);
    next.map_or(Duration::ZERO, |next| {
        (network.now() + INTERVAL).saturating_sub(Duration::from_nanos(next))
    })
}

/// Runs until a few waves after the reaction.
fn watch(network: &mut Network<Simulated>) -> Result<(Figures, Vec<Sample>), Stalled> {
    let ends: usize = network.ids().map(|id| network.working_links(id).count()).sum();
    let (start, mut series, mut figures, mut bytes, mut more) =
        (network.now(), Vec::new(), None, 0, STEADY_WAVES);
    while more > 0 {
        // Longer steps on a slow network, so that the samples stay few.
        let step =
            if figures.is_some() { INTERVAL } else { INTERVAL.max((network.now() - start) / 50) };
        network.run_for(step);
        let peaks = network.reactors().map(|(_, reactor)| {
            reactor.application.note_bound(network.now());
            reactor.application.peak.take()
        });
        let (epsilon_ns, total) = (peaks.max().unwrap_or(0) as f64, network.traffic().bytes);
        let bits = (total - std::mem::replace(&mut bytes, total)) as f64 * 8.0 / ends.max(1) as f64;
        series.push(Sample {
            time_us: micros(network.now() - start),
            epsilon_ns,
            mbit_per_link: bits / micros(step),
        });
        if network.is_settled() {
            figures.get_or_insert_with(|| Figures::of(network));
            more -= 1;
        } else if network.now() - start > LIMIT {
            return Err(Stalled(LIMIT));
        }
    }
    Ok((figures.unwrap_or_default(), series))
}
