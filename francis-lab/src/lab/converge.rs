//! Whether every switch has learned, from the wire, what the lab really looks like.

use std::thread::sleep;
use std::time::{Duration, Instant};

use francis_common::SwitchId;
use francis_control::topology::{Link, Role, Switch, Topology};
use francis_switch::api::{Progress, Request};

use super::Lab;
use super::api::LabState;
use super::plan::{Cable, CableState, End, Plan};

/// The longest that a command waits for routes to settle. It outlasts the longest hold of a link.
const SETTLING: Duration = Duration::from_secs(4);

/// Lets a script's next command see the new routes.
pub fn settle(lab: &Lab, state: &LabState) {
    let deadline = Instant::now() + SETTLING + 30 * state.plan.longest_link_delay();
    while lagging(lab, &state.plan, &state.running()).is_some() && Instant::now() < deadline {
        sleep(Duration::from_millis(2));
    }
}

/// What the first switch that is not ready still lacks. `running` tells which switches count.
pub fn lagging(lab: &Lab, plan: &Plan, running: &[bool]) -> Option<String> {
    let is_plugged = |cable: &&Cable| {
        cable.state == CableState::Up && cable.jacks().all(|jack| running[jack.switch])
    };
    // Over a link that answers fewer probes than it would need to come back, nothing is certain.
    let least_answered = f64::from(plan.detection.up_from()) / f64::from(plan.detection.window());
    let is_sure =
        |cable: &&Cable| (1.0 - cable.settings.loss.fraction()).powi(2) >= least_answered.max(0.5);
    let exact = plan.fabric_cables().iter().filter(is_plugged).all(|cable| is_sure(&cable));
    let graph = graph(plan, plan.fabric_cables().iter().filter(is_plugged).filter(is_sure));
    let component = graph.components();

    let mut reactions = vec![None; plan.switches.len()];
    (0..plan.switches.len()).filter(|&switch| running[switch]).find_map(|switch| {
        let name = &plan.switches[switch].name;
        let Ok(seen) = lab.ask_switch::<Progress>(switch, &Request::Progress) else {
            return Some(format!("{name} does not answer"));
        };
        let switches = component.iter().filter(|&&label| label == component[switch]).count();
        let links = graph
            .links
            .iter()
            .filter(|link| component[usize::from(link.a.0)] == component[switch])
            .count();
        let is_current =
            *reactions[component[switch]].get_or_insert(seen.reaction) == seen.reaction;
        let agrees = if exact {
            seen.settled && is_current && (seen.switches, seen.links) == (switches, links)
        } else {
            seen.settled && seen.switches >= switches && seen.links >= links
        };
        let mut host_cables = plan
            .jacks(switch)
            .map(|jack| plan.cable_at(jack))
            .filter(|c| matches!(c.b, End::Host(_)));
        if !agrees {
            Some(format!(
                "{name} knows {} of {switches} switches and {} of {links} links",
                seen.switches, seen.links
            ))
        } else if seen.unresolved > 0
            && host_cables.all(|cable| cable.state != CableState::Blackhole && is_sure(&cable))
        {
            Some(format!("a host of {name} does not answer ARP or neighbour discovery"))
        } else {
            None
        }
    })
}

fn graph<'a>(plan: &Plan, cables: impl Iterator<Item = &'a Cable>) -> Topology {
    let link = |cable: &Cable| {
        let mut ends = cable.jacks().map(|jack| SwitchId(jack.switch as u16));
        Some(Link { a: ends.next()?, b: ends.next()?, settings: Default::default() })
    };
    Topology {
        switches: vec![Switch { name: String::new(), role: Role::Switch }; plan.switches.len()],
        hosts: Vec::new(),
        links: cables.filter_map(link).collect(),
        ..Topology::default()
    }
}
