//! Which ports of which switch the user means.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_control::config::dilation::Dilation;
use francis_switch::api::{Request, SwitchStats};
use francis_switch::daemon::LOCK;
use francis_switch::dataplane::CaptureMaps;
use francis_switch::lock::Lock;
use francis_switch::netns::Netns;
use francis_switch::rpc;

use crate::failure::refuse;
use crate::lab::{Lab, Node, PortId, standalone};

pub struct Target {
    pub switch: String,
    pub directory: PathBuf,
    pub space: Netns,
    pub ports: Vec<CapturedPort>,
    /// The user named a host, so what leaves the switch's port counts as arriving.
    pub is_host_side: bool,
    pub dilation: Dilation,
    lab: Option<Lab>,
}

#[derive(Clone)]
pub struct CapturedPort {
    pub port: Port,
    pub interface: String,
    pub peer: Option<String>,
}

impl Target {
    pub fn find(lab: &Lab, node: &str, wanted: &[String]) -> Result<Self> {
        let mut target = match standalone(lab, node) {
            Some(directory) => Self::of_server(node, directory)?,
            None => Self::of_lab(lab, node)?,
        };
        let is_named = |at: &CapturedPort, name: &String| {
            let own = if target.is_host_side { crate::lab::host::INTERFACE } else { &at.interface };
            let far = if target.is_host_side { Some(&target.switch) } else { at.peer.as_ref() };
            own == name || far.is_some_and(|far| far.eq_ignore_ascii_case(name))
        };
        if let Some(name) = wanted.iter().find(|it| !target.ports.iter().any(|at| is_named(at, it)))
        {
            let describe = |at: &CapturedPort| match &at.peer {
                _ if target.is_host_side => format!("eth0 to {}", target.switch),
                Some(peer) => format!("{} to {peer}", at.interface),
                None => at.interface.clone(),
            };
            let known: Vec<String> = target.ports.iter().map(describe).collect();
            refuse!("{node} has no port or neighbour {name:?} (it has {})", known.join(", "));
        }
        let is_wanted =
            |at: &&CapturedPort| wanted.is_empty() || wanted.iter().any(|it| is_named(at, it));
        target.ports = target.ports.iter().filter(is_wanted).cloned().collect();
        Ok(target)
    }

    fn of_lab(lab: &Lab, node: &str) -> Result<Self> {
        let plan = lab.state()?.plan;
        let node = plan.node(node)?;
        let (switch, ports): (usize, Vec<PortId>) = match node {
            Node::Switch(switch) => (switch, plan.ports(switch).collect()),
            Node::Host(host) => (plan.cables[host].a.switch, vec![plan.cables[host].a]),
        };
        let watched = |port_id: PortId| CapturedPort {
            port: Port(port_id.port),
            interface: port_id.interface(),
            peer: Some(plan.name(plan.far_end(port_id).node()).to_owned()),
        };
        let name = plan.switches[switch].name.clone();
        Ok(Self {
            directory: lab.switch_directory(switch),
            space: lab.namespace(&name)?,
            switch: name,
            ports: ports.into_iter().map(watched).collect(),
            is_host_side: matches!(node, Node::Host(_)),
            dilation: plan.dilation,
            lab: Some(lab.clone()),
        })
    }

    fn of_server(name: &str, directory: PathBuf) -> Result<Self> {
        let pid = Lock::owner(&directory.join(LOCK))?.context("the switch has stopped")?;
        let stats: SwitchStats = rpc::call(&directory, &Request::Stats { reset: false })?;
        let ports = (0..).map(Port).zip(stats.ports);
        Ok(Self {
            switch: name.to_owned(),
            directory,
            space: Netns::open(Path::new(&format!("/proc/{pid}/ns/net")))?,
            ports: ports
                .map(|(port, at)| CapturedPort { port, interface: at.interface, peer: at.peer })
                .collect(),
            is_host_side: false,
            dilation: Dilation::NONE,
            lab: None,
        })
    }

    pub fn port_set(&self) -> PortSet {
        PortSet(self.ports.iter().map(|at| PortSet::only(at.port).0).sum())
    }

    pub fn maps(&self) -> Result<CaptureMaps> {
        rpc::call(&self.directory, &Request::Capture)
    }

    /// Whether a switch that does not answer may do so again.
    pub fn may_return(&self) -> bool {
        self.lab.as_ref().is_some_and(|lab| lab.supervisor().is_ok_and(|pid| pid.is_some()))
    }
}
