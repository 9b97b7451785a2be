//! Ties a Slurm job's labs to the job's processes.
//!
//! A lab's namespaces and BPF maps are kept by mounts under `/run`. A job makes those in a mount
//! namespace of its own, so the kernel removes the whole lab even if Slurm kills every process at once.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};

use super::NONE;
use super::private::ALWAYS_SHARED;

/// Call this before the process has threads.
pub fn enter() -> Result<()> {
    let isolate = || {
        unshare(CloneFlags::CLONE_NEWNS)?;
        mount(NONE, "/", NONE, MsFlags::MS_SLAVE | MsFlags::MS_REC, NONE)?;
        for directory in ALWAYS_SHARED {
            fs::create_dir_all(directory)?;
            mount(Some("tmpfs"), directory, Some("tmpfs"), MsFlags::empty(), Some("mode=755"))?;
        }
        anyhow::Ok(())
    };
    isolate().context("cannot make a mount namespace for the job's labs")
}

/// As [`enter`]. Returns a second path to `folder`, which no private path of a host can hide.
pub fn enter_with(folder: &Path) -> Result<PathBuf> {
    enter()?;
    let shown = Path::new(ALWAYS_SHARED[0]).join("results");
    fs::create_dir(&shown)?;
    mount(Some(folder), &shown, NONE, MsFlags::MS_BIND, NONE)?;
    Ok(shown)
}

/// Joins the mount namespace and the control groups of the job's process `pid`. When a job step ends,
/// Slurm kills all that is in the step's control group, and a server that `exec` starts must stay.
pub fn join(pid: u32) -> Result<()> {
    let gone = || "the lab has gone from its node";
    let mounts = File::open(format!("/proc/{pid}/ns/mnt")).with_context(gone)?;
    for line in fs::read_to_string(format!("/proc/{pid}/cgroup"))?.lines() {
        let Some(list) = member_list(line) else { continue };
        // A hierarchy that is not mounted there is none that Slurm tracks processes with.
        let _ = fs::write(list, std::process::id().to_string());
    }
    setns(mounts, CloneFlags::CLONE_NEWNS).with_context(gone)
}

/// The `cgroup.procs` of a line of `/proc/PID/cgroup`. Version 2 names no controllers.
fn member_list(line: &str) -> Option<String> {
    let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
    Some(format!("/sys/fs/cgroup/{}{path}/cgroup.procs", controllers.trim_start_matches("name=")))
}
