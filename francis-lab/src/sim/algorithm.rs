//! `francis sim ALGORITHM`.

use anyhow::{Context, Result};
use francis_common::{Port, SwitchId};
use francis_control::engine::catalogue::{Entry, Execution};
use francis_control::engine::{Application, Job, MAX_ROUNDS, Synchronizer};
use francis_control::sim::{Figures, Network};
use serde::Serialize;

use super::trial::{HEADINGS, Setting, Simulation, row};
use crate::observe::answers::{AlgorithmResult, Names};
use crate::text::{Format, sections, table};

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    setting: Setting,
    synchronizer: Synchronizer,
    #[serde(flatten)]
    figures: Figures,
    rounds: u32,
    result: AlgorithmResult,
}

impl<A: Application> Names for (&Simulation<'_>, &Network<A>) {
    fn switch(&self, id: SwitchId) -> String {
        self.0.name(id)
    }

    fn far_end(&self, id: SwitchId, port: Port) -> Option<(SwitchId, Port)> {
        let link = self.1.reactor(id)?.engine.place().neighbour(port)?;
        Some((link.id, link.far_port))
    }
}

pub fn run(trial: &Simulation, entry: &Entry, format: Format) -> Result<String> {
    trial.check_memory(0, "choose a smaller topology")?;
    let (own, options, memory) = (entry.clone(), trial.scenario.options, trial.scenario.memory);
    let create = move |_| Execution::new(&own, options, Job { id: 0, priority: 0 }, memory);
    let (network, figures) = trial.scenario.play(create)?;
    let outcomes = || network.reactors().map(|(id, reactor)| (id, reactor.application.outcome()));
    let answers: Option<Vec<_>> =
        outcomes().map(|(id, outcome)| Some((id, outcome?.answer.as_ref()?))).collect();
    let answers = answers
        .with_context(|| format!("{} had not ended after {MAX_ROUNDS} rounds", entry.name))?;
    let report = Report {
        setting: trial.setting(&figures),
        synchronizer: options.synchronizer,
        figures,
        rounds: outcomes().filter_map(|(_, outcome)| Some(outcome?.rounds)).max().unwrap_or(0),
        result: AlgorithmResult::of(answers.into_iter(), &(trial, &network)),
    };
    format.render(&report, |report| {
        let figures = table(HEADINGS, [row(entry.name, &report.figures, Some(report.rounds))]);
        sections([report.setting.describe(), figures, report.result.describe()])
    })
}
