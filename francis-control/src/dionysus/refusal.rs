//! Why an update is not started. Theorem 3 promises to reach only a valid target.

use std::collections::{BTreeMap, BTreeSet};

use super::{Flow, Goal, Installed, Label, Mode, Network, Share, Update, wcmp};
use crate::config::units::Rate;

/// Half of a steering rule, so that old and new tunnels fit in it together.
const MAX_TUNNELS: usize = Label::MAX_SPLIT / 2;
/// The highest rate of a share, in bit/s. With these limits, a flow's total fits in 64 bits.
const MAX_RATE: u64 = 100_000_000_000_000;
const MAX_SHARES: usize = 10_000;

/// Why an update is refused, and how to correct it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    /// The flow that is at fault, or the one that adds most to the fault.
    pub flow: Option<usize>,
    pub message: String,
}

impl Refusal {
    pub(super) fn of_flow(update: &Update, flow: usize, cause: &str) -> Self {
        let message = format!("flow {:?}: {cause}", update.flow_name(Some(flow)));
        Self { flow: Some(flow), message }
    }
}

/// Checks each flow by itself.
pub fn check_flows(
    network: &Network,
    update: &Update,
    installed: &Installed,
) -> Result<(), Refusal> {
    if installed.steering.keys().any(|&flow| flow >= update.flows.len()) {
        let message = "a steering rule belongs to no flow of the update (list its flow)";
        return Err(Refusal { flow: None, message: message.to_owned() });
    }
    for (index, (flow, now)) in update.now(installed).enumerate() {
        check_flow(network, update.mode, flow, now)
            .map_err(|cause| Refusal::of_flow(update, index, &cause))?;
    }
    Ok(())
}

fn check_flow(network: &Network, mode: Mode, flow: &Flow, now: &[Share]) -> Result<(), String> {
    if flow.ingress.max(flow.egress) >= network.switches() {
        return Err("one of its ends is no switch (use the switches of this network)".to_owned());
    }
    check_paths(network, flow, now)?;
    if flow.goal == Goal::Untouched {
        return Ok(());
    }
    check_paths(network, flow, &flow.target)?;
    for Share { path, rate } in &flow.target {
        let name = || network.path_name(path);
        if *rate == 0 {
            return Err(format!("path {} has no rate (give it one, or leave it out)", name()));
        }
        if let Some(hop) = path.windows(2).find(|hop| network.link(hop[0], hop[1]).is_none()) {
            return Err(format!(
                "path {} needs link {}, which is missing or down (choose another path)",
                name(),
                network.path_name(hop)
            ));
        }
    }
    match (flow.goal, mode) {
        (Goal::Steered, Mode::Tunnel) => check_tunnels(&flow.target),
        (Goal::Steered, Mode::Wcmp) => check_splits(network, &flow.target),
        _ => Ok(()),
    }
}

fn check_paths(network: &Network, flow: &Flow, shares: &[Share]) -> Result<(), String> {
    if shares.len() > MAX_SHARES {
        return Err(format!("it has {} paths (use at most {MAX_SHARES})", shares.len()));
    }
    for Share { path, rate } in shares {
        let refuse = |cause: String| Err(format!("path {} {cause}", network.path_name(path)));
        if path.iter().any(|&switch| switch >= network.switches()) {
            return refuse("names no switch (use the switches of this network)".to_owned());
        }
        if path.first() != Some(&flow.ingress) || path.last() != Some(&flow.egress) {
            let (from, to) = (network.name(flow.ingress), network.name(flow.egress));
            return refuse(format!("has the wrong ends (go from {from} to {to})"));
        }
        let mut seen = BTreeSet::new();
        if let Some(&again) = path.iter().find(|&&switch| !seen.insert(switch)) {
            return refuse(format!("loops through {} (cross it once)", network.name(again)));
        }
        if *rate > MAX_RATE {
            return refuse("has too high a rate (use at most 100tbit)".to_owned());
        }
    }
    Ok(())
}

fn check_tunnels(target: &[Share]) -> Result<(), String> {
    match target.iter().map(|share| &share.path).collect::<BTreeSet<_>>().len() {
        ..=MAX_TUNNELS => Ok(()),
        count => Err(format!("it has {count} tunnels (use at most {MAX_TUNNELS}, or mode wcmp)")),
    }
}

fn check_splits(network: &Network, target: &[Share]) -> Result<(), String> {
    let splits = wcmp::splits(target.iter().map(|share| (&share.path[..], share.rate)));
    if let Some(switch) = wcmp::looping_switch(&splits) {
        return Err(format!(
            "split at every hop, its paths together loop through {} (change one, or use mode \
             tunnel)",
            network.name(switch)
        ));
    }
    wcmp::crowded_switch(&splits).map_or(Ok(()), |switch| {
        let (name, count) = (network.name(switch), splits[&switch].len());
        Err(format!("it has {count} next hops at {name} (use at most {})", Label::MAX_SPLIT))
    })
}

/// Checks the links that targets use. One that only untouched flows overload is not their fault.
pub fn check_links(
    network: &Network,
    update: &Update,
    installed: &Installed,
) -> Result<(), Refusal> {
    // For each link: its load, and the rate and flow of the largest target share on it.
    let mut loads: BTreeMap<_, (u64, Option<(u64, usize)>)> = BTreeMap::new();
    for (index, (flow, now)) in update.now(installed).enumerate() {
        let moves = flow.goal != Goal::Untouched;
        for share in if moves { &flow.target } else { now } {
            for hop in share.path.windows(2) {
                let (load, largest) = loads.entry((hop[0], hop[1])).or_default();
                *load = load.saturating_add(share.rate);
                *largest = (*largest).max(moves.then_some((share.rate, index)));
            }
        }
    }
    for ((from, to), (load, largest)) in loads {
        let capacity = network.link(from, to).and_then(|link| link.capacity);
        if let (Some(capacity), Some((_, flow))) = (capacity, largest)
            && load > capacity
        {
            let message = format!(
                "the target oversubscribes link {}: {} on {} (lower or move a flow on it, such as \
                 {:?})",
                network.path_name(&[from, to]),
                rate_name(load),
                rate_name(capacity),
                update.flow_name(Some(flow))
            );
            return Err(Refusal { flow: Some(flow), message });
        }
    }
    Ok(())
}

/// A rate as text, written like a [`Rate`] even if it is outside that type's range.
pub fn rate_name(bits: u64) -> String {
    let rate = Rate::from_bits_per_second(bits);
    if rate.bits_per_second() == Some(bits) { rate.to_string() } else { format!("{bits}bit") }
}
