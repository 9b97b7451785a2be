//! Whether every switch has learned, from the wire, what the lab really looks like.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use francis_common::SwitchId;
use francis_control::topology::Link;
use francis_switch::api::{Progress, Request};

use super::{Cable, CableState, End, Lab, LabState, Plan};

/// The longest that a command waits for routes to settle. It outlasts the longest hold of a link.
const SETTLING: Duration = Duration::from_secs(4);

/// How long a lab's start may make no progress.
pub fn patience(plan: &Plan) -> Duration {
    let switches = plan.switches.len() as u32;
    let delays = 10 * plan.longest_delay() + 3 * switches * plan.longest_link_delay();
    Duration::from_secs((30 + switches / 2).into()) + plan.dilation.to_wall(delays)
}

/// Lets the waiting switches of a new lab greet each other, and returns once the lab forwards. It
/// stops if `check` fails.
pub fn begin(lab: &Lab, plan: &Plan, mut check: impl FnMut() -> Result<()>) -> Result<()> {
    let (switches, deadline) = (plan.switches.len(), Instant::now() + patience(plan));
    let mut waiting = 0..switches;
    loop {
        let lack = match waiting.find(|&it| lab.ask_switch::<()>(it, &Request::Begin).is_err()) {
            Some(switch) => {
                waiting = switch..switches;
                Some(format!("{} does not answer", plan.switches[switch].name))
            }
            None => first_unconverged(lab, plan, &vec![true; switches]),
        };
        let Some(lack) = lack else { break };
        check()?;
        let seconds = patience(plan).as_secs();
        ensure!(Instant::now() < deadline, "the lab did not come up in {seconds} s: {lack}");
        sleep(Duration::from_millis(10));
    }
    if let Some(lack) = plan.recovery.scheme.is_plugin().then(|| missing_route(lab, plan)).flatten()
    {
        bail!(lack);
    }
    (0..switches).try_for_each(|switch| lab.ask_switch(switch, &Request::LabStarted))
}

/// Lets a script's next command see the new routes.
pub fn settle(lab: &Lab, state: &LabState) {
    let patience = SETTLING + 30 * state.plan.longest_link_delay();
    let deadline = Instant::now() + state.plan.dilation.to_wall(patience);
    while first_unconverged(lab, &state.plan, &state.running()).is_some()
        && Instant::now() < deadline
    {
        sleep(Duration::from_millis(2));
    }
}

/// Describes a route that a plug-in reaction has left out, in a lab that has just converged.
fn missing_route(lab: &Lab, plan: &Plan) -> Option<String> {
    let edges: BTreeSet<usize> =
        plan.cables[..plan.hosts.len()].iter().map(|it| it.a.switch).collect();
    let is_lossless =
        |cable: &&Cable| cable.directions().iter().all(|it| it.loss.fraction() == 0.0);
    let component = plan.to_topology(plan.fabric_cables().iter().filter(is_lossless)).components();
    edges.iter().find_map(|&from| {
        let routed = lab.ask_switch::<Progress>(from, &Request::Progress).ok()?.routed;
        let is_joined = |to: usize| to != from && component[to] == component[from];
        let to =
            edges.iter().find(|&&to| is_joined(to) && !routed.contains(&SwitchId(to as u16)))?;
        let [from, to] = [from, *to].map(|switch| &plan.switches[switch].name);
        Some(format!(
            "the reaction {} installed no route from {from} to {to}",
            plan.recovery.scheme
        ))
    })
}

/// Describes what the first unconverged switch lacks. Only `running` switches are checked.
pub fn first_unconverged(lab: &Lab, plan: &Plan, running: &[bool]) -> Option<String> {
    let is_plugged = |cable: &&Cable| {
        cable.state == CableState::Up && cable.ports().all(|port_id| running[port_id.switch])
    };
    // Over a link that answers fewer probes than it would need to come back, nothing is certain.
    let least_answered = f64::from(plan.detection.up_from()) / f64::from(plan.detection.window());
    let is_sure = |cable: &&Cable| {
        let [there, back] = cable.directions().map(|link| 1.0 - link.loss.fraction());
        there * back >= least_answered.max(0.5)
    };
    let exact = plan.fabric_cables().iter().filter(is_plugged).all(|cable| is_sure(&cable));
    let graph = plan.to_topology(plan.fabric_cables().iter().filter(is_plugged).filter(is_sure));
    let component = graph.components();

    let mut reactions = vec![None; plan.switches.len()];
    (0..plan.switches.len()).filter(|&switch| running[switch]).find_map(|switch| {
        let name = &plan.switches[switch].name;
        let Ok(seen) = lab.ask_switch::<Progress>(switch, &Request::Progress) else {
            return Some(format!("{name} does not answer"));
        };
        let switches = component.iter().filter(|&&label| label == component[switch]).count();
        let is_inside = |link: &&Link| component[usize::from(link.a.0)] == component[switch];
        let links = graph.links.iter().filter(is_inside).count();
        let is_current =
            *reactions[component[switch]].get_or_insert(seen.reaction) == seen.reaction;
        let agrees = if exact {
            seen.settled && is_current && (seen.switches, seen.links) == (switches, links)
        } else {
            seen.settled && seen.switches >= switches && seen.links >= links
        };
        let cables = plan.ports(switch).map(|port_id| plan.cable_at(port_id));
        let mut host_cables = cables.filter(|c| matches!(c.b, End::Host(_)));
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
