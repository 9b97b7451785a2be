//! Joins the protocols of `francis-control` to the data plane: frames and carrier changes go in,
//! and frames and table changes come out.

use std::time::Duration;

use anyhow::Result;
use aya::maps::{MapData, RingBuf};
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::fabric::FabricHeader;
use francis_common::ip::Address;
use francis_common::maps::{DAEMON_PORT, HostEntry};
use francis_common::note::{Kind, Note};
use francis_common::probe::protocol;
use francis_common::{Mac, Port};
use francis_control::gateway::{self, Cause, HostPort};
use francis_control::hula;
use francis_control::membership::Membership;
use nix::errno::Errno;

use super::Daemon;
use super::socket::BUFFER;
use crate::config::SwitchConfig;
use crate::events::Event;
use crate::interface::Interface;
use crate::time;

/// The period of housekeeping. It shares the grid of the usual idle probes, and so their wake-ups.
const TICK: u64 = 40_000_000;
/// How long an event waits to be written, so that writing does not slow a reaction.
const EVENT_DELAY: Duration = Duration::from_millis(15);

pub fn now() -> Duration {
    Duration::from_nanos(time::now())
}

pub fn host_ports(config: &SwitchConfig, interfaces: &[Interface]) -> Vec<HostPort> {
    let ports = (0..).map(Port).zip(config.ports.iter().zip(interfaces));
    ports
        .filter(|(_, (settings, _))| !settings.is_fabric())
        .map(|(port, (settings, interface))| HostPort {
            port,
            mac: interface.mac.unwrap_or_default(),
            gateways: settings.gateways.clone(),
            hosts: settings.hosts.clone(),
        })
        .collect()
}

impl Daemon {
    pub(super) fn handle_timeout(&mut self) {
        self.gateway.handle_timeout(now());
        self.groups.iter_mut().for_each(|groups| groups.membership.handle_timeout(now()));
        self.tick_balancers(now());
        if self.next_tick <= now() {
            self.next_tick = Duration::from_nanos((time::now() + 1).next_multiple_of(TICK));
            self.reactions.probes.tick(self.control.get_ref());
        }
        if self.write_events_at().is_some_and(|time| time <= now()) {
            self.write_events();
        }
    }

    fn write_events_at(&self) -> Option<Duration> {
        self.unwritten.first().map(|event| Duration::from_micros(event.time_us) + EVENT_DELAY)
    }

    /// An alert is a port that has gone quiet, or a group that has a new sender.
    pub(super) fn handle_alerts(&mut self, ring: &mut RingBuf<MapData>) {
        while let Some(item) = ring.next() {
            match *item.as_chunks().0 {
                [port] => self.reactions.handle_alert(Port(u32::from_ne_bytes(port) as u16)),
                [a, b, c, d] => {
                    let group = Address([a, b, c, d].map(u32::from_ne_bytes)).into();
                    let _ = self
                        .handle_new_sender(group)
                        .inspect_err(|error| tracing::error!("{error:#}"));
                }
                _ => {}
            }
        }
    }

    pub(super) fn receive_control(&mut self) {
        let mut buffer = [0; BUFFER];
        while let Some((ifindex, frame)) = self.control.get_ref().receive(&mut buffer) {
            let is_ours =
                |port: &super::PortRecord| port.is_fabric && port.interface.index == ifindex;
            if let Some(index) = self.ports.iter().position(is_ours)
                && self.dispatch_control(Port(index as u16), frame).is_none()
            {
                self.holder.ledger().unhandled[index][DropReason::Malformed as usize] += 1;
            }
        }
    }

    /// `None` if the frame is malformed.
    fn dispatch_control(&mut self, port: Port, frame: &[u8]) -> Option<()> {
        let (link, payload) = EthernetHeader::split(frame)?;
        let (&protocol, payload) = payload.split_first()?;
        match protocol {
            protocol::HELLO => {
                self.reactions.detector.handle_hello(now(), port, link.source, payload).ok()
            }
            protocol::ENGINE => self.reactions.reactor.handle_frame(now(), port, payload).ok(),
            protocol::CLOCK => self.handle_sync(port, payload),
            protocol::HULA => self.balancers.hula.handle_probe(now(), port, payload).ok(),
            _ => None,
        }
    }

    pub(super) fn handle_punt(&mut self, note: Note, frame: &[u8]) {
        if self.dispatch(note, frame).is_none() && note.kind.drop_reason().is_none() {
            self.holder.ledger().unhandled[note.port.index()][DropReason::Malformed as usize] += 1;
        }
    }

    /// `None` if the frame is malformed.
    fn dispatch(&mut self, note: Note, frame: &[u8]) -> Option<()> {
        let (link, payload) = EthernetHeader::split(frame)?;
        let cause = match note.kind {
            Kind::PROTOCOL if Membership::is_for_us(frame) => {
                return self.groups.as_mut()?.membership.handle_frame(now(), note.port, frame).ok();
            }
            Kind::PROTOCOL => return self.gateway.handle_frame(now(), note.port, frame).ok(),
            Kind::LOCAL => Cause::Local,
            Kind::UNRESOLVED => Cause::Unresolved,
            Kind::TTL_EXPIRED => Cause::TtlExpired,
            Kind::NO_ROUTE => Cause::NoRoute,
            Kind::TOO_BIG => Cause::TooBig { mtu: note.detail as u16 },
            _ => return None,
        };
        let skip = if link.ether_type() == ethernet::FABRIC { FabricHeader::LEN } else { 0 };
        self.gateway.handle_packet(now(), cause, payload.get(skip..)?).ok()
    }

    /// Carries out all that the protocols ask for, and returns their next deadline.
    pub(super) fn drive(&mut self) -> Duration {
        loop {
            let result = if let Some(output) = self.gateway.poll_output() {
                self.obey_gateway(output)
            } else if let Some(output) = self.balancers.hula.poll_output() {
                self.obey_hula(output)
            } else {
                match self.react() {
                    Ok(deadline) => {
                        let others = [self.gateway.poll_timeout(), self.balancers.poll_timeout()];
                        let tick = self.next_tick;
                        return others
                            .into_iter()
                            .chain([deadline, self.write_events_at(), self.next_redirect_check])
                            .flatten()
                            .fold(tick, Ord::min);
                    }
                    Err(error) => Err(error),
                }
            };
            if let Err(error) = result {
                tracing::error!("{error:#}");
            }
        }
    }

    fn obey_gateway(&mut self, output: gateway::Output) -> Result<()> {
        use gateway::Output;
        match output {
            Output::Frame { port, frame } => self.submit(Note::new(Kind::SEND, port), &frame),
            Output::Packet(packet) => {
                let is_ipv6 = packet.first().is_some_and(|byte| byte >> 4 == 6);
                let ether_type = if is_ipv6 { ethernet::IPV6 } else { ethernet::IPV4 };
                let header = EthernetHeader::new(Mac::default(), Mac::default(), ether_type);
                self.submit(
                    Note::new(Kind::ROUTE, DAEMON_PORT),
                    &[&header.to_bytes()[..], &packet].concat(),
                )
            }
            Output::Learn { address, port, mac } => {
                self.dataplane.set_host(address, Some(HostEntry::new(port, mac)))
            }
            Output::Forget { address } => self.dataplane.set_host(address, None),
            Output::Abandoned { packets } => {
                self.holder.ledger().unhandled[DAEMON_PORT.index()][DropReason::NoHost as usize] +=
                    u64::from(packets);
                Ok(())
            }
        }
    }

    fn obey_hula(&mut self, output: hula::Output) -> Result<()> {
        match output {
            hula::Output::Send { port, payload } => {
                self.send_control(port, protocol::HULA, &payload)?
            }
            hula::Output::BestHop { destination, port } => {
                self.dataplane.set_best_hop(destination, port)
            }
        }
        Ok(())
    }

    pub(super) fn send_control(&mut self, port: Port, protocol: u8, payload: &[u8]) -> Result<()> {
        let record = &mut self.ports[port.index()];
        let source = record.interface.mac.unwrap_or_default();
        let header = EthernetHeader::new(Mac::BROADCAST, source, ethernet::CONTROL);
        let frame = [&header.to_bytes()[..], &[protocol], payload].concat();
        if !record.settings.delay.0.is_zero() {
            return self.submit(Note::new(Kind::SEND, port), &frame);
        }
        match self.control.get_ref().send(record.interface.index, &frame) {
            Ok(()) => {
                record.control = (record.control.0 + 1, record.control.1 + frame.len() as u64)
            }
            Err(Errno::ENOBUFS) => self.reactions.probes.refused[port.index()] += 1,
            // The interface is down or gone, and the protocols all bear a loss.
            Err(_) => {}
        }
        Ok(())
    }

    /// The daemon's frames go through the XDP program too, so that they obey the same tables.
    pub(super) fn submit(&mut self, note: Note, frame: &[u8]) -> Result<()> {
        match self.inlet.submit(note, frame)? {
            Some((note, frame)) if note.kind.is_for_holder() => self.holder.hold(note, frame),
            // Answering a packet that the switch sent to itself could go on for ever.
            Some((note, frame)) if note.kind != Kind::LOCAL => self.handle_punt(note, &frame),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn port_event(&self, kind: &str, port: Port) -> Event {
        let record = &self.ports[port.index()];
        let (port, peer) = (Some(record.interface.name.clone()), record.neighbour.clone());
        Event { port, peer, ..Event::now(&self.name, kind) }
    }
}
