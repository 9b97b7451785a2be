//! The networks that the evaluation runs on.

use std::thread::available_parallelism;

use anyhow::Result;
use francis_control::apps::routing::policy::Policy;
use francis_control::config::units::Rate;
use francis_control::engine::catalogue::Options;
use francis_control::sim::{Model, Scenario, Stalled};
use francis_control::studies::routing::Variant;
use francis_control::topology::Role;

use crate::failure::refuse;
use crate::lab::source;
use crate::sim::apps::multicast_memory;
use crate::sim::trial::Simulation;
use crate::{machine, progress};

/// Sweeps take dozens of runs, and a frame for each probe takes more, so they stop at this size.
const LARGEST_SWEEP: usize = 16;

/// The networks, and how to run on them.
pub struct Evaluation {
    /// The networks' names. The fat tree comes first.
    pub networks: Vec<String>,
    /// The smaller fat tree that the sweeps run on.
    pub small: String,
    /// The number of ports of its switches.
    pub radix: usize,
    pub seed: u64,
    pub threads: usize,
}

impl Evaluation {
    pub fn new(trial: &Simulation) -> Result<Self> {
        let (name, topology) = (trial.options.topology.to_lowercase(), &trial.scenario.topology);
        let k = name.strip_prefix("fattree").and_then(|k| k.parse::<usize>().ok());
        let Some(k) = k.filter(|&k| k >= 4 && !trial.scenario.has_failures()) else {
            refuse!(
                "give paper a fat tree of 4 ports or more, and no failures; fattree64 is the paper's own"
            );
        };
        let edges = topology.switches.iter().filter(|switch| switch.role == Role::Edge).count();
        let mut networks = vec![name];
        if k == 64 {
            networks.extend(["jupiter".into(), "jellyfish:4000x64x16".into()]);
        } else {
            networks.push(format!("jellyfish:{}x{k}x{}", 2 * edges, k / 4));
        }
        let mut plan = Self {
            networks,
            small: format!("fattree{}", k.min(LARGEST_SWEEP)),
            radix: k.min(LARGEST_SWEEP),
            seed: trial.options.seed,
            threads: 1,
        };
        let first = plan.scenario(&plan.networks[0], 200, (1, 0))?;
        let groups = francis_control::studies::multicast::default_groups(&first.topology);
        let routes =
            francis_control::studies::routing::memory(&first, &Policy::default(), Variant::Packed);
        let most = routes.max(multicast_memory(&first, groups));
        trial.check_memory(most, "choose a smaller fat tree")?;
        plan.threads = available_parallelism()?
            .get()
            .min((machine::available_memory()? / (2 * most + 1)).max(1) as usize);
        Ok(plan)
    }

    /// With so many failed links and switches, and the spanner of appendix H.1, whose k is 13.
    pub fn scenario(
        &self,
        network: &str,
        mbit: u64,
        (links, switches): (usize, usize),
    ) -> Result<Scenario> {
        let model = Model {
            seed: self.seed,
            bandwidth: Rate::from_bits_per_second(mbit * 1_000_000),
            ..Model::default()
        };
        let options = Options { stretch: 25, ..Options::default() };
        Ok(Scenario {
            options,
            ..Scenario::new(source::topology(network)?, model, links, switches)
        })
    }

    /// Runs the scenarios side by side, and keeps their order.
    pub fn each<T: Send>(
        &self,
        what: &str,
        scenarios: impl IntoIterator<Item = Result<Scenario>>,
        run: impl Fn(&Scenario) -> Result<T, Stalled> + Sync,
    ) -> Result<Vec<T>> {
        let scenarios = scenarios.into_iter().collect::<Result<Vec<_>>>()?;
        progress::report(format!("{what}: {}", crate::text::counted(scenarios.len(), "run")));
        Ok(crate::sim::parallel::map(self.threads, &scenarios, run)
            .into_iter()
            .collect::<Result<_, _>>()?)
    }
}

/// A network's name with no parameters, for an axis.
pub fn family(network: &str) -> String {
    network.split(':').next().unwrap_or(network).to_owned()
}
