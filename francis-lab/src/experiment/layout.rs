//! A lab as an experiment sees it: racks, uplinks, capacity, and the best that a flow could do.

use francis_control::config::link::LinkSettings;
use francis_control::workload::Flow;

use crate::lab::paths::{self, PathCost};
use crate::lab::{End, Plan, PortId};

/// The size of a flow that sends until the duration ends.
pub const ENDLESS: u64 = u64::MAX;
/// The bytes of the Ethernet, IPv4 and TCP headers, with TCP timestamps.
pub const HEADERS: f64 = 14.0 + 20.0 + 32.0;

pub struct Layout {
    /// The hosts of each switch that has any.
    pub racks: Vec<Vec<usize>>,
    /// Those switches' ports to other switches.
    pub uplinks: Vec<Vec<PortId>>,
    /// In bits of frames a second: each rack's uplinks or its hosts' links, whichever is less.
    /// If the racks can send more than they can receive, or the opposite, the lesser counts.
    pub capacity: f64,
    /// The TCP payload of a full frame, in bytes.
    pub payload: f64,
    /// The bit/s of the link to each host.
    receiving_rates: Vec<f64>,
    costs: Vec<Vec<Option<PathCost>>>,
}

impl Layout {
    pub fn of(plan: &Plan) -> Self {
        let (mut racks, mut uplinks) = (Vec::new(), Vec::new());
        let (mut sent, mut received) = (Vec::new(), Vec::new());
        for switch in 0..plan.switches.len() {
            let host = |port_id| {
                if let End::Host(host) = plan.far_end(port_id) { Some(host) } else { None }
            };
            let (down, up): (Vec<PortId>, Vec<PortId>) =
                plan.ports(switch).partition(|&port_id| host(port_id).is_some());
            let total = |ports: &[PortId], direction: fn(&Plan, PortId) -> &LinkSettings| {
                let rates = ports.iter().map(|&it| direction(plan, it).rate.bits_per_second());
                rates.map(|rate| rate.map_or(f64::INFINITY, |rate| rate as f64)).sum::<f64>()
            };
            if !down.is_empty() {
                sent.push([total(&down, Plan::incoming), total(&up, Plan::outgoing)]);
                received.push([total(&down, Plan::outgoing), total(&up, Plan::incoming)]);
                racks.push(down.into_iter().filter_map(host).collect());
                uplinks.push(up);
            }
        }
        let of_rack = |[down, up]: [f64; 2]| if racks.len() > 1 { down.min(up) } else { down };
        let [sent, received] = [sent, received].map(|it| it.into_iter().map(of_rack).sum::<f64>());
        let capacity = sent.min(received);
        let costs = (0..plan.hosts.len()).map(|host| paths::from_host(plan, host)).collect();
        let mtu = plan.cables.iter().map(|cable| cable.settings.mtu.bytes()).min().unwrap_or(1500);
        let to_hosts = plan.cables[..plan.hosts.len()].iter().map(|cable| cable.settings.rate);
        let receiving_rates =
            to_hosts.map(|it| it.bits_per_second().map_or(f64::INFINITY, |it| it as f64)).collect();
        let payload = f64::from(mtu) + 14.0 - HEADERS;
        Self { racks, uplinks, capacity, payload, receiving_rates, costs }
    }

    pub fn has_path(&self, from: usize, to: usize) -> bool {
        self.costs[from][to].is_some()
    }

    /// The bit/s of the slowest link between two hosts, or `None` if no link limits them.
    pub fn path_rate(&self, from: usize, to: usize) -> Option<f64> {
        self.costs[from][to]?.rate()
    }

    pub fn is_connected(&self) -> bool {
        (0..self.costs.len()).all(|host| self.has_path(0, host))
    }

    /// The bits of data a second that fill all of `capacity`.
    pub fn goodput(&self) -> f64 {
        self.capacity * self.payload / (self.payload + HEADERS)
    }

    /// The earliest time at which all `flows` can have finished. They are sorted by start. It counts
    /// each flow's own path, and the link of each receiver.
    pub fn least_seconds<'a>(&self, flows: impl Iterator<Item = &'a Flow>) -> f64 {
        let (mut busy_until, mut least) = (vec![0.0_f64; self.costs.len()], 0.0_f64);
        for flow in flows {
            let (start, until) = (flow.start.as_secs_f64(), &mut busy_until[flow.dst]);
            let bits = flow.bytes as f64 * 8.0 * (self.payload + HEADERS) / self.payload;
            *until = until.max(start) + bits / self.receiving_rates[flow.dst];
            least = least.max(*until).max(start + self.ideal_seconds(flow));
        }
        least
    }

    /// A flow's ideal time: the handshake, then every byte at the slowest link's rate.
    pub fn ideal_seconds(&self, flow: &Flow) -> f64 {
        let (cost, bytes) = (self.costs[flow.src][flow.dst].unwrap_or_default(), flow.bytes as f64);
        let on_wire = bytes + (bytes / self.payload).ceil() * HEADERS;
        let first_frame = on_wire.min(self.payload + HEADERS);
        let pipeline = cost.store_and_forward * first_frame / (self.payload + HEADERS);
        let propagation = 2.0 * cost.propagation + cost.propagation_back;
        propagation + pipeline + (on_wire - first_frame) * cost.slowest_byte
    }
}
