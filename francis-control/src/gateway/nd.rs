//! Reads and writes IPv6 neighbour solicitations and advertisements (RFC 4861).

use std::net::{IpAddr, Ipv6Addr};

use etherparse::icmpv6::{NdpOptionSlice, NdpOptionsIterator, NeighborAdvertisementHeader};
use etherparse::{Icmpv6Slice, Icmpv6Type, IpNumber, PacketBuilder};
use francis_common::Mac;

use super::interface::{Binding, Parsed};
use super::packet::Packet;
use super::{HostPort, Malformed};

/// No router has forwarded a packet that still has this hop limit.
const ON_LINK: u8 = 255;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const TYPES: std::ops::RangeInclusive<u8> = 133..=137;
const SOURCE_MAC_OPTION: u8 = 1;
const TARGET_MAC_OPTION: u8 = 2;

/// What solicitations and advertisements have in common.
struct Message {
    source: Ipv6Addr,
    destination: Ipv6Addr,
    target: Ipv6Addr,
    source_mac: Option<Mac>,
    target_mac: Option<Mac>,
}

/// Interprets an IPv6 packet that `sender` sent to `port`, with the checks of section 7.1.
pub(super) fn read(port: &HostPort, sender: Mac, packet: &[u8]) -> Result<Parsed, Malformed> {
    let packet = Packet::parse(packet)?;
    let (IpAddr::V6(source), IpAddr::V6(destination)) = (packet.source, packet.destination) else {
        return Err(Malformed);
    };
    let Some((IpNumber::IPV6_ICMP, icmp)) = packet.transport else {
        return Ok(Parsed::default());
    };
    let icmp = Icmpv6Slice::from_slice(icmp).map_err(|_| Malformed)?;
    if !TYPES.contains(&icmp.type_u8()) {
        return Ok(Parsed::default());
    }
    // RFC 6980 forbids fragments.
    if packet.ttl != ON_LINK
        || packet.fragmented
        || source.is_multicast()
        || icmp.code_u8() != 0
        || !icmp.is_checksum_valid(source.octets(), destination.octets())
    {
        return Err(Malformed);
    }
    let message = || Message::parse(source, destination, icmp.payload());
    match icmp.icmp_type() {
        Icmpv6Type::NeighborSolicitation => solicited(port, sender, &message()?),
        Icmpv6Type::NeighborAdvertisement(flags) => advertised(flags, &message()?),
        _ => Ok(Parsed::default()),
    }
}

/// A solicitation for `target`, sent to `to` or else to the target's multicast group.
pub(super) fn solicitation(
    mac: Mac,
    own: Ipv6Addr,
    target: Ipv6Addr,
    to: Option<Mac>,
) -> Option<Vec<u8>> {
    let group = solicited_node(target);
    let to = to.map_or((group_mac(group), group), |to| (to, target));
    frame((mac, own), to, Icmpv6Type::NeighborSolicitation, target, SOURCE_MAC_OPTION)
}

impl Message {
    fn parse(source: Ipv6Addr, destination: Ipv6Addr, body: &[u8]) -> Result<Self, Malformed> {
        let (&target, options) = body.split_first_chunk::<16>().ok_or(Malformed)?;
        let target = Ipv6Addr::from(target);
        let mac = |bytes: &[u8]| bytes.try_into().map(Mac).map_err(|_| Malformed);
        let (mut source_mac, mut target_mac) = (None, None);
        for option in NdpOptionsIterator::from_slice(options) {
            match option.map_err(|_| Malformed)? {
                NdpOptionSlice::SourceLinkLayerAddress(option) => {
                    source_mac = Some(mac(option.link_layer_address())?)
                }
                NdpOptionSlice::TargetLinkLayerAddress(option) => {
                    target_mac = Some(mac(option.link_layer_address())?)
                }
                _ => {}
            }
        }
        if target.is_multicast() {
            return Err(Malformed);
        }
        Ok(Self { source, destination, target, source_mac, target_mac })
    }
}

fn solicited(port: &HostPort, sender: Mac, message: &Message) -> Result<Parsed, Malformed> {
    let &Message { source, destination, target, source_mac, .. } = message;
    let detects_duplicate = source.is_unspecified();
    if detects_duplicate && (source_mac.is_some() || destination != solicited_node(destination)) {
        return Err(Malformed);
    }
    let asker = source_mac.unwrap_or(sender);
    if !port.answers_for(target.into()) || !port.accepts(asker) {
        return Ok(Parsed::default());
    }
    let to = if detects_duplicate { (group_mac(ALL_NODES), ALL_NODES) } else { (asker, source) };
    let flags = NeighborAdvertisementHeader {
        router: true,
        solicited: !detects_duplicate,
        r#override: true,
    };
    let kind = Icmpv6Type::NeighborAdvertisement(flags);
    Ok(Parsed {
        binding: source_mac.map(|mac| Binding {
            address: source.into(),
            mac: Some(mac),
            overrides: true,
        }),
        answer: frame((port.mac, target), to, kind, target, TARGET_MAC_OPTION),
    })
}

fn advertised(flags: NeighborAdvertisementHeader, message: &Message) -> Result<Parsed, Malformed> {
    if flags.solicited && message.destination.is_multicast() {
        return Err(Malformed);
    }
    // The answer to a unicast probe may leave the MAC address out.
    let binding = (flags.solicited || message.target_mac.is_some()).then_some(Binding {
        address: message.target.into(),
        mac: message.target_mac,
        overrides: flags.r#override,
    });
    Ok(Parsed { binding, answer: None })
}

/// A message about `target` that gives the sender's MAC address in `option`.
fn frame(
    from: (Mac, Ipv6Addr),
    to: (Mac, Ipv6Addr),
    kind: Icmpv6Type,
    target: Ipv6Addr,
    option: u8,
) -> Option<Vec<u8>> {
    let ((mac, source), (to, destination)) = (from, to);
    let body = [&target.octets()[..], &[option, 1], &mac.0].concat();
    let mut frame = Vec::new();
    let ip =
        PacketBuilder::ethernet2(mac.0, to.0).ipv6(source.octets(), destination.octets(), ON_LINK);
    ip.icmpv6(kind).write(&mut frame, &body).ok()?;
    Some(frame)
}

fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    let [.., a, b, c] = address.octets();
    Ipv6Addr::from([0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, a, b, c])
}

fn group_mac(group: Ipv6Addr) -> Mac {
    let [.., a, b, c, d] = group.octets();
    Mac([0x33, 0x33, a, b, c, d])
}
