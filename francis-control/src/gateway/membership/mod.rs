//! The router's side of IGMP and MLD: which host ports want which groups. The switch is the only
//! querier on each. Any interest in any source is a join, and the host filters for itself.

#[cfg(test)]
mod tests;
mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use francis_common::balance::PortSet;
use francis_common::{Mac, Port};

use self::wire::{Interest, Report};
use crate::engine::Malformed;
use crate::gateway::HostPort;

pub const MAX_GROUPS: usize = francis_common::multicast::MAX_GROUPS as usize;

/// General queries follow each other quickly at first, so that a restarted switch soon knows its members.
const FIRST_QUERIES: u8 = 3;
const FIRST_PERIOD: Duration = Duration::from_secs(1);
const PERIOD: Duration = Duration::from_secs(125);
/// A membership ends when this many of our own queries in a row have had no report.
const MAX_UNANSWERED: u8 = 3;
/// The time between the queries about a group that a host may have left.
const GROUP_QUERY_INTERVAL: Duration = Duration::from_millis(200);
const MAX_TRACKED: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    Frame {
        port: Port,
        frame: Vec<u8>,
    },
    /// The ports that have members of a group. With no ports, the group has no member left.
    Members {
        group: IpAddr,
        ports: PortSet,
    },
    /// A join was refused. This is reported once, until there is room again.
    Full {
        group: IpAddr,
    },
}

#[derive(Debug)]
struct Member {
    /// `None` if there may be others: old hosts keep quiet when they hear a neighbour report.
    hosts: Option<Vec<Mac>>,
    unanswered: u8,
}

#[derive(Debug)]
struct Querier {
    host_port: HostPort,
    /// When to send the next general query. `None` while the port has no carrier.
    next: Option<Duration>,
    sent: u8,
}

#[derive(Debug)]
pub struct Membership {
    queriers: Vec<Querier>,
    groups: BTreeMap<IpAddr, BTreeMap<Port, Member>>,
    /// When to send the next query about each group that a host may have left.
    group_queries: BTreeMap<(IpAddr, Port), Duration>,
    is_full: bool,
    outputs: VecDeque<Output>,
}

impl Membership {
    /// Ports start without carrier.
    pub fn new(ports: &[HostPort]) -> Self {
        let queriers =
            ports.iter().map(|port| Querier { host_port: port.clone(), next: None, sent: 0 });
        let (groups, group_queries, is_full, outputs) = Default::default();
        Self { queriers: queriers.collect(), groups, group_queries, is_full, outputs }
    }

    pub fn set_mac(&mut self, port: Port, mac: Mac) {
        let queriers = self.queriers.iter_mut().filter(|querier| querier.host_port.port == port);
        queriers.for_each(|querier| querier.host_port.mac = mac);
    }

    /// Whether this Ethernet frame is IGMP or MLD.
    pub fn is_for_us(frame: &[u8]) -> bool {
        wire::is_membership(frame)
    }

    pub fn handle_frame(
        &mut self,
        now: Duration,
        port: Port,
        frame: &[u8],
    ) -> Result<(), Malformed> {
        let Report { host, is_tracked, records } = Report::parse(frame).ok_or(Malformed)?;
        // Only our queries end a membership, so none may begin where we send none.
        if self.querier(port).is_none_or(|querier| querier.next.is_none()) {
            return Ok(());
        }
        let host = is_tracked.then_some(host);
        for (group, interest) in records {
            match interest {
                Interest::Join => self.join(group, port, host),
                Interest::Leave => self.leave(now, group, port, host),
                Interest::Less => self.query_group(now, group, port),
            }
        }
        Ok(())
    }

    pub fn handle_carrier(&mut self, now: Duration, port: Port, is_up: bool) {
        let querier = self.queriers.iter_mut().find(|querier| querier.host_port.port == port);
        let Some(querier) = querier.filter(|querier| querier.next.is_some() != is_up) else {
            return;
        };
        (querier.next, querier.sent) = (is_up.then_some(now), 0);
        self.groups_on(port).into_iter().for_each(|group| self.remove(group, port));
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        for index in 0..self.queriers.len() {
            let Querier { host_port, next, sent } = &mut self.queriers[index];
            if next.is_some_and(|time| time <= now) {
                *sent = sent.saturating_add(1);
                *next = Some(now + if *sent < FIRST_QUERIES { FIRST_PERIOD } else { PERIOD });
                let port = host_port.port;
                self.outputs.extend(
                    wire::general_queries(host_port).map(|frame| Output::Frame { port, frame }),
                );
                self.groups_on(port)
                    .into_iter()
                    .for_each(|group| _ = self.count_query(group, port));
            }
        }
        let due: Vec<_> = self.group_queries.extract_if(.., |_, time| *time <= now).collect();
        for ((group, port), _) in due {
            if self.count_query(group, port)
                && let Some(querier) = self.querier(port)
            {
                self.outputs.push_back(Output::Frame {
                    port,
                    frame: wire::query(&querier.host_port, group),
                });
                self.group_queries.insert((group, port), now + GROUP_QUERY_INTERVAL);
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.queriers
            .iter()
            .filter_map(|querier| querier.next)
            .chain(self.group_queries.values().copied())
            .min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub fn groups(&self) -> impl Iterator<Item = (IpAddr, PortSet)> {
        self.groups.iter().map(|(&group, ports)| (group, ports.keys().copied().collect()))
    }

    fn querier(&self, port: Port) -> Option<&Querier> {
        self.queriers.iter().find(|querier| querier.host_port.port == port)
    }

    fn member(&mut self, group: IpAddr, port: Port) -> Option<&mut Member> {
        self.groups.get_mut(&group)?.get_mut(&port)
    }

    fn groups_on(&self, port: Port) -> Vec<IpAddr> {
        self.groups().filter(|(_, ports)| ports.contains(port)).map(|(group, _)| group).collect()
    }

    fn join(&mut self, group: IpAddr, port: Port, host: Option<Mac>) {
        if self.groups.len() >= MAX_GROUPS && !self.groups.contains_key(&group) {
            let was_full = std::mem::replace(&mut self.is_full, true);
            return self.outputs.extend((!was_full).then_some(Output::Full { group }));
        }
        self.group_queries.remove(&(group, port));
        let ports = self.groups.entry(group).or_default();
        let is_new = !ports.contains_key(&port);
        let member = ports.entry(port).or_insert(Member { hosts: Some(Vec::new()), unanswered: 0 });
        member.unanswered = 0;
        match (&mut member.hosts, host) {
            (Some(hosts), Some(host)) if hosts.contains(&host) => {}
            (Some(hosts), Some(host)) if hosts.len() < MAX_TRACKED => hosts.push(host),
            (hosts, _) => *hosts = None,
        }
        self.outputs.extend(
            is_new.then(|| Output::Members { group, ports: ports.keys().copied().collect() }),
        );
    }

    fn leave(&mut self, now: Duration, group: IpAddr, port: Port, host: Option<Mac>) {
        let Some(member) = self.member(group, port) else { return };
        match (&mut member.hosts, host) {
            (Some(hosts), Some(host)) if *hosts == [host] => return self.remove(group, port),
            (Some(hosts), Some(host)) => hosts.retain(|&other| other != host),
            (hosts, _) => *hosts = None,
        }
        // The other hosts that we know of may have gone without a leave message.
        self.query_group(now, group, port);
    }

    /// Starts a full round of queries about the group, unless one is under way.
    fn query_group(&mut self, now: Duration, group: IpAddr, port: Port) {
        if !self.group_queries.contains_key(&(group, port))
            && let Some(member) = self.member(group, port)
        {
            member.unanswered = 0;
            self.group_queries.insert((group, port), now);
        }
    }

    /// Counts an unanswered query. Returns false if that ends the membership.
    fn count_query(&mut self, group: IpAddr, port: Port) -> bool {
        let Some(member) = self.member(group, port) else {
            return false;
        };
        member.unanswered += 1;
        let is_kept = member.unanswered <= MAX_UNANSWERED;
        if !is_kept {
            self.remove(group, port);
        }
        is_kept
    }

    fn remove(&mut self, group: IpAddr, port: Port) {
        let Some(ports) = self.groups.get_mut(&group) else { return };
        ports.remove(&port);
        self.group_queries.remove(&(group, port));
        self.outputs.push_back(Output::Members { group, ports: ports.keys().copied().collect() });
        if ports.is_empty() {
            self.groups.remove(&group);
            self.is_full = false;
        }
    }
}
