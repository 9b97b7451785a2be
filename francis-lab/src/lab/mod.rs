//! A lab: namespaces joined by veths, a daemon in each switch, and a supervisor that owns them all.
//! The lab is alive exactly while its supervisor holds the lab's lock.

pub mod api;
pub mod build;
pub mod capacity;
pub mod checks;
pub mod cluster;
pub mod config;
pub mod containerlab;
pub mod converge;
pub mod faults;
pub mod host;
pub mod isolation;
pub mod launch;
pub mod link_engine;
pub mod mounts;
pub mod namespaces;
pub mod paths;
mod placement;
pub mod plan;
mod planner;
pub mod plugins;
mod private;
pub mod processes;
pub mod query;
pub mod source;
pub mod supervisor;
mod switch_config;
pub mod tcp;
pub mod tcp_buffers;
pub mod teardown;
mod tunnels;
pub mod uplink;
pub mod warnings;

use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{fmt, fs};

use anyhow::{Context, Result, bail, ensure};
use francis_common::maps::Cables;
use francis_switch::dataplane::Mapped;
use francis_switch::lock::Lock;
use francis_switch::netns::Netns;
use francis_switch::rpc;
use nix::unistd::{Pid, geteuid};
use serde::de::DeserializeOwned;

pub use self::api::{LabState, Query, Request};
pub use self::config::{Given, LabConfig};
pub use self::plan::{Cable, CableState, End, Node, Plan, PortId, addresses, host_ipv4};

const LABS: &str = "/run/francis/labs";
/// The files that mark the whole of a lab across Slurm nodes, and one part of it.
const SPREAD: &str = "spread";
const PART: &str = "part";
/// The name of the link engine's subcommand, and of its directory beside those of the switches.
pub const LINK_ENGINE: &str = "link-engine";
const STANDALONE: &str = "/run/francis/switches";
/// The longest name of a lab, in bytes, so that a namespace's name still fits a file name.
const MAX_NAME: usize = 100;

/// A lab's name, from which the paths of its files follow.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lab(String);

impl FromStr for Lab {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        // With no dot in a lab's name, no two labs can claim the same namespace.
        let allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        if name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.len() <= MAX_NAME
            && name.chars().all(allowed)
        {
            Ok(Self(name.to_owned()))
        } else {
            Err(format!(
                "a lab's name is a letter or digit, then up to {} more of those, - or _",
                MAX_NAME - 1
            ))
        }
    }
}

impl fmt::Display for Lab {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Lab {
    /// Every lab that has files, alive or not.
    pub fn all() -> Vec<Self> {
        names_in(labs_directory()).iter().filter_map(|name| name.parse().ok()).collect()
    }

    pub fn make_parent_directory() -> Result<()> {
        let directory = labs_directory();
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&directory)?;
        ensure!(is_own(&directory), "{} belongs to another user", directory.display());
        Ok(())
    }

    /// Whether the lab is on Slurm nodes, and this machine has only its supervisor.
    pub fn is_spread(&self) -> bool {
        self.directory().join(SPREAD).exists() && is_own(&labs_directory())
    }

    /// Only a lab on Slurm nodes needs no root here.
    pub fn require_access(&self) -> Result<()> {
        match crate::machine::require_root() {
            Err(_) if self.is_spread() => Ok(()),
            Err(error) if labs_directory().exists() => {
                bail!("{error}, since you have no lab {:?} on Slurm nodes", self.0)
            }
            result => result,
        }
    }

    pub fn mark_as_spread(&self) -> Result<()> {
        Ok(fs::write(self.directory().join(SPREAD), "")?)
    }

    /// Whether this machine has one part of such a lab.
    pub fn is_part(&self) -> bool {
        self.directory().join(PART).exists()
    }

    pub fn mark_as_part(&self) -> Result<()> {
        Ok(fs::write(self.directory().join(PART), "")?)
    }

    /// A lab name made of the command and this process's id, for a command's private lab.
    pub fn of_this_process(command: &str) -> Self {
        Self(format!("{command}-{}", std::process::id()))
    }

    pub fn directory(&self) -> PathBuf {
        labs_directory().join(&self.0)
    }

    pub fn lock_file(&self) -> PathBuf {
        labs_directory().join(format!("{self}.lock"))
    }

    /// Exists once `up` has succeeded, until the lab starts to go down.
    pub fn detached_marker(&self) -> PathBuf {
        self.directory().join("detached")
    }

    pub fn switch_directory(&self, switch: usize) -> PathBuf {
        self.directory().join(format!("switch{switch}"))
    }

    /// The path of a daemon's log, on the switch's own machine.
    pub fn log_of(&self, switch: usize) -> PathBuf {
        Path::new(LABS).join(format!("{self}/switch{switch}/log"))
    }

    fn is_drained(&self, switch: usize) -> bool {
        self.switch_directory(switch).join(francis_switch::daemon::DRAINED).exists()
    }

    pub fn controller_directory(&self) -> PathBuf {
        self.directory().join("controller")
    }

    pub fn link_engine_directory(&self) -> PathBuf {
        self.directory().join(LINK_ENGINE)
    }

    /// Where the lab mounts a BPF file system, for the maps that outlive a daemon or the link engine.
    pub fn pins(&self) -> PathBuf {
        self.directory().join("bpf")
    }

    /// The path of the pinned `Cables` map, for the switch that has this directory.
    pub fn cables_pin(switch_directory: &Path) -> PathBuf {
        switch_directory
            .with_file_name("bpf")
            .join(switch_directory.file_name().unwrap_or_default())
    }

    pub fn cables(&self, switch: usize) -> Result<Mapped<Cables>> {
        Mapped::pinned_at(&Self::cables_pin(&self.switch_directory(switch)))
    }

    pub fn namespace_name(&self, node: &str) -> String {
        format!("francis.{self}.{node}")
    }

    pub fn namespace(&self, node: &str) -> Result<Netns> {
        Netns::open(&namespaces::path(&self.namespace_name(node)))
    }

    pub fn supervisor(&self) -> Result<Option<Pid>> {
        Lock::owner(&self.lock_file())
    }

    pub fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        let flag = if self.0 == "default" { String::new() } else { format!(" --lab {self}") };
        match self.supervisor()? {
            Some(_) => {
                rpc::call(&self.directory(), request).with_context(|| format!("lab {:?}", self.0))
            }
            None if self.directory().exists() => {
                bail!(
                    "lab {:?} has lost its supervisor (`francis up{flag}` or `francis down{flag}` clears it)",
                    self.0
                )
            }
            None => bail!("lab {:?} is not up (start it with `francis up{flag} fattree4`)", self.0),
        }
    }

    pub fn state(&self) -> Result<LabState> {
        self.ask(&Request::Describe)
    }

    pub fn ask_switch<T: DeserializeOwned>(
        &self,
        switch: usize,
        request: &francis_switch::api::Request,
    ) -> Result<T> {
        if self.is_spread() {
            return self.relay(switch, Query::Daemon(serde_json::to_value(request)?));
        }
        rpc::call(&self.switch_directory(switch), request)
    }

    /// Asks the node that has `switch`, in a lab that is spread.
    pub fn relay<T: DeserializeOwned>(&self, switch: usize, query: Query) -> Result<T> {
        rpc::call(&self.directory(), &Request::Relay(switch, query))
    }
}

/// A user who is not root has only labs on Slurm nodes. They outlive a login, which `/run/user` may not.
fn labs_directory() -> PathBuf {
    match geteuid() {
        user if user.is_root() => LABS.into(),
        user => format!("/tmp/francis-labs-{user}").into(),
    }
}

fn is_own(directory: &Path) -> bool {
    let user = geteuid();
    user.is_root() || directory.symlink_metadata().is_ok_and(|it| it.uid() == user.as_raw())
}

/// Where a switch that belongs to no lab keeps its files.
pub fn standalone_directory(name: &str) -> PathBuf {
    Path::new(STANDALONE).join(name)
}

/// The stand-alone switches that are running, with their process ids.
pub fn standalone_switches() -> Vec<(String, Pid)> {
    let owner = |name: &str| {
        Lock::owner(&standalone_directory(name).join(francis_switch::daemon::LOCK)).ok()?
    };
    names_in(STANDALONE)
        .into_iter()
        .filter_map(|name| owner(&name).map(|pid| (name, pid)))
        .collect()
}

fn names_in(directory: impl AsRef<Path>) -> Vec<String> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    names
}

/// The directory of the running stand-alone switch `name`, unless `lab` has a node of that name.
pub fn standalone(lab: &Lab, name: &str) -> Option<PathBuf> {
    let is_running = standalone_switches().iter().any(|(running, _)| running == name);
    let in_lab = || lab.state().is_ok_and(|state| state.plan.node(name).is_ok());
    (is_running && !in_lab()).then(|| standalone_directory(name))
}

pub use self::api::{CpuLoad, DETACH, DaemonState, DaemonStatus, HOLD, ServiceStatus, StartResult};
pub use self::launch::{LabGuard, NODE_VARIABLE};
pub use self::namespaces::NONE;
pub use self::tcp::TcpSettings;
