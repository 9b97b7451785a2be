//! Drives a gateway with packets that are laid out and summed here byte by byte, so that the
//! library which builds the answers is not also their judge.

mod errors;
mod resolution;

use std::net::IpAddr;
use std::time::Duration;

use francis_common::{Mac, Port};
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

const START: Duration = Duration::from_secs(100);
const PORT: Port = Port(3);
const OTHER_PORT: Port = Port(4);
const PORT_MAC: Mac = Mac([2, 0, 0, 0, 0, 3]);
const HOST_MAC: Mac = Mac([2, 0xaa, 0, 0, 0, 1]);
const ICMP: u8 = 1;
const UDP: u8 = 17;
const ICMP6: u8 = 58;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn octets(text: &str) -> Vec<u8> {
    match ip(text) {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

fn config(expected: &[&str]) -> Config {
    let port = |port: Port, gateways: [&str; 2], hosts: &[&str]| HostPort {
        port,
        mac: Mac([2, 0, 0, 0, 0, port.0 as u8]),
        gateways: gateways.map(|net| net.parse().unwrap()).to_vec(),
        hosts: hosts.iter().map(|host| ip(host)).collect(),
    };
    Config {
        addresses: vec![ip("10.255.0.1"), ip("fd00:ff::1")],
        ports: vec![
            port(PORT, ["10.0.3.1/24", "fd00:3::1/64"], expected),
            port(OTHER_PORT, ["10.4.0.1/16", "fd00:4::1/64"], &[]),
        ],
    }
}

/// A gateway with carrier on every port.
struct Bench {
    gateway: Gateway,
    now: Duration,
}

impl Bench {
    fn new() -> Self {
        Self::with(config(&[]))
    }

    fn with(config: Config) -> Self {
        let mut gateway = Gateway::new(config);
        gateway.handle_carrier(START, PORT, true);
        gateway.handle_carrier(START, OTHER_PORT, true);
        Self { gateway, now: START }
    }

    fn outputs(&mut self) -> Vec<Output> {
        std::iter::from_fn(|| self.gateway.poll_output()).collect()
    }

    fn frame(&mut self, frame: &[u8]) -> Vec<Output> {
        self.gateway.handle_frame(self.now, PORT, frame).unwrap();
        self.outputs()
    }

    fn packet(&mut self, cause: Cause, packet: &[u8]) -> Vec<Output> {
        self.gateway.handle_packet(self.now, cause, packet).unwrap();
        self.outputs()
    }

    /// Each output until `end`, with its time. Both are in milliseconds since the start.
    fn run_until(&mut self, end: u64) -> Vec<(u128, Output)> {
        let end = START + Duration::from_millis(end);
        let mut log = Vec::new();
        loop {
            let time = (self.now - START).as_millis();
            log.extend(self.outputs().into_iter().map(|output| (time, output)));
            let Some(due) = self.gateway.poll_timeout().filter(|&due| due <= end) else { break };
            self.now = due;
            self.gateway.handle_timeout(due);
        }
        self.now = end;
        log
    }
}

/// RFC 1071.
fn checksum(bytes: &[u8]) -> [u8; 2] {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let mut sum: u32 = bytes.chunks(2).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    (!sum as u16).to_be_bytes()
}

/// Changes an IPv4 header and mends its checksum.
fn edit_v4(mut packet: Vec<u8>, edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    edit(&mut packet);
    packet[10..12].fill(0);
    let sum = checksum(&packet[..usize::from(packet[0] & 15) * 4]);
    packet[10..12].copy_from_slice(&sum);
    packet
}

/// A packet with TTL 255. IPv4 has identification 0 and may be fragmented.
fn packet(source: &str, destination: &str, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let rest = [&octets(source), &octets(destination), payload].concat();
    if ip(source).is_ipv4() {
        let [high, low] = (20 + payload.len() as u16).to_be_bytes();
        edit_v4(
            [&[0x45, 0, high, low, 0, 0, 0, 0, 255, protocol, 0, 0], &rest[..]].concat(),
            |_| {},
        )
    } else {
        let [high, low] = (payload.len() as u16).to_be_bytes();
        [&[0x60, 0, 0, 0, high, low, protocol, 255], &rest[..]].concat()
    }
}

fn udp(source: &str, destination: &str, length: usize) -> Vec<u8> {
    packet(source, destination, UDP, &(0..length).map(|i| (i % 251) as u8).collect::<Vec<_>>())
}

fn icmp(source: &str, destination: &str, kind: [u8; 2], word: [u8; 4], body: &[u8]) -> Vec<u8> {
    let mut message = [&kind[..], &[0, 0], &word, body].concat();
    let (protocol, pseudo_header) = if ip(source).is_ipv4() {
        (ICMP, Vec::new())
    } else {
        let [high, low] = (message.len() as u16).to_be_bytes();
        (ICMP6, [octets(source), octets(destination), vec![high, low, 0, ICMP6]].concat())
    };
    let sum = checksum(&[&pseudo_header[..], &message].concat());
    message[2..4].copy_from_slice(&sum);
    packet(source, destination, protocol, &message)
}

/// Clears the identification of an IPv4 packet, which the gateway is free to choose.
fn without_id(output: Output) -> Output {
    match output {
        Output::Packet(packet) if packet[0] == 0x45 => {
            assert_eq!(checksum(&packet[..20]), [0, 0]);
            Output::Packet(edit_v4(packet, |packet| packet[4..6].fill(0)))
        }
        other => other,
    }
}

fn arp(to: Mac, operation: u8, (mac, address): (Mac, &str), target: (Mac, &str)) -> Vec<u8> {
    let fixed = [8, 6, 0, 1, 8, 0, 6, 4, 0, operation];
    [&to.0[..], &mac.0, &fixed, &mac.0, &octets(address), &target.0.0, &octets(target.1)].concat()
}

fn who_has(target: &str, sender: (Mac, &str)) -> Vec<u8> {
    arp(Mac::BROADCAST, 1, sender, (Mac::default(), target))
}

/// A solicitation (135) or an advertisement (136), with the sender's MAC address if `option`.
fn nd(
    from: (Mac, &str),
    to: (Mac, &str),
    [kind, flags]: [u8; 2],
    target: &str,
    option: bool,
) -> Vec<u8> {
    let mut body = octets(target);
    if option {
        body.extend([kind - 134, 1].into_iter().chain(from.0.0));
    }
    let packet = icmp(from.1, to.1, [kind, 0], [flags, 0, 0, 0], &body);
    [&to.0.0[..], &from.0.0, &[0x86, 0xdd], &packet].concat()
}

/// Valid inputs of each kind with a few bytes changed and the end cut off, or plain noise.
fn damaged() -> impl Strategy<Value = Vec<u8>> {
    let host = (HOST_MAC, "fd00:3::2");
    let valid = prop::sample::select(vec![
        who_has("10.0.3.1", (HOST_MAC, "10.0.3.2")),
        nd(host, (PORT_MAC, "fd00:3::1"), [135, 0], "fd00:3::1", true),
        nd(host, (PORT_MAC, "fd00:3::1"), [136, 0x60], "fd00:3::2", true),
        icmp("10.4.0.2", "10.0.3.1", [8, 0], [0; 4], b"ping"),
        icmp("fd00:4::2", "fd00:3::1", [128, 0], [0; 4], b"ping"),
        edit_v4(udp("10.4.0.2", "10.0.3.2", 100), |packet| packet[0] = 0x46),
        edit_v4(udp("10.4.0.2", "10.0.3.2", 100), |packet| packet[0] = 0x4f),
        packet("fd00:4::2", "fd00:3::2", 44, &[60, 0, 0, 1, 0, 0, 0, 0, UDP, 0, 0, 0, 0, 0, 0, 0]),
    ]);
    let changes = vec(any::<(prop::sample::Index, u8)>(), 0..4);
    let changed = (valid, changes, 0..400usize).prop_map(|(mut bytes, changes, length)| {
        for (index, byte) in changes {
            *index.get_mut(&mut bytes) = byte;
        }
        // Mended checksums let the damage reach the parsers behind them.
        if bytes[0] >> 4 == 4 && usize::from(bytes[0] & 15) * 4 <= bytes.len() {
            bytes = edit_v4(bytes, |_| {});
        } else if bytes.len() == 86 {
            bytes[56..58].fill(0);
            let sum = checksum(&[&bytes[22..], &[0, 32, 0, ICMP6]].concat());
            bytes[56..58].copy_from_slice(&sum);
        }
        bytes.truncate(length);
        bytes
    });
    prop_oneof![9 => changed, 1 => vec(any::<u8>(), 0..100)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, ..crate::seeded() })]

    #[test]
    fn no_input_panics_and_a_rejected_one_has_no_effect(bytes in damaged(), mtu in 0..130u16) {
        let mut bench = Bench::new();
        let result = bench.gateway.handle_frame(START, PORT, &bytes);
        prop_assert!(bench.outputs().is_empty() || result.is_ok());
        for cause in [Cause::Local, Cause::Unresolved, Cause::TtlExpired, Cause::NoRoute, Cause::TooBig { mtu }] {
            let result = bench.gateway.handle_packet(START, cause, &bytes);
            prop_assert!(bench.outputs().is_empty() || result.is_ok());
        }
        bench.run_until(40_000);
    }
}
