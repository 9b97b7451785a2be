//! The jobs that a user can submit to the controller. With no controller running, the command does
//! the job itself. In both cases, only one job runs at a time.

use std::sync::Mutex;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, bail};
use francis_control::dionysus::{Kind, Options, Outcome, Update, UpdateFile};
use francis_switch::lock::Lock;
use francis_switch::rpc;
use serde::{Deserialize, Serialize};

use super::{Prepared, Progress, Site, drain, restore};
use crate::failure::is_bad_input;

#[derive(Clone, Serialize, Deserialize)]
pub enum Job {
    Update {
        file_name: String,
        bytes: Vec<u8>,
        kind: Kind,
        options: Options,
    },
    Drain(String),
    Undrain(String),
    /// The flows that it restores are the progress's `flows_done`.
    Restore,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Answered with the job's number.
    Submit(Job),
    /// Answered with its [`Status`]. One that has ended is then forgotten.
    Poll(u64),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Status {
    pub progress: Progress,
    pub end: Option<JobResult>,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum JobResult {
    Done(Option<(Update, Outcome)>),
    /// The job was refused before it changed anything.
    Refused(String),
    Failed(String),
}

/// Restores the flows that have lost rules, if there are any rules at all, and returns their names.
pub fn restore_flows(site: &Site) -> Result<Vec<String>> {
    if !restore::has_rules(&restore::summaries(site)) {
        return Ok(Vec::new());
    }
    match Job::Restore.submit(site) {
        (progress, JobResult::Done(_)) => Ok(progress.flows_done),
        (_, JobResult::Refused(cause) | JobResult::Failed(cause)) => {
            bail!("cannot restore the flows: {cause}")
        }
    }
}

impl Job {
    pub fn run(&self, site: &Site, progress: &Mutex<Progress>) -> JobResult {
        let run = || -> Result<_> {
            let _lock = site.lock_rules()?;
            match self {
                Self::Update { file_name, bytes, kind, options } => {
                    let file = UpdateFile::parse(file_name, bytes)?;
                    Prepared::new(site, &file)?.run(site, *kind, *options, progress).map(Some)
                }
                Self::Drain(name) => {
                    drain::drain(site, site.switch(name)?, progress).map(|()| None)
                }
                Self::Undrain(name) => {
                    drain::undrain(site, site.switch(name)?, progress)?;
                    // A lost flow may have waited for this switch. It may have a home to go to, too.
                    if !restore::restore(site)?.is_empty() {
                        drain::undrain(site, site.switch(name)?, progress)?;
                    }
                    Ok(None)
                }
                Self::Restore => {
                    let restored = restore::restore(site)?;
                    progress.lock().iter_mut().for_each(|it| it.flows_done.clone_from(&restored));
                    Ok(None)
                }
            }
        };
        match run() {
            Ok(result) => JobResult::Done(result),
            Err(error) if is_bad_input(&error) => JobResult::Refused(format!("{error:#}")),
            Err(error) => JobResult::Failed(format!("{error:#}")),
        }
    }

    /// Runs the job, in the controller if there is one. Returns its progress and its result.
    pub fn submit(self, site: &Site) -> (Progress, JobResult) {
        let is_served =
            Lock::owner(&site.directory.join(super::site::LOCK)).is_ok_and(|owner| owner.is_some());
        let submit = || rpc::call::<u64>(&site.directory, &Request::Submit(self.clone())).ok();
        let Some(number) = is_served.then(submit).flatten() else {
            let progress = Mutex::default();
            let end = self.run(site, &progress);
            return (progress.into_inner().unwrap_or_default(), end);
        };
        let mut known = Progress::default();
        loop {
            match rpc::call(&site.directory, &Request::Poll(number)) {
                Ok(Status { progress, end: Some(end) }) => return (progress, end),
                Ok(Status { progress, end: None }) => known = progress,
                Err(_) => return (known, JobResult::Failed("the controller died".into())),
            }
            sleep(Duration::from_millis(10));
        }
    }
}
