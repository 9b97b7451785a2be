//! Reports of IGMP 1 to 3 (RFC 3376) and MLD 1 and 2 (RFC 3810), and queries of the latest versions,
//! which older hosts also answer.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, IpSlice};
use francis_common::Mac;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::multicast::Group;

use crate::gateway::HostPort;

const ALL_HOSTS: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(224, 0, 0, 1)),
    IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1)),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interest {
    Join,
    Leave,
    /// The host has given up some sources, which may have been its last.
    Less,
}

pub struct Report {
    pub host: Mac,
    /// Whether every host of this version reports, even when it hears another host's report.
    pub is_tracked: bool,
    /// The records for groups that are routed.
    pub records: Vec<(IpAddr, Interest)>,
}

pub fn is_membership(frame: &[u8]) -> bool {
    let packet = frame.get(EthernetHeader::LEN..).unwrap_or_default();
    matches!(frame.get(12..14), Some([8, 0] | [0x86, 0xdd]))
        && IpSlice::from_slice(packet).is_ok_and(|ip| {
            match (ip.payload().ip_number, ip.payload().payload) {
                (IpNumber::IGMP, _) => ip.ipv4().is_some(),
                (IpNumber::IPV6_ICMP, [130..=132 | 143, ..]) => ip.ipv6().is_some(),
                _ => false,
            }
        })
}

impl Report {
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let (link, packet) = EthernetHeader::split(frame).filter(|_| is_membership(frame))?;
        let ip = IpSlice::from_slice(packet).ok()?;
        let (message, is_ipv6) = (ip.payload().payload, ip.ipv6().is_some());
        if checksum([ip.source_addr(), ip.destination_addr()], message) != [0; 2] {
            return None;
        }
        let (&[kind, .., high, low], rest) = message.split_first_chunk::<8>()?;
        let only = |interest| {
            Some(vec![(address(&message[if is_ipv6 { 8 } else { 4 }..], is_ipv6)?, interest)])
        };
        let (mut records, is_tracked) = match (kind, is_ipv6) {
            (0x12 | 0x16, false) | (131, true) => (only(Interest::Join)?, false),
            (0x17, false) | (132, true) => (only(Interest::Leave)?, false),
            (0x22, false) | (143, true) => {
                (records(rest, u16::from_be_bytes([high, low]), is_ipv6)?, true)
            }
            _ => (Vec::new(), false),
        };
        records.retain(|&(group, _)| group.is_multicast() && words(group).is_routed());
        Some(Self { host: link.source, is_tracked, records })
    }
}

fn records(mut bytes: &[u8], count: u16, is_ipv6: bool) -> Option<Vec<(IpAddr, Interest)>> {
    let mut records = Vec::new();
    for _ in 0..count {
        let (&[kind, extra_words, high, low], rest) = bytes.split_first_chunk()?;
        let (group, sources) =
            (address(rest, is_ipv6)?, usize::from(u16::from_be_bytes([high, low])));
        bytes = rest
            .get((1 + sources) * if is_ipv6 { 16 } else { 4 } + 4 * usize::from(extra_words)..)?;
        // 1 and 3 include sources, 2 and 4 exclude them, 5 allows more, and 6 blocks some.
        records.extend(match (kind, sources) {
            (1 | 3, 0) => Some((group, Interest::Leave)),
            (1..=4, _) | (5, 1..) => Some((group, Interest::Join)),
            (6, _) => Some((group, Interest::Less)),
            _ => None,
        });
    }
    Some(records)
}

fn address(bytes: &[u8], is_ipv6: bool) -> Option<IpAddr> {
    Some(if is_ipv6 {
        (*bytes.first_chunk::<16>()?).into()
    } else {
        (*bytes.first_chunk::<4>()?).into()
    })
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => v4.octets().to_vec(),
        IpAddr::V6(v6) => v6.octets().to_vec(),
    }
}

fn words(group: IpAddr) -> Group {
    match group {
        IpAddr::V4(v4) => Group::ipv4(v4.octets()),
        IpAddr::V6(v6) => {
            Group::ipv6([64, 0].map(|shift| ((v6.to_bits() >> shift) as u64).to_be_bytes()))
        }
    }
}

/// The checksum, which is zero over a correct message. MLD's also covers the addresses.
pub fn checksum([source, destination]: [IpAddr; 2], message: &[u8]) -> [u8; 2] {
    let mut sum = Sum16BitWords::new();
    if source.is_ipv6() {
        sum = sum.add_slice(&octets(source)).add_slice(&octets(destination));
        sum = sum
            .add_4bytes((message.len() as u32).to_be_bytes())
            .add_2bytes([0, IpNumber::IPV6_ICMP.0]);
    }
    sum.add_slice(message).ones_complement().to_ne_bytes()
}

pub fn general_queries(port: &HostPort) -> impl Iterator<Item = Vec<u8>> {
    let [ipv4, ipv6] = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
    [query(port, ipv4), query(port, ipv6)].into_iter()
}

/// Hosts have 100 ms to answer. An unspecified `group` asks about all.
pub fn query(port: &HostPort, group: IpAddr) -> Vec<u8> {
    let to = if group.is_unspecified() { ALL_HOSTS[usize::from(group.is_ipv6())] } else { group };
    let gateway = port.gateways.iter().map(|net| net.addr()).find(IpAddr::is_ipv4);
    let (from, start): (_, &[u8]) = match group {
        IpAddr::V4(_) => (gateway.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), &[0x11, 1, 0, 0]),
        IpAddr::V6(_) => (port.link_local().into(), &[130, 0, 0, 0, 0, 100, 0, 0]),
    };
    // Robustness 2, a period of 125 s, and no sources.
    frame(port.mac, [from, to], [start, &octets(group), &[2, 125, 0, 0]].concat())
}

/// A query's frame, with a TTL of 1 and a router alert, without which Linux ignores it.
pub fn frame(mac: Mac, ends: [IpAddr; 2], mut message: Vec<u8>) -> Vec<u8> {
    let (sum, addresses) = (checksum(ends, &message), ends.map(octets).concat());
    message[2..4].copy_from_slice(&sum);
    let (ether_type, header) = if ends[1].is_ipv6() {
        let [high, low] = (8 + message.len() as u16).to_be_bytes();
        (
            ethernet::IPV6,
            [&[0x60, 0, 0, 0, high, low, 0, 1], &addresses[..], &[58, 0, 5, 2, 0, 0, 1, 0]]
                .concat(),
        )
    } else {
        let [high, low] = (24 + message.len() as u16).to_be_bytes();
        let mut header =
            [&[0x46, 0xc0, high, low, 0, 0, 0x40, 0, 1, 2, 0, 0], &addresses[..], &[0x94, 4, 0, 0]]
                .concat();
        let sum = checksum(ends, &header);
        header[10..12].copy_from_slice(&sum);
        (ethernet::IPV4, header)
    };
    let mut link = EthernetHeader::new(mac, mac, ether_type);
    link.overwrite(words(ends[1]).mac(), mac.into(), ether_type);
    [&link.to_bytes()[..], &header, &message].concat()
}
