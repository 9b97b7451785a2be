//! An update with the state that it starts from, and what is done with it whether or not it is live.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use francis_control::dionysus::{
    Graph, Installed, Network, Outcome, Pace, Refusal, Timing, Update, simulate,
};

use super::report::Report;
use super::{UpdateOptions, timeline};
use crate::failure::{BadInput, refuse};
use crate::output::Output;

pub struct Job {
    pub network: Network,
    pub update: Update,
    pub installed: Installed,
    pub switch_delay: Vec<Duration>,
}

impl Job {
    /// The update as it goes if each switch takes just its `switch_delay`. This is also the plan.
    pub fn simulate(&self, options: &UpdateOptions) -> Result<Outcome, Refusal> {
        let Self { network, update, installed, switch_delay } = self;
        let timing = Timing { pace: Pace::Fixed(switch_delay.clone()), round_trip: Duration::ZERO };
        simulate(options.scheduler, network, update, installed, options.scheduling(), &timing)
    }

    /// Obeys `--dot`.
    pub fn draw_graph(&self, options: &UpdateOptions) -> Result<()> {
        let Some(path) = &options.dot else { return Ok(()) };
        let graph = Graph::new(&self.network, &self.update, &self.installed);
        let graph = graph.map_err(|refusal| BadInput(refusal.message))?;
        write(path, &graph.to_dot(&self.network, &self.update))
    }

    /// Prints the outcome, as a plan for `--dry-run`, and obeys `--timeline`.
    pub fn report(&self, outcome: &Outcome, options: &UpdateOptions, output: Output) -> Result<()> {
        let report = Report::new(self, outcome, options);
        if let Some(path) = &options.timeline {
            write(path, &timeline::draw(&self.network, &report))?;
        }
        output.emit(&report, Report::describe)
    }
}

fn write(path: &Path, text: &str) -> Result<()> {
    if let Err(error) = fs::write(path, text) {
        refuse!("cannot write {}: {error}", path.display());
    }
    Ok(())
}
