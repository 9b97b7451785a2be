//! A switch's configuration file. A lab writes one for each of its switches.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use francis_common::fabric::FabricHeader;
use francis_common::maps::{INTERFACE_SLOTS, MAX_SWITCHES};
use francis_common::steering::MAX_RULES;
use francis_common::{Port, SwitchId, multicast};
use francis_control::apps::recovery::{Recovery, Scheme};
use francis_control::apps::routing::policy::Policy;
use francis_control::apps::suite::{Apps, Budgets, MAX_PREFIXES};
use francis_control::balancing::Balancing;
use francis_control::config::dilation::Dilation;
use francis_control::config::input::{Format, InputError, Step, check_name};
use francis_control::config::link::{LinkOverrides, LinkSettings};
use francis_control::config::plugin::Parameters;
use francis_control::config::units::{Delay, Rate};
use francis_control::detection::Detection;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::plugin::Builds;

pub const VERSION: u32 = 1;
const FORMAT: Format = Format {
    name: "a switch's configuration",
    version: VERSION,
    accepted: "francis's own YAML or JSON (version 1), as in examples/switch.yaml",
};
/// The largest MTU with multicast. It leaves room for the rules within XDP's limit on a veth.
const MULTICAST_MTU: u16 = 3300;
/// The number of rules that a switch holds in Dionysus's evaluation.
pub const DEFAULT_RULE_MEMORY: u32 = 1500;
pub const DEFAULT_TOLERANCE: Delay = Delay(Duration::from_micros(200));

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SwitchConfig {
    pub version: u32,
    pub name: String,
    /// The switch's id, which is unique in the fabric.
    pub id: u16,
    /// The switch's own addresses, at most one of each family: the source of its ICMP errors.
    #[serde(default)]
    pub addresses: Vec<IpAddr>,
    #[serde(default)]
    pub xdp: XdpChoice,
    /// How early a frame may leave, and the step of the grid that a busy link engine wakes on.
    #[serde(default = "default_tolerance")]
    pub tolerance: Delay,
    /// Whether every switch of the fabric runs on this machine.
    #[serde(default)]
    pub shared_clock: bool,
    /// Only a lab sets this. All other settings but the tolerance are in the network's time.
    #[serde(default, skip_serializing_if = "Dilation::is_none")]
    pub dilate: Dilation,
    #[serde(default)]
    pub balancing: Balancing,
    /// The values of a plug-in balancer's parameters.
    #[serde(default, skip_serializing_if = "Parameters::is_empty")]
    pub param: Parameters,
    /// Only a lab sets this. `francis switch` builds its own plug-ins.
    #[serde(default, skip_serializing_if = "Builds::is_empty")]
    pub builds: Builds,
    /// The same on every switch, as are the engine's memory and synchronizer.
    #[serde(default)]
    pub policy: Policy,
    #[serde(default)]
    pub engine: Budgets,
    #[serde(default)]
    pub detection: Detection,
    #[serde(default)]
    pub apps: Apps,
    #[serde(default)]
    pub recovery: Recovery,
    /// With the recovery `none`: the routes to the other switches that have hosts.
    #[serde(default)]
    pub routes: Vec<StaticRoute>,
    /// How many label rules a controller may put in it.
    #[serde(default = "default_rule_memory")]
    pub rule_memory: u32,
    /// Where and how a controller on another machine may connect.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub control: Option<RemoteControl>,
    pub ports: Vec<PortConfig>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StaticRoute {
    /// A switch's id.
    pub to: u16,
    /// Indices into the switch's ports.
    pub ports: Vec<u16>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RemoteControl {
    pub listen: SocketAddr,
    /// A file that holds the secret.
    pub key: PathBuf,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum XdpChoice {
    /// Native, or generic with a warning if a driver has no XDP.
    #[default]
    Auto,
    Native,
    Generic,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PortConfig {
    pub interface: String,
    /// The switch's address on each of the port's subnets. A port with none leads to a switch.
    #[serde(default)]
    pub gateways: Vec<IpNet>,
    /// Hosts to look up at once, so that their first packets do not wait.
    #[serde(default)]
    pub hosts: Vec<IpAddr>,
    /// The settings of both directions of the link.
    #[serde(default)]
    pub link: LinkOverrides,
    /// What is different in the direction toward this port.
    #[serde(default)]
    pub reverse: LinkOverrides,
    /// Only a lab sets this, on a link to another machine. It is the real network's one-way latency,
    /// which counts toward the link's delay.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub underlay: Option<Delay>,
}

fn default_rule_memory() -> u32 {
    DEFAULT_RULE_MEMORY
}

fn default_tolerance() -> Delay {
    DEFAULT_TOLERANCE
}

/// The link engine's grid needs a tolerance above zero, and one of many milliseconds would hide queues.
pub fn check_tolerance(tolerance: Delay) -> Result<(), String> {
    if (Duration::from_micros(10)..=Duration::from_millis(5)).contains(&tolerance.0) {
        Ok(())
    } else {
        Err(format!("a tolerance of {tolerance} is out of range (use 10us to 5ms)"))
    }
}

impl PortConfig {
    pub fn is_fabric(&self) -> bool {
        self.gateways.is_empty()
    }

    /// A real cable has a rate of its own, so none is imposed unless the file gives one.
    pub fn settings(&self) -> LinkSettings {
        self.link.over(LinkSettings { rate: Rate::UNLIMITED, ..LinkSettings::default() })
    }

    /// The settings of the direction toward this port.
    pub fn reverse_settings(&self) -> LinkSettings {
        self.reverse.over(self.settings())
    }
}

impl SwitchConfig {
    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Self, InputError> {
        let (document, config) = FORMAT.read::<Self>(file_name, bytes)?;
        config.check().map_err(|(path, message)| document.error_at(&path, message))?;
        Ok(config)
    }

    pub fn has_hosts(&self) -> bool {
        self.ports.iter().any(|port| !port.is_fabric())
    }

    /// The subnets and addresses that the fabric should route to this switch.
    pub fn prefixes(&self) -> Vec<IpNet> {
        let subnets = self.ports.iter().flat_map(|port| &port.gateways).map(IpNet::trunc);
        subnets.chain(self.addresses.iter().copied().map(IpNet::from)).collect()
    }

    fn check(&self) -> Result<(), (Vec<Step<'static>>, String)> {
        let at = |key| move |message| (vec![Step::Key(key)], message);
        check_name(&self.name).map_err(at("name"))?;
        if usize::from(self.id) >= MAX_SWITCHES {
            return Err(at("id")(format!("an id must be below {MAX_SWITCHES}")));
        }
        check_tolerance(self.tolerance).map_err(at("tolerance"))?;
        self.detection.check(self.dilate).map_err(at("detection"))?;
        self.check_apps().map_err(at("apps"))?;
        self.check_recovery().map_err(at("recovery"))?;
        self.check_routes().map_err(at("routes"))?;
        if self.rule_memory > MAX_RULES {
            return Err(at("rule_memory")(format!("a switch holds at most {MAX_RULES} rules")));
        }
        self.check_addresses().map_err(at("addresses"))?;
        if self.ports.len() > Port::LIMIT {
            let count = self.ports.len();
            return Err(at("ports")(format!(
                "a switch has at most {} ports, not {count}",
                Port::LIMIT
            )));
        }
        if self.prefixes().len() > MAX_PREFIXES {
            return Err(at("ports")(format!(
                "a switch has at most {MAX_PREFIXES} subnets and addresses"
            )));
        }
        let mut subnets = Vec::new();
        for (index, port) in self.ports.iter().enumerate() {
            let at = |key| {
                move |message| {
                    let path = vec![Step::Key("ports"), Step::Index(index), Step::Key(key)];
                    (path, format!("port {:?}: {message}", port.interface))
                }
            };
            check_interface(&port.interface, &self.ports[..index]).map_err(at("interface"))?;
            port.reverse.check_one_way(!port.is_fabric()).map_err(at("reverse"))?;
            for &gateway in &port.gateways {
                check_gateway(gateway, &subnets).map_err(at("gateways"))?;
                subnets.push(gateway.trunc());
            }
            for host in &port.hosts {
                if !port.gateways.iter().any(|net| net.contains(host) && net.addr() != *host) {
                    return Err(at("hosts")(format!("{host} is not a host on one of its subnets")));
                }
            }
        }
        Ok(())
    }

    /// What a link between switches carries beyond the packet.
    pub fn overhead(&self) -> usize {
        FabricHeader::LEN + self.apps.multicast.map_or(0, |_| multicast::OVERHEAD)
    }

    pub fn check_apps(&self) -> Result<(), String> {
        self.apps.check()?;
        if self.apps.clock.is_some() && !self.dilate.is_none() {
            return Err("the clock application cannot be dilated: its error comes from this \
                machine's timing noise, which would seem smaller than it is (leave out one of them)"
                .into());
        }
        let mtu = self.ports.iter().map(|port| port.settings().mtu.bytes()).max().unwrap_or(0);
        if self.apps.multicast.is_some() && (self.ports.len() >= Port::LIMIT || mtu > MULTICAST_MTU)
        {
            return Err(format!(
                "with multicast, a switch has at most {} ports, and an MTU of at most {MULTICAST_MTU}",
                Port::LIMIT - 1
            ));
        }
        Ok(())
    }

    pub fn check_recovery(&self) -> Result<(), String> {
        self.recovery.check(SwitchId(self.id), &self.policy, self.balancing.lb)?;
        francis_control::apps::admission::check_policy(&self.policy, self.balancing.lb, &self.apps)
    }

    fn check_routes(&self) -> Result<(), String> {
        let is_fabric =
            |&port: &u16| self.ports.get(usize::from(port)).is_some_and(PortConfig::is_fabric);
        for StaticRoute { to, ports } in &self.routes {
            if self.recovery.scheme != Scheme::None {
                return Err("switches compute their own routes, unless the recovery is none".into());
            }
            if usize::from(*to) >= MAX_SWITCHES || *to == self.id || !ports.iter().all(is_fabric) {
                return Err(format!(
                    "the route to {to} must name another switch, and ports that lead to switches"
                ));
            }
        }
        Ok(())
    }

    fn check_addresses(&self) -> Result<(), String> {
        let ipv4 = self.addresses.iter().filter(|address| address.is_ipv4()).count();
        if ipv4 > 1 || self.addresses.len() - ipv4 > 1 {
            return Err("give at most one IPv4 and one IPv6 address".into());
        }
        self.addresses.iter().try_for_each(|&address| check_routable(address))
    }
}

/// Two interfaces must not share a slot of the data plane's table of interfaces.
pub(crate) fn share_a_slot(a: u32, b: u32) -> bool {
    a as usize % INTERFACE_SLOTS == b as usize % INTERFACE_SLOTS
}

fn check_interface(name: &str, earlier: &[PortConfig]) -> Result<(), String> {
    let forbidden = |c: char| c == '/' || c.is_whitespace() || c.is_control();
    if name.is_empty() || name.len() >= libc::IFNAMSIZ || name.contains(forbidden) {
        Err("not an interface name (1 to 15 bytes, with no space or slash)".into())
    } else if earlier.iter().any(|port| port.interface == name) {
        Err("the interface is listed twice".into())
    } else {
        Ok(())
    }
}

fn check_gateway(gateway: IpNet, earlier: &[IpNet]) -> Result<(), String> {
    check_routable(gateway.addr())?;
    let spare_bits = gateway.max_prefix_len() - gateway.prefix_len();
    let reserved = gateway.addr() == gateway.network()
        || (gateway.addr().is_ipv4() && gateway.addr() == gateway.broadcast());
    if gateway.prefix_len() < 8 || spare_bits == 0 {
        Err(format!("{gateway}: the prefix must be /8 or longer, and leave room for a host"))
    } else if reserved && spare_bits > 1 {
        Err(format!(
            "{gateway} names a subnet (give the switch's address on it, such as 10.0.1.1/24)"
        ))
    } else if let Some(other) =
        earlier.iter().find(|net| net.contains(&gateway) || gateway.contains(*net))
    {
        Err(format!(
            "{gateway} overlaps {other} (the switch routes, so each port needs its own subnet)"
        ))
    } else {
        Ok(())
    }
}

fn check_routable(address: IpAddr) -> Result<(), String> {
    let routable = match address {
        IpAddr::V4(v4) => !matches!(v4.octets()[0], 0 | 127 | 224..) && !v4.is_link_local(),
        IpAddr::V6(v6) => !matches!(v6.octets()[0], 0 | 0xff) && !v6.is_unicast_link_local(),
    };
    if routable { Ok(()) } else { Err(format!("{address} is not a routable unicast address")) }
}
