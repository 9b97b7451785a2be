//! Slurm, through its own commands. No text of the user's is ever read by a shell: each script here
//! is a constant, and takes all else as arguments.

mod allocation;
mod array;
mod options;

use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::unistd::{User, geteuid};
use serde::{Deserialize, Serialize};

pub use self::allocation::{Allocation, step};
pub use self::array::{Array, Job, JobState, jobs, max_array_size};
pub use self::options::Options;

/// A name for all the jobs of one experiment or lab. It still finds them after their submitter has died.
pub fn new_job_name() -> Result<String> {
    Ok(format!("francis-{:012x}", getrandom::u64()? >> 16))
}

pub fn cancel(job_name: &str) -> Result<()> {
    let (name, user) = (format!("--name={job_name}"), format!("--user={}", geteuid()));
    output(command("scancel").args([name, user])).map(drop)
}

/// This program, which the nodes must have at the same path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Program {
    pub path: PathBuf,
    version: String,
    bytes: u64,
}

impl Program {
    pub fn this() -> Result<Self> {
        let (version, bytes) =
            (env!("CARGO_PKG_VERSION").to_owned(), fs::metadata("/proc/self/exe")?.len());
        Ok(Self { path: env::current_exe()?, version, bytes })
    }

    /// On a node: refuses to work for another build of francis.
    pub fn check(&self) -> Result<()> {
        let own = Self::this()?;
        ensure!(
            (&own.version, own.bytes) == (&self.version, self.bytes),
            "{} is not the build that submitted the job (install the same one on every machine, \
             and do not rebuild it while jobs wait)",
            self.path.display()
        );
        Ok(())
    }
}

/// On a node: this program, as root.
pub fn as_root() -> Result<Command> {
    let program = env::current_exe()?;
    if geteuid().is_root() {
        return Ok(Command::new(program));
    }
    let sudo = || {
        let mut command = Command::new("sudo");
        command.arg("--non-interactive").arg(&program);
        command
    };
    if let Err(error) = output(sudo().arg("--version")) {
        let user = User::from_uid(geteuid())?.map_or_else(|| "USER".to_owned(), |it| it.name);
        bail!(
            "labs need root, which {user} does not have on this node: {error:#} (ask the \
             administrator for the sudoers rule `{user} ALL=(root) NOPASSWD: {}`, which \
             docs/slurm.md explains)",
            program.display()
        );
    }
    Ok(sudo())
}

/// Slurm's notice that it ended a job, or the error with which francis did, or else the log's last line.
pub fn last_error(log: &str) -> Option<String> {
    let lines: Vec<&str> = log.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    if let Some(notice) =
        lines.iter().find_map(|line| line.strip_suffix(" ***")?.split_once("*** "))
    {
        return Some(notice.1.to_owned());
    }
    let Some(first) = lines.iter().position(|line| line.starts_with("francis: ")) else {
        return lines.last().map(|&line| line.to_owned());
    };
    let own = lines[first..].iter().filter(|line| !line.starts_with("srun: "));
    Some(own.map(|line| line.trim_start_matches("francis: ")).collect::<Vec<_>>().join("; "))
}

/// One of Slurm's commands. Ctrl-C does not reach it, and no filter of the user's hides a job from it.
fn command(name: &str) -> Command {
    let mut command = Command::new(name);
    for (variable, _) in env::vars_os() {
        let text = variable.to_string_lossy();
        if ["SQUEUE_", "SCANCEL_", "SINFO_"].iter().any(|prefix| text.starts_with(prefix)) {
            command.env_remove(variable);
        }
    }
    command.stdin(Stdio::null()).process_group(0);
    command
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output().map_err(|it| cannot_start(command, &it))?;
    let message = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", message.trim().replace('\n', "; "));
    String::from_utf8(output.stdout).context("Slurm's answer is not text")
}

/// Says why a command could not be started.
pub fn cannot_start(command: &Command, error: &io::Error) -> anyhow::Error {
    let name = command.get_program().display();
    match error.kind() {
        ErrorKind::NotFound => anyhow!("{name} is not installed on this machine, or not in PATH"),
        _ => anyhow!("cannot run {name}: {error}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_logs_error_is_our_own_message_without_slurms_remarks() {
        let log = "note: x\nfrancis: no lab\n  missing: veth\nsrun: error: n1: task 0: Exited\n";
        assert_eq!(last_error(log).unwrap(), "no lab; missing: veth");
        assert_eq!(last_error("a\nsh: 2: exec: not found\n\n").unwrap(), "sh: 2: exec: not found");
        let log = "slurmstepd: error: *** STEP 1.0 CANCELLED DUE TO TIME LIMIT ***\nfrancis: x\n";
        assert_eq!(last_error(log).unwrap(), "STEP 1.0 CANCELLED DUE TO TIME LIMIT");
        assert_eq!(last_error(" \n"), None);
    }
}
