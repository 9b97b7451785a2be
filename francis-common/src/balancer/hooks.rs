//! The three moments at which a switch calls its balancer.

use super::packet::Packet;
use super::switch::Switch;
use crate::Port;
use crate::port_set::PortSet;

/// Several CPUs may run these methods at once, each for another packet.
pub trait Balancer {
    /// Returns one of `ports`, which are two or more live ports on equally good paths.
    fn choose(&self, switch: &Switch, packet: &mut Packet, ports: PortSet) -> Port;

    /// Called for every packet, before its port is chosen.
    #[inline(always)]
    fn arrive(&self, _switch: &Switch, _packet: &mut Packet) {}

    /// Called for every packet, before it joins the queue of `port`.
    #[inline(always)]
    fn leave(&self, _switch: &Switch, _packet: &mut Packet, _port: Port) {}
}
