//! The lab's link engine and its controller: child processes that are started again when they die.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::time::Instant;

use anyhow::{Context, Result};
use francis_switch::events::{Event, EventLog};
use nix::sys::prctl;
use nix::sys::signal::Signal;

use super::daemons::{MIN_RESTART_INTERVAL, describe_exit};
use crate::lab::launch::own_binary;
use crate::lab::{Lab, ServiceStatus};

pub struct Service {
    /// The subcommand that runs it, which is also its name in events.
    command: &'static str,
    /// Where its log is.
    directory: PathBuf,
    child: Option<Child>,
    started: Instant,
    restarts: u32,
}

impl Service {
    pub fn start(lab: &Lab, command: &'static str, directory: PathBuf) -> Result<Self> {
        let mut service =
            Self { command, directory, child: None, started: Instant::now(), restarts: 0 };
        service.child = Some(service.spawn(lab)?);
        Ok(service)
    }

    pub fn status(&self) -> ServiceStatus {
        ServiceStatus { pid: self.child.as_ref().map(Child::id), restarts: self.restarts }
    }

    /// How the process ended, if it has just done so.
    pub fn reap(&mut self) -> Option<String> {
        let status = self.child.as_mut()?.try_wait().ok()??;
        self.child = None;
        Some(describe_exit(&self.directory, status))
    }

    /// Restarts the process if it has died. Returns true while the restart is unfinished.
    pub fn restart_if_dead(&mut self, lab: &Lab, events: &EventLog) -> bool {
        if let Some(exit) = self.reap() {
            events
                .record(&Event::now(self.command, &format!("{}-died", self.command)).detail(exit));
            self.restarts += 1;
        }
        if self.child.is_none() && self.started.elapsed() >= MIN_RESTART_INTERVAL {
            (self.child, self.started) = (self.spawn(lab).ok(), Instant::now());
        }
        self.child.is_none()
    }

    /// Must run on the main thread: the kernel kills the child when the spawning *thread* ends.
    fn spawn(&self, lab: &Lab) -> Result<Child> {
        fs::create_dir_all(&self.directory)?;
        let log = File::options().append(true).create(true).open(self.directory.join("log"))?;
        let mut command = own_binary();
        command.args([self.command, "--lab", &lab.to_string()]);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        // SAFETY: a plain system call, which is safe between fork and exec.
        unsafe { command.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)) };
        command.spawn().with_context(|| format!("cannot start the {}", self.command))
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}
