//! What one packet costs on a tree.

use std::collections::BTreeMap;

use francis_common::multicast::{MAX_RULES, Rule};
use serde::Serialize;

use super::Group;
use crate::apps::multicast::Delivery;
use crate::engine::Application;
use crate::sim::Network;

pub const PACKET: f64 = 1500.0;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Cost {
    pub header_bytes_mean: f64,
    pub header_bytes_max: f64,
    /// The share of the trees that a real header could hold.
    pub share_within_header: f64,
    /// The share of the members that are reached. It is under 1 only if some are cut off.
    pub share_reached: f64,
    /// The mean bytes that one packet puts on all links, including the hosts' links.
    pub traffic_bytes_mean: f64,
    /// The mean latency to a member's switch, with store and forward at 100 Gbit/s.
    pub latency_us_mean: f64,
    pub depth_mean: f64,
}

impl Cost {
    pub(super) fn of<A: Application>(
        network: &Network<A>,
        group: &Group,
        delivery: &Delivery,
    ) -> Self {
        let rules: BTreeMap<_, _> =
            delivery.rules.iter().flatten().map(|(id, ports)| (*id, ports)).collect();
        let header = (delivery.rule_count() * Rule::LEN) as f64;
        let (mut open, mut links, mut hosts, mut latency, mut depth) =
            (vec![(group.source, 0, 0.0)], 0, 0, 0.0, 0);
        while let Some((id, hops, nanos)) = open.pop() {
            let members = group.members.get(&id).map_or(0, Vec::len);
            (hosts, latency, depth) =
                (hosts + members, latency + nanos * members as f64, depth.max(hops));
            let Some(ports) = rules.get(&id) else { continue };
            for link in network.working_links(id).filter(|link| ports.contains(link.port)) {
                open.push((
                    link.id,
                    hops + 1,
                    nanos + link.latency as f64 + (PACKET + header) * 0.08,
                ));
                links += 1;
            }
        }
        Self {
            header_bytes_mean: header,
            header_bytes_max: header,
            share_within_header: f64::from(u8::from(delivery.rule_count() <= MAX_RULES)),
            share_reached: hosts as f64
                / group.members.values().map(Vec::len).sum::<usize>() as f64,
            traffic_bytes_mean: f64::from(links) * (PACKET + header) + (1 + hosts) as f64 * PACKET,
            latency_us_mean: latency / hosts.max(1) as f64 / 1e3,
            depth_mean: f64::from(depth),
        }
    }

    pub(super) fn mean<'a>(all: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let count = all.clone().count().max(1) as f64;
        let mean = |of: fn(&Self) -> f64| all.clone().map(of).sum::<f64>() / count;
        Self {
            header_bytes_mean: mean(|cost| cost.header_bytes_mean),
            header_bytes_max: all.clone().map(|cost| cost.header_bytes_max).fold(0.0, f64::max),
            share_within_header: mean(|cost| cost.share_within_header),
            share_reached: mean(|cost| cost.share_reached),
            traffic_bytes_mean: mean(|cost| cost.traffic_bytes_mean),
            latency_us_mean: mean(|cost| cost.latency_us_mean),
            depth_mean: mean(|cost| cost.depth_mean),
        }
    }
}
