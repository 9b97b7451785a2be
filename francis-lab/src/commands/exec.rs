//! `francis exec`: this process enters a node and becomes the command.

use std::env;
use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, unshare};

use crate::failure::refuse;
use crate::lab::cluster::enter;
use crate::lab::{Lab, NODE_VARIABLE, mounts};
use crate::slurm;

const MAX_HOST_NAME: usize = 64;

pub fn run(lab: &Lab, node: &str, command: &[OsString]) -> Result<()> {
    let state = lab.state()?;
    let (plan, node) = (&state.plan, state.plan.node(node)?);
    let name = plan.name(node);
    if lab.is_spread() {
        let part = plan.placement.part_of(plan.switch_of(node));
        let is_interactive = io::stdin().is_terminal() && io::stdout().is_terminal();
        let mut srun = enter::command(lab, &state, part, is_interactive)?;
        let error = srun.args(["exec", name, "--"]).args(command).exec();
        return Err(slurm::cannot_start(&srun, &error));
    }
    if !plan.is_local(node) {
        refuse!("{name} is on another node (run this on the machine that submitted the lab)");
    }
    lab.namespace(name)?.enter()?;
    mounts::enter(lab, plan, node)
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
