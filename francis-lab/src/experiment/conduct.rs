//! Takes an experiment from its settings to its results: it chooses the dilation, resumes earlier
//! runs, and starts again if the dilation was too small.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use francis_control::config::dilation::Dilation;
use serde::Deserialize;
use serde_json::json;

use super::batch::task::Task;
use super::batch::{Batch, Cluster};
use super::campaign::{AUTO_DILATE, Campaign, End, Experiment, read_results};
use super::results::{Results, SUMMARY};
use crate::failure::{is_bad_input, refuse};
use crate::folder::{self, Folder};
use crate::machine::Machine;
use crate::text::counted;
use crate::{interrupt, machine, progress};

/// How often `auto` may raise its factor.
const MAX_RESTARTS: usize = 2;

/// Makes an experiment. Its argument is the factor for `dilate: auto`, once that is chosen.
type Prepare<'a, E> = &'a dyn Fn(Option<Dilation>) -> Result<E>;

/// An experiment that is checked, and ready to run.
pub struct Prepared<'a, E> {
    prepare: Prepare<'a, E>,
    pub experiment: E,
    pub campaign: Campaign,
    auto: Option<Dilation>,
}

/// Where the runs are made, and where their results go.
pub struct Destination<'a> {
    /// The user's folder. Without one, it is `STEM-N`.
    pub out: Option<&'a Path>,
    pub stem: &'a str,
    pub resume: bool,
    pub cluster: Option<&'a Cluster>,
}

impl<'a, E: Experiment> Prepared<'a, E> {
    pub fn new(prepare: Prepare<'a, E>) -> Result<Self> {
        let first = Self::at(prepare, None)?;
        match first.campaign.least_dilation {
            None => Ok(first),
            auto => Self::at(prepare, auto),
        }
    }

    fn at(prepare: Prepare<'a, E>, auto: Option<Dilation>) -> Result<Self> {
        let experiment = prepare(auto)?;
        let mut campaign = experiment.campaign()?;
        if let Some(factor) = auto {
            campaign.settings[AUTO_DILATE] = json!(factor);
        }
        Ok(Self { prepare, experiment, campaign, auto })
    }

    /// Does a Slurm job's share of the experiment, on its node.
    pub fn perform(prepare: Prepare<'a, E>, task: &Task) -> Result<()> {
        let Self { experiment, campaign, auto, .. } = match task.order.auto {
            None => Self::new(prepare),
            auto => Self::at(prepare, auto),
        }?;
        task.perform(&experiment, &campaign, auto)
    }

    /// The same experiment at `factor`, or else at its own choice. On a cluster, a node chooses the
    /// factor and all settings that depend on the machine.
    fn settled(&self, factor: Option<Dilation>, batch: Option<&mut Batch<'_>>) -> Result<Self> {
        let own = Self::at(self.prepare, factor.or(self.auto))?;
        let Some(batch) = batch else { return Ok(own) };
        let checked = batch.check(factor)?;
        let mut prepared = Self::at(self.prepare, checked.auto)?;
        (prepared.campaign.settings, prepared.campaign.notes) = (checked.settings, checked.notes);
        prepared.campaign.settings["command"] = own.campaign.settings["command"].clone();
        Ok(prepared)
    }

    /// Shows the results of the runs that have finished, even if it then fails.
    pub fn run(
        mut self,
        Destination { out, stem, resume, cluster }: Destination<'_>,
        show: impl FnOnce(&Results) -> Result<()>,
    ) -> Result<Results> {
        if cluster.is_none() {
            machine::require_root()?;
        }
        machine::raise_file_limit()?;
        let folder = if resume { Folder::reopen(out, stem) } else { Folder::claim(out, stem) }?;
        let earlier = folder.path().join(SUMMARY).exists().then(|| read_results(folder.path()));
        let mut earlier = earlier.transpose()?;
        if cluster.is_none() && folder.path().join(folder::JOBS).exists() {
            refuse!("{} has Slurm jobs (resume it with --slurm)", folder.path().display());
        }
        interrupt::listen()?;
        let mut batch = cluster.map(|cluster| Batch::open(cluster, &folder)).transpose()?;
        let stored = earlier.as_ref().map(|it| Dilation::deserialize(&it.settings[AUTO_DILATE]));
        let stored = self.auto.and(stored.and_then(Result::ok));
        if stored.is_some() || batch.is_some() {
            self = self.settled(stored, batch.as_mut())?;
        }
        if let Some(earlier) = earlier.as_mut().filter(|_| batch.is_some()) {
            move_machine(earlier, &self.campaign)?;
        }
        let mut restarts = if earlier.is_some() { 0 } else { MAX_RESTARTS };
        let mut results =
            self.campaign.results(earlier).context(folder.path().display().to_string())?;
        if resume {
            let (done, path) = (counted(results.runs.len(), "run"), folder.path().display());
            progress::report(format!("Resuming {path}, which has {done}."));
        }
        let ended = loop {
            let ceiling = self.auto.filter(|_| restarts > 0).unwrap_or(Dilation::MAX);
            let ended = match &mut batch {
                None => self.campaign.run(&self.experiment, &mut results, &folder, ceiling),
                Some(batch) => batch.run(&self.campaign, self.auto, &mut results, ceiling),
            };
            let factor = match ended {
                Ok(End::Overloaded(factor)) => factor,
                ended => break ended,
            };
            let next = match self.settled(Some(factor), batch.as_mut()) {
                Ok(raised) => {
                    self = raised;
                    "so the experiment starts again".to_owned()
                }
                Err(error) if is_bad_input(&error) => {
                    restarts = 1;
                    format!(
                        "but the experiment starts again with it, since {factor} is not possible: {error:#}"
                    )
                }
                Err(error) => return Err(error),
            };
            progress::report(format!(
                "The machine did not keep up at a dilation of {ceiling}, {next}."
            ));
            (results, restarts) = (self.campaign.results(None)?, restarts - 1);
        };
        if !results.runs.is_empty() {
            folder.write(&results.files()?)?;
            show(&results)?;
            let report = folder.path().join("report.html");
            progress::report(format!("The report is {}.", report.display()));
        }
        let (done, planned) = (results.runs.len(), counted(results.planned_runs, "run"));
        ensure!(
            matches!(ended?, End::Complete),
            "interrupted after {done} of {planned} (to go on, add --resume to the same command)"
        );
        let missing = counted(results.missing.len(), "run");
        ensure!(
            results.missing.is_empty(),
            "no job gave a result for {missing} (to try again, add --resume to the same command)"
        );
        Ok(results)
    }
}

/// Lets the earlier runs keep their own machine, so that the later ones may be on another.
fn move_machine(earlier: &mut Results, campaign: &Campaign) -> Result<()> {
    let Ok(old) = Machine::deserialize(&earlier.settings["machine"]) else { return Ok(()) };
    for run in &mut earlier.runs {
        run.machine.get_or_insert_with(|| old.clone());
    }
    let new = Machine::deserialize(&campaign.settings["machine"])?;
    earlier.settings["machine"] = json!(Machine { francis: old.francis, ..new });
    Ok(())
}
