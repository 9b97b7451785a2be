//! DRILL (Ghorbani and others, SIGCOMM 2017): each packet takes the shortest queue among a few
//! random ports and the port that was best the last time.

use francis::balancer::*;

const MAX_SAMPLES: u64 = 8;

balancer! {
    pub struct Drill {
        /// How many random ports are compared, up to 8. This is the paper's d.
        samples: Parameter = 2,
        /// The packets that took the last best port.
        remembered: Counter,
        /// By destination switch.
        last_best: Table<8192>,
    }
}

impl Balancer for Drill {
    #[inline(always)]
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {
        let last = Port(self.last_best.get(packet.destination.0) as u16 & 63);
        let (mut best, mut least) = (ports.first(), u64::MAX);
        // The verifier of Linux 6.1 needs a loop whose limit is a constant.
        for sample in 1..MAX_SAMPLES + 1 {
            let port = ports.pick(switch.random());
            let depth = switch.queue_bytes(port);
            if depth < least {
                (best, least) = (port, depth);
            }
            if sample >= self.samples.get() {
                break;
            }
        }
        // A tie goes to a random port, or one port would take all the traffic of idle links.
        if ports.contains(last) && switch.queue_bytes(last) < least {
            self.remembered.add(1);
            return last;
        }
        self.last_best.set(packet.destination.0, best.0.into());
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn once_the_shortest_queue_is_found_every_packet_takes_it() {
        let (drill, mut switch) = (Drill::default(), TestSwitch::new(SwitchId(0)));
        let ports: Vec<Port> = (8..24).map(Port).collect();
        ports.iter().for_each(|&port| switch.set_queue_bytes(port, 9000 - u64::from(port.0)));
        let mut packet = Packet::new(1, SwitchId(0), SwitchId(1));
        let taken: Vec<Port> =
            (0..200).map(|_| switch.forward(&drill, &mut packet, &ports)).collect();
        assert!(taken.is_sorted() && taken[0] != Port(23) && taken[199] == Port(23), "{taken:?}");
        assert!(drill.remembered.get() > 100);
    }
}
