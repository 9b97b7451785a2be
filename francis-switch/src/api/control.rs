//! What a controller asks of a switch. All state lives in the switches, so a controller needs none.

use std::net::IpAddr;

use francis_common::SwitchId;
use francis_control::apps::multicast::Delivery;
use francis_control::apps::recovery::{Recovery, Scheme};
use francis_control::apps::routing::PathPrefix;
use francis_control::balancing::Balancer;
use francis_control::config::units::{Delay, Rate};
use francis_control::engine::Reaction;
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Control {
    /// Answered with a [`Description`]. The first one starts the counting of demand.
    Describe,
    /// Answered with a [`Summary`].
    Summarise,
    /// Made in order, and answered once all are in force.
    Change(Vec<Change>),
    /// Answered with the [`Backlog`] of each link to that neighbour.
    Backlog(SwitchId),
    /// Begins an epoch of F10's scheduler, with each port's scheduled and remaining bit/s.
    SetBudgets(Vec<(u16, [u64; 2])>),
    /// Whether routes are to avoid the switch. It lasts across restarts.
    SetDrained(bool),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    Put(LabelRule),
    Remove(LabelKey),
    /// Says how a tunnel gets here, so that its packets keep to the policy if it breaks. It goes with
    /// the label's rule.
    Fallback(LabelKey, PathPrefix),
    Steer(FlowRule),
    /// Gives up the lost flow of this name. One that is in force is left alone.
    Forget(String),
    /// Gives the flow of this name back to routing.
    Release(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LabelKey {
    pub egress: SwitchId,
    pub number: u16,
    /// 0 serves every version that has no rule of its own.
    pub version: u8,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LabelRule {
    pub key: LabelKey,
    pub flow: String,
    /// Neighbours and their weights. The egress has none.
    pub next: Vec<(SwitchId, u64)>,
    pub by_packet: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FlowRule {
    pub name: String,
    pub traffic: Traffic,
    pub egress: SwitchId,
    /// Labels and their weights. With none, packets are routed.
    pub labels: Vec<(LabelKey, u64)>,
    pub by_packet: bool,
    /// The flow's rate limit, in bit/s.
    pub limit: Option<u64>,
    /// The controller's own data, which the switch only stores.
    pub note: serde_json::Value,
}

/// What a flow matches. The more exact match wins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Traffic {
    /// Sources and destinations, and a TCP or UDP destination port.
    Hosts { addresses: Vec<[IpAddr; 2]>, port: Option<u16> },
    /// All that the switch's hosts send to the egress's.
    Switches,
}

/// Enough to tell whether a [`Description`] is worth its cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    /// Whether the switch has any rules, in force or lost.
    pub has_rules: bool,
    /// The latest reaction. Each restart, drain and change of a link begins a new one.
    pub reaction: Reaction,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub id: SwitchId,
    pub name: String,
    pub recovery: Scheme,
    #[serde(default)]
    pub recovery_settings: Recovery,
    /// The policy as text, so that a controller compiles it once and not for each switch.
    pub policy: Option<String>,
    #[serde(default)]
    pub has_multicast: bool,
    /// The groups that this switch's hosts send to, and their trees.
    #[serde(default)]
    pub channels: Vec<(IpAddr, Delivery)>,
    pub lb: Balancer,
    pub is_drained: bool,
    /// The reaction that the switch has finished, or `None` while one is under way.
    pub settled_in: Option<Reaction>,
    /// The links that are up.
    pub links: Vec<LinkView>,
    pub has_hosts: bool,
    pub rule_memory: u32,
    pub rules: Vec<LabelRule>,
    pub flows: Vec<FlowRule>,
    /// The flows that the switch steered before its last start, and that nobody has placed since.
    #[serde(default)]
    pub lost_flows: Vec<FlowRule>,
    /// The bytes that its hosts have sent toward each switch by `time_ns` of its own clock, but for
    /// flows with rules of their own.
    pub demand: Vec<(SwitchId, u64)>,
    pub time_ns: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LinkView {
    pub port: u16,
    pub peer: SwitchId,
    pub rate: Rate,
    pub delay: Delay,
    /// Milliseconds since the link recovered, if this switch has seen it fail.
    pub recovered_ms: Option<u64>,
}

/// The frames that have ever had to wait at a port, and how many of the first of them have all
/// crossed its link.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Backlog {
    pub queued: u64,
    pub gone: u64,
}
