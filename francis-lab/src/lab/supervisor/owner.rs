//! What every supervisor does: it holds the lab's name, reports to the command that started it, and
//! removes the lab's files at the end. See [`crate::lab::launch`] for the other side.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use francis_switch::lock::Lock;
use francis_switch::rpc;
use nix::sys::signal::{Signal, raise};
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

use crate::lab::{DETACH, HOLD, Lab, StartResult, teardown};
use crate::{failure, machine};

pub struct Owner {
    lab: Lab,
    reply: fn(&str) -> io::Result<()>,
    is_abandoned: Arc<AtomicBool>,
    /// Whether the parent let the lab stay before it closed the pipe.
    stays: oneshot::Receiver<bool>,
}

impl Owner {
    /// Reads an order from standard input, and lets `live` run the lab in an empty directory. `reply`
    /// writes one line to the process that started this one.
    pub fn run<T: DeserializeOwned>(
        lab: &Lab,
        reply: fn(&str) -> io::Result<()>,
        live: impl FnOnce(T, &mut Self) -> Result<()>,
    ) -> Result<()> {
        let order = serde_json::from_str(&io::stdin().lines().next().context("no plan")??)?;
        machine::raise_file_limit()?;
        let is_abandoned = Arc::new(AtomicBool::new(false));
        let stays = watch_parent(is_abandoned.clone());
        let mut owner = Self { lab: lab.clone(), reply, is_abandoned, stays };
        let lock = match take_lock(lab) {
            Ok(lock) => lock,
            Err(error) => return owner.tell(&StartResult::Taken(format!("{error:#}"))),
        };
        let cleared =
            teardown::remove(lab, &lock).and_then(|()| Ok(fs::create_dir(lab.directory())?));
        let result = cleared.and_then(|()| live(order, &mut owner));
        let result = result.and(teardown::remove(lab, &lock));
        drop(lock);
        match result {
            Err(error) if failure::is_bad_input(&error) => {
                owner.tell(&StartResult::Refused(format!("{error:#}")))
            }
            Err(error) => owner.tell(&StartResult::Failed(format!("{error:#}"))),
            Ok(()) => Ok(()),
        }
    }

    pub fn tell(&self, outcome: &StartResult) -> Result<()> {
        Ok((self.reply)(&serde_json::to_string(outcome)?)?)
    }

    /// False once the parent has gone without letting the lab stay.
    pub fn is_wanted(&self) -> bool {
        !self.is_abandoned.load(Ordering::Relaxed)
    }

    /// Returns only in that case. It is safe to drop this future, and to call it again.
    pub async fn abandoned(&mut self) -> Result<()> {
        if !self.stays.is_terminated() {
            if (&mut self.stays).await != Ok(true) {
                return Ok(());
            }
            fs::write(self.lab.detached_marker(), "")?;
        }
        std::future::pending().await
    }

    /// Shows that the lab is going down.
    pub fn close(&self) {
        let _ = fs::remove_file(self.lab.detached_marker());
        rpc::close(&self.lab.directory());
    }
}

fn watch_parent(is_abandoned: Arc<AtomicBool>) -> oneshot::Receiver<bool> {
    let (sender, receiver) = oneshot::channel();
    thread::spawn(move || {
        let mut lines = io::stdin().lines().map_while(Result::ok);
        let order = lines.next().unwrap_or_default();
        let stays = order == DETACH || order == HOLD;
        is_abandoned.store(!stays, Ordering::Relaxed);
        let _ = sender.send(stays);
        if order == HOLD {
            lines.for_each(drop);
            let _ = raise(Signal::SIGTERM);
        }
    });
    receiver
}

/// Waits for a lab of the same name that is on its way down, or that an interrupted `up` left.
fn take_lock(lab: &Lab) -> Result<Lock> {
    Lab::make_parent_directory()?;
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(lock) = Lock::try_take(&lab.lock_file())? {
            return Ok(lock);
        }
        ensure!(
            !lab.detached_marker().exists(),
            "lab \"{lab}\" is already up (remove it with `francis down`, or name another with --lab)"
        );
        ensure!(Instant::now() < deadline, "another command is using lab \"{lab}\"");
        sleep(Duration::from_millis(10));
    }
}
