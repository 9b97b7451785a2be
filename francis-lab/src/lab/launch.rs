//! Starting a lab's supervisor. The lab is tied to this process by a pipe: however the process
//! ends, even by SIGKILL, the supervisor removes the lab, unless it was told to stay.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use serde_json::Value;

use super::{DETACH, HOLD, Lab, Plan, StartResult};
use crate::failure::BadInput;
use crate::{machine, progress};

/// `francis exec` sets this environment variable to the node's name.
pub const NODE_VARIABLE: &str = "FRANCIS_NODE";

/// A lab that forwards. Dropping this removes it, and waits until it is gone.
pub struct LabGuard {
    supervisor: Option<Child>,
    pipe: Option<ChildStdin>,
}

impl LabGuard {
    pub fn start(lab: &Lab, plan: &Plan) -> Result<Self> {
        Self::launch(lab, "supervise", plan)
    }

    /// Starts the hidden command `supervisor`, which reads `order`.
    pub(super) fn launch(lab: &Lab, supervisor: &str, order: &impl Serialize) -> Result<Self> {
        let mut command = own_binary();
        command.args([supervisor, "--lab", &lab.to_string()]).current_dir("/");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        // SAFETY: both calls are safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                // Whoever reads our caller's pipes would otherwise wait for the lab to end.
                libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC);
                nix::unistd::setsid()?;
                Ok(())
            });
        }
        let mut child = command.spawn().context("cannot start the lab's supervisor")?;
        let answers = child.stdout.take().context("no pipe")?;
        let mut launched = Self { pipe: child.stdin.take(), supervisor: Some(child) };
        launched.say(&serde_json::to_string(order)?)?;
        for line in BufReader::new(answers).lines() {
            match serde_json::from_str(&line?)? {
                StartResult::Note(note) => progress::report(note),
                StartResult::Forwarding => return Ok(launched),
                StartResult::Refused(message) => bail!(BadInput(message)),
                StartResult::Failed(message) if machine::runs_labs() => {
                    bail!("{message}{}", super::checks::causes())
                }
                StartResult::Taken(message) | StartResult::Failed(message) => bail!(message),
            }
        }
        bail!("the lab's supervisor died")
    }

    /// Lets the lab outlive this process.
    pub fn detach(mut self) -> Result<()> {
        self.say(DETACH)?;
        self.supervisor = None;
        Ok(())
    }

    /// Keeps the lab until `wait` returns, or until `francis down` removes it.
    pub fn hold(mut self, wait: impl FnOnce() + Send + 'static) -> Result<()> {
        self.say(HOLD)?;
        let pipe = self.pipe.take();
        thread::spawn(move || {
            wait();
            drop(pipe);
        });
        let exit = self.supervisor.take().context("no supervisor")?.wait()?;
        ensure!(exit.success(), "the lab's supervisor died (`francis down` removes what it left)");
        Ok(())
    }

    fn say(&mut self, line: &str) -> Result<()> {
        writeln!(self.pipe.as_mut().context("no pipe")?, "{line}")
            .context("the lab's supervisor died")
    }
}

impl Drop for LabGuard {
    fn drop(&mut self) {
        self.pipe = None;
        if let Some(supervisor) = &mut self.supervisor {
            let _ = supervisor.wait();
        }
    }
}

/// This very program, even if its file has since been rebuilt or removed.
pub fn own_binary() -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("francis").env_remove(NODE_VARIABLE).env_remove("FRANCIS_LAB");
    command
}

/// The report of a `francis` command on `lab`.
pub fn report_of(lab: &Lab, words: &[impl AsRef<std::ffi::OsStr>]) -> Result<Value> {
    let mut command = own_binary();
    command.args(["--json", "--lab", &lab.to_string()]).args(words).stdin(Stdio::null());
    let output = command.output()?;
    let message = String::from_utf8_lossy(&output.stderr);
    let message = message.trim().trim_start_matches("francis: ").to_owned();
    match output.status.code() {
        Some(0) => Ok(serde_json::from_slice(&output.stdout)?),
        Some(2) => Err(BadInput(message).into()),
        _ => bail!(message),
    }
}
