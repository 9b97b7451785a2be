//! The switches' daemons, as child processes: started, stopped, and restarted when they die.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_switch::api::{Progress, Request};
use francis_switch::events::{Event, EventLog};
use nix::sched::{CloneFlags, setns};
use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::unistd::{Pid, getppid};

use crate::lab::launch::own_binary;
use crate::lab::{DaemonState, DaemonStatus, Lab, Plan};

/// A daemon that keeps dying is started no more often than this.
pub const MIN_RESTART_INTERVAL: Duration = Duration::from_millis(500);

pub struct Daemon {
    switch: usize,
    child: Option<Child>,
    started: Instant,
    status: DaemonStatus,
}

impl Daemon {
    pub fn new(switch: usize) -> Self {
        let status =
            DaemonStatus { state: DaemonState::Down, pid: None, restarts: 0, last_exit: None };
        Self { switch, child: None, started: Instant::now(), status }
    }

    pub fn status(&self) -> DaemonStatus {
        DaemonStatus { pid: self.child.as_ref().map(Child::id), ..self.status.clone() }
    }

    pub fn is_running(&self) -> bool {
        self.child.is_some()
    }

    /// With the flag `--await-begin`, it joins the fabric only once it is sent [`Request::Begin`].
    pub fn start(&mut self, lab: &Lab, plan: &Plan, flags: &[&str]) -> Result<()> {
        self.spawn(lab, plan, flags)?;
        self.status.state = DaemonState::Up;
        Ok(())
    }

    /// Must run on the main thread: the kernel kills the child when the spawning *thread* ends.
    fn spawn(&mut self, lab: &Lab, plan: &Plan, flags: &[&str]) -> Result<()> {
        let (directory, name) =
            (lab.switch_directory(self.switch), &plan.switches[self.switch].name);
        fs::create_dir_all(&directory)?;
        let config = directory.join("config.json");
        fs::write(&config, serde_json::to_vec_pretty(&plan.switch_config(self.switch))?)?;
        // The new daemon counts from zero, and so must the lab on its behalf.
        if let Ok(cables) = lab.cables(self.switch) {
            cables.lost_arriving.iter().chain(&cables.lost_leaving).for_each(|lost| lost.set(0));
            cables.lost_at_reset.iter().flatten().for_each(|lost| lost.set(0));
            cables.blackholed.set(plan.blackholed(self.switch));
        }

        let log = File::options().append(true).create(true).open(directory.join("log"))?;
        let (namespace, supervisor) = (lab.namespace(name)?, Pid::this());
        let mut command = own_binary();
        command.args(["switch", "--config"]).arg(config).arg("--in-lab").arg(directory).args(flags);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        // SAFETY: these are plain system calls, which are safe between fork and exec.
        unsafe {
            command.pre_exec(move || {
                setns(namespace.as_fd(), CloneFlags::CLONE_NEWNET)?;
                prctl::set_pdeathsig(Signal::SIGKILL)?;
                if getppid() == supervisor { Ok(()) } else { Err(std::io::ErrorKind::Other.into()) }
            });
        }
        self.started = Instant::now();
        self.child =
            Some(command.spawn().with_context(|| format!("cannot start the daemon of {name}"))?);
        Ok(())
    }

    /// Sends SIGKILL, so that the switch fails with no warning, as in a power cut.
    pub fn kill(&mut self) {
        self.status.state = DaemonState::Down;
        if let Some(child) = &mut self.child {
            let _ = child.kill();
        }
    }

    pub fn stop(&mut self) {
        self.kill();
        if let Some(mut child) = self.child.take() {
            let _ = child.wait();
        }
    }

    /// How the daemon ended, if it has just done so.
    pub fn reap(&mut self, lab: &Lab) -> Option<String> {
        let status = self.child.as_mut()?.try_wait().ok()??;
        self.child = None;
        Some(describe_exit(&lab.switch_directory(self.switch), status))
    }

    /// Restarts the process if it has died. Returns true while the restart is unfinished.
    pub fn restart_if_dead(&mut self, lab: &Lab, plan: &Plan, events: &EventLog) -> bool {
        let name = &plan.switches[self.switch].name;
        if let Some(exit) = self.reap(lab) {
            events.record(&Event::now(name, "daemon-died").detail(&exit));
            self.status.restarts += 1;
            (self.status.state, self.status.last_exit) = (DaemonState::Restarting, Some(exit));
        }
        if self.status.state != DaemonState::Restarting {
            return false;
        }
        if self.is_running() {
            if self.answers(lab) {
                self.status.state = DaemonState::Up;
                events.record(&Event::now(name, "daemon-restarted"));
            }
        } else if self.started.elapsed() >= MIN_RESTART_INTERVAL
            && let Err(error) = self.spawn(lab, plan, &[])
        {
            self.started = Instant::now();
            self.status.last_exit = Some(format!("{error:#}"));
        }
        true
    }

    pub fn answers(&self, lab: &Lab) -> bool {
        lab.ask_switch::<Progress>(self.switch, &Request::Progress).is_ok()
    }
}

/// The error with which a process ended its log in `directory`, or else its exit status.
pub fn describe_exit(directory: &Path, status: ExitStatus) -> String {
    let log = fs::read_to_string(directory.join("log")).unwrap_or_default();
    let last_error = log.lines().last().and_then(|line| line.strip_prefix("francis: "));
    last_error.map_or_else(|| status.to_string(), str::to_owned)
}
