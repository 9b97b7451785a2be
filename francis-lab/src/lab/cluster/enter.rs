//! Runs a `francis` command inside one part, through `srun`.

use std::ffi::OsString;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;
use std::{env, fs};

use anyhow::{Result, ensure};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::{Pid, geteuid};

use crate::lab::api::PartState;
use crate::lab::launch::own_binary;
use crate::lab::{Lab, LabState, isolation};
use crate::{progress, slurm};

/// The hidden command that calls [`run`].
pub const COMMAND: &str = "slurm-enter";

/// `francis` on the node of `part`, with a terminal if `is_interactive`. The caller adds its words.
pub fn command(lab: &Lab, state: &LabState, part: usize, is_interactive: bool) -> Result<Command> {
    let node = &state.parts[part];
    ensure!(node.state == PartState::Up, "the node {} is {}", node.name, node.state.name());
    let mut srun = slurm::step(state.plan.placement.job, &node.name);
    // It then passes Ctrl-C on at once, and does not remark on the command's exit code.
    srun.args(["--disable-status", "--quiet", "--quiet"]).args(is_interactive.then_some("--pty"));
    srun.arg(env::current_exe()?).args([COMMAND, "--lab", &lab.to_string()]);
    srun.args([&node.pid.to_string(), "--"]);
    Ok(srun)
}

/// On the node: runs `francis WORDS` beside the part's process `pid`, and returns its exit code.
pub fn run(lab: &Lab, pid: u32, words: &[OsString]) -> Result<i32> {
    if !geteuid().is_root() {
        return Err(slurm::as_root()?.args(env::args_os().skip(1)).exec().into());
    }
    let (mut command, directory) = (own_binary(), env::current_dir()?);
    command.args(["--lab", &lab.to_string()]).args(words);
    let enter = move || {
        isolation::join(pid)?;
        // A shared file system may keep root out of the user's folders.
        if let Err(error) = env::set_current_dir(&directory) {
            progress::report(format!("note: working in /, not {}: {error}", directory.display()));
        }
        anyhow::Ok(())
    };
    if fs::read("/proc/self/cgroup").ok() == fs::read(format!("/proc/{pid}/cgroup")).ok() {
        enter()?;
        return Err(command.exec().into());
    }
    // The command leaves the step's control group, so this process stays to take the step's signals.
    let signals = [Signal::SIGCHLD, Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP];
    let signals = SigSet::from_iter(signals);
    signals.thread_block()?;
    // SAFETY: this process has one thread, so the child may do anything before exec.
    unsafe {
        command.pre_exec(move || {
            signals.thread_unblock()?;
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            enter().map_err(|_| std::io::ErrorKind::NotFound.into())
        });
    }
    let mut child = command.spawn()?;
    let has_terminal = nix::unistd::isatty(std::io::stdin()).unwrap_or(false);
    loop {
        match signals.wait()? {
            Signal::SIGCHLD => {}
            // A terminal sends it to the command too.
            Signal::SIGINT if has_terminal => {}
            signal => kill(Pid::from_raw(child.id() as i32), signal)?,
        }
        if let Some(status) = child.try_wait()? {
            return Ok(status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)));
        }
    }
}
