//! Joins the protocols of `francis-control` to the data plane: frames and carrier changes go in,
//! and frames and table changes come out.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::Result;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader, PackedMac};
use francis_common::fabric::FabricHeader;
use francis_common::maps::{DAEMON_PORT, HostEntry};
use francis_common::note::{Kind, Note};
use francis_common::{Mac, Port, SwitchId};
use francis_control::discovery::{self, Discovery};
use francis_control::gateway::{self, Cause, Gateway, HostPort};
use francis_control::hula;

use super::Daemon;
use crate::config::SwitchConfig;
use crate::events::Event;
use crate::interface::Interface;
use crate::time;

/// The first byte of a control frame says whose it is.
const DISCOVERY: u8 = 1;
const HULA: u8 = 2;

pub fn now() -> Duration {
    Duration::from_nanos(time::now())
}

pub fn discovery(config: &SwitchConfig) -> Discovery {
    let ports = (0..).map(Port).zip(&config.ports);
    Discovery::new(discovery::Config {
        id: SwitchId(config.id),
        name: config.name.clone(),
        incarnation: RandomState::new().hash_one(time::now()),
        ports: ports.filter(|(_, settings)| settings.is_fabric()).map(|(port, _)| port).collect(),
        prefixes: config.prefixes(),
    })
}

pub fn gateway(config: &SwitchConfig, interfaces: &[Interface]) -> Gateway {
    let ports = (0..).map(Port).zip(config.ports.iter().zip(interfaces));
    let host_ports = ports.filter(|(_, (settings, _))| !settings.is_fabric());
    Gateway::new(gateway::Config {
        addresses: config.addresses.clone(),
        ports: host_ports
            .map(|(port, (settings, interface))| HostPort {
                port,
                mac: interface.mac.unwrap_or_default(),
                gateways: settings.gateways.clone(),
                hosts: settings.hosts.clone(),
            })
            .collect(),
    })
}

impl Daemon {
    /// Takes note of an interface's carrier, if it is one of ours.
    pub(super) fn observe(&mut self, interface: &Interface) {
        let Some(index) =
            self.ports.iter().position(|port| port.interface.index == interface.index)
        else {
            return;
        };
        let (port, up) = (Port(index as u16), interface.has_carrier);
        if std::mem::replace(&mut self.ports[index].has_carrier, up) == up {
            return;
        }
        let ports = (0..).map(Port).zip(&self.ports);
        self.holder.set_carrier(
            ports.filter(|(_, record)| record.has_carrier).map(|(port, _)| port).collect(),
        );
        if self.ports[index].is_fabric {
            self.discovery.handle_carrier(now(), port, up);
        } else {
            self.dataplane.set_live(port, up);
            self.gateway.handle_carrier(now(), port, up);
            self.record(
                &self.port_event(if up { "link-up" } else { "link-down" }, port).detail("carrier"),
            );
        }
    }

    pub(super) fn handle_timeout(&mut self) {
        self.discovery.handle_timeout(now());
        self.gateway.handle_timeout(now());
        self.tick_balancers(now());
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
            Kind::PROTOCOL if link.ether_type() == ethernet::CONTROL => {
                return match payload.split_first()? {
                    (&DISCOVERY, message) => {
                        self.discovery.handle_message(now(), note.port, link.source, message).ok()
                    }
                    (&HULA, probe) => {
                        self.balancers.hula.handle_probe(now(), note.port, probe).ok()
                    }
                    _ => None,
                };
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
    pub(super) fn drive(&mut self) -> Option<Duration> {
        loop {
            let result = if let Some(output) = self.discovery.poll_output() {
                self.obey_discovery(output)
            } else if let Some(output) = self.gateway.poll_output() {
                self.obey_gateway(output)
            } else if let Some(output) = self.balancers.hula.poll_output() {
                self.obey_hula(output)
            } else {
                let deadlines = [
                    self.discovery.poll_timeout(),
                    self.gateway.poll_timeout(),
                    self.balancers.poll_timeout(),
                ];
                return deadlines.into_iter().flatten().min();
            };
            if let Err(error) = result {
                tracing::error!("{error:#}");
            }
        }
    }

    fn obey_discovery(&mut self, output: discovery::Output) -> Result<()> {
        use discovery::Output;
        match output {
            Output::Send { port, payload } => self.send_control(port, DISCOVERY, &payload)?,
            Output::NeighbourUp { port, name, mac, .. } => {
                self.dataplane.switch().port(port).peer_mac.set(PackedMac::from(mac).0);
                self.dataplane.set_live(port, true);
                self.ports[port.index()].neighbour = Some(name);
                self.record(&self.port_event("link-up", port));
            }
            Output::NeighbourDown { port, cause } => {
                self.dataplane.set_live(port, false);
                self.record(&self.port_event("link-down", port).detail(cause));
                self.ports[port.index()].neighbour = None;
            }
            Output::Route { destination, ports } => {
                self.balancers.hula.handle_route(destination, &ports);
                self.dataplane.set_route(destination, ports.into_iter().collect())?;
            }
            Output::Prefix { prefix, owner } => self.dataplane.set_prefix(prefix, owner)?,
            Output::Conflict(what) => self.record(&Event::now(&self.name, "conflict").detail(what)),
        }
        Ok(())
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
            hula::Output::Send { port, payload } => self.send_control(port, HULA, &payload)?,
            hula::Output::BestHop { destination, port } => {
                self.dataplane.set_best_hop(destination, port)
            }
        }
        Ok(())
    }

    fn send_control(&mut self, port: Port, protocol: u8, payload: &[u8]) -> Result<()> {
        let source = self.ports[port.index()].interface.mac.unwrap_or_default();
        let header = EthernetHeader::new(Mac::BROADCAST, source, ethernet::CONTROL);
        self.submit(
            Note::new(Kind::SEND, port),
            &[&header.to_bytes()[..], &[protocol], payload].concat(),
        )
    }

    /// The daemon's frames go through the XDP program too, so that they obey the same tables.
    fn submit(&mut self, note: Note, frame: &[u8]) -> Result<()> {
        match self.inlet.submit(note, frame)? {
            Some((note, frame)) if note.kind.is_for_holder() => self.holder.hold(note, frame),
            // Answering a packet that the switch sent to itself could go on for ever.
            Some((note, frame)) if note.kind != Kind::LOCAL => self.handle_punt(note, &frame),
            _ => {}
        }
        Ok(())
    }

    fn port_event(&self, kind: &str, port: Port) -> Event {
        let record = &self.ports[port.index()];
        let (port, peer) = (Some(record.interface.name.clone()), record.neighbour.clone());
        Event { port, peer, ..Event::now(&self.name, kind) }
    }
}
