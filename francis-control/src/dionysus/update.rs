//! The current and target states of a network's flows (section 4).

use serde::{Deserialize, Serialize};

use super::{Installed, Network, Share};

/// How a flow is split over its paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// At the ingress, over one label for each path.
    #[default]
    Tunnel,
    /// At every hop, under one versioned label.
    Wcmp,
}

/// What is to become of a flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Goal {
    /// Rules put it on its target. With an empty target, this is `Routed`.
    #[default]
    Steered,
    /// Its rules go, and its target says where routing will put it.
    Routed,
    /// It only takes up room. Its target is ignored, and its rules and limiter stay as they are.
    Untouched,
}

/// One flow of an update. It sends the total of the shares that are in force, as in section 5.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flow {
    pub name: String,
    pub ingress: usize,
    pub egress: usize,
    /// The current shares. Those in an installed steering rule override them.
    pub current: Vec<Share>,
    pub target: Vec<Share>,
    /// `current` is where routing puts the flow, so [`set_up`](super::set_up) gives it no rules.
    pub is_routed: bool,
    pub goal: Goal,
}

/// It must list every flow that has a steering rule: label rules that none of them uses are removed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Update {
    pub mode: Mode,
    pub flows: Vec<Flow>,
}

impl Update {
    /// Takes each steered flow's `current` from its rule. If it goes back to routing, its target
    /// becomes that much traffic on shortest paths.
    pub fn read_current(&mut self, network: &Network, installed: &Installed) {
        for (&index, steering) in &installed.steering {
            let Some(flow) = self.flows.get_mut(index) else { continue };
            (flow.current, flow.is_routed) = (steering.shares.clone(), false);
            if flow.goal == Goal::Routed {
                let rate = Share::total(&flow.current).max(Share::total(&flow.target));
                flow.target = network.routed(flow.ingress, flow.egress, rate);
            }
        }
    }

    /// Each flow, with the shares that it has now.
    pub(super) fn now<'a>(
        &'a self,
        installed: &'a Installed,
    ) -> impl Iterator<Item = (&'a Flow, &'a [Share])> {
        self.flows.iter().enumerate().map(|(index, flow)| {
            let steering = installed.steering.get(&index);
            (flow, steering.map_or(&flow.current[..], |steering| &steering.shares))
        })
    }

    pub fn flow_name(&self, flow: Option<usize>) -> &str {
        flow.and_then(|flow| self.flows.get(flow)).map_or("(left over)", |flow| &flow.name)
    }
}
