//! `francis status`.

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::Result;
use francis_control::balancing::Balancing;
use francis_control::link::LinkSettings;
use francis_control::policy::Policy;
use francis_control::recovery::Scheme;
use francis_control::suite::Apps;
use francis_control::topology::Role;
use francis_control::units::Delay;
use serde::Serialize;

use crate::lab::Lab;
use crate::lab::plan::{Cable, CableState, Node, Plan, addresses};
use crate::lab::tcp::TcpSettings;
use crate::output::{Output, or_dash, sections, table};
use crate::supervisor::api::{ControllerStatus, DaemonState, DaemonStatus, LabState};

#[derive(Serialize)]
pub struct Status {
    lab: String,
    topology: String,
    #[serde(flatten)]
    balancing: Balancing,
    policy: Policy,
    recovery: Scheme,
    apps: Apps,
    tolerance: Delay,
    tcp: TcpSettings,
    private: Vec<PathBuf>,
    controller: Option<ControllerStatus>,
    switches: Vec<SwitchRow>,
    hosts: Vec<HostRow>,
    links: Vec<LinkRow>,
}

#[derive(Serialize)]
struct Identity {
    name: String,
    ipv4: IpAddr,
    /// `None` on a machine with no IPv6.
    ipv6: Option<IpAddr>,
    namespace: String,
}

#[derive(Serialize)]
struct SwitchRow {
    #[serde(flatten)]
    identity: Identity,
    role: Role,
    #[serde(flatten)]
    daemon: DaemonStatus,
    drained: bool,
    log: PathBuf,
}

#[derive(Serialize)]
struct HostRow {
    #[serde(flatten)]
    identity: Identity,
    switch: String,
    link: LinkRow,
}

#[derive(Serialize)]
pub struct LinkRow {
    a: String,
    b: String,
    state: CableState,
    /// For a one-way blackhole, the switch that hears nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    toward: Option<String>,
    #[serde(flatten)]
    settings: LinkSettings,
}

impl LinkRow {
    pub fn of(plan: &Plan, cable: &Cable) -> Self {
        let [a, b] =
            [Node::Switch(cable.a.switch), cable.b.node()].map(|node| plan.name(node).to_owned());
        let toward = cable.toward.map(|switch| plan.switches[switch].name.clone());
        Self { a, b, state: cable.state, toward, settings: cable.settings }
    }

    pub fn table(links: &[Self]) -> String {
        let rows = links.iter().map(|Self { a, b, state, toward, settings: link }| {
            let (rate, delay, loss) =
                (link.rate.to_string(), link.delay.to_string(), link.loss.to_string());
            [
                a.clone(),
                b.clone(),
                toward.as_ref().map_or(state.name().into(), |to| format!("blackhole to {to}")),
                rate,
                delay,
                loss,
                link.buffer.packets().to_string(),
            ]
        });
        table(["LINK", "", "STATE", "RATE", "DELAY", "LOSS", "BUFFER"], rows)
    }
}

impl Status {
    pub fn of(lab: &Lab, LabState { plan, daemons, controller, .. }: &LabState) -> Self {
        let identity = |node| {
            let ([ipv4, ipv6], name) = (addresses(node), plan.name(node));
            let ipv6 = plan.has_ipv6.then_some(ipv6);
            Identity { name: name.to_owned(), ipv4, ipv6, namespace: lab.namespace_name(name) }
        };
        let switch = |(index, daemon): (usize, &DaemonStatus)| SwitchRow {
            identity: identity(Node::Switch(index)),
            role: plan.switches[index].role,
            daemon: daemon.clone(),
            drained: lab.is_drained(index),
            log: lab.switch_directory(index).join("log"),
        };
        let host = |index: usize| {
            let link = LinkRow::of(plan, &plan.cables[index]);
            HostRow { identity: identity(Node::Host(index)), switch: link.a.clone(), link }
        };
        Self {
            lab: lab.to_string(),
            topology: plan.topology.clone(),
            policy: plan.policy.clone(),
            recovery: plan.recovery.scheme,
            apps: plan.apps,
            balancing: Balancing {
                rate_control: Some(plan.balancing.rate_control()),
                ..plan.balancing()
            },
            tolerance: plan.tolerance,
            tcp: plan.tcp.clone(),
            private: plan.private.clone(),
            controller: *controller,
            switches: daemons.iter().enumerate().map(switch).collect(),
            hosts: (0..plan.hosts.len()).map(host).collect(),
            links: plan.fabric_cables().iter().map(|cable| LinkRow::of(plan, cable)).collect(),
        }
    }

    fn describe(&self) -> String {
        let switches =
            self.switches.iter().map(|SwitchRow { identity, role, daemon, drained, .. }| {
                let mut state = match daemon.state {
                    DaemonState::Up => "up",
                    DaemonState::Down => "down",
                    DaemonState::Restarting => "restarting",
                }
                .to_owned()
                    + if *drained { ", drained" } else { "" };
                if let Some(exit) = &daemon.last_exit {
                    state += &format!("; restarts: {}, last after {exit}", daemon.restarts);
                }
                [
                    identity.name.clone(),
                    role.to_string(),
                    identity.ipv4.to_string(),
                    or_dash(daemon.pid),
                    state,
                ]
            });
        let hosts = self.hosts.iter().map(
            |HostRow { identity: Identity { name, ipv4, ipv6, .. }, switch, link }| {
                let (state, rate) = (link.state.name().into(), link.settings.rate.to_string());
                [name.clone(), ipv4.to_string(), or_dash(*ipv6), switch.clone(), state, rate]
            },
        );
        let control = if self.balancing.rate_control() { " with rate control" } else { "" };
        let ecn = if self.tcp.ecn { " with ECN" } else { "" };
        sections([
            format!(
                "Lab \"{}\": {}. Switches use {}{control}, and hosts {}{ecn}. Recovery: {}.{}",
                self.lab,
                self.topology,
                self.balancing.lb,
                self.tcp.cc,
                self.recovery,
                self.controller.map_or(String::new(), |own| format!(
                    " Controller: process {}.",
                    or_dash(own.pid)
                ))
            ),
            table(["SWITCH", "ROLE", "IPV4", "PID", "STATE"], switches),
            table(["HOST", "IPV4", "IPV6", "SWITCH", "LINK", "RATE"], hosts),
            LinkRow::table(&self.links),
        ])
    }
}

pub fn run(lab: &Lab, output: Output) -> Result<()> {
    output.emit(&Status::of(lab, &lab.state()?), Status::describe)
}
