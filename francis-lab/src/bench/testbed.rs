//! The networks that the benchmarks run on.

use std::net::Ipv4Addr;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use francis_control::balancing::Balancer;
use francis_switch::netns::Netns;

use super::traffic::{self, Ends};
use crate::lab::api::Request;
use crate::lab::launch::Launched;
use crate::lab::plan::{CableState, Jack, Node, Plan, addresses};
use crate::lab::{Lab, LabConfig, converge};

pub struct Settings {
    pub repeat: u8,
    pub seconds: u16,
    pub failures: u8,
    /// Parses the arguments of `francis up`.
    pub parse_lab: fn(&[&str]) -> Result<LabConfig>,
}

/// A lab that lasts as long as this value, and no longer than this process.
pub struct OwnLab {
    pub lab: Lab,
    pub plan: Plan,
    _launched: Launched,
}

impl OwnLab {
    /// `words` are the other arguments of `francis up`.
    pub fn up(settings: &Settings, lb: Balancer, words: &[&str]) -> Result<Self> {
        let lab =
            format!("bench-{}-{lb}", std::process::id()).parse().map_err(anyhow::Error::msg)?;
        let plan = Plan::new(&(settings.parse_lab)(words)?, lb)?;
        Ok(Self { _launched: Launched::start(&lab, &plan)?, lab, plan })
    }

    /// The first and the last host. In a fat tree, five switches lie between them.
    pub fn ends(&self) -> Result<traffic::Ends> {
        self.between(0, self.plan.hosts.len() - 1)
    }

    pub fn between(&self, first: usize, last: usize) -> Result<traffic::Ends> {
        let [sender, receiver] =
            [first, last].map(|host| self.lab.namespace(&self.plan.hosts[host].name));
        let [from, to] = [first, last].map(|host| addresses(Node::Host(host))[0]);
        Ok(traffic::Ends { sender: sender?, receiver: receiver?, from, to })
    }
}

/// A network with the cables of a plan.
pub trait Testbed {
    fn ends(&self) -> Result<Ends>;

    fn switch(&self, index: usize) -> Result<Netns>;

    /// Silently breaks what the stream crosses at `jack`.
    fn fail(&self, jack: Jack) -> Result<()>;

    /// Returns when that is in use and fully watched again.
    fn repair(&self, jack: Jack) -> Result<()>;

    /// So far, if it may lose some that did not fail. Each end of a link counts.
    fn adjacencies_lost(&self) -> usize {
        0
    }

    /// Where the stream goes, if not to the receiver's own address.
    fn group(&self) -> Option<Ipv4Addr> {
        None
    }
}

impl Testbed for OwnLab {
    fn ends(&self) -> Result<Ends> {
        OwnLab::ends(self)
    }

    fn switch(&self, index: usize) -> Result<Netns> {
        self.lab.namespace(&self.plan.switches[index].name)
    }

    fn fail(&self, jack: Jack) -> Result<()> {
        let cables = vec![self.plan.cable_index(jack)];
        self.lab.ask(&Request::SetState { cables, state: CableState::Blackhole, toward: None })
    }

    fn repair(&self, jack: Jack) -> Result<()> {
        let cables = vec![self.plan.cable_index(jack)];
        self.lab.ask::<()>(&Request::SetState { cables, state: CableState::Up, toward: None })?;
        self.rest()
    }
}

impl OwnLab {
    /// Long enough that the next failure of a link is no flap.
    pub fn rest(&self) -> Result<()> {
        converge::settle(&self.lab, &self.lab.state()?);
        sleep(Duration::from_millis(500));
        Ok(())
    }
}
