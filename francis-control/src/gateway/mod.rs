//! The switch as its hosts' IPv4 and IPv6 router: everything that the data plane hands up.
//!
//! That is address resolution (ARP, RFC 826; neighbour discovery, RFC 4861), echo and errors
//! (RFC 1812, RFC 4443) and IPv4 fragmentation (RFC 791).

mod arp;
mod config;
mod fragment;
mod hosts;
mod icmp;
mod interface;
pub mod membership;
mod nd;
mod packet;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use etherparse::{EtherType, Ethernet2Header, IpNumber};
use francis_common::{Mac, Port};

pub use config::{Config, HostPort};
use hosts::Hosts;
use icmp::{Icmp, Problem};
pub use interface::{Cause, Malformed, Output};
use packet::Packet;

/// The most hosts that one switch learns. Expected hosts have their places reserved, and the ports
/// share the rest equally.
pub const MAX_HOSTS: usize = 4096;

/// The router that the hosts of one switch see.
#[derive(Debug)]
pub struct Gateway {
    config: Config,
    /// One table for each of `config.ports`, in the same order.
    hosts: Vec<Hosts>,
    icmp: Icmp,
    outputs: VecDeque<Output>,
}

impl Gateway {
    /// Ports start without carrier.
    pub fn new(mut config: Config) -> Self {
        let expected = config.keep_possible_hosts(MAX_HOSTS);
        let share = (MAX_HOSTS - expected) / config.ports.len().max(1);
        let hosts = config.ports.iter().map(|port| Hosts::new(port.clone(), share)).collect();
        Self { config, hosts, icmp: Icmp::default(), outputs: VecDeque::new() }
    }

    /// For hosts that may change their MAC address without announcing it: asks them more often.
    pub fn watch_closely(&mut self) {
        self.hosts.iter_mut().for_each(Hosts::watch_closely);
    }

    /// Changes the MAC address of a port, and tells its hosts.
    pub fn set_mac(&mut self, now: Duration, port: Port, mac: Mac) {
        if let Some(index) = self.config.index_of(port) {
            self.config.ports[index].mac = mac;
            self.hosts[index].set_mac(now, mac);
        }
    }

    /// Losing carrier forgets the port's hosts.
    pub fn handle_carrier(&mut self, now: Duration, port: Port, up: bool) {
        let Some(index) = self.config.index_of(port) else { return };
        if up {
            self.hosts[index].connect(now, &mut self.outputs);
        } else {
            let queued = self.hosts[index].disconnect(&mut self.outputs);
            self.abandon(now, &queued);
        }
    }

    /// Takes a whole Ethernet frame with ARP or neighbour discovery from a host port.
    pub fn handle_frame(
        &mut self,
        now: Duration,
        port: Port,
        frame: &[u8],
    ) -> Result<(), Malformed> {
        let Some(index) = self.config.index_of(port) else { return Ok(()) };
        let (ethernet, payload) = Ethernet2Header::from_slice(frame).map_err(|_| Malformed)?;
        let host_port = &self.config.ports[index];
        let parsed = match ethernet.ether_type {
            EtherType::ARP => arp::read(host_port, payload)?,
            EtherType::IPV6 => nd::read(host_port, Mac(ethernet.source), payload)?,
            _ => return Ok(()),
        };
        // Learning comes first, so that the way back exists once the host has its answer.
        if let Some(binding) = parsed.binding
            && self.config.home_of(binding.address) == Some(index)
        {
            self.hosts[index].hear(now, binding, &mut self.outputs);
        }
        self.outputs.extend(parsed.answer.map(|frame| Output::Frame { port, frame }));
        Ok(())
    }

    /// Takes a bare IP packet whose TTL is not yet decremented. Padding may follow it.
    /// Of a jumbo packet that only earns an ICMP error, the data plane gives just the start.
    pub fn handle_packet(
        &mut self,
        now: Duration,
        cause: Cause,
        packet: &[u8],
    ) -> Result<(), Malformed> {
        let packet = match cause {
            Cause::Local | Cause::Unresolved => Packet::parse(packet)?,
            _ => Packet::parse_start(packet)?,
        };
        match cause {
            Cause::Local => self.receive(now, &packet)?,
            Cause::Unresolved => self.resolve(now, &packet),
            Cause::TtlExpired => self.report(now, Problem::TtlExpired, &packet),
            Cause::NoRoute => self.report(now, Problem::NoRoute, &packet),
            Cause::TooBig { mtu } if packet.may_fragment && packet.is_whole => {
                let fragments = fragment::split(packet.bytes, mtu)?;
                self.outputs.extend(fragments.into_iter().map(Output::Packet));
            }
            Cause::TooBig { mtu } => self.report(now, Problem::TooBig { mtu }, &packet),
        }
        Ok(())
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        for index in 0..self.hosts.len() {
            let given_up = self.hosts[index].handle_timeout(now, &mut self.outputs);
            self.abandon(now, &given_up);
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.hosts.iter().filter_map(Hosts::poll_timeout).min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// How many expected hosts on ports with carrier are not yet learned.
    pub fn unresolved(&self) -> usize {
        self.hosts.iter().map(Hosts::unresolved).sum()
    }

    fn receive(&mut self, now: Duration, packet: &Packet) -> Result<(), Malformed> {
        if !self.config.is_own(packet.destination) || packet.fragmented {
            return Ok(());
        }
        if packet.transport.is_some_and(|(protocol, _)| protocol == IpNumber::UDP) {
            self.report(now, Problem::PortUnreachable, packet);
        } else if self.config.can_answer(packet.source) {
            self.outputs.extend(self.icmp.echo_reply(packet)?.map(Output::Packet));
        }
        Ok(())
    }

    fn resolve(&mut self, now: Duration, packet: &Packet) {
        let taken = self.config.home_of(packet.destination).is_some_and(|index| {
            self.hosts[index].deliver(now, packet.destination, packet.bytes, &mut self.outputs)
        });
        if !taken {
            self.outputs.push_back(Output::Abandoned { packets: 1 });
            // A full queue says nothing about the host, so only a dead port is reported.
            if self.config.home_of(packet.destination).is_none_or(|i| !self.hosts[i].has_carrier())
            {
                self.report(now, Problem::HostUnreachable, packet);
            }
        }
    }

    fn abandon(&mut self, now: Duration, queued: &[Vec<u8>]) {
        if !queued.is_empty() {
            self.outputs.push_back(Output::Abandoned { packets: queued.len() as u32 });
        }
        for packet in queued.iter().filter_map(|bytes| Packet::parse(bytes).ok()) {
            self.report(now, Problem::HostUnreachable, &packet);
        }
    }

    /// Sends an ICMP error about `packet`, where RFC 1812 4.3.2.7 and RFC 4443 2.4 allow one.
    fn report(&mut self, now: Duration, problem: Problem, packet: &Packet) {
        let multicast_path_mtu =
            matches!(problem, Problem::TooBig { .. }) && packet.destination.is_ipv6();
        if !self.config.can_answer(packet.source)
            || (self.config.is_group(packet.destination) && !multicast_path_mtu)
        {
            return;
        }
        let source = match problem {
            // RFC 4443 2.2: the sender hears from the address that it asked.
            Problem::PortUnreachable => Some(packet.destination),
            _ => self.config.source_towards(packet.source),
        };
        let error = source.and_then(|source| self.icmp.error(now, source, problem, packet));
        self.outputs.extend(error.map(Output::Packet));
    }
}
