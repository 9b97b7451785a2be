//! Whether every switch has learned, from the wire, what the lab really looks like.

use francis_common::SwitchId;
use francis_control::topology::{Link, Role, Switch, Topology};
use francis_switch::api::{Progress, Request};

use super::Lab;
use super::plan::{Cable, CableState, End, Plan};

/// On a link that loses this much, the two ends may never hear each other.
const DOUBTFUL_LOSS: f64 = 0.3;

/// What the first switch that is not ready still lacks. `running` tells which switches count.
pub fn lagging(lab: &Lab, plan: &Plan, running: &[bool]) -> Option<String> {
    let is_plugged = |cable: &&Cable| {
        cable.state == CableState::Up && cable.jacks().all(|jack| running[jack.switch])
    };
    let is_sure = |cable: &&Cable| cable.settings.loss.fraction() < DOUBTFUL_LOSS;
    let exact = plan.fabric_cables().iter().filter(is_plugged).all(|cable| is_sure(&cable));
    let graph = graph(plan, plan.fabric_cables().iter().filter(is_plugged).filter(is_sure));
    let component = graph.components();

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
        let agrees = if exact {
            seen.settled && (seen.switches, seen.links) == (switches, links)
        } else {
            seen.switches >= switches && seen.links >= links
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
        defaults: Default::default(),
        host_defaults: Default::default(),
    }
}
