//! What hosts send to a switch's daemon: ARP, ND, ICMP, packets to fragment, IGMP and MLD.

#![no_main]

use std::iter::from_fn;
use std::time::Duration;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, IpSlice};
use francis_common::ethernet::EthernetHeader;
use francis_common::{Mac, Port};
use francis_control::gateway::membership::Membership;
use francis_control::gateway::{Cause, Config, Gateway, HostPort};

const PORT: Port = Port(0);

// Each step is a pause in tenths of a second, a choice of cause, an MTU, and a frame.
libfuzzer_sys::fuzz_target!(|steps: Vec<(u8, u8, u16, &[u8])>| {
    let ports = vec![HostPort {
        port: PORT,
        mac: Mac([2, 0, 0, 0, 0, 1]),
        gateways: ["10.0.0.1/24", "fd00::1/64"].map(|net| net.parse().unwrap()).to_vec(),
        hosts: ["10.0.0.2", "fd00::2"].map(|host| host.parse().unwrap()).to_vec(),
    }];
    let addresses = ["10.255.0.1", "fd00:ff::1"].map(|own| own.parse().unwrap()).to_vec();
    let mut membership = Membership::new(&ports);
    let mut gateway = Gateway::new(Config { addresses, ports });
    let mut now = Duration::from_secs(1);
    gateway.handle_carrier(now, PORT, true);
    membership.handle_carrier(now, PORT, true);

    for (pause, choice, mtu, frame) in steps {
        let mut frame = frame.to_vec();
        if let Some(packet) = frame.get_mut(EthernetHeader::LEN..) {
            if choice < 0xf0 {
                mend(packet);
            }
            let causes = [
                Cause::Local,
                Cause::Unresolved,
                Cause::TtlExpired,
                Cause::NoRoute,
                Cause::TooBig { mtu },
            ];
            let _ = gateway.handle_packet(now, causes[usize::from(choice) % causes.len()], packet);
        }
        let _ = gateway.handle_frame(now, PORT, &frame);
        let _ = membership.handle_frame(now, PORT, &frame);
        now += Duration::from_millis(100) * pause.into();
        gateway.handle_timeout(now);
        membership.handle_timeout(now);
        from_fn(|| gateway.poll_output()).for_each(drop);
        from_fn(|| membership.poll_output()).for_each(drop);
    }
});

/// Sets an IP packet's length and checksums, which a fuzzer would seldom guess.
fn mend(packet: &mut [u8]) -> Option<()> {
    let length = packet.len() as u16;
    let (field, value) =
        if packet.first()? >> 4 == 6 { (4, length.checked_sub(40)?) } else { (2, length) };
    packet.get_mut(field..field + 2)?.copy_from_slice(&value.to_be_bytes());
    let ip = IpSlice::from_slice(packet).ok()?;
    let (is_ipv4, size) = (ip.ipv4().is_some(), ip.payload().payload.len());
    let start = packet.len() - size;
    let (header, message) = packet.split_at_mut(start);
    let mut pseudo_header = Sum16BitWords::new();
    if is_ipv4 {
        set_checksum(header, 10, Sum16BitWords::new());
    } else {
        pseudo_header = pseudo_header
            .add_slice(&header[8..40])
            .add_2bytes((size as u16).to_be_bytes())
            .add_2bytes([0, IpNumber::IPV6_ICMP.0]);
    }
    set_checksum(message, 2, pseudo_header)
}

fn set_checksum(bytes: &mut [u8], at: usize, start: Sum16BitWords) -> Option<()> {
    bytes.get_mut(at..at + 2)?.fill(0);
    let sum = start.add_slice(bytes).ones_complement();
    bytes[at..at + 2].copy_from_slice(&sum.to_ne_bytes());
    Some(())
}
