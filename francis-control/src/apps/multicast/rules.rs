//! A channel's forwarding rules, and the inputs of the phases that compute them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use francis_common::SwitchId;
use francis_common::multicast::Rule;
use serde::{Deserialize, Serialize};

use crate::engine::{Ports, Synchronizer};

/// The ports that each switch sends on.
pub type Rules = Vec<(SwitchId, Ports)>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    pub stretch: u16,
    /// The most rules in a header. Each rule takes four bytes.
    pub most_rules: usize,
    pub synchronizer: Synchronizer,
    pub memory: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    Flooded,
    Repaired,
    Optimised,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delivery {
    pub stage: Stage,
    /// `None` means that frames are flooded, as they are when the tree is too large.
    pub rules: Option<Rules>,
}

impl Delivery {
    pub(super) const FLOODED: Self = Self { stage: Stage::Flooded, rules: None };

    pub fn rule_count(&self) -> usize {
        self.rules.as_deref().map_or(0, rule_count)
    }
}

pub(super) fn rule_count(rules: &[(SwitchId, Ports)]) -> usize {
    let parts = |ports: &Ports| {
        ports.iter().map(|port| port.index() / Rule::WIDTH).collect::<BTreeSet<_>>().len()
    };
    rules.iter().map(|(_, ports)| parts(ports)).sum()
}

/// The stale channels, numbered alike at every switch.
#[derive(Clone)]
pub(super) struct StaleSet {
    pub switches: u32,
    pub is_member: Vec<bool>,
    /// By channel number, the group of each channel whose source is this switch.
    pub own: BTreeMap<u32, IpAddr>,
}
