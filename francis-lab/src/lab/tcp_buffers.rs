//! Sizes the limits of the hosts' TCP buffers, so that one flow can fill the lab's longest path.

use std::collections::BTreeMap;

use anyhow::Result;

use super::{Cable, Lab, Plan, paths, tcp};

const MIB: u64 = 1 << 20;
/// No limit is raised above this. It is enough for about 5 Gbit/s with a round trip of 100 ms.
const MAX_BYTES: u64 = 256 * MIB;
/// TCP keeps two windows while it repairs a loss, and the kernel charges up to twice their data.
const BYTES_PER_WINDOW_BYTE: f64 = 4.0;

/// Raises the plan's limit if its paths need more than the hosts have. Returns whether it did.
pub fn size(plan: &mut Plan) -> Result<bool> {
    let present = plan.tcp.buffer_bytes.map_or_else(tcp::buffer_limit, Ok)?;
    let raised = needed_above(plan, present);
    plan.tcp.buffer_bytes = raised.or(plan.tcp.buffer_bytes);
    Ok(raised.is_some())
}

/// Raises the limits in the hosts of a running lab, after its links have changed.
pub fn follow(lab: &Lab, plan: &mut Plan) -> Result<()> {
    if size(plan)? {
        for host in plan.local_hosts() {
            lab.namespace(&plan.hosts[host].name)?.run(|| plan.tcp.raise_buffer_limits())?;
        }
    }
    Ok(())
}

/// Tells the user that the limits were raised, if they were.
pub fn note(plan: &Plan) -> Option<String> {
    let bytes = plan.tcp.buffer_bytes?;
    let effect = if bytes < MAX_BYTES {
        "so that one flow can fill the path with the largest bandwidth-delay product"
    } else {
        "which is the most that francis allows, so one flow may not fill the longest path"
    };
    Some(format!("note: the hosts' TCP buffers may grow to {} MiB, {effect}", bytes / MIB))
}

/// The limit that the lab needs, in bytes, if that is more than `present`.
fn needed_above(plan: &Plan, present: u64) -> Option<u64> {
    let links = || plan.cables.iter().flat_map(Cable::directions);
    let queue = links().map(|link| u64::from(link.buffer.packets()) * link.full_frame()).max()?;
    let limit = |product: f64| {
        // More than one product in the queue adds nothing to a flow's throughput.
        let window = product + product.min(queue as f64);
        let bytes = ((window * BYTES_PER_WINDOW_BYTE) as u64).min(MAX_BYTES).next_multiple_of(MIB);
        (bytes > present).then_some(bytes)
    };
    // An upper bound spares most labs the search through all paths.
    let rates = links().map(|link| link.rate.bits_per_second().map(|bits| bits as f64));
    let fastest = rates.map(|bits| bits.unwrap_or(paths::UNLIMITED_RATE)).fold(0.0, f64::max);
    limit(fastest / 8.0 * plan.round_trip.0.as_secs_f64())?;
    limit(largest_product(plan))
}

/// The largest bandwidth-delay product of a path between two hosts, in bytes.
fn largest_product(plan: &Plan) -> f64 {
    let (alike, mut costs) = (paths::first_alike(plan), BTreeMap::new());
    for &host in &alike {
        costs.entry(host).or_insert_with(|| paths::from_host(plan, host));
    }
    let product = |(from, to): (usize, usize)| {
        let (there, back) = (costs[&from][to]?, costs[&alike[to]][from]?);
        let rate = there.rate().unwrap_or(paths::UNLIMITED_RATE);
        (from != to).then_some(rate / 8.0 * (there.propagation + back.propagation))
    };
    let pairs = costs.keys().flat_map(|&from| (0..plan.hosts.len()).map(move |to| (from, to)));
    pairs.filter_map(product).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use francis_control::balancing::Balancer;
    use francis_control::topology::Topology;

    use super::*;
    use crate::lab::TcpSettings;

    #[test]
    fn the_limit_follows_the_slowest_link_and_the_round_trip_up_to_the_cap() {
        let options = crate::commands::options::parse_lab(&["t", "--rate", "unlimited"]).unwrap();
        for (link, mebibytes) in [
            ("rate: 100gbit, buffer: 100000", None),
            ("rate: 10mbit, delay: 40ms", None),
            // The product is 7 MB, and the queue has 0.15 MB.
            ("rate: 700mbit, delay: 40ms", Some(28)),
            ("rate: 700mbit, delay: 40ms, buffer: 100000", Some(54)),
            ("delay: 1ms", Some(11)),
            ("rate: 400gbit, delay: 10s", Some(256)),
        ] {
            let file = format!(
                "version: 1\nswitches: [a, b]\nhosts: {{h0: a, h1: b}}\nlinks: [[a, b, {{{link}}}]]"
            );
            let topology = Topology::from_yaml("t", file.as_bytes()).unwrap();
            let plan = Plan::of(&topology, &options, Balancer::Ecmp, TcpSettings::default());
            assert_eq!(needed_above(&plan, 4 * MIB).map(|it| it / MIB), mebibytes, "{link}");
        }
    }
}
