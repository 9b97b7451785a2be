//! The rules on the switches, and the operations that change them (Tables 1 and 2).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Share;

/// The label that a frame gets at its ingress. A lookup that misses tries version 0 of the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Label {
    /// A number that is unique among the flows to one egress switch.
    pub number: u16,
    pub version: u8,
}

impl Label {
    /// Never has a rule. A flow that is limited to nothing is steered here, since a steering rule
    /// needs a label. All the numbers in use are lower.
    pub const NOWHERE: Self = Self { number: 8191, version: 0 };
    /// The most labels in a steering rule, and the most next hops in a label rule.
    pub const MAX_SPLIT: usize = 32;

    pub(super) const fn any_version(self) -> Self {
        Self { number: self.number, version: 0 }
    }
}

/// Next-hop switches in rising order, with weights in lowest terms. Empty at the egress.
pub type Hops = Vec<(usize, u64)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RuleKey {
    pub switch: usize,
    pub egress: usize,
    pub label: Label,
}

/// A flow's rule at its ingress switch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Steering {
    /// The labels and their weights. Tunnels have one for each share, in the same order.
    pub labels: Vec<(Label, u64)>,
    pub shares: Vec<Share>,
    /// The rate limit in bit/s. Zero lets nothing pass.
    pub limit: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Operation {
    Put {
        switch: usize,
        flow: usize,
        egress: usize,
        label: Label,
        next: Hops,
    },
    /// A rule that an interrupted update left behind has no flow.
    Remove {
        switch: usize,
        flow: Option<usize>,
        egress: usize,
        label: Label,
    },
    /// Replaces the flow's steering rule. With no labels it removes the rule, and `shares` says
    /// where routing takes the flow.
    Steer {
        switch: usize,
        flow: usize,
        egress: usize,
        labels: Vec<(Label, u64)>,
        shares: Vec<Share>,
        limit: Option<u64>,
        /// A label rule of the ingress itself, to put first in the same change.
        rule: Option<(Label, Hops)>,
    },
    /// Finishes once the frames already sent on these paths have arrived. A path may cross a link
    /// that is gone.
    Drain {
        flow: Option<usize>,
        paths: Vec<Vec<usize>>,
    },
}

/// The kinds of rule change in Figure 11.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Add,
    Change,
    Delete,
}

impl Operation {
    /// The switch that does it, and what it does there. A drain has neither.
    pub fn change(&self) -> Option<(usize, Change)> {
        match *self {
            Self::Put { switch, .. } => Some((switch, Change::Add)),
            Self::Steer { switch, .. } => Some((switch, Change::Change)),
            Self::Remove { switch, .. } => Some((switch, Change::Delete)),
            Self::Drain { .. } => None,
        }
    }

    pub fn flow(&self) -> Option<usize> {
        match *self {
            Self::Put { flow, .. } | Self::Steer { flow, .. } => Some(flow),
            Self::Remove { flow, .. } | Self::Drain { flow, .. } => flow,
        }
    }
}

/// All rules, as read back from the switches. Their weights are not looked at, so they may have been
/// rounded: the shares say the same exactly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Installed {
    pub rules: BTreeMap<RuleKey, Hops>,
    /// The steering rules, keyed by index into the update's flows.
    pub steering: BTreeMap<usize, Steering>,
}

impl Installed {
    pub fn apply(&mut self, operation: &Operation) {
        match operation.clone() {
            Operation::Put { switch, egress, label, next, .. } => {
                self.rules.insert(RuleKey { switch, egress, label }, next);
            }
            Operation::Remove { switch, egress, label, .. } => {
                self.rules.remove(&RuleKey { switch, egress, label });
            }
            Operation::Steer { switch, flow, egress, labels, shares, limit, rule } => {
                if let Some((label, next)) = rule {
                    self.rules.insert(RuleKey { switch, egress, label }, next);
                }
                if labels.is_empty() {
                    self.steering.remove(&flow);
                } else {
                    self.steering.insert(flow, Steering { labels, shares, limit });
                }
            }
            Operation::Drain { .. } => {}
        }
    }

    /// The rule that a frame with this key meets.
    pub fn lookup(&self, key: RuleKey) -> Option<(RuleKey, &Hops)> {
        let keys = [key, RuleKey { label: key.label.any_version(), ..key }];
        keys.into_iter().find_map(|key| Some((key, self.rules.get(&key)?)))
    }

    /// How many label rules each of the first `switches` switches holds.
    pub fn memory_used(&self, switches: usize) -> Vec<usize> {
        let mut used = vec![0; switches];
        self.rules.keys().filter(|key| key.switch < switches).for_each(|key| used[key.switch] += 1);
        used
    }
}

/// Divides the weights by their greatest common divisor.
pub(super) fn reduce<T>(weights: &mut [(T, u64)]) {
    let divisor = weights.iter().fold(0, |mut a, &(_, mut b)| {
        while b > 0 {
            (a, b) = (b, a % b);
        }
        a
    });
    weights.iter_mut().for_each(|(_, weight)| *weight /= divisor.max(1));
}
