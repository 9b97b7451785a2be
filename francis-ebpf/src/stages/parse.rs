//! Stage 1: checks the frame, and sends what is not data to the daemon.

use francis_common::SwitchId;
use francis_common::balance::flow_hash;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::fabric::{FabricHeader, Flags, Tag};
use francis_common::ip::{self, Ipv4Header, Ipv6Header, Scope};
use francis_common::metadata::Kind;

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::multicast;
use crate::packet::{BARE, Exit, Packet, WRAPPED};
use crate::platform::has_multicast;

/// Past this many IPv6 extension headers, a packet is hashed by its addresses alone.
const EXTENSIONS: usize = 4;

#[inline(always)]
pub fn parse(frame: &Frame, ingress: &Ingress) -> Result<Packet, Exit> {
    let link = frame.at::<EthernetHeader>(0)?;
    let to = link.packed_destination();
    let for_us = ingress.state().is_none_or(|port| port.mac.get() == to.0);
    if !for_us && !to.is_group() {
        return Err(DropReason::WrongMac.into());
    }
    let ether_type = link.ether_type();
    if ingress.is_fabric() {
        return match ether_type {
            ethernet::FABRIC if for_us => Ok(from_switch(frame)?),
            ethernet::CONTROL => Err(Exit::Control),
            _ => Err(DropReason::UnknownProtocol.into()),
        };
    }
    let (packet, scope) = match ether_type {
        ethernet::IPV4 => ipv4_from_host(frame)?,
        ethernet::IPV6 => ipv6_from_host(frame)?,
        ethernet::ARP => return Err(Exit::Punt(Kind::PROTOCOL)),
        ethernet::FABRIC | ethernet::CONTROL => return Err(DropReason::Forged.into()),
        _ => return Err(DropReason::UnknownProtocol.into()),
    };
    match scope {
        _ if BARE + packet.len > frame.len() => Err(DropReason::Malformed.into()),
        Scope::Routable if for_us => Ok(packet),
        Scope::Group if ingress.is_host() && has_multicast() => {
            match multicast::from_sender(frame.raw(), ingress.port.0.into()) {
                multicast::FOR_DAEMON => Err(Exit::Punt(Kind::PROTOCOL)),
                verdict => Err(Exit::Done(verdict)),
            }
        }
        Scope::Martian => Err(DropReason::Martian.into()),
        _ => Err(DropReason::Broadcast.into()),
    }
}

/// The first switch has checked the packet in full, so this only keeps accesses in bounds.
#[inline(always)]
fn from_switch(frame: &Frame) -> Result<Packet, DropReason> {
    let header = frame.at::<FabricHeader>(BARE)?;
    let (ipv6, len, ttl) = match *frame.at::<u8>(WRAPPED)? >> 4 {
        4 => frame.at::<Ipv4Header>(WRAPPED).map(|ip| (false, ip.packet_len(), ip.ttl))?,
        6 => frame.at::<Ipv6Header>(WRAPPED).map(|ip| (true, ip.packet_len(), ip.hop_limit))?,
        _ => return Err(DropReason::Malformed),
    };
    if !header.is_valid() || len < Ipv4Header::LEN || WRAPPED + len > frame.len() {
        return Err(DropReason::Malformed);
    }
    Ok(Packet {
        wrapped: true,
        destination: header.destination(),
        tag: header.tag(),
        flags: header.flags,
        flow: header.flow(),
        ipv6,
        len,
        ttl,
    })
}

#[inline(always)]
fn ipv4_from_host(frame: &Frame) -> Result<(Packet, Scope), DropReason> {
    let ip = &*frame.at::<Ipv4Header>(BARE)?;
    let mut options = 0;
    for offset in (Ipv4Header::LEN..60).step_by(4) {
        if offset >= ip.header_len() {
            break;
        }
        options += u64::from(u32::from_ne_bytes(*frame.at(BARE + offset)?));
    }
    if !ip.is_valid(options) {
        return Err(DropReason::Malformed);
    }
    // Only the first fragment has ports, and all of them must take one path.
    let ports =
        if ip.is_fragment() { 0 } else { ports(frame, ip.protocol, BARE + ip.header_len()) };
    let flow = flow_hash(&ip.source(), &ip.destination(), ip.protocol, ports);
    Ok((from_host(flow, false, ip.packet_len(), ip.ttl), ip.scope()))
}

#[inline(always)]
fn ipv6_from_host(frame: &Frame) -> Result<(Packet, Scope), Exit> {
    const HOP_BY_HOP: u8 = 0;
    const ROUTING: u8 = 43;
    const DESTINATION_OPTIONS: u8 = 60;

    let ip = &*frame.at::<Ipv6Header>(BARE)?;
    if !ip.is_valid() {
        return Err(DropReason::Malformed.into());
    }
    let (mut protocol, mut offset) = (ip.next_header, BARE + Ipv6Header::LEN);
    if protocol == ip::ICMPV6 && matches!(frame.at::<u8>(offset), Ok(133..=137)) {
        return Err(Exit::Punt(Kind::PROTOCOL));
    }
    // The walk stops at a fragment header, so that all fragments take one path.
    for _ in 0..EXTENSIONS {
        if !matches!(protocol, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS) {
            break;
        }
        let [next, length] = *frame.at::<[u8; 2]>(offset)?;
        protocol = next;
        offset += (usize::from(length) + 1) * 8;
    }
    let flow = flow_hash(&ip.source(), &ip.destination(), protocol, ports(frame, protocol, offset));
    Ok((from_host(flow, true, ip.packet_len(), ip.hop_limit), ip.scope()))
}

#[inline(always)]
fn ports(frame: &Frame, protocol: u8, offset: usize) -> u32 {
    match protocol {
        ip::TCP | ip::UDP => frame.at(offset).map_or(0, |ports| u32::from_ne_bytes(*ports)),
        _ => 0,
    }
}

#[inline(always)]
fn from_host(flow: u32, ipv6: bool, len: usize, ttl: u8) -> Packet {
    Packet {
        wrapped: false,
        destination: SwitchId(0),
        tag: Tag(0),
        flags: Flags::NONE,
        flow,
        ipv6,
        len,
        ttl,
    }
}
