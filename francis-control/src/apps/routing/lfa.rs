//! Loop-free alternates (RFC 5286). Optimisation finds shortest paths by distance vectors, so each
//! switch also learns its neighbours' distances. Fast recovery then needs no message: it sends the
//! traffic to a neighbour whose own shortest paths do not come back through this switch.

use std::collections::BTreeMap;

use francis::reaction::*;

reaction!(Lfa);

#[derive(Default)]
pub struct Lfa {
    /// By destination, the distance in hops that each neighbour has announced.
    heard: BTreeMap<SwitchId, Vec<(Port, u32)>>,
    /// The same from the last reaction. It is used until the new distances have arrived.
    earlier: BTreeMap<SwitchId, Vec<(Port, u32)>>,
}

/// The ports of the nearest neighbours, and their distance.
fn nearest(offers: impl Iterator<Item = (Port, u32)> + Clone) -> Option<(Vec<Port>, u32)> {
    let least = offers.clone().map(|(_, hops)| hops).min()?;
    Some((offers.filter(|&(_, hops)| hops == least).map(|(port, _)| port).collect(), least))
}

impl Reaction for Lfa {
    fn round(&mut self, switch: &mut dyn Switch, number: u32, inbox: &[(Port, Message)]) -> Status {
        if number == 0 {
            self.earlier.append(&mut self.heard);
            if switch.has_hosts() {
                switch.broadcast([switch.id().0.into(), 0, 0, 0]);
            }
        }
        let mut found = Vec::new();
        for &(port, [destination, hops, ..]) in inbox {
            let destination = SwitchId(destination as u16);
            if destination != switch.id() {
                let offers = self.heard.entry(destination).or_default();
                found.extend(offers.is_empty().then_some(destination));
                offers.push((port, hops));
            }
        }
        // News travels one hop in each round, so the first offers are the shortest.
        for destination in found {
            if let Some((ports, hops)) = nearest(self.heard[&destination].iter().copied()) {
                self.earlier.remove(&destination);
                switch.install(destination, &ports);
                switch.broadcast([destination.0.into(), hops + 1, 0, 0]);
            }
        }
        Status::Idle
    }

    fn link_down(&mut self, switch: &mut dyn Switch, _: Port) {
        let live: Vec<Port> = switch.neighbours().iter().map(|neighbour| neighbour.port).collect();
        for (&destination, offers) in self.earlier.iter().chain(&self.heard) {
            let Some((_, best)) = nearest(offers.iter().copied()) else { continue };
            // The RFC's inequality 1: the neighbour's distance is less than that of its way back
            // through this switch, which is one hop and then our own `best + 1`.
            let is_usable = |&(port, hops): &(Port, u32)| live.contains(&port) && hops < best + 2;
            if let Some((ports, _)) = nearest(offers.iter().copied().filter(is_usable)) {
                switch.install(destination, &ports);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Stub {
        neighbours: Vec<Neighbour>,
        next_hops: Vec<Port>,
    }

    impl Switch for Stub {
        fn id(&self) -> SwitchId {
            SwitchId(0)
        }

        fn has_hosts(&self) -> bool {
            false
        }

        fn neighbours(&self) -> &[Neighbour] {
            &self.neighbours
        }

        fn send(&mut self, _: Port, _: Message) {}

        fn install(&mut self, _: SwitchId, ports: &[Port]) {
            self.next_hops = ports.to_vec();
        }
    }

    #[test]
    fn an_alternate_is_used_only_if_it_does_not_send_the_traffic_back() {
        let neighbours = (0..3).map(|it| Neighbour::new(Port(it), SwitchId(it + 1), 0)).collect();
        let (mut lfa, mut switch) = (Lfa::default(), Stub { neighbours, next_hops: Vec::new() });
        lfa.round(&mut switch, 0, &[]);
        // Port 0 leads to switch 1 itself. Port 1's neighbour is next to it, and port 2's is not.
        for hops in 0..3 {
            lfa.round(&mut switch, hops + 1, &[(Port(hops as u16), [1, hops, 0, 0])]);
        }
        assert_eq!(switch.next_hops, [Port(0)]);
        for failed in [Port(0), Port(1)] {
            switch.neighbours.remove(0);
            lfa.link_down(&mut switch, failed);
            assert_eq!(switch.next_hops, [Port(1)]);
        }
    }
}
