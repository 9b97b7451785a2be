//! A flow's path: each switch runs its own XDP program on a sample packet.

use std::net::IpAddr;

use anyhow::{Result, bail};
use etherparse::PacketBuilder;
use francis_switch::api::{Request, Trace};
use serde::{Deserialize, Serialize};

use crate::lab::build::mac;
use crate::lab::{CableState, End, Lab, LabState, Node, addresses};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flow {
    pub src: String,
    pub dst: String,
    pub udp: Option<(u16, u16)>,
    pub tcp: Option<(u16, u16)>,
    #[serde(default)]
    pub ipv6: bool,
}

#[derive(Serialize)]
pub struct Report {
    pub path: Vec<String>,
    /// Why the flow ends before its destination.
    pub lost: Option<String>,
    /// The plan's cables that it crosses, which tell parallel links apart.
    #[serde(skip)]
    pub cables: Vec<usize>,
}

pub fn report(lab: &Lab, flow: &Flow) -> Result<Report> {
    let state = lab.state()?;
    let (source, destination) = (state.plan.host(&flow.src)?, state.plan.host(&flow.dst)?);
    if flow.ipv6 {
        state.plan.require_ipv6()?;
    }
    let mut hops = Vec::new();
    let lost = if source == destination {
        None
    } else {
        let port_id = state.plan.cables[source].a;
        let frame = sample(flow, source, destination, mac(End::Switch(port_id)).0)?;
        follow(lab, &state, source, frame, &mut hops)
    };
    let (cables, nodes): (_, Vec<Node>) = hops.into_iter().unzip();
    let nodes = [Node::Host(source)].into_iter().chain(nodes);
    Ok(Report { path: nodes.map(|node| state.plan.name(node).to_owned()).collect(), lost, cables })
}

/// Adds each cable that the frame crosses, and the node beyond it. Its TTL ends any loop.
fn follow(
    lab: &Lab,
    state: &LabState,
    source: usize,
    mut frame: Vec<u8>,
    hops: &mut Vec<(usize, Node)>,
) -> Option<String> {
    let plan = &state.plan;
    let (mut index, mut next) = (source, End::Switch(plan.cables[source].a));
    loop {
        let (cable, name) = (&plan.cables[index], plan.name(next.node()));
        let is_spared = cable.toward.is_some_and(|to| Node::Switch(to) != next.node());
        if cable.state != CableState::Up && !is_spared {
            return Some(format!("the link to {name} is set to {}", cable.state.name()));
        }
        hops.push((index, next.node()));
        let End::Switch(mut port_id) = next else { return None };
        match lab.ask_switch(port_id.switch, &Request::Trace { port: port_id.port, frame }) {
            Ok(Trace::Forwarded { port, frame: forwarded }) => {
                (port_id.port, frame) = (port, forwarded)
            }
            Ok(Trace::Dropped(reason)) => return Some(format!("{name} drops it ({reason})")),
            Err(_) => return Some(format!("{name} is down")),
        }
        (index, next) = (plan.cable_index(port_id), plan.far_end(port_id));
    }
}

fn sample(flow: &Flow, source: usize, destination: usize, gateway: [u8; 6]) -> Result<Vec<u8>> {
    let link = PacketBuilder::ethernet2(mac(End::Host(source)).0, gateway);
    let ip = match [source, destination]
        .map(|host| addresses(Node::Host(host))[usize::from(flow.ipv6)])
    {
        [IpAddr::V4(from), IpAddr::V4(to)] => link.ipv4(from.octets(), to.octets(), 64),
        [IpAddr::V6(from), IpAddr::V6(to)] => link.ipv6(from.octets(), to.octets(), 64),
        _ => bail!("the hosts' addresses are of different families"),
    };
    let mut frame = Vec::new();
    match (flow.udp, flow.tcp) {
        (Some((from, to)), _) => ip.udp(from, to).write(&mut frame, &[]),
        (_, Some((from, to))) => ip.tcp(from, to, 0, 0).write(&mut frame, &[]),
        _ if flow.ipv6 => ip.icmpv6_echo_request(0, 0).write(&mut frame, &[]),
        _ => ip.icmpv4_echo_request(0, 0).write(&mut frame, &[]),
    }?;
    Ok(frame)
}
