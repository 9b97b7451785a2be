//! Reads and writes ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use etherparse::{ArpEthIpv4Packet, ArpOperation, ArpPacket, EtherType, Ethernet2Header};
use francis_common::Mac;

use super::interface::{Binding, Parsed};
use super::{HostPort, Malformed};

/// Interprets the payload of an ARP frame that arrived on `port`.
pub(super) fn read(port: &HostPort, payload: &[u8]) -> Result<Parsed, Malformed> {
    let arp = ArpPacket::from_slice(payload).map_err(|_| Malformed)?;
    let Ok(arp) = arp.try_eth_ipv4() else { return Ok(Parsed::default()) };
    let sender = Mac(arp.sender_mac);
    let is_request = arp.operation == ArpOperation::REQUEST;
    if !port.accepts(sender) || !(is_request || arp.operation == ArpOperation::REPLY) {
        return Ok(Parsed::default());
    }
    let answer = (is_request && port.answers_for(arp.target_ipv4.into())).then(|| {
        let reply = ArpEthIpv4Packet {
            operation: ArpOperation::REPLY,
            sender_mac: port.mac.0,
            sender_ipv4: arp.target_ipv4,
            target_mac: arp.sender_mac,
            target_ipv4: arp.sender_ipv4,
        };
        frame(sender, &reply)
    });
    let binding = Binding { address: arp.sender_ipv4.into(), mac: Some(sender), overrides: true };
    Ok(Parsed { binding: Some(binding), answer })
}

/// A request for `target`, sent to `to` or else broadcast.
pub(super) fn request(mac: Mac, own: Ipv4Addr, target: Ipv4Addr, to: Option<Mac>) -> Vec<u8> {
    let request = ArpEthIpv4Packet {
        operation: ArpOperation::REQUEST,
        sender_mac: mac.0,
        sender_ipv4: own.octets(),
        target_mac: [0; 6],
        target_ipv4: target.octets(),
    };
    frame(to.unwrap_or(Mac::BROADCAST), &request)
}

fn frame(to: Mac, arp: &ArpEthIpv4Packet) -> Vec<u8> {
    let ethernet =
        Ethernet2Header { source: arp.sender_mac, destination: to.0, ether_type: EtherType::ARP };
    [&ethernet.to_bytes()[..], &arp.to_bytes()].concat()
}
