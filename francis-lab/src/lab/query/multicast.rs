//! Each multicast group's members, and the tree of each switch that sends to it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Result};
use francis_common::multicast::Rule;
use francis_common::{Port, SwitchId};
use francis_control::apps::multicast::{Delivery, Stage};
use francis_switch::api::{MulticastReport, Request};
use francis_switch::rpc;
use serde::Serialize;

use crate::lab::{Lab, Plan, PortId, standalone};

const OFF: &str = "multicast is off (start the lab with --apps multicast, or name it under `apps`)";

#[derive(Serialize)]
pub struct Report {
    pub groups: Vec<Group>,
}

#[derive(Serialize)]
pub struct Group {
    pub group: IpAddr,
    pub members: Vec<String>,
    pub trees: Vec<Tree>,
}

#[derive(Serialize)]
pub struct Tree {
    /// The senders' switch.
    pub source: String,
    /// `flooded` before it is built or if it is too large, `repaired`, or `optimised`.
    pub stage: &'static str,
    /// The size of the tree's rules in each packet, without the fabric header.
    pub header_bytes: usize,
    /// The tree's links, from the source outward.
    pub links: Vec<[String; 2]>,
}

pub fn report(lab: &Lab, switch: Option<&str>) -> Result<Report> {
    let mut groups = BTreeMap::new();
    if let Some((name, directory)) = switch.and_then(|name| Some((name, standalone(lab, name)?))) {
        let report = rpc::call::<Option<_>>(&directory, &Request::Multicast)?.context(OFF)?;
        let ends = |id, port| [format!("id {id}"), format!("port {port}")];
        add(&mut groups, (SwitchId(0), name), report, ends);
    } else {
        let plan = lab.state()?.plan;
        plan.apps.multicast.context(OFF)?;
        let only = switch.map(|name| plan.switch(name)).transpose()?;
        for index in (0..plan.switches.len()).filter(|&index| only.is_none_or(|only| only == index))
        {
            if let Ok(Some(report)) = lab.ask_switch(index, &Request::Multicast) {
                let source = (SwitchId(index as u16), &plan.switches[index].name[..]);
                add(&mut groups, source, report, |id, port| ends(&plan, id, port));
            }
        }
    }
    Ok(Report { groups: groups.into_values().collect() })
}

fn ends(plan: &Plan, id: SwitchId, Port(port): Port) -> [String; 2] {
    let switch = usize::from(id.0);
    [&plan.switches[switch].name[..], plan.name(plan.far_end(PortId { switch, port }).node())]
        .map(str::to_owned)
}

fn add(
    groups: &mut BTreeMap<IpAddr, Group>,
    (id, name): (SwitchId, &str),
    MulticastReport { members, channels }: MulticastReport,
    ends: impl Fn(SwitchId, Port) -> [String; 2],
) {
    let new = |&group: &IpAddr| Group { group, members: Vec::new(), trees: Vec::new() };
    for (group, ports) in members {
        let hosts = ports.into_iter().map(|port| ends(id, Port(port))).map(|[_, host]| host);
        groups.entry(group).or_insert_with_key(new).members.extend(hosts);
    }
    for (group, delivery) in channels {
        let header_bytes = delivery.rule_count() * Rule::LEN;
        let Delivery { stage, rules } = delivery;
        let stage = match (stage, &rules) {
            (Stage::Flooded, _) | (_, None) => "flooded",
            (Stage::Repaired, _) => "repaired",
            (Stage::Optimised, _) => "optimised",
        };
        let links =
            rules.iter().flatten().flat_map(|(id, ports)| ports.iter().map(|port| ends(*id, port)));
        let tree = Tree { source: name.to_owned(), stage, header_bytes, links: links.collect() };
        groups.entry(group).or_insert_with_key(new).trees.push(tree);
    }
}
