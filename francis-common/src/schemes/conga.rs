//! CONGA (Alizadeh and others, SIGCOMM 2014). A packet collects the congestion of its path, and the
//! last switch feeds that back in the packets that go the other way. The first switch gives each
//! new flowlet the uplink whose path is the least congested.

use francis::balancer::*;

/// The switches and the uplinks that the tables tell apart.
const LEAVES: usize = 512;
const UPLINKS: usize = 32;

balancer! {
    pub struct Conga {
        /// The round trips after which a path's congestion is forgotten, if no news of it comes.
        age: Parameter = 100,
        /// The new flowlets for which feedback ruled out a port that looked best from here.
        steered: Counter,
        flowlets: Flowlets,
        /// By destination and uplink: the time of the last feedback, and then 3 bits of congestion.
        to_leaf: Table<{ LEAVES * UPLINKS }>,
        /// By source and the source's uplink: the congestion that its last packet met.
        from_leaf: Table<{ LEAVES * UPLINKS }>,
        /// By source: the set of its uplinks that packets have come by.
        heard: Table<LEAVES>,
        /// By source: the set of its uplinks that wait for their turn to be fed back.
        waiting: Table<LEAVES>,
    }
}

/// One byte of the header: the first switch's uplink in 5 bits, and a congestion from 0 to 7. The
/// low byte is for the packet's own path, and the high byte is feedback.
#[derive(Clone, Copy)]
struct Report(u8);

impl Report {
    #[inline(always)]
    fn new(uplink: Port, congestion: u64) -> Self {
        Self((uplink.0 as u8) << 3 | congestion as u8 & 7)
    }

    #[inline(always)]
    fn uplink(self) -> Port {
        Port((self.0 >> 3).into())
    }

    #[inline(always)]
    fn congestion(self) -> u64 {
        (self.0 & 7).into()
    }
}

#[inline(always)]
fn slot(leaf: SwitchId, uplink: Port) -> u64 {
    u64::from(leaf.0) * UPLINKS as u64 + u64::from(uplink.0) % UPLINKS as u64
}

#[inline(always)]
fn local(switch: &Switch, port: Port) -> u64 {
    switch.utilisation(port) * 8 / 101
}

impl Conga {
    #[inline(always)]
    fn remote(&self, switch: &Switch, leaf: SwitchId, uplink: Port) -> u64 {
        let entry = self.to_leaf.get(slot(leaf, uplink));
        let age = switch.now().saturating_sub(entry >> 3) / switch.round_trip().max(1);
        if age < self.age.get() { entry & 7 } else { 0 }
    }

    /// The report on the next of `leaf`'s uplinks, which take turns.
    #[inline(always)]
    fn feedback(&self, leaf: SwitchId) -> Report {
        let waiting = PortSet(self.heard.get(leaf.0)).preferring(PortSet(self.waiting.get(leaf.0)));
        let uplink = waiting.first();
        self.waiting.set(leaf.0, waiting.without(PortSet::only(uplink)).0);
        Report::new(uplink, self.from_leaf.get(slot(leaf, uplink)))
    }
}

impl Balancer for Conga {
    #[inline(always)]
    fn arrive(&self, switch: &Switch, packet: &mut Packet) {
        if packet.is_last_hop && !packet.is_first_hop {
            let (leaf, [feedback, path]) = (packet.source, packet.header.to_be_bytes().map(Report));
            self.from_leaf.set(slot(leaf, path.uplink()), path.congestion());
            self.heard.set(leaf.0, self.heard.get(leaf.0) | PortSet::only(path.uplink()).0);
            let entry = switch.now() << 3 | feedback.congestion();
            self.to_leaf.set(slot(leaf, feedback.uplink()), entry);
        }
    }

    #[inline(always)]
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {
        if !packet.is_first_hop {
            return switch.ecmp(packet, ports);
        }
        self.flowlets.port(switch, packet, ports, || {
            let remote = |port| self.remote(switch, packet.destination, port);
            let best = ports.least_by(|port| local(switch, port).max(remote(port)));
            let looked_best = ports.least_by(|port| local(switch, port));
            self.steered.add((!looked_best.without(best).is_empty()).into());
            best.pick(switch.random())
        })
    }

    #[inline(always)]
    fn leave(&self, switch: &Switch, packet: &mut Packet, port: Port) {
        if packet.is_last_hop {
            return;
        }
        let [mut feedback, mut path] = packet.header.to_be_bytes().map(Report);
        if packet.is_first_hop {
            (feedback, path) = (self.feedback(packet.destination), Report::new(port, 0));
        }
        let path = Report::new(path.uplink(), path.congestion().max(local(switch, port)));
        packet.header = u16::from_be_bytes([feedback.0, path.0]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn congestion_beyond_a_spine_is_fed_back_and_avoided_until_it_is_forgotten() {
        let ([near, far], uplinks) = ([0, 1].map(SwitchId), [4, 5].map(Port));
        let mut switches = [0, 1, 2, 3].map(|id| TestSwitch::new(SwitchId(id)));
        let congas: Vec<Box<Conga>> = (0..4).map(|_| Box::default()).collect();
        // Only the first spine knows that its link to the far leaf is full.
        switches[2].set_utilisation(Port(1), 100);
        let send = |switches: &mut [TestSwitch; 4], flow, from: SwitchId, to: SwitchId| {
            let mut packet = Packet::new(flow, from, to);
            let mut hop =
                |at: usize, ports: &[Port]| switches[at].forward(&*congas[at], &mut packet, ports);
            let uplink = hop(from.0.into(), &uplinks);
            hop(uplink.index() - 2, &[Port(to.0)]);
            hop(to.0.into(), &[Port(0)]);
            uplink
        };
        let uses_first = |switches: &mut _, flows: std::ops::Range<u32>| {
            flows.filter(|&flow| send(switches, flow, near, far) == uplinks[0]).count()
        };
        assert!(uses_first(&mut switches, 0..40) > 10);
        for flow in 0..2 {
            send(&mut switches, flow, far, near);
        }
        assert_eq!(uses_first(&mut switches, 40..80), 0);
        assert_eq!(congas[0].steered.get(), 40);
        switches[0].wait(100 * 100_000);
        assert!(uses_first(&mut switches, 80..120) > 10);
    }
}
