//! The lab's switches, hosts and links, as they are now.

use std::net::IpAddr;
use std::path::PathBuf;

use francis_control::apps::recovery::Scheme;
use francis_control::apps::routing::policy::Policy;
use francis_control::apps::suite::Apps;
use francis_control::balancing::Balancing;
use francis_control::config::dilation::Dilation;
use francis_control::config::link::{LinkOverrides, LinkSettings};
use francis_control::config::plugin::Parameters;
use francis_control::config::units::Delay;
use francis_control::topology::Role;
use serde::Serialize;

use crate::lab::api::PartStatus;
use crate::lab::{
    CableState, DaemonStatus, Lab, LabState, Node, Plan, ServiceStatus, TcpSettings, addresses,
};

#[derive(Serialize)]
pub struct Status {
    pub lab: String,
    pub topology: String,
    #[serde(flatten)]
    pub balancing: Balancing,
    pub param: Parameters,
    pub policy: Policy,
    pub recovery: Scheme,
    pub apps: Apps,
    pub dilate: Dilation,
    pub tolerance: Delay,
    pub tcp: TcpSettings,
    pub private: Vec<PathBuf>,
    pub link_engine: ServiceStatus,
    pub controller: Option<ServiceStatus>,
    /// For a lab across Slurm nodes, its job and those nodes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub job: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<PartStatus>,
    pub switches: Vec<SwitchRow>,
    pub hosts: Vec<HostRow>,
    pub links: Vec<LinkRow>,
}

#[derive(Serialize)]
pub struct Identity {
    pub name: String,
    pub ipv4: IpAddr,
    /// `None` on a machine with no IPv6.
    pub ipv6: Option<IpAddr>,
    pub namespace: String,
    /// The Slurm node that it is on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
}

#[derive(Serialize)]
pub struct SwitchRow {
    #[serde(flatten)]
    pub identity: Identity,
    pub role: Role,
    #[serde(flatten)]
    pub daemon: DaemonStatus,
    pub drained: bool,
    pub log: PathBuf,
}

#[derive(Serialize)]
pub struct HostRow {
    #[serde(flatten)]
    pub identity: Identity,
    pub switch: String,
    pub link: LinkRow,
}

#[derive(Serialize)]
pub struct LinkRow {
    pub a: String,
    pub b: String,
    pub state: CableState,
    /// For a one-way blackhole, the switch that receives nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub toward: Option<String>,
    /// The direction from `a` to `b`.
    #[serde(flatten)]
    pub settings: LinkSettings,
    /// What is different from `b` to `a`, if anything is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reverse: Option<LinkOverrides>,
    /// For a link between two Slurm nodes, the real network's one-way latency.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub underlay: Option<Delay>,
}

impl LinkRow {
    pub fn of(plan: &Plan, index: usize) -> Self {
        let (cable, underlay) = (&plan.cables[index], plan.underlay(index).map(Delay));
        let [a, b] =
            [Node::Switch(cable.a.switch), cable.b.node()].map(|node| plan.name(node).to_owned());
        let toward = cable.toward.map(|switch| plan.switches[switch].name.clone());
        let reverse = cable.distinct_reverse().map(|it| it.changes_from(&cable.settings));
        Self { a, b, state: cable.state, toward, settings: cable.settings, reverse, underlay }
    }
}

impl Status {
    pub fn of(lab: &Lab, state: &LabState) -> Self {
        let LabState { plan, daemons, link_engine, controller, parts, .. } = state;
        let identity = |node| {
            let ([ipv4, ipv6], name) = (addresses(node), plan.name(node));
            let ipv6 = plan.has_ipv6.then_some(ipv6);
            let node = plan.placement.node_of(plan.switch_of(node)).map(str::to_owned);
            Identity {
                name: name.to_owned(),
                ipv4,
                ipv6,
                namespace: lab.namespace_name(name),
                node,
            }
        };
        let switch = |(index, daemon): (usize, &DaemonStatus)| SwitchRow {
            identity: identity(Node::Switch(index)),
            role: plan.switches[index].role,
            daemon: daemon.clone(),
            drained: state.is_drained(index),
            log: lab.log_of(index),
        };
        let host = |index: usize| {
            let link = LinkRow::of(plan, index);
            HostRow { identity: identity(Node::Host(index)), switch: link.a.clone(), link }
        };
        Self {
            lab: lab.to_string(),
            topology: plan.topology.clone(),
            param: plan.parameters.clone(),
            policy: plan.policy.clone(),
            recovery: plan.recovery.scheme,
            apps: plan.apps,
            balancing: Balancing {
                rate_control: Some(plan.balancing.rate_control()),
                ..plan.balancing()
            },
            dilate: plan.dilation,
            tolerance: plan.tolerance,
            tcp: plan.tcp.clone(),
            private: plan.private.clone(),
            link_engine: *link_engine,
            controller: *controller,
            job: plan.placement.is_spread().then_some(plan.placement.job),
            nodes: parts.clone(),
            switches: daemons.iter().enumerate().map(switch).collect(),
            hosts: (0..plan.hosts.len()).map(host).collect(),
            links: (plan.hosts.len()..plan.cables.len())
                .map(|index| LinkRow::of(plan, index))
                .collect(),
        }
    }
}
