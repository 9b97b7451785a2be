//! A load balancer. Each new flowlet takes its ECMP port, unless another port has a much shorter queue.

use francis::balancer::*;

balancer! {
    pub struct ShortestQueue {
        /// How many more bytes the ECMP port may have in its queue. Set it with `--param slack=0`.
        slack: Parameter = 3000,
        /// The flowlets that took another port. `francis stats` shows this count.
        moved: Counter,
        flowlets: Flowlets,
    }
}

impl Balancer for ShortestQueue {
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port {
        self.flowlets.port(switch, packet, ports, || {
            let usual = switch.ecmp(packet, ports);
            let shortest = ports.least_by(|port| switch.queue_bytes(port)).pick(switch.random());
            let gain = switch.queue_bytes(usual).saturating_sub(switch.queue_bytes(shortest));
            if gain <= self.slack.get() {
                return usual;
            }
            self.moved.add(1);
            shortest
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flow_leaves_a_long_queue_only_after_a_pause() {
        let (balancer, mut switch) = (ShortestQueue::default(), TestSwitch::new(SwitchId(0)));
        let (mut packet, ports) = (Packet::new(7, SwitchId(0), SwitchId(1)), [Port(2), Port(3)]);
        let first = switch.forward(&balancer, &mut packet, &ports);

        switch.set_queue_bytes(first, 50_000);
        assert_eq!(switch.forward(&balancer, &mut packet, &ports), first);

        switch.wait(2_000_000);
        assert_ne!(switch.forward(&balancer, &mut packet, &ports), first);
        assert_eq!(balancer.moved.get(), 1);
    }
}
