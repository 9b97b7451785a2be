//! The controller runs F10's epochs and the updates and drains that users ask for, and restores
//! flows after a switch's restart. It keeps nothing that the switches do not have, and they forward without it.

mod drain;
mod driver;
mod epochs;
pub mod files;
pub mod jobs;
pub mod restore;
pub mod site;
pub mod update;
pub mod view;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use francis_switch::lock::Lock;
use francis_switch::{rpc, time};

pub use self::driver::Driver;
pub use self::driver::Progress;
use self::epochs::Epochs;
pub use self::files::Prepared;
pub use self::jobs::{Job, JobResult, Request, Status};
use self::site::make_directory;
pub use self::site::{LOCK, Site};
pub use self::view::{FlowSpec, OriginalPaths, Task, View};

/// Jobs whose callers have gone are forgotten after this many more.
const MAX_JOBS: usize = 256;

const WATCH_PERIOD: Duration = Duration::from_secs(1);

type Running = Arc<(Mutex<Progress>, OnceLock<JobResult>)>;

/// Runs until it is killed, or its lab goes.
pub fn run(site: Site, epoch: Duration, probation: Duration) -> Result<()> {
    let site = Arc::new(site);
    make_directory(&site.directory)?;
    let Some(_lock) = Lock::try_take(&site.directory.join(LOCK))? else {
        bail!("these switches have a controller already");
    };
    let (mut epochs, scheduled) = (Epochs::new(probation), site.clone());
    let epoch = site.dilation.to_wall(epoch);
    thread::spawn(move || {
        loop {
            let start = Instant::now();
            match epochs.run_one(&scheduled) {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => tracing::warn!("this epoch is cut short: {error:#}"),
            }
            sleep(epoch.saturating_sub(start.elapsed()).max(epoch / 2));
        }
    });
    let watched = site.clone();
    thread::spawn(move || watch(&watched));
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(&site))
}

/// Restores flows after each reaction, since a switch may have restarted or a path may work again.
fn watch(site: &Site) {
    let mut handled = Vec::new();
    loop {
        sleep(site.dilation.to_wall(WATCH_PERIOD));
        let summaries = restore::summaries(site);
        if summaries != handled && restore::has_rules(&summaries) {
            match site.lock_rules().and_then(|_lock| restore::restore(site)) {
                Ok(_) => handled = summaries,
                Err(error) => tracing::warn!("cannot restore the flows yet: {error:#}"),
            }
        }
    }
}

async fn serve(site: &Arc<Site>) -> Result<()> {
    let (mut requests, mut jobs) = (rpc::serve(&site.directory)?, BTreeMap::<u64, Running>::new());
    let mut checks = tokio::time::interval(Duration::from_millis(500));
    loop {
        let (request, reply) = tokio::select! {
            request = requests.recv() => request.context("the socket closed")?,
            _ = checks.tick() => if site.is_gone() { return Ok(()) } else { continue },
        };
        match request {
            Request::Submit(job) => {
                // The job's number is the time, so that no earlier controller has used it.
                let (number, running, site) = (time::now(), Running::default(), site.clone());
                jobs.insert(number, running.clone());
                if jobs.len() > MAX_JOBS {
                    jobs.extract_if(.., |_, job| job.1.get().is_some()).next();
                }
                thread::spawn(move || running.1.set(job.run(&site, &running.0)).is_ok());
                reply.send(Ok(number));
            }
            Request::Poll(number) => {
                let status = jobs.get(&number).map(|job| {
                    let end = job.1.get().cloned();
                    let progress = job.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
                    Status { progress, end }
                });
                if status.as_ref().is_some_and(|status| status.end.is_some()) {
                    jobs.remove(&number);
                }
                reply.send(status.context("no such job"));
            }
        }
    }
}
