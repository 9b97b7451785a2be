//! The lab's controller, as a child process that is started again when it dies.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::Instant;

use anyhow::{Context, Result};
use francis_switch::events::{Event, EventLog};
use nix::sys::prctl;
use nix::sys::signal::Signal;

use super::daemons::MIN_RESTART_INTERVAL;
use crate::lab::launch::own_binary;
use crate::lab::{ControllerStatus, Lab};

pub struct Controller {
    child: Option<Child>,
    started: Instant,
    restarts: u32,
}

impl Controller {
    pub fn start(lab: &Lab) -> Result<Self> {
        Ok(Self { child: Some(spawn(lab)?), started: Instant::now(), restarts: 0 })
    }

    pub fn status(&self) -> ControllerStatus {
        ControllerStatus { pid: self.child.as_ref().map(Child::id), restarts: self.restarts }
    }

    /// Restarts the process if it has died. Returns true while the restart is unfinished.
    pub fn restart_if_dead(&mut self, lab: &Lab, events: &EventLog) -> bool {
        if let Some(status) = self.child.as_mut().and_then(|child| child.try_wait().ok()?) {
            events.record(&Event::now("controller", "controller-died").detail(status));
            (self.child, self.restarts) = (None, self.restarts + 1);
        }
        if self.child.is_none() && self.started.elapsed() >= MIN_RESTART_INTERVAL {
            (self.child, self.started) = (spawn(lab).ok(), Instant::now());
        }
        self.child.is_none()
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// Must run on the main thread: the kernel kills the child when the spawning *thread* ends.
fn spawn(lab: &Lab) -> Result<Child> {
    let directory = lab.controller_directory();
    fs::create_dir_all(&directory)?;
    let (mut command, log) =
        (own_binary(), File::options().append(true).create(true).open(directory.join("log"))?);
    command.args(["controller", "--lab", &lab.to_string()]);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
    // SAFETY: a plain system call, which is safe between fork and exec.
    unsafe { command.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)) };
    command.spawn().context("cannot start the controller")
}
