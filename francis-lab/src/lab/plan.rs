//! A topology made concrete: every port, address and link setting of a lab.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use francis_common::fabric::FabricHeader;
use francis_common::{SwitchId, multicast};
use francis_control::apps::recovery::Recovery;
use francis_control::apps::routing::policy::Policy;
use francis_control::apps::suite::{Apps, Budgets};
use francis_control::balancing::Balancing;
use francis_control::config::dilation::Dilation;
use francis_control::config::input::did_you_mean;
use francis_control::config::link::{LinkOverrides, LinkSettings, Queue};
use francis_control::config::plugin::Parameters;
use francis_control::config::units::Delay;
use francis_control::detection::Detection;
use francis_control::topology::{self, Link, Role, Topology};
use francis_switch::events::Event;
use francis_switch::plugin::Builds;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::TcpSettings;
use super::placement::Placement;
use crate::failure::refuse;

/// Each host has a /24 of `10.0.0.0/8`; the last /16 is the switches'.
pub const MAX_HOSTS: usize = 255 * 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub topology: String,
    /// The balancing settings as the user gave them. [`Plan::balancing`] adds the round trip.
    pub balancing: Balancing,
    /// Every parameter of a plug-in balancer, with its value.
    #[serde(default)]
    pub parameters: Parameters,
    #[serde(default)]
    pub builds: Builds,
    /// The longest round trip between two hosts. It is updated when links change.
    pub round_trip: Delay,
    /// All settings but the tolerance are in the network's time.
    #[serde(default)]
    pub dilation: Dilation,
    pub tolerance: Delay,
    pub policy: Policy,
    pub engine: Budgets,
    pub detection: Detection,
    /// The clock's offset and drift are the greatest of any switch.
    pub apps: Apps,
    pub recovery: Recovery,
    pub has_controller: bool,
    pub keeps_awake: bool,
    pub rule_memory: u32,
    pub tcp: TcpSettings,
    /// False if the machine has no IPv6, so that nodes have only their IPv4 addresses.
    pub has_ipv6: bool,
    /// The folders and files of which each host has its own copy.
    pub private: Vec<PathBuf>,
    #[serde(default)]
    pub placement: Placement,
    pub switches: Vec<Switch>,
    pub hosts: Vec<Host>,
    /// The hosts' cables, in the hosts' order, and then those between switches.
    pub cables: Vec<Cable>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Switch {
    pub name: String,
    pub role: Role,
    /// The cable in each port.
    pub cables: Vec<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Host {
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Node {
    Host(usize),
    Switch(usize),
}

/// A port of a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PortId {
    pub switch: usize,
    pub port: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum End {
    Host(usize),
    Switch(PortId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cable {
    pub a: PortId,
    pub b: End,
    /// The direction from `a` to `b`.
    pub settings: LinkSettings,
    /// The direction from `b` to `a`. It has the same MTU, and from a host its queue is FIFO.
    pub reverse: LinkSettings,
    pub state: CableState,
    /// For a one-way blackhole, the switch that receives nothing.
    pub toward: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CableState {
    Up,
    Down,
    Blackhole,
}

impl CableState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Down => "down",
            Self::Blackhole => "blackhole",
        }
    }
}

impl PortId {
    pub fn interface(self) -> String {
        format!("p{}", self.port)
    }
}

impl End {
    pub fn node(self) -> Node {
        match self {
            Self::Host(host) => Node::Host(host),
            Self::Switch(port_id) => Node::Switch(port_id.switch),
        }
    }
}

impl Cable {
    /// The switch ports at its ends: two, or one if it leads to a host.
    pub fn ports(&self) -> impl Iterator<Item = PortId> + use<> {
        let b = if let End::Switch(port_id) = self.b { Some(port_id) } else { None };
        std::iter::once(self.a).chain(b)
    }

    /// The settings from `a` to `b`, and from `b` to `a`.
    pub fn directions(&self) -> [&LinkSettings; 2] {
        [&self.settings, &self.reverse]
    }

    /// The settings of the direction that leaves `node`, which is one of the ends.
    pub fn leaving(&self, node: Node) -> &LinkSettings {
        if node == self.b.node() { &self.reverse } else { &self.settings }
    }

    /// What is different from `b` to `a`. The settings of a queue mean nothing at a host.
    pub fn asymmetry(&self) -> LinkOverrides {
        let changes = self.reverse.changes_from(&self.settings);
        match self.b {
            End::Host(_) => LinkOverrides { buffer: None, ecn: None, queue: None, ..changes },
            End::Switch(_) => changes,
        }
    }

    /// The settings from `b` to `a`, unless both directions are alike.
    pub fn distinct_reverse(&self) -> Option<&LinkSettings> {
        (self.asymmetry() != LinkOverrides::default()).then_some(&self.reverse)
    }

    /// Changes the direction that leaves `from`, or else both directions.
    pub fn change(&mut self, change: LinkOverrides, from: Option<Node>) {
        if from != Some(self.b.node()) {
            self.settings = change.over(self.settings);
        }
        if from != Some(Node::Switch(self.a.switch)) {
            self.reverse = change.over(self.reverse);
        }
        if let End::Host(_) = self.b {
            self.reverse.queue = Queue::Fifo;
        }
    }

    /// The delay of the slower direction, which is the latency that both switches route by.
    pub fn longer_delay(&self) -> Duration {
        self.settings.delay.0.max(self.reverse.delay.0)
    }

    /// The delay there and back that both ends must allow for while the link changes to `other`.
    pub fn longest_two_way(&self, other: &Self) -> Duration {
        self.settings.delay.0.max(other.settings.delay.0)
            + self.reverse.delay.0.max(other.reverse.delay.0)
    }

    /// A time that almost no frame exceeds on the wire, in either direction.
    fn delay_bound(&self) -> Duration {
        self.longer_delay() + 4 * self.settings.jitter.0.max(self.reverse.jitter.0)
    }
}

impl Plan {
    /// The settings for the switches: the user's, with the lab's own round trip if they gave none.
    pub fn balancing(&self) -> Balancing {
        Balancing {
            round_trip: self.balancing.round_trip.or(Some(self.round_trip)),
            ..self.balancing
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = Node> + use<> {
        (0..self.switches.len()).map(Node::Switch).chain((0..self.hosts.len()).map(Node::Host))
    }

    pub fn name(&self, node: Node) -> &str {
        match node {
            Node::Host(host) => &self.hosts[host].name,
            Node::Switch(switch) => &self.switches[switch].name,
        }
    }

    pub fn switch_name(&self, id: SwitchId) -> String {
        self.switches.get(usize::from(id.0)).map_or_else(|| id.to_string(), |it| it.name.clone())
    }

    /// Takes an IPv4 and an IPv6 value, and drops the second if the lab has no IPv6.
    pub fn in_use<T>(&self, both: [T; 2]) -> Vec<T> {
        both.into_iter().take(1 + usize::from(self.has_ipv6)).collect()
    }

    pub fn require_ipv6(&self) -> Result<()> {
        if !self.has_ipv6 {
            refuse!("the lab has only IPv4, because IPv6 is turned off on this machine");
        }
        Ok(())
    }

    /// The switches, and the links and hosts of `cables`, with no link settings.
    pub fn to_topology<'a>(&self, cables: impl Iterator<Item = &'a Cable>) -> Topology {
        let mut topology = Topology::default();
        let id = |port_id: PortId| SwitchId(port_id.switch as u16);
        for Switch { name, role, .. } in &self.switches {
            topology.switches.push(topology::Switch { name: name.clone(), role: *role });
        }
        for &Cable { a, b, .. } in cables {
            match b {
                End::Switch(b) => topology.links.push(Link::new(id(a), id(b))),
                End::Host(host) => {
                    let name = self.hosts[host].name.clone();
                    topology.hosts.push(topology::Host::new(name, id(a)));
                }
            }
        }
        topology
    }

    pub fn fabric_cables(&self) -> &[Cable] {
        &self.cables[self.hosts.len()..]
    }

    pub fn cable_index(&self, port_id: PortId) -> usize {
        self.switches[port_id.switch].cables[usize::from(port_id.port)]
    }

    pub fn cable_at(&self, port_id: PortId) -> &Cable {
        &self.cables[self.cable_index(port_id)]
    }

    /// The settings of the direction that leaves this port.
    pub fn outgoing(&self, port_id: PortId) -> &LinkSettings {
        self.cable_at(port_id).leaving(Node::Switch(port_id.switch))
    }

    /// The settings of the direction toward this port.
    pub fn incoming(&self, port_id: PortId) -> &LinkSettings {
        self.cable_at(port_id).leaving(self.far_end(port_id).node())
    }

    /// What the cable in `jack` leads to.
    pub fn far_end(&self, port_id: PortId) -> End {
        let cable = self.cable_at(port_id);
        if cable.a == port_id { cable.b } else { End::Switch(cable.a) }
    }

    pub fn ports(&self, switch: usize) -> impl Iterator<Item = PortId> + use<> {
        (0..self.switches[switch].cables.len() as u16).map(move |port| PortId { switch, port })
    }

    /// Names match in any letter case, as host names do.
    pub fn node(&self, name: &str) -> Result<Node> {
        match self.nodes().find(|&node| self.name(node).eq_ignore_ascii_case(name)) {
            Some(node) => Ok(node),
            None => refuse!(
                "no node {name:?}{}",
                did_you_mean(name, self.nodes().map(|node| self.name(node)))
            ),
        }
    }

    pub fn host(&self, name: &str) -> Result<usize> {
        match self.node(name)? {
            Node::Host(host) => Ok(host),
            Node::Switch(_) => refuse!("{name} is a switch, not a host"),
        }
    }

    pub fn switch(&self, name: &str) -> Result<usize> {
        match self.node(name)? {
            Node::Switch(switch) => Ok(switch),
            Node::Host(_) => refuse!("{name} is a host, not a switch"),
        }
    }

    /// An upper bound on the propagation delay of any path.
    pub fn longest_delay(&self) -> Duration {
        let mut delays: Vec<_> = self.cables.iter().map(Cable::delay_bound).collect();
        delays.sort();
        delays.iter().rev().take(self.switches.len() + 1).sum()
    }

    pub fn longest_link_delay(&self) -> Duration {
        self.fabric_cables().iter().map(Cable::delay_bound).max().unwrap_or_default()
    }

    /// The bytes that a link between switches carries beyond the packet.
    pub fn overhead(&self) -> u32 {
        (FabricHeader::LEN + self.apps.multicast.map_or(0, |_| multicast::OVERHEAD)) as u32
    }

    /// An event at this cable, now.
    pub fn event(&self, cable: usize, kind: &str) -> Event {
        let Cable { a, b, .. } = self.cables[cable];
        let (port, peer) = (Some(a.interface()), Some(self.name(b.node()).to_owned()));
        Event { port, peer, ..Event::now(self.name(Node::Switch(a.switch)), kind) }
    }

    /// The event that a cable has just got its present state.
    pub fn state_event(&self, cable: usize) -> Event {
        let Cable { state, toward, .. } = self.cables[cable];
        let kind = if state == CableState::Up { "repair" } else { "fault" };
        let direction = if toward.is_some() { " one-way" } else { "" };
        self.event(cable, kind).detail(format!("link {}{direction}", state.name()))
    }

    /// The switch's ports whose cable is pulled, as a `PortSet`.
    pub fn unplugged(&self, switch: usize) -> u64 {
        let is_down = |port_id: &PortId| self.cable_at(*port_id).state == CableState::Down;
        self.ports(switch).filter(is_down).map(|port_id| 1 << port_id.port).sum()
    }

    /// The switch's ports that receive nothing, as a `PortSet`.
    pub fn blackholed(&self, switch: usize) -> u64 {
        let is_deaf = |port_id: &PortId| {
            let cable = self.cable_at(*port_id);
            cable.state == CableState::Blackhole && cable.toward.is_none_or(|to| to == switch)
        };
        self.ports(switch).filter(is_deaf).map(|port_id| 1 << port_id.port).sum()
    }
}

/// Where the nodes and links are. On one machine, all are local and no link is cut.
impl Plan {
    /// The switch itself, or the host's switch.
    pub fn switch_of(&self, node: Node) -> usize {
        match node {
            Node::Host(host) => self.cables[host].a.switch,
            Node::Switch(switch) => switch,
        }
    }

    pub fn is_local(&self, node: Node) -> bool {
        self.placement.is_local(self.switch_of(node))
    }

    pub fn local_switches(&self) -> impl Iterator<Item = usize> {
        (0..self.switches.len()).filter(|&switch| self.placement.is_local(switch))
    }

    pub fn local_hosts(&self) -> impl Iterator<Item = usize> {
        (0..self.hosts.len()).filter(|&host| self.is_local(Node::Host(host)))
    }

    /// For a cut link, the real network's one-way latency in the network's time.
    pub fn underlay(&self, cable: usize) -> Option<Duration> {
        let Cable { a, b, .. } = self.cables[cable];
        let latency = self.placement.latency(a.switch, self.switch_of(b.node()))?;
        Some(self.dilation.to_network(latency))
    }

    /// Each cut link that has an end on this machine, with the part of its other end.
    pub fn own_cut_cables(&self) -> impl Iterator<Item = (usize, usize)> {
        self.cables.iter().enumerate().filter_map(|(index, cable)| {
            let ends = [cable.a.switch, self.switch_of(cable.b.node())];
            match ends.map(|switch| self.placement.is_local(switch)) {
                [true, false] => Some((index, self.placement.part_of(ends[1]))),
                [false, true] => Some((index, self.placement.part_of(ends[0]))),
                _ => None,
            }
        })
    }
}

/// A node's IPv4 and IPv6 address.
pub fn addresses(node: Node) -> [IpAddr; 2] {
    match node {
        Node::Host(host) => on_subnet(host, 2),
        Node::Switch(switch) => {
            let [high, low] = (switch as u16 + 1).to_be_bytes();
            let ipv6 = Ipv6Addr::new(0xfdfc, 0xffff, 0, 0, 0, 0, 0, switch as u16 + 1);
            [Ipv4Addr::new(10, 255, high, low).into(), ipv6.into()]
        }
    }
}

pub fn host_ipv4(host: usize) -> IpAddr {
    on_subnet(host, 2)[0]
}

/// The switch's addresses on a host's subnets.
pub fn gateways(host: usize) -> [IpNet; 2] {
    let [ipv4, ipv6] = on_subnet(host, 1);
    [IpNet::new_assert(ipv4, 24), IpNet::new_assert(ipv6, 64)]
}

fn on_subnet(host: usize, last: u8) -> [IpAddr; 2] {
    let [high, low] = (host as u16).to_be_bytes();
    [
        Ipv4Addr::new(10, high, low, last).into(),
        Ipv6Addr::new(0xfdfc, host as u16, 0, 0, 0, 0, 0, last.into()).into(),
    ]
}
