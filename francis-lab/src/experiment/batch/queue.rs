//! An experiment's jobs in Slurm's queue, and the folder through which they get their orders and
//! return their results.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf, absolute};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::task::{JOB_COMMAND, Order, results_of};
use crate::folder::{self, Folder, give_to_user};
use crate::slurm::{self, Array, Job, JobState, Options};
use crate::{interrupt, progress};

/// The file that has the jobs' name.
const NAME: &str = "job-name";
/// The least and the most time between two questions to Slurm, whose controller serves everybody.
const POLL: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(20)];
/// How long a network file system may hide the results of a job that has ended.
const CACHE_TIME: Duration = Duration::from_secs(90);
/// How long cancelled jobs get to end. Slurm kills them after 30 s, unless it is set otherwise.
const CANCEL_TIME: Duration = Duration::from_secs(45);

pub struct Queue<'a> {
    directory: PathBuf,
    name: String,
    options: &'a Options,
    opened: Instant,
    submitted: Vec<Submitted>,
    /// The nodes on which a job has failed by itself.
    suspects: BTreeSet<String>,
    is_slurm_silent: bool,
}

struct Submitted {
    array: u64,
    index: usize,
    run: usize,
    results: PathBuf,
    /// As Slurm last described it.
    state: JobState,
    node: String,
    completed_at: Option<Instant>,
}

/// A job that is over: the folder of its results, or why there are none.
pub struct Outcome {
    pub run: usize,
    pub results: Result<PathBuf, String>,
}

impl<'a> Queue<'a> {
    /// Cancels the jobs of an earlier command that was killed. Their results stay.
    pub fn open(folder: &Folder, options: &'a Options) -> Result<Self> {
        let directory = absolute(folder.path().join(folder::JOBS))?;
        let earlier = fs::read_to_string(directory.join(NAME)).ok();
        let name = earlier.clone().map_or_else(slurm::new_job_name, Ok)?;
        fs::create_dir_all(&directory)?;
        fs::write(directory.join(NAME), &name)?;
        give_to_user(&directory);
        let (opened, (submitted, suspects)) = (Instant::now(), Default::default());
        let mut queue =
            Self { directory, name, options, opened, submitted, suspects, is_slurm_silent: false };
        if earlier.is_some() {
            queue.cancel()?;
        }
        Ok(queue)
    }

    /// Submits a job for each run of the order, in as many arrays as Slurm needs.
    pub fn submit(&mut self, mut order: Order) -> Result<()> {
        for runs in std::mem::take(&mut order.runs).chunks(slurm::max_array_size()) {
            let stem = &self.directory.join(format!("{:08x}", getrandom::u32()?));
            order.runs = runs.to_vec();
            fs::write(stem.with_extension("json"), serde_json::to_vec(&order)?)?;
            let (name, size, options) = (&self.name[..], runs.len(), self.options);
            let program = &order.submission.program.path;
            let array = Array { name, size, program, command: JOB_COMMAND, stem, options };
            let array = array.submit(&self.suspects).context("cannot submit the jobs")?;
            self.submitted.extend(runs.iter().enumerate().map(|(index, &run)| Submitted {
                array,
                index,
                run,
                results: results_of(stem, index),
                state: JobState::Queued(String::new()),
                node: String::new(),
                completed_at: None,
            }));
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.submitted.is_empty()
    }

    /// How many jobs are queued, and how many run.
    pub fn counts(&self) -> [usize; 2] {
        let queued = self.submitted.iter().filter(|it| matches!(it.state, JobState::Queued(_)));
        let queued = queued.count();
        [queued, self.submitted.len() - queued]
    }

    /// Slurm's reason why the first job waits, if none runs.
    pub fn reason(&self) -> Option<&str> {
        match &self.submitted.first().filter(|_| self.counts()[1] == 0)?.state {
            JobState::Queued(reason) if !["", "None"].contains(&&reason[..]) => Some(reason),
            _ => None,
        }
    }

    /// Waits a while, and returns the jobs that have ended. `None` if the user interrupted it.
    pub fn poll(&mut self) -> Option<Vec<Outcome>> {
        let pause = (self.opened.elapsed() / 50).clamp(POLL[0], POLL[1]);
        interrupt::wait_until(Instant::now() + pause).then_some(())?;
        let jobs = slurm::jobs(&self.name);
        if !std::mem::replace(&mut self.is_slurm_silent, jobs.is_err())
            && let Err(error) = &jobs
        {
            progress::report(format!("note: Slurm does not answer, so francis waits: {error:#}"));
        }
        let Ok(jobs) = jobs else { return Some(Vec::new()) };
        let jobs = BTreeMap::from_iter(jobs.iter().map(|job| ((job.array, job.index), job)));
        // Listing the folder makes a network file system look again for new entries.
        let finished = self.finished();
        let mut outcomes = Vec::new();
        self.submitted.retain_mut(|job| {
            job.follow(jobs.get(&(job.array, job.index)).copied());
            let results = match finished.contains(&job.results) {
                true => Ok(job.results.clone()),
                false => match job.failure() {
                    Some(cause) => Err(cause),
                    None => return true,
                },
            };
            if job.state == JobState::Failed && !job.node.is_empty() {
                self.suspects.insert(job.node.clone());
            }
            outcomes.push(Outcome { run: job.run, results });
            false
        });
        Some(outcomes)
    }

    /// The folders of all results that have not been removed.
    pub fn finished(&self) -> BTreeSet<PathBuf> {
        let paths = fs::read_dir(&self.directory).into_iter().flatten().flatten();
        paths.map(|it| it.path()).filter(|it| it.extension().is_none() && it.is_dir()).collect()
    }

    /// Cancels all jobs, and waits for them to end.
    pub fn cancel(&mut self) -> Result<()> {
        self.submitted.clear();
        let (name, deadline) = (&self.name, Instant::now() + CANCEL_TIME);
        let mend = || format!("cannot cancel the jobs (run `scancel --name {name}`)");
        slurm::cancel(name).with_context(mend)?;
        while !slurm::jobs(name)?.iter().all(Job::is_over) && Instant::now() < deadline {
            sleep(POLL[0]);
        }
        Ok(())
    }
}

impl Drop for Queue<'_> {
    /// If jobs or results are left, the folder stays for `--resume`.
    fn drop(&mut self) {
        if (self.is_empty() || self.cancel().is_ok()) && self.finished().is_empty() {
            let _ = fs::remove_dir_all(&self.directory);
        }
    }
}

impl Submitted {
    /// `seen` is `None` if Slurm has forgotten the job.
    fn follow(&mut self, seen: Option<&Job>) {
        self.state = match (seen, &self.state) {
            (Some(job), _) => job.state.clone(),
            // Slurm keeps no record of the single jobs of an array that is cancelled while it waits.
            (None, JobState::Queued(_)) => JobState::Ended("was cancelled"),
            (None, _) => JobState::Completed,
        };
        if let Some(job) = seen.filter(|job| !job.node.is_empty()) {
            self.node.clone_from(&job.node);
        }
        if self.state == JobState::Completed {
            self.completed_at.get_or_insert_with(Instant::now);
        }
    }

    /// Why the job will have no results, if that is certain.
    fn failure(&self) -> Option<String> {
        let what = match self.state {
            JobState::Queued(_) | JobState::Running => return None,
            JobState::Completed if self.completed_at?.elapsed() < CACHE_TIME => return None,
            JobState::Completed => "left no results".to_owned(),
            JobState::Ended(how) => how.to_owned(),
            JobState::Failed => format!("failed: {}", cause(&self.results.with_extension("log"))),
        };
        let place = if self.node.is_empty() { String::new() } else { format!(" on {}", self.node) };
        Some(format!("job {}_{}{place} {what}", self.array, self.index))
    }
}

fn cause(log: &Path) -> String {
    match fs::read(log) {
        Ok(text) => slurm::last_error(&String::from_utf8_lossy(&text))
            .unwrap_or_else(|| "it was killed".to_owned()),
        Err(_) => "it wrote no log (put the results in a folder that all nodes share)".to_owned(),
    }
}
