//! What a host sends cannot flood the fabric, pass for its own frames, or harm a switch.

use std::os::unix::process::CommandExt;

use etherparse::PacketBuilder;

use crate::rig::traffic::numbers;
use crate::rig::{Lab, count, eventually, pair};

const MARK: &[u8] = b"a mark to find it by";

fn datagram(from: [u8; 6], to: [u8; 6], destination: [u8; 4], port: u16) -> Vec<u8> {
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(from, to)
        .ipv4([10, 0, 0, 2], destination, 64)
        .udp(9, port)
        .write(&mut frame, MARK)
        .unwrap();
    frame
}

#[test]
fn a_broadcast_dies_at_the_first_switch() {
    let lab = Lab::up("fattree4");
    let (wire, others) = (lab.wire("h0"), ["h1", "h2", "h15"].map(|host| lab.wire(host)));
    lab.run("stats --reset");
    for destination in [[255; 4], [224, 0, 0, 1], [10, 0, 15, 2]] {
        (0..10).for_each(|_| wire.send(&datagram(wire.mac, [0xff; 6], destination, 9)));
    }
    for other in others {
        assert!(!other.frames().iter().any(|frame| frame.ends_with(MARK)));
    }
    assert!(count(&lab.port("edge0", "h0")["drops"]["broadcast"]) >= 30);
    assert_eq!(lab.port("agg0", "edge0")["drops"], serde_json::json!({}));
}

#[test]
fn a_host_cannot_send_fabric_or_control_frames() {
    let lab = Lab::from_yaml(&pair(""), "");
    let ((_, receiver), wire) = (lab.route("h0", "h1", "ipv4").udp(), lab.wire("h0"));
    let honest = datagram(
        wire.mac,
        lab.gateway_mac("h0"),
        [10, 0, 1, 2],
        receiver.local_addr().unwrap().port(),
    );
    let (addresses, packet) = (&honest[..12], &honest[14..]);
    let fabric_header = [1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    wire.send(&[addresses, &[0x88, 0xb5], &fabric_header, packet].concat());
    wire.send(&[addresses, &[0x88, 0xb6], &[1; 60]].concat());
    wire.send(&[&[0xff; 6], &wire.mac[..], &[0x88, 0xb6], &[1; 60]].concat());
    wire.send(&[addresses, &[0x81, 0, 0, 1, 0x88, 0xb5], &fabric_header, packet].concat());
    assert_eq!(numbers(&receiver).len(), 0);
    assert_eq!((lab.drops("forged"), lab.drops("unknown-protocol")), (3, 1));
    wire.send(&honest);
    assert_eq!(numbers(&receiver).len(), 1, "the same packet passes when it is sent as a host's");
}

#[test]
fn malformed_frames_are_counted_and_dropped() {
    let lab = Lab::from_yaml(&pair(""), "");
    let (wire, far) = (lab.wire("h0"), lab.wire("h1"));
    let good = datagram(wire.mac, lab.gateway_mac("h0"), [10, 0, 1, 2], 9);
    let changed = |index: usize, byte| [&good[..index], &[byte], &good[index + 1..]].concat();
    let frames = [
        good[..20].to_vec(),
        good[..good.len() - 1].to_vec(),
        changed(14, 0x65),
        changed(24, !good[24]),
        [&good[..12], &[0x86, 0xdd], &good[14..]].concat(),
        [&good[..12], &[0x08, 0x06, 0, 1]].concat(),
    ];
    frames.iter().for_each(|frame| wire.send(frame));
    eventually("each is counted", || lab.drops("malformed") == frames.len() as u64);
    assert!(!far.frames().iter().any(|frame| frame[12..14] == [0x08, 0]));
    assert_eq!((lab.reachable(), count(&lab.node("s1")["restarts"])), (2, 0));
    lab.assert_frames_add_up();
}

#[test]
fn only_root_can_reach_a_control_socket() {
    let lab = Lab::from_yaml(&pair(""), "");
    let socket = lab.node("s1")["log"].as_str().unwrap().replace("/log", "/control.sock");
    let writable_by = |uid| {
        std::process::Command::new("test")
            .args(["-w", &socket])
            .uid(uid)
            .gid(uid)
            .status()
            .unwrap()
            .success()
    };
    assert!(writable_by(0) && !writable_by(65_534));
}
