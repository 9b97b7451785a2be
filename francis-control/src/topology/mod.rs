//! The graph of a network: its switches, the hosts on them, and the links between them.

mod builtin;
mod file;
mod graph;
mod import;
mod jellyfish;
mod partition;
mod shape;
mod syntax;
#[cfg(test)]
mod tests;
mod tiered;

use std::fmt;

use francis_common::{Port, SwitchId};
use serde::{Deserialize, Serialize};

pub use self::shape::{Position, Shape, Subtree};
use crate::config::link::LinkOverrides;
pub use builtin::BUILTINS;

/// A network's description. Every [`SwitchId`] in it is an index into `switches`.
///
/// A link takes each setting from the first of these that names it: its own `settings`, the
/// command line, the defaults here, and `LinkSettings::default()`. The caller combines them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topology {
    pub switches: Vec<Switch>,
    pub hosts: Vec<Host>,
    /// Switch-to-switch links. Two switches may have several between them.
    pub links: Vec<Link>,
    /// The defaults of switch-to-switch links. All but delay, jitter and loss also back up
    /// `host_defaults`.
    pub defaults: LinkOverrides,
    /// The defaults of the links between hosts and their switches, as the file gives them.
    pub host_defaults: LinkOverrides,
    /// The absolute paths of folders and files of which each host of a lab has its own copy.
    pub private: Vec<std::path::PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Switch {
    pub name: String,
    pub role: Role,
}

/// A host, and its one link to a switch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    pub name: String,
    pub switch: SwitchId,
    pub settings: LinkOverrides,
    /// What is different in the direction from the host to its switch.
    pub reverse: LinkOverrides,
}

/// A two-way link between different switches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub a: SwitchId,
    pub b: SwitchId,
    pub settings: LinkOverrides,
    /// What is different in the direction from `b` to `a`.
    pub reverse: LinkOverrides,
}

impl Host {
    /// A host whose link has no settings of its own.
    pub fn new(name: String, switch: SwitchId) -> Self {
        Self { name, switch, settings: Default::default(), reverse: Default::default() }
    }

    /// The link's own settings toward the host, and toward the switch.
    pub fn directions(&self) -> [LinkOverrides; 2] {
        [self.settings, self.reverse.or(self.settings)]
    }
}

impl Link {
    /// A link with no settings of its own.
    pub fn new(a: SwitchId, b: SwitchId) -> Self {
        Self { a, b, settings: Default::default(), reverse: Default::default() }
    }

    /// The link's own settings from `a` to `b`, and from `b` to `a`.
    pub fn directions(&self) -> [LinkOverrides; 2] {
        [self.settings, self.reverse.or(self.settings)]
    }
}

/// A switch's tier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Edge,
    Agg,
    Core,
    Leaf,
    Spine,
    /// A switch of a network that has no tiers.
    #[default]
    Switch,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Edge => "edge",
            Self::Agg => "agg",
            Self::Core => "core",
            Self::Leaf => "leaf",
            Self::Spine => "spine",
            Self::Switch => "switch",
        })
    }
}

impl Topology {
    /// What the file gives to both directions of each link, with its defaults. Hosts come first.
    pub fn link_directions(&self) -> impl Iterator<Item = [LinkOverrides; 2]> {
        let of_hosts = self.host_defaults.or(self.defaults.for_hosts());
        let hosts = self.hosts.iter().map(move |it| it.directions().map(|own| own.or(of_hosts)));
        hosts.chain(self.links.iter().map(|it| it.directions().map(|own| own.or(self.defaults))))
    }

    /// Checks that no switch needs more than [`Port::LIMIT`] ports. Only the simulator has more.
    pub fn check_ports(&self) -> Result<(), String> {
        self.first_over_port_limit().map_or(Ok(()), |(_, message)| Err(message))
    }

    /// The index of the first switch with too many ports, and the message that says so.
    fn first_over_port_limit(&self) -> Option<(usize, String)> {
        let mut ports = vec![0; self.switches.len()];
        let host_ends = self.hosts.iter().map(|host| host.switch);
        for switch in host_ends.chain(self.links.iter().flat_map(|link| [link.a, link.b])) {
            if let Some(count) = ports.get_mut(usize::from(switch.0)) {
                *count += 1;
            }
        }
        let index = ports.iter().position(|&count| count > Port::LIMIT)?;
        let (name, needed, limit) = (&self.switches[index].name, ports[index], Port::LIMIT);
        let message = format!(
            "switch {name:?} needs {needed} ports, and the limit is {limit} \
             (give it fewer hosts or links)"
        );
        Some((index, message))
    }
}

/// A topology's counts, checked before anything is allocated for it.
struct Size {
    switches: u64,
    hosts: u64,
    links: u64,
}

impl Size {
    fn check(&self) -> Result<(), String> {
        let limits = [
            ("switches", self.switches, u64::from(u16::MAX)),
            ("hosts", self.hosts, 1_000_000),
            ("links", self.links, 2_000_000),
        ];
        match limits.into_iter().find(|&(_, count, limit)| count > limit) {
            Some((what, _, limit)) => {
                Err(format!("more than the limit of {limit} {what} (choose a smaller topology)"))
            }
            None => Ok(()),
        }
    }
}
