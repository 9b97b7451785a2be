//! Removing a lab, from its own record alone. Safe to repeat, and to run on a half-built lab.

use std::collections::HashSet;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_switch::lock::Lock;
use nix::mount::{MntFlags, umount2};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Lab, namespaces};

const RECORD: &str = "namespaces";
/// `francis exec` sets this, so that its processes and their children can be told from others.
pub const NODE_VARIABLE: &str = "FRANCIS_NODE";

/// Writes down the namespaces that the lab is about to create.
pub fn record(lab: &Lab, namespaces: &[String]) -> Result<()> {
    // Renamed into place: half a name could be the whole name of a stranger's namespace.
    let draft = lab.directory().join("namespaces.new");
    fs::write(&draft, namespaces.join("\n"))?;
    Ok(fs::rename(draft, lab.directory().join(RECORD))?)
}

fn recorded(lab: &Lab) -> String {
    fs::read_to_string(lab.directory().join(RECORD)).unwrap_or_default()
}

/// Removes all that is left of `lab`. Only the holder of the lab's lock may do this.
pub fn remove(lab: &Lab, _lock: &Lock) -> Result<()> {
    recorded(lab).lines().try_for_each(namespaces::remove)?;
    let _ = umount2(&lab.pins(), MntFlags::MNT_DETACH);
    match fs::remove_dir_all(lab.directory()) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result.with_context(|| format!("cannot remove {}", lab.directory().display())),
    }
}

/// Ends the processes that `francis exec` started in `lab`, which would keep its namespaces alive.
pub fn end_processes(lab: &Lab) {
    let namespaces: HashSet<_> =
        recorded(lab).lines().filter_map(|name| identity(&namespaces::path(name))).collect();
    let spared = own_lineage();
    let ours = |pid: &Pid| {
        !spared.contains(pid)
            && identity(Path::new(&format!("/proc/{pid}/ns/net")))
                .is_some_and(|id| namespaces.contains(&id))
            && fs::read(format!("/proc/{pid}/environ")).is_ok_and(|environment| {
                let marker = format!("{NODE_VARIABLE}=");
                environment
                    .split(|&byte| byte == 0)
                    .any(|entry| entry.starts_with(marker.as_bytes()))
            })
    };
    let remaining = || -> Vec<Pid> {
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        entries
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .map(Pid::from_raw)
            .filter(ours)
            .collect()
    };
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let (pids, deadline) = (remaining(), Instant::now() + Duration::from_secs(1));
        for &pid in &pids {
            let _ = kill(pid, signal);
        }
        while pids.iter().any(ours) && Instant::now() < deadline {
            sleep(Duration::from_millis(5));
        }
    }
}

fn identity(namespace: &Path) -> Option<(u64, u64)> {
    fs::metadata(namespace).ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// This process and its ancestors: `francis down` may be typed in a shell inside the lab.
fn own_lineage() -> Vec<Pid> {
    let parent = |pid: &Pid| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
        status
            .lines()
            .find_map(|line| line.strip_prefix("PPid:")?.trim().parse().ok())
            .map(Pid::from_raw)
    };
    std::iter::successors(Some(Pid::this()), parent).collect()
}
