//! Refusing a lab that is too large, before anything is built.

use anyhow::Result;
use francis_common::maps::{MAX_SWITCHES, MAX_TAGGED_ROUTES};
use francis_control::apps::routing::policy::Policy;
use francis_control::topology::Topology;

use super::plan::MAX_HOSTS;
use crate::failure::refuse;
use crate::machine;

const MB: u64 = 1_000_000;
/// Neighbour-table entries. IPv6 needs the most: two for the gateway, and a few groups.
const NEIGHBOURS_PER_HOST: usize = 6;

/// An upper estimate of a lab's memory in bytes, including the kernel's.
pub fn memory(topology: &Topology) -> u64 {
    let [switches, hosts, links] =
        [topology.switches.len(), topology.hosts.len(), topology.links.len()].map(|n| n as u64);
    // Every switch keeps a record and a prefix of every node.
    switches * 16 * MB + (hosts + links) * MB + switches * (switches + hosts) * 1000
}

pub fn check(name: &str, topology: &Topology) -> Result<()> {
    if let Err(cause) = topology.check_ports() {
        refuse!("{name}: {cause}");
    }
    let (switches, hosts) = (topology.switches.len(), topology.hosts.len());
    if switches > MAX_SWITCHES || hosts > MAX_HOSTS {
        refuse!(
            "{name} is too large: it has {switches} switches and {hosts} hosts, and a lab can have \
             {MAX_SWITCHES} and {MAX_HOSTS}"
        );
    }
    if !machine::runs_labs() {
        return Ok(());
    }
    check_room(name, [switches, hosts], memory(topology))
}

/// Refuses a lab, or a part of one, whose `needed` bytes or whose hosts this machine has no room for.
pub fn check_room(name: &str, [switches, hosts]: [usize; 2], needed: u64) -> Result<()> {
    let available = machine::available_memory()?;
    if needed > available {
        refuse!(
            "{name} is too large for this machine: its {switches} switches and {hosts} hosts need \
             about {} MB of memory, and {} MB is available",
            needed / MB,
            available / MB
        );
    }
    let needed = hosts * NEIGHBOURS_PER_HOST;
    if let Some(limit) = neighbour_limit().filter(|&limit| limit < needed) {
        refuse!(
            "{name} is too large for this machine: {hosts} hosts need {needed} entries of the \
             neighbour table that all namespaces share, and its limit is {limit} ({})",
            neighbour_mend(2 * needed)
        );
    }
    Ok(())
}

pub fn check_routes(policy: &Policy, topology: &Topology) -> Result<()> {
    let routes = topology.switches.len() * (policy.tags() + 1);
    if !policy.is_plain() && routes > MAX_TAGGED_ROUTES as usize {
        refuse!(
            "the policy needs {} tags, and so up to {routes} routes in each switch; the limit is \
             {MAX_TAGGED_ROUTES} (use a simpler policy)",
            policy.tags()
        );
    }
    Ok(())
}

/// Only the root namespace shows the limit.
pub fn neighbour_limit() -> Option<usize> {
    let limit = |family| {
        machine::sysctl(&format!("net/{family}/neigh/default/gc_thresh3")).ok()?.parse().ok()
    };
    ["ipv4", "ipv6"].into_iter().filter_map(limit).min()
}

pub fn most_hosts() -> Option<usize> {
    neighbour_limit().map(|limit| limit / NEIGHBOURS_PER_HOST)
}

pub fn neighbour_mend(entries: usize) -> String {
    format!("sysctl -w net.ipv{{4,6}}.neigh.default.gc_thresh{{2,3}}={entries}")
}
