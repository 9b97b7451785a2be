//! Each switch's configuration, from the lab's plan.

use std::collections::{BTreeSet, VecDeque};

use francis_control::apps::recovery::Scheme;
use francis_control::apps::suite::{Apps, ClockApp};
use francis_control::config::units::Delay;
use francis_control::random::Random;
use francis_switch::config::{self, PortConfig, StaticRoute, SwitchConfig, XdpChoice};

use super::plan::gateways;
use super::{End, Node, Plan, PortId, addresses};

impl Plan {
    pub fn switch_config(&self, switch: usize) -> SwitchConfig {
        let port = |port_id: PortId| {
            let (gateways, hosts) = match self.far_end(port_id) {
                End::Host(host) => {
                    (self.in_use(gateways(host)), self.in_use(addresses(Node::Host(host))))
                }
                End::Switch(_) => Default::default(),
            };
            let (link, cable) = (self.outgoing(port_id), self.cable_at(port_id));
            let reverse = match cable.b {
                End::Host(_) => cable.asymmetry(),
                End::Switch(_) => self.incoming(port_id).changes_from(link),
            };
            PortConfig {
                interface: port_id.interface(),
                gateways,
                hosts,
                link: (*link).into(),
                reverse,
                underlay: self.underlay(self.cable_index(port_id)).map(Delay),
            }
        };
        SwitchConfig {
            version: config::VERSION,
            name: self.switches[switch].name.clone(),
            id: switch as u16,
            addresses: self.in_use(addresses(Node::Switch(switch))),
            xdp: XdpChoice::Native,
            tolerance: self.tolerance,
            shared_clock: true,
            dilate: self.dilation,
            balancing: self.balancing(),
            param: self.parameters.clone(),
            builds: self.builds.clone(),
            policy: self.policy.clone(),
            engine: self.engine,
            detection: self.detection,
            apps: Apps { clock: self.apps.clock.map(|most| own_clock(most, switch)), ..self.apps },
            recovery: self.recovery.clone(),
            routes: if self.recovery.scheme == Scheme::None {
                self.fixed_routes(switch)
            } else {
                Vec::new()
            },
            rule_memory: self.rule_memory,
            control: None,
            ports: self.ports(switch).map(port).collect(),
        }
    }

    /// All shortest paths of the whole topology, to the other switches that have hosts.
    fn fixed_routes(&self, switch: usize) -> Vec<StaticRoute> {
        let beyond: Vec<_> =
            self.next_switches(switch).map(|(port, next)| (port, self.hops_from(next))).collect();
        let (hops, mut destinations) = (self.hops_from(switch), BTreeSet::new());
        destinations.extend(self.cables[..self.hosts.len()].iter().map(|cable| cable.a.switch));
        let route = |to: usize| {
            let ports = beyond.iter().filter(|(_, from_next)| from_next[to] < hops[to]);
            StaticRoute { to: to as u16, ports: ports.map(|&(port, _)| port).collect() }
        };
        destinations.into_iter().filter(|&to| to != switch).map(route).collect()
    }

    fn next_switches(&self, switch: usize) -> impl Iterator<Item = (u16, usize)> {
        self.ports(switch).filter_map(|port_id| match self.far_end(port_id) {
            End::Switch(far) => Some((port_id.port, far.switch)),
            End::Host(_) => None,
        })
    }

    fn hops_from(&self, start: usize) -> Vec<usize> {
        let (mut hops, mut open) =
            (vec![usize::MAX; self.switches.len()], VecDeque::from([(start, 0)]));
        while let Some((switch, distance)) = open.pop_front() {
            if distance < hops[switch] {
                hops[switch] = distance;
                open.extend(self.next_switches(switch).map(|(_, next)| (next, distance + 1)));
            }
        }
        hops
    }
}

/// A switch's clock offset and drift, within those of `most`. They are the same in every lab.
fn own_clock(most: ClockApp, switch: usize) -> ClockApp {
    let mut random = Random::new(switch as u64);
    let share = random.below(2001) as f64 / 1000.0 - 1.0;
    ClockApp {
        offset: Delay(random.time_below(most.offset.0)),
        drift_ppm: most.drift_ppm * share,
        ..most
    }
}
