//! Random packet spraying: each packet takes a random port.

use francis::balancer::*;

balancer! {
    pub struct Spray {}
}

impl Balancer for Spray {
    #[inline(always)]
    fn choose(&self, switch: &Switch, _: &mut Packet, ports: PortSet) -> Port {
        ports.pick(switch.random())
    }
}
