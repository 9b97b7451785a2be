//! Connects the hosts' gateway (ARP, neighbour discovery and ICMP) to the data plane.

use anyhow::Result;
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::fabric::FabricHeader;
use francis_common::maps::{DAEMON_PORT, HostEntry};
use francis_common::metadata::{Kind, Metadata};
use francis_control::gateway::membership::Membership;
use francis_control::gateway::{Cause, Gateway, HostPort, Output};

use super::sender::{FrameWithMetadata, Sender};
use super::timer::now;
use crate::config::SwitchConfig;
use crate::dataplane::DataPlane;
use crate::interface::Interface;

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

/// Passes on a frame that the XDP program has punted. `None` if the frame is malformed.
pub fn dispatch(
    gateway: &mut Gateway,
    membership: Option<&mut Membership>,
    meta: Metadata,
    frame: &[u8],
) -> Option<()> {
    let (link, payload) = EthernetHeader::split(frame)?;
    let cause = match meta.kind {
        Kind::PROTOCOL if Membership::is_for_us(frame) => {
            return membership?.handle_frame(now(), meta.port, frame).ok();
        }
        Kind::PROTOCOL => return gateway.handle_frame(now(), meta.port, frame).ok(),
        Kind::LOCAL => Cause::Local,
        Kind::UNRESOLVED => Cause::Unresolved,
        Kind::TTL_EXPIRED => Cause::TtlExpired,
        Kind::NO_ROUTE => Cause::NoRoute,
        Kind::TOO_BIG => Cause::TooBig { mtu: meta.detail as u16 },
        _ => return None,
    };
    let skip = if link.ether_type() == ethernet::FABRIC { FabricHeader::LEN } else { 0 };
    gateway.handle_packet(now(), cause, payload.get(skip..)?).ok()
}

/// Returns the gateway's packet if the XDP program punts it back.
pub fn obey(
    output: Output,
    dataplane: &mut DataPlane,
    sender: &mut Sender,
) -> Result<Option<FrameWithMetadata>> {
    match output {
        Output::Frame { port, frame } => sender.send(port, &frame)?,
        Output::Packet(packet) => return sender.route(&packet),
        Output::Learn { address, port, mac } => {
            dataplane.set_host(address, Some(HostEntry::new(port, mac)))?
        }
        Output::Forget { address } => dataplane.set_host(address, None)?,
        Output::Abandoned { packets } => {
            sender.count_unhandled(DAEMON_PORT, DropReason::NoHost, packets.into())
        }
    }
    Ok(None)
}
