//! The latency of the best path between two hosts, when all queues are empty.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use francis_control::config::link::LinkSettings;
use francis_control::config::units::Delay;

use super::{Cable, End, Plan};

/// The bit/s that one flow is taken to reach on a path with no limited link.
pub const UNLIMITED_RATE: f64 = 10e9;

/// The latency of a path, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct PathCost {
    hops: usize,
    /// The one-way propagation delay.
    pub propagation: f64,
    /// The propagation delay of the same path in the other direction.
    pub propagation_back: f64,
    /// The time for each link in turn to transmit a full frame.
    pub store_and_forward: f64,
    store_and_forward_back: f64,
    /// The time to transmit one byte on the slowest link.
    pub slowest_byte: f64,
}

impl PathCost {
    /// The bit/s of the slowest link, or `None` if all are unlimited.
    pub fn rate(self) -> Option<f64> {
        (self.slowest_byte > 0.0).then(|| 8.0 / self.slowest_byte)
    }

    fn then(self, link: &LinkSettings, back: &LinkSettings) -> Self {
        let [byte, byte_back] =
            [link, back].map(|it| it.rate.bits_per_second().map_or(0.0, |rate| 8.0 / rate as f64));
        Self {
            hops: self.hops + 1,
            propagation: self.propagation + link.delay.0.as_secs_f64(),
            propagation_back: self.propagation_back + back.delay.0.as_secs_f64(),
            store_and_forward: self.store_and_forward + byte * link.full_frame() as f64,
            store_and_forward_back: self.store_and_forward_back
                + byte_back * back.full_frame() as f64,
            slowest_byte: self.slowest_byte.max(byte),
        }
    }

    /// The time for a full frame to cross the path, and for its ACK to return.
    fn round_trip(self) -> f64 {
        let ack = self.propagation_back + 0.05 * self.store_and_forward_back;
        self.propagation + self.store_and_forward + ack
    }
}

/// The cost from the host `source` to each host, of the quickest among the paths with fewest hops.
pub fn from_host(plan: &Plan, source: usize) -> Vec<Option<PathCost>> {
    let (first, mut costs) = (&plan.cables[source], vec![None::<PathCost>; plan.switches.len()]);
    costs[first.a.switch] = Some(PathCost::default().then(&first.reverse, &first.settings));
    let mut queue = VecDeque::from([first.a.switch]);
    while let Some(switch) = queue.pop_front() {
        for port_id in plan.ports(switch) {
            let (End::Switch(far), Some(here)) = (plan.far_end(port_id), costs[switch]) else {
                continue;
            };
            let least = plan.underlay(plan.cable_index(port_id)).unwrap_or_default();
            let [out, back] = [plan.outgoing(port_id), plan.incoming(port_id)]
                .map(|link| LinkSettings { delay: Delay(link.delay.0.max(least)), ..*link });
            let there = here.then(&out, &back);
            match costs[far.switch] {
                None => queue.push_back(far.switch),
                Some(old) if old.hops == there.hops && there.round_trip() < old.round_trip() => {}
                Some(_) => continue,
            }
            costs[far.switch] = Some(there);
        }
    }
    plan.cables[..plan.hosts.len()]
        .iter()
        .map(|last| Some(costs[last.a.switch]?.then(&last.settings, &last.reverse)))
        .collect()
}

/// For each host, the first one that has the same switch and link, and so the same costs.
pub fn first_alike(plan: &Plan) -> Vec<usize> {
    let first = |own: &Cable| {
        let beside = plan.switches[own.a.switch].cables.iter().copied();
        let mut hosts = beside.filter(|&cable| cable < plan.hosts.len());
        hosts.find(|&host| plan.cables[host].directions() == own.directions())
    };
    plan.cables[..plan.hosts.len()].iter().filter_map(first).collect()
}

/// The longest round trip between two hosts, with what the testbed's timing may add to it.
pub fn longest_round_trip(plan: &Plan) -> Duration {
    let to_others = |host| {
        let mut costs = from_host(plan, host);
        // A host reaches itself with no link.
        costs[host] = None;
        costs
    };
    let all = BTreeSet::from_iter(first_alike(plan)).into_iter().flat_map(to_others).flatten();
    let longest = all.map(PathCost::round_trip).fold(0.0, f64::max);
    let micros_on_wall = (longest * 1e6 * f64::from(plan.dilation.factor())).round() as u64;
    let on_wall = Duration::from_micros(micros_on_wall) + 4 * plan.tolerance.0;
    plan.dilation.to_network(on_wall.min(Duration::from_secs(10)))
}

#[cfg(test)]
mod tests {
    use francis_control::balancing::Balancer;
    use francis_control::topology::Topology;

    use super::*;

    use crate::lab::tcp::TcpSettings;

    #[test]
    fn the_round_trip_is_between_two_different_hosts() {
        let options = crate::commands::options::parse_lab(&["t", "--rate", "unlimited"]).unwrap();
        let slow = "h0: {switch: a, delay: 10ms}";
        // Four tolerances add 800 µs.
        for (others, micros) in [
            ("", 800),
            (", h1: a", 20_800),
            (", h1: b", 22_800),
            (", h1: {switch: b, reverse: {delay: 5ms}}", 27_800),
            // A full frame takes 1 ms from h1, and no time to it.
            (", h1: {switch: b, reverse: {rate: 12.112mbit}}", 23_800),
            (", h1: a, h2: {switch: a, delay: 10ms}", 40_800),
            (", h1: b, h2: {switch: a, delay: 3ms}", 26_800),
        ] {
            let file = format!(
                "version: 1\nswitches: [a, b]\nhosts: {{{slow}{others}}}\nlinks: [[a, b, {{delay: 1ms}}]]"
            );
            let topology = Topology::from_yaml("t", file.as_bytes()).unwrap();
            let tcp = TcpSettings { cc: "reno".into(), ..Default::default() };
            let plan = Plan::of(&topology, &options, Balancer::P4te, tcp);
            assert_eq!(plan.round_trip.0.as_micros(), micros, "{others}");
        }
    }
}
