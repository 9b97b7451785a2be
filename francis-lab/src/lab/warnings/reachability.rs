//! Which hosts a policy leaves with no path, found by a search of Contra's product graph.

use std::collections::{BTreeMap, HashMap, VecDeque};

use francis_control::apps::routing::policy::{Local, Metrics};

use crate::lab::{End, Plan, paths};

/// The ordered pairs of hosts that links join, but no path that the policy allows on an idle network.
pub fn forbidden_pairs(plan: &Plan) -> Vec<[usize; 2]> {
    if plan.policy.is_plain() {
        return Vec::new();
    }
    let locals: Vec<Local> = plan.switches.iter().map(|at| plan.policy.at(&at.name)).collect();
    let switch_of = |host: usize| plan.cables[host].a.switch;
    let (mut searches, mut pairs) = (BTreeMap::new(), Vec::new());
    for from in 0..plan.hosts.len() {
        let source = switch_of(from);
        let is_allowed = searches.entry(source).or_insert_with(|| allowed(plan, &locals, source));
        for (to, cost) in paths::from_host(plan, from).into_iter().enumerate() {
            if to != from && cost.is_some() && !is_allowed[switch_of(to)] {
                pairs.push([from, to]);
            }
        }
    }
    pairs
}

/// For each switch, whether the policy allows a path from `source` to it.
fn allowed(plan: &Plan, locals: &[Local], source: usize) -> Vec<bool> {
    let starts = locals[source].starts().iter().map(|&tag| (source, tag, Metrics::default()));
    let (mut queue, mut least_delays) = (VecDeque::from_iter(starts), HashMap::new());
    let mut is_allowed = vec![false; locals.len()];
    while let Some((switch, tag, metrics)) = queue.pop_front() {
        // Paths come in order of length. A longer one can meet a threshold only by less delay.
        let least = least_delays.entry((switch, tag.0)).or_insert(u64::MAX);
        if metrics.lat >= *least {
            continue;
        }
        *least = metrics.lat;
        let local = &locals[switch];
        is_allowed[switch] |= local.delivers(tag) && plan.policy.rank(tag, metrics).is_some();
        let Some(next) = local.next(tag) else { continue };
        for port_id in plan.ports(switch) {
            if let End::Switch(far) = plan.far_end(port_id) {
                let lat = plan.cable_at(port_id).longer_delay().as_nanos() as u64;
                queue.push_back((far.switch, next, metrics.then(Metrics { len: 1, util: 0, lat })));
            }
        }
    }
    is_allowed
}
