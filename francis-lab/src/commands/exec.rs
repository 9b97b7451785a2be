//! `francis exec`: this process enters a node and becomes the command.

use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, unshare};

use crate::lab::build::NAME_SERVICE;
use crate::lab::teardown::NODE_VARIABLE;
use crate::lab::{Lab, namespaces};

const NONE: Option<&str> = None;
const LONGEST_HOST_NAME: usize = 64;

pub fn run(lab: &Lab, node: &str, command: &[OsString]) -> Result<()> {
    let plan = lab.state()?.plan;
    let name = plan.name(plan.node(node)?);
    lab.namespace(name)?.enter()?;
    furnish(lab, name).with_context(|| format!("cannot set up the mounts of {name}"))?;

    let shell = [env::var_os("SHELL").unwrap_or_else(|| "/bin/sh".into())];
    let words = if command.is_empty() { &shell } else { command };
    let error = Command::new(&words[0])
        .args(&words[1..])
        .env("FRANCIS_LAB", lab.to_string())
        .env(NODE_VARIABLE, name)
        .exec();
    Err(error).with_context(|| format!("cannot run {}", words[0].display()))
}

/// Gives this process the node's host name, name service and `/sys`, unseen by the rest of the machine.
fn furnish(lab: &Lab, name: &str) -> nix::Result<()> {
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWUTS)?;
    mount(NONE, "/", NONE, MsFlags::MS_SLAVE | MsFlags::MS_REC, NONE)?;
    nix::unistd::sethostname(&name[..name.len().min(LONGEST_HOST_NAME)])?;
    for file in NAME_SERVICE {
        let target = Path::new("/etc").join(file);
        if target.exists() {
            namespaces::bind(&lab.directory().join(file), &target)?;
        }
    }
    // A mount of sysfs shows the interfaces of the namespace that mounted it.
    let _ = umount2("/sys", MntFlags::MNT_DETACH);
    let sysfs = |flags| mount(Some("sysfs"), "/sys", Some("sysfs"), flags, NONE);
    sysfs(MsFlags::empty()).or_else(|_| sysfs(MsFlags::MS_RDONLY))
}
