//! The balancers that keep no state of their own. What guides them is written by the daemon.

use crate::balance::{ecmp, salted};
use crate::balancer::{Balancer, Packet, Port, PortSet, Switch};
use crate::maps;
use crate::p4te::class::Class;
use crate::steering::Split;

pub struct Ecmp;

impl Balancer for Ecmp {
    #[inline(always)]
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {
        switch.ecmp(packet, ports)
    }
}

/// F10's weighted ECMP, with the weights for the packet's destination.
pub struct Wecmp<'a>(pub &'a Split);

impl Balancer for Wecmp<'_> {
    #[inline(always)]
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {
        let salt = u32::from(switch.id().0);
        let port = Port(self.0.choose(salted(packet.flow, salt), 0));
        // With the same salt, the flows of one lost port would all move to one other.
        if ports.contains(port) { port } else { ecmp(ports, packet.flow, !salt) }
    }
}

/// HULA's choice for a new flowlet.
pub struct Hula<'a>(pub &'a maps::Switch);

impl Balancer for Hula<'_> {
    #[inline(always)]
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {
        let best = maps::Switch::ports_to(&self.0.best_hops, packet.destination);
        switch.ecmp(packet, ports.preferring(best))
    }
}

/// P4TE's choice for a new flowlet. `now` goes by the wall clock, as the meters do.
pub struct P4te<'a> {
    pub tables: &'a maps::Switch,
    pub class: Class,
    pub now: u64,
}

impl Balancer for P4te<'_> {
    #[inline(always)]
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {
        self.tables.groups.select(ports, self.class, packet.flow, switch.id().0.into(), |port| {
            let state = self.tables.port(port);
            state.monitor.colour(&state.clock, self.now)
        })
    }
}
