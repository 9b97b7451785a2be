//! The networks that the benchmarks run on.

use std::net::Ipv4Addr;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use francis_control::balancing::Balancer;
use francis_switch::netns::Netns;

use super::{HostPair, traffic};
use crate::lab::{
    CableState, Lab, LabConfig, LabGuard, Plan, PortId, Request, converge, host_ipv4,
};

pub struct Settings {
    pub repeat: u8,
    pub seconds: u16,
    pub failures: u8,
    /// Parses the arguments of `francis up`.
    pub parse_lab: fn(&[&str]) -> Result<LabConfig>,
}

/// A lab that lasts as long as this value, and no longer than this process.
pub struct BenchLab {
    pub lab: Lab,
    pub plan: Plan,
    _launched: LabGuard,
}

impl BenchLab {
    /// `words` are the other arguments of `francis up`.
    pub fn up(settings: &Settings, lb: Balancer, words: &[&str]) -> Result<Self> {
        let name = if lb.folder().is_some() { "own" } else { lb.name() };
        let lab =
            format!("bench-{}-{name}", std::process::id()).parse().map_err(anyhow::Error::msg)?;
        let plan = Plan::new(&(settings.parse_lab)(words)?, lb)?;
        Ok(Self { _launched: LabGuard::start(&lab, &plan)?, lab, plan })
    }

    /// The first and the last host. In a fat tree, five switches lie between them.
    pub fn ends(&self) -> Result<traffic::HostPair> {
        self.between(0, self.plan.hosts.len() - 1)
    }

    pub fn between(&self, first: usize, last: usize) -> Result<traffic::HostPair> {
        let [sender, receiver] =
            [first, last].map(|host| self.lab.namespace(&self.plan.hosts[host].name));
        let [from, to] = [first, last].map(host_ipv4);
        Ok(traffic::HostPair { sender: sender?, receiver: receiver?, from, to })
    }
}

/// A network with the cables of a plan.
pub trait Testbed {
    fn ends(&self) -> Result<HostPair>;

    fn switch(&self, index: usize) -> Result<Netns>;

    /// Silently breaks what the stream crosses at `jack`.
    fn fail(&self, port_id: PortId) -> Result<()>;

    /// Undoes the failure. Returns when the link is in use and monitored again.
    fn repair(&self, port_id: PortId) -> Result<()>;

    /// The number of adjacencies lost so far, to detect false failures. Each link end counts.
    fn adjacencies_lost(&self) -> usize {
        0
    }

    /// Where the stream goes, if not to the receiver's own address.
    fn group(&self) -> Option<Ipv4Addr> {
        None
    }
}

impl Testbed for BenchLab {
    fn ends(&self) -> Result<HostPair> {
        BenchLab::ends(self)
    }

    fn switch(&self, index: usize) -> Result<Netns> {
        self.lab.namespace(&self.plan.switches[index].name)
    }

    fn fail(&self, port_id: PortId) -> Result<()> {
        let cables = vec![self.plan.cable_index(port_id)];
        self.lab.ask(&Request::SetState { cables, state: CableState::Blackhole, toward: None })
    }

    fn repair(&self, port_id: PortId) -> Result<()> {
        let cables = vec![self.plan.cable_index(port_id)];
        self.lab.ask::<()>(&Request::SetState { cables, state: CableState::Up, toward: None })?;
        self.rest()
    }
}

impl BenchLab {
    /// Waits long enough that the next failure of a link does not count as a flap.
    pub fn rest(&self) -> Result<()> {
        converge::settle(&self.lab, &self.lab.state()?);
        sleep(Duration::from_millis(500));
        Ok(())
    }
}
