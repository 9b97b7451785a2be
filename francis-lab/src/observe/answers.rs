//! Puts the switches' answers to an algorithm together into one result.

use std::collections::{BTreeMap, BTreeSet};

use francis_common::{Port, SwitchId};
use francis_control::engine::catalogue::Answer;
use serde::Serialize;

use crate::text::counted;

/// Longer lists are left to `--json`.
const MAX_SHOWN: usize = 100;

/// The names of a network's parts.
pub trait Names {
    fn switch(&self, id: SwitchId) -> String;

    /// The switch and port at the other end of a link.
    fn far_end(&self, id: SwitchId, port: Port) -> Option<(SwitchId, Port)>;
}

/// Only the fields that suit the algorithm's kind of answer are there.
#[derive(Default, Serialize)]
pub struct AlgorithmResult {
    /// A set of switches.
    #[serde(skip_serializing_if = "Option::is_none")]
    members: Option<Vec<String>>,
    /// The switch that was chosen, or a tree's root: one for each part of the network.
    #[serde(skip_serializing_if = "Option::is_none")]
    leaders: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    depth: Option<u32>,
    /// In a tree, the parent comes first.
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<Vec<[String; 2]>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<BTreeMap<String, u64>>,
}

impl AlgorithmResult {
    pub fn of<'a>(
        answers: impl Iterator<Item = (SwitchId, &'a Answer)>,
        names: &impl Names,
    ) -> Self {
        let (mut findings, mut leaders, mut links) = (Self::default(), None, None::<BTreeSet<_>>);
        let far = |id, port| names.far_end(id, port).map(|far| [far, (id, port)]);
        for (id, answer) in answers {
            let mut lead = |leader| leaders.get_or_insert_with(BTreeSet::new).insert(leader);
            match answer {
                Answer::Member(is_in) => {
                    let members = findings.members.get_or_insert_default();
                    members.extend(is_in.then(|| names.switch(id)));
                }
                Answer::Switch(leader) => _ = lead(*leader),
                Answer::Number(value) => {
                    findings.values.get_or_insert_default().insert(names.switch(id), *value);
                }
                Answer::Links(ports) => {
                    let own = ports.iter().filter_map(|port| far(id, port));
                    links.get_or_insert_default().extend(own.map(|[a, b]| [a.min(b), a.max(b)]));
                }
                Answer::Tree { root, depth, tree } => {
                    lead(*root);
                    findings.depth = findings.depth.max(Some(*depth));
                    links
                        .get_or_insert_default()
                        .extend(tree.parent.and_then(|port| far(id, port)));
                }
            }
        }
        let name_ends = |ends: [(SwitchId, Port); 2]| ends.map(|(id, _)| names.switch(id));
        findings.links = links.map(|links| links.into_iter().map(name_ends).collect());
        findings.leaders = leaders.map(|ids| ids.into_iter().map(|id| names.switch(id)).collect());
        findings
    }

    pub fn describe(&self) -> String {
        let list = |heading: String, items: Vec<String>| match items.len() {
            1..=MAX_SHOWN => format!("{heading}: {}", items.join(" ")),
            _ => heading,
        };
        let Self { members, leaders, depth, links, values } = self;
        let lines = [
            members.as_ref().map(|members| list(counted(members.len(), "switch"), members.clone())),
            leaders.as_ref().map(|leaders| {
                let noun = if depth.is_some() { "root" } else { "leader" };
                list(counted(leaders.len(), noun), leaders.clone())
            }),
            depth.map(|depth| format!("Depth {depth}")),
            links.as_ref().map(|links| {
                let names = links.iter().map(|ends| ends.join("-"));
                list(counted(links.len(), "link"), names.collect())
            }),
            values.as_ref().map(|values| {
                let distinct: BTreeSet<_> = values.values().collect();
                let pairs = values.iter().map(|(name, value)| format!("{name}={value}"));
                list(counted(distinct.len(), "distinct value"), pairs.collect())
            }),
        ];
        lines.into_iter().flatten().collect::<Vec<_>>().join("\n")
    }
}
