//! Routing in the variants of FRANCIS's Table 6.

use std::str::FromStr;

use francis_common::SwitchId;
use serde::Serialize;

use crate::apps::routing::Routing;
use crate::apps::routing::policy::Policy;
use crate::engine::Synchronizer;
use crate::sim::{Figures, Model, Scenario, Stalled};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Variant {
    /// The original Contra: each probe is passed on at once, in a frame of its own.
    Asynchronous,
    /// The probes of a round are merged first.
    Synchronous,
    /// The probes are merged and also packed, as in a lab.
    Packed,
}

impl Variant {
    pub const ALL: [Self; 3] = [Self::Asynchronous, Self::Synchronous, Self::Packed];

    pub fn name(self) -> &'static str {
        ["asynchronous", "synchronous", "packed"][self as usize]
    }
}

impl FromStr for Variant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_lowercase();
        let found = Self::ALL
            .into_iter()
            .find(|variant| text.len() >= 4 && variant.name().starts_with(&text));
        found
            .ok_or_else(|| format!("no variant {text:?} (use asynchronous, synchronous or packed)"))
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Study {
    pub variant: Variant,
    #[serde(flatten)]
    pub figures: Figures,
    pub rounds: Option<u32>,
    pub batches: u32,
    /// The peak memory of the switch that used most.
    pub peak_memory_bytes: usize,
}

/// Makes each switch's routing, to the switches that have hosts.
pub fn switches(
    scenario: &Scenario,
    policy: &Policy,
    synchronizer: Synchronizer,
) -> impl Fn(SwitchId) -> Routing + use<> {
    let names: Vec<String> =
        scenario.topology.switches.iter().map(|switch| switch.name.clone()).collect();
    let (is_destination, policy, memory) = (scenario.edges(), policy.clone(), scenario.memory);
    move |SwitchId(id)| {
        let switch = (&names[usize::from(id)][..], is_destination[usize::from(id)]);
        Routing::new(switch, &policy, synchronizer, memory)
    }
}

pub fn run(scenario: &Scenario, policy: &Policy, variant: Variant) -> Result<Study, Stalled> {
    let synchronizer = if variant == Variant::Asynchronous {
        Synchronizer::None
    } else {
        scenario.options.synchronizer
    };
    let packing = if variant == Variant::Packed { scenario.model.packing } else { 1 };
    let scenario =
        Scenario { model: Model { packing, ..scenario.model.clone() }, ..scenario.clone() };
    let (network, figures) = scenario.play(switches(&scenario, policy, synchronizer))?;
    let efforts = network.reactors().map(|(_, reactor)| reactor.application.effort());
    let (rounds, batches, peak_memory_bytes) =
        efforts.fold((0, 0, 0), |a, b| (a.0.max(b.0), a.1.max(b.1), a.2.max(b.2)));
    let rounds = (variant != Variant::Asynchronous).then_some(rounds);
    Ok(Study { variant, figures, rounds, batches, peak_memory_bytes })
}

/// About how many messages a reaction has.
pub fn probes(scenario: &Scenario, policy: &Policy) -> u64 {
    let destinations = scenario.edges().iter().filter(|&&is| is).count();
    (scenario.topology.links.len() * destinations * policy.tags()) as u64
}

/// An upper bound on the bytes that routing's tables, instances and frames take in the simulator.
pub fn memory(scenario: &Scenario, policy: &Policy, variant: Variant) -> u64 {
    let is_destination = scenario.edges();
    let count = is_destination.iter().filter(|&&is| is).count() as u64;
    let table = is_destination.iter().rposition(|&is| is).map_or(0, |last| last as u64 + 1);
    let schedule = Routing::schedule(policy, Synchronizer::Alpha, scenario.memory);
    let at_once = count.min(schedule.batch_size(1).into());
    let per_probe =
        if variant == Variant::Packed { 2 + 100 / u64::from(scenario.model.packing) } else { 100 };
    let tags = policy.tags() as u64 + u64::from(!policy.is_plain());
    let per_switch = table * tags * 50 + at_once * (60 + 50 * tags);
    is_destination.len() as u64 * per_switch
        + probes(scenario, policy) * per_probe / count.max(1) * at_once
}
