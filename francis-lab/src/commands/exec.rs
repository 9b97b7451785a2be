//! `francis exec`: this process enters a node and becomes the command.

use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, unshare};

use crate::lab::{Lab, NODE_VARIABLE, mounts};

const MAX_HOST_NAME: usize = 64;

pub fn run(lab: &Lab, node: &str, command: &[OsString]) -> Result<()> {
    let plan = lab.state()?.plan;
    let node = plan.node(node)?;
    let name = plan.name(node);
    lab.namespace(name)?.enter()?;
    mounts::enter(lab, &plan, node)
        .with_context(|| format!("cannot set up the mounts of {name}"))?;
    unshare(CloneFlags::CLONE_NEWUTS)?;
    nix::unistd::sethostname(&name[..name.len().min(MAX_HOST_NAME)])?;

    let shell = [env::var_os("SHELL").unwrap_or_else(|| "/bin/sh".into())];
    let words = if command.is_empty() { &shell } else { command };
    let error = Command::new(&words[0])
        .args(&words[1..])
        .env("FRANCIS_LAB", lab.to_string())
        .env(NODE_VARIABLE, name)
        .exec();
    Err(error).with_context(|| format!("cannot run {}", words[0].display()))
}
