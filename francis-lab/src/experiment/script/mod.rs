//! An experiment from a file.

pub mod events;
pub mod file;
mod meter;
mod programs;
mod replay;
mod run;
pub mod scheme;
mod sweep;
mod syntax;
#[cfg(test)]
mod tests;
mod traffic;
mod warnings;

use anyhow::Result;
use serde_json::{Map, Value, json};

use self::file::Script;
use super::results::Run;
use super::{Campaign, Experiment, PlannedRun, RunSpec, settings};
use crate::folder::Folder;

pub struct ExperimentFile {
    pub text: String,
    /// One for each value of the sweep, or else one.
    pub scripts: Vec<Script>,
}

impl Experiment for ExperimentFile {
    fn campaign(&self) -> Result<Campaign> {
        let first = &self.scripts[0];
        let mut settings = settings::joined([json!({ "file": self.text }), settings_of(first)]);
        let mut runs = Vec::new();
        for (place, script) in self.scripts.iter().enumerate() {
            if let Some(sweep) = &script.sweep {
                settings["sweep"][&sweep.setting][&sweep.value] = settings_of(script);
            }
            for &load in &script.loads {
                for (index, (scheme, _)) in script.schemes.iter().enumerate() {
                    let length = script.schedule(scheme, load, script.seed)?.length(&scheme.layout);
                    let planned = PlannedRun {
                        sweep: script.sweep.clone().map(|value| (place, value)),
                        ..PlannedRun::new((index, scheme.name.clone()), load, &scheme.plan, length)
                    };
                    runs.push((planned, &scheme.lab, script.sizing(scheme, load, script.seed)?));
                }
            }
        }
        let campaign =
            Campaign::new("run", first.title.clone(), settings, first.repeat, first.seed)?;
        let (size_classes, notes) = (first.size_classes.clone(), first.replay.notes.clone());
        Campaign { size_classes, notes, ..campaign }.with_round(runs)
    }

    fn execute(&self, spec: &RunSpec<'_>, folder: &Folder) -> Result<Option<Run>> {
        let place = spec.planned.sweep.as_ref().map_or(0, |(place, _)| *place);
        self.scripts[place].execute(spec, folder)
    }
}

fn settings_of(script: &Script) -> Value {
    let of_scheme = |(scheme, _): &(scheme::Scheme, _)| {
        let options = json!({ "options": scheme.options.join(" "), "host_cc": scheme.plan.tcp.cc });
        let lab = settings::of_lab(&scheme.plan, &scheme.layout, &scheme.cc);
        (scheme.name.clone(), settings::joined([options, lab, settings::of_plugins(&scheme.plan)]))
    };
    let workload = script.arrivals.as_ref().map(|(name, arrivals)| {
        let sizes = settings::of_workload(name, &arrivals.workload, arrivals.size_scale);
        settings::joined([sizes, json!({ "pattern": arrivals.pattern, "loads": script.loads })])
    });
    let dilation = script.schemes[0].0.plan.dilation;
    let schemes: Map<_, _> = script.schemes.iter().map(of_scheme).collect();
    settings::joined([
        json!({ "schemes": schemes, "dilate": dilation }),
        script.timing.settings(dilation),
        workload.unwrap_or_default(),
        script.replay.settings.clone(),
    ])
}
