//! Takes an experiment from its settings to its results: it chooses the dilation, resumes earlier
//! runs, and starts again if the dilation was too small.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use francis_control::config::dilation::Dilation;
use serde::Deserialize;
use serde_json::json;

use super::campaign::{AUTO_DILATE, Campaign, End, Experiment};
use super::results::{Results, SUMMARY};
use crate::failure::is_bad_input;
use crate::folder::{self, Folder};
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

/// Where the results go.
pub struct Destination<'a> {
    /// The user's folder. Without one, it is `STEM-N`.
    pub out: Option<&'a Path>,
    pub stem: &'a str,
    pub resume: bool,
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

    /// Shows the results of the runs that have finished, even if it then fails.
    pub fn run(
        mut self,
        Destination { out, stem, resume }: Destination<'_>,
        show: impl FnOnce(&Results) -> Result<()>,
    ) -> Result<Results> {
        machine::require_root()?;
        machine::raise_file_limit()?;
        let folder = if resume { Folder::reopen(out, stem) } else { Folder::claim(out, stem) }?;
        let earlier = folder.path().join(SUMMARY).exists().then(|| read_results(folder.path()));
        let earlier = earlier.transpose()?;
        let stored = earlier.as_ref().map(|it| Dilation::deserialize(&it.settings[AUTO_DILATE]));
        if let (Some(_), Some(Ok(factor))) = (self.auto, stored) {
            self = Self::at(self.prepare, Some(factor))?;
        }
        let mut restarts = if earlier.is_some() { 0 } else { MAX_RESTARTS };
        let mut results =
            self.campaign.results(earlier).context(folder.path().display().to_string())?;
        if resume {
            let (done, path) = (counted(results.runs.len(), "run"), folder.path().display());
            progress::report(format!("Resuming {path}, which has {done}."));
        }
        interrupt::listen()?;
        let ended = loop {
            let ceiling = self.auto.filter(|_| restarts > 0).unwrap_or(Dilation::MAX);
            let factor = match self.campaign.run(&self.experiment, &mut results, &folder, ceiling) {
                Ok(End::Overloaded(factor)) => factor,
                ended => break ended,
            };
            let next = match Self::at(self.prepare, Some(factor)) {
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
        Ok(results)
    }
}

pub fn read_results(path: &Path) -> Result<Results> {
    Results::read(|name| Ok(folder::read(&path.join(name))?.map(std::io::Cursor::new)))
        .with_context(|| path.display().to_string())
}
