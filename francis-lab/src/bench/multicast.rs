//! The recovery benchmark for a multicast stream, among 99 other groups with trees of their own.

use std::net::{Ipv4Addr, UdpSocket};

use anyhow::Result;
use francis_control::balancing::Balancer;
use francis_control::random::Random;
use francis_switch::netns::Netns;

use super::recovery::{Row, row};
use super::{BenchLab, HostPair, Settings, Testbed};
use crate::lab::{PortId, Request};

const GROUPS: u8 = 100;
const MEMBERS: usize = 4;

struct Groups {
    lab: BenchLab,
    /// The switch before the link fails, and not the link.
    fails_switch: bool,
    /// Each other group's sender, and then its members.
    others: Vec<(Ipv4Addr, Vec<UdpSocket>)>,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let (lab, mut random) = (
        BenchLab::up(settings, Balancer::default(), &["fattree4", "--apps", "multicast"])?,
        Random::new(1),
    );
    let mut others = Vec::new();
    for group in (1..GROUPS).map(|number| Ipv4Addr::new(239, 0, 0, number)) {
        let open = |(nth, host): (usize, usize)| {
            let space = lab.lab.namespace(&lab.plan.hosts[host].name)?;
            let socket = space.run(|| Ok(UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?))?;
            if nth > 0 {
                socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?;
            }
            Ok(socket)
        };
        let hosts = random.sample((0..lab.plan.hosts.len()).collect(), 1 + MEMBERS);
        others.push((group, hosts.into_iter().enumerate().map(open).collect::<Result<_>>()?));
    }
    let mut groups = Groups { lab, fails_switch: false, others };
    let links = row("multicast, link".into(), &groups, &groups.lab.plan, settings.failures)?;
    groups.fails_switch = true;
    Ok(vec![links, row("multicast, switch".into(), &groups, &groups.lab.plan, settings.failures)?])
}

impl Testbed for Groups {
    /// Each trial starts with this, which keeps the other groups' trees alive.
    fn ends(&self) -> Result<HostPair> {
        for (group, sockets) in &self.others {
            sockets[0].send_to(&[], (*group, 9))?;
        }
        self.lab.ends()
    }

    fn switch(&self, index: usize) -> Result<Netns> {
        self.lab.switch(index)
    }

    fn fail(&self, port_id: PortId) -> Result<()> {
        match self.fails_switch {
            true => {
                self.lab.lab.ask(&Request::SetRunning { switch: port_id.switch, running: false })
            }
            false => self.lab.fail(port_id),
        }
    }

    fn repair(&self, port_id: PortId) -> Result<()> {
        if !self.fails_switch {
            return self.lab.repair(port_id);
        }
        self.lab.lab.ask::<()>(&Request::SetRunning { switch: port_id.switch, running: true })?;
        self.lab.rest()
    }

    fn group(&self) -> Option<Ipv4Addr> {
        Some(Ipv4Addr::new(239, 0, 0, GROUPS))
    }
}
