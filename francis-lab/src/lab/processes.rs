//! Finding and ending the processes that `francis exec` started.
//!
//! Each `exec` makes a mount namespace, and mounts an empty file system there whose name is the
//! lab's token. Children inherit that mount whatever they do to their environment, session, user
//! or root directory, and no other process has it.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::fcntl::{OFlag, openat};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::sys::stat::Mode;
use nix::unistd::Pid;

use super::Lab;

/// How long processes get to end after SIGTERM, and to vanish after SIGKILL.
const GRACE: Duration = Duration::from_secs(1);

fn token_file(lab: &Lab) -> PathBuf {
    lab.directory().join("token")
}

fn mount_point(lab: &Lab) -> PathBuf {
    lab.directory().join("exec")
}

/// Gives a new lab its token.
pub fn prepare(lab: &Lab) -> Result<()> {
    fs::create_dir(mount_point(lab))?;
    Ok(fs::write(token_file(lab), format!("francis-exec-{:016x}", getrandom::u64()?))?)
}

/// Marks the calling process's own mount namespace as the lab's.
pub fn mark(lab: &Lab) -> Result<()> {
    let token = fs::read_to_string(token_file(lab)).context("the lab is going down")?;
    let (kind, options) = (Some("tmpfs"), Some("mode=700"));
    Ok(mount(Some(token.as_str()), &mount_point(lab), kind, MsFlags::MS_RDONLY, options)?)
}

/// Ends every process that `exec` started in `lab`, but this one and its ancestors: `francis down`
/// may be typed in a shell inside the lab. No `exec` can start afterwards.
pub fn end_all(lab: &Lab) {
    let Ok(token) = fs::read_to_string(token_file(lab)) else { return };
    let _ = fs::remove_file(token_file(lab));
    let spared: Vec<Pid> = std::iter::successors(Some(Pid::this()), |&pid| parent(pid)).collect();
    let mut victims = Vec::new();
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let (deadline, mut signalled) = (Instant::now() + GRACE, Vec::new());
        // Each round also finds the children that were forked during the last one.
        loop {
            victims = find(&token, &spared, &victims);
            if victims.is_empty() || Instant::now() > deadline {
                break;
            }
            for &pid in victims.iter().filter(|pid| !signalled.contains(*pid)) {
                let _ = kill(pid, signal);
            }
            signalled.clone_from(&victims);
            sleep(Duration::from_millis(10));
        }
    }
    while umount2(&mount_point(lab), MntFlags::MNT_DETACH).is_ok() {}
}

/// The live processes that have the mark or were found before, and their descendants, which may
/// be containers with mounts of their own.
fn find(token: &str, spared: &[Pid], earlier: &[Pid]) -> Vec<Pid> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let all =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).map(Pid::from_raw);
    let (mut is_marked, mut found, mut others) = (HashMap::new(), Vec::new(), Vec::new());
    for pid in all.filter(|pid| !spared.contains(pid)) {
        let Some((inode, namespace)) = mount_namespace(pid) else { continue };
        if earlier.contains(&pid)
            || *is_marked.entry(inode).or_insert_with(|| has_mount(&namespace, token))
        {
            found.push(pid);
        } else {
            others.extend(parent(pid).map(|parent| (pid, parent)));
        }
    }
    while let Some(index) = others.iter().position(|(_, parent)| found.contains(parent)) {
        found.push(others.swap_remove(index).0);
    }
    found
}

/// A process's mount namespace and its inode. If the first thread has ended, others show it.
fn mount_namespace(pid: Pid) -> Option<(u64, File)> {
    let mut threads = fs::read_dir(format!("/proc/{pid}/task")).ok()?.flatten();
    let namespace = threads.find_map(|thread| File::open(thread.path().join("ns/mnt")).ok())?;
    Some((namespace.metadata().ok()?.ino(), namespace))
}

/// Reads the mounts from inside, since a process's own list hides those outside its root directory.
fn has_mount(namespace: &File, name: &str) -> bool {
    let read = || -> Result<Vec<u8>> {
        let (proc, mut text) = (File::open("/proc")?, Vec::new());
        unshare(CloneFlags::CLONE_FS)?;
        setns(namespace, CloneFlags::CLONE_NEWNS)?;
        let mounts = openat(&proc, "thread-self/mounts", OFlag::O_CLOEXEC, Mode::empty())?;
        File::from(mounts).read_to_end(&mut text)?;
        Ok(text)
    };
    let text = thread::scope(|scope| scope.spawn(read).join().ok()?.ok()).unwrap_or_default();
    let mut lines = text.split(|&byte| byte == b'\n');
    lines.any(|line| line.split(|&byte| byte == b' ').next() == Some(name.as_bytes()))
}

fn parent(pid: Pid) -> Option<Pid> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    status
        .lines()
        .find_map(|line| line.strip_prefix("PPid:")?.trim().parse().ok())
        .map(Pid::from_raw)
}
