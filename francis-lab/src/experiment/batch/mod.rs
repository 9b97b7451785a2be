//! Runs an experiment on a Slurm cluster, with one job for each run.

mod queue;
pub mod task;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use francis_control::config::dilation::Dilation;

use self::queue::{Outcome, Queue};
use self::task::{CHECKED, Checked, Order, Submission};
use super::campaign::{Campaign, End, read_results};
use super::results::{MissingRun, Results};
use super::settings::differences_between_nodes;
use crate::folder::{self, Folder};
use crate::slurm::{Options, Program};
use crate::{input, machine, progress};

/// How many jobs a run gets before it counts as missing.
const ATTEMPTS: usize = 2;

/// What `--slurm` asks for.
pub struct Cluster {
    options: Options,
    directory: PathBuf,
}

impl Cluster {
    /// Call this before the experiment is read. `options` are the user's own for `sbatch`.
    pub fn new(options: &[String]) -> Result<Self> {
        machine::leave_labs_to_nodes();
        Ok(Self { options: Options::new(options)?, directory: env::current_dir()? })
    }
}

/// An experiment's jobs. Dropping this cancels them.
pub struct Batch<'a> {
    queue: Queue<'a>,
    folder: &'a Folder,
    submission: Submission,
    /// The last line of progress.
    shown: String,
}

impl<'a> Batch<'a> {
    pub fn open(cluster: &'a Cluster, folder: &'a Folder) -> Result<Self> {
        let submission = Submission {
            directory: cluster.directory.clone().into(),
            words: env::args_os().collect(),
            program: Program::this()?,
            inputs: input::digests()?,
        };
        let queue = Queue::open(folder, &cluster.options)?;
        Ok(Self { queue, folder, submission, shown: String::new() })
    }

    /// Has one node read the experiment as root, and try what a lab needs.
    pub fn check(&mut self, auto: Option<Dilation>) -> Result<Checked> {
        progress::report("Checking that a node can run the experiment.");
        let submission = self.submission.clone();
        self.queue.submit(Order { submission, auto, settings: None, runs: vec![0] })?;
        loop {
            let outcome = self.queue.poll().context("interrupted before the first run")?.pop();
            match outcome.map(|outcome| outcome.results) {
                Some(Ok(path)) => {
                    let checked = fs::read(path.join(CHECKED));
                    fs::remove_dir_all(path)?;
                    return Ok(serde_json::from_slice(&checked?)?);
                }
                Some(Err(cause)) => bail!("no run was submitted, because the check's {cause}"),
                None => {
                    let waits = |reason| format!("The check waits in the queue ({reason}).");
                    self.queue.reason().map(waits).into_iter().for_each(|line| self.show(line));
                }
            }
        }
    }

    /// As [`Campaign::run`]. `auto` is the factor at which the campaign was prepared.
    pub fn run(
        &mut self,
        campaign: &Campaign,
        auto: Option<Dilation>,
        results: &mut Results,
        ceiling: Dilation,
    ) -> Result<End> {
        campaign.notes.iter().for_each(progress::report);
        self.collect_rest(campaign, results)?;
        let end = self.follow(campaign, auto, results, ceiling);
        if !self.queue.is_empty() {
            progress::report("Cancelling the jobs.");
            self.queue.cancel()?;
        }
        self.collect_rest(campaign, results)?;
        end
    }

    fn follow(
        &mut self,
        campaign: &Campaign,
        auto: Option<Dilation>,
        results: &mut Results,
        ceiling: Dilation,
    ) -> Result<End> {
        let mut failures = BTreeMap::<usize, Vec<String>>::new();
        let mut runs = campaign.pending(&results.runs);
        loop {
            if !runs.is_empty() {
                let (submission, settings) = (self.submission.clone(), campaign.settings.clone());
                let runs = std::mem::take(&mut runs);
                self.queue.submit(Order { submission, auto, settings: Some(settings), runs })?;
            }
            self.show(self.progress(results));
            if self.queue.is_empty() {
                return Ok(End::Complete);
            }
            let Some(outcomes) = self.queue.poll() else { return Ok(End::Interrupted) };
            let before = results.runs.len();
            for Outcome { run: index, results: path } in outcomes {
                match path {
                    Ok(path) => {
                        let needed = self.collect(campaign, &path, results)?;
                        if needed > ceiling {
                            return Ok(End::Overloaded(needed));
                        }
                    }
                    Err(cause) => {
                        let (run, causes) = (campaign.name_of(index), failures.entry(index));
                        let causes = causes.or_default();
                        let is_last = causes.len() + 1 == ATTEMPTS;
                        let next = if is_last { "It is missing" } else { "It is tried again" };
                        progress::report(format!("  WARNING: {run}: {cause}. {next}."));
                        causes.push(cause);
                        match is_last {
                            true => {
                                results.missing.push(MissingRun { run, causes: causes.clone() })
                            }
                            false => runs.push(index),
                        }
                    }
                }
            }
            if results.runs.len() > before {
                self.folder.write(&results.files()?)?;
            }
        }
    }

    /// Moves a job's run into the results, if they lack it. Returns the dilation that it asks for.
    fn collect(&self, campaign: &Campaign, path: &Path, results: &mut Results) -> Result<Dilation> {
        let (mut own, mut advised) = (read_results(path)?, Dilation::NONE);
        let is_ours = differences_between_nodes(&own.settings, &campaign.settings).is_empty();
        let pending = campaign.pending(&results.runs);
        if let Some(run) = own.runs.pop().filter(|_| is_ours)
            && let Some(index) = campaign.index_of(&run).filter(|it| pending.contains(it))
        {
            let logs = format!("{}/{}", folder::COMMANDS, index + 1);
            self.folder.adopt(&path.join(&logs), &logs)?;
            let (number, all) = (results.runs.len() + 1, results.planned_runs);
            let (name, node) = (campaign.name_of(index), run.node.as_deref().unwrap_or_default());
            progress::report(format!("[{number}/{all}] {name}, on {node}"));
            advised = run.needed_dilation().unwrap_or(advised);
            results.missing.retain(|missing| missing.run != name);
            campaign.add(run, results);
        }
        fs::remove_dir_all(path)?;
        Ok(advised)
    }

    /// Collects the runs of jobs that were cancelled too late, or whose submitter was killed.
    fn collect_rest(&self, campaign: &Campaign, results: &mut Results) -> Result<()> {
        let before = results.runs.len();
        for path in self.queue.finished() {
            if path.join(CHECKED).exists() {
                fs::remove_dir_all(path)?;
            } else {
                self.collect(campaign, &path, results)?;
            }
        }
        if results.runs.len() > before {
            self.folder.write(&results.files()?)?;
        }
        Ok(())
    }

    fn progress(&self, results: &Results) -> String {
        let ([queued, running], finished) = (self.queue.counts(), results.runs.len());
        let reason = self.queue.reason().map_or(String::new(), |reason| format!(" ({reason})"));
        let missing = match results.missing.len() {
            0 => String::new(),
            count => format!(", {count} missing"),
        };
        format!("Runs: {queued} queued{reason}, {running} running, {finished} finished{missing}.")
    }

    fn show(&mut self, line: String) {
        if line != self.shown {
            progress::report(&line);
            self.shown = line;
        }
    }
}
