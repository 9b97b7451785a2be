//! Parsing, routing, liveness and the port.

use std::cell::RefCell;
use std::collections::BTreeSet;

use etherparse::{NetSlice, SlicedPacket};
use francis_common::SwitchId;
use francis_common::drop::DropReason::*;
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::metadata::Kind;
use francis_control::config::link::LinkSettings;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::bench::Fate::{Dropped, Punted, Sent};
use crate::bench::*;

fn with(mut frame: Vec<u8>, index: usize, bytes: &[u8]) -> Vec<u8> {
    frame[index..index + bytes.len()].copy_from_slice(bytes);
    frame
}

#[test]
fn each_kind_of_frame_meets_its_fate() {
    let [up, other_up, _] = UPLINKS;
    let packet = |destination, ttl| udp(destination, ttl, 1000, 30);
    let from_host = |destination, ttl| arriving(HOST, None, &packet(destination, ttl));
    let header = |to| Some(FabricHeader::new(FAR, to, 5));
    let from_switch =
        |to, destination, ttl| arriving(other_up, header(to), &packet(destination, ttl));
    let table = [
        (
            "to a host on this switch",
            HOST,
            from_host("10.1.1.2", 64),
            leaving(OTHER_HOST, None, &packet("10.1.1.2", 63)),
        ),
        (
            "in transit",
            other_up,
            from_switch(NEAR, "10.3.0.2", 9),
            leaving(up, header(NEAR), &packet("10.3.0.2", 8)),
        ),
        (
            "IPv6 in transit",
            other_up,
            from_switch(NEAR, "fd03::2", 9),
            leaving(up, header(NEAR), &packet("fd03::2", 8)),
        ),
        (
            "at the last switch",
            other_up,
            from_switch(US, "10.1.1.2", 9),
            leaving(OTHER_HOST, None, &packet("10.1.1.2", 8)),
        ),
        (
            "IPv6 at the last switch",
            other_up,
            from_switch(US, "fd01::2", 9),
            leaving(HOST, None, &packet("fd01::2", 8)),
        ),
        ("to the gateway, on its last hop", HOST, from_host("10.1.0.1", 1), Punted(Kind::LOCAL)),
        ("to a host not yet found", HOST, from_host("10.1.9.9", 64), Punted(Kind::UNRESOLVED)),
        ("ARP", HOST, with(from_host("10.1.0.1", 64), 12, &[8, 6]), Punted(Kind::PROTOCOL)),
        (
            "control from a switch",
            other_up,
            with(from_switch(US, "10.1.1.2", 9), 12, &[0x88, 0xb6]),
            Punted(Kind::CONTROL),
        ),
        (
            "control from a host",
            HOST,
            with(from_host("10.2.0.2", 64), 12, &[0x88, 0xb6]),
            Dropped(Forged),
        ),
        (
            "bare IP from a switch",
            up,
            arriving(up, None, &packet("10.1.1.2", 9)),
            Dropped(UnknownProtocol),
        ),
        (
            "a newer fabric header",
            other_up,
            with(from_switch(US, "10.1.1.2", 9), 14, &[2]),
            Dropped(Malformed),
        ),
        (
            "a tag with no route",
            other_up,
            with(from_switch(NEAR, "10.3.0.2", 9), 18, &[0, 1]),
            Dropped(NoRoute),
        ),
        (
            "an unknown switch",
            other_up,
            from_switch(SwitchId(60_000), "10.3.0.2", 9),
            Dropped(NoRoute),
        ),
        ("an unknown network", HOST, from_host("10.9.0.2", 64), Dropped(NoRoute)),
        ("out of TTL", HOST, from_host("fd02::2", 1), Dropped(TtlExpired)),
        (
            "over the MTU",
            HOST,
            arriving(HOST, None, &udp("10.2.0.2", 64, 1, 1473)),
            Dropped(TooBig),
        ),
        ("another station's", HOST, with(from_host("10.2.0.2", 64), 5, &[99]), Dropped(WrongMac)),
        ("multicast", HOST, from_host("ff02::1", 64), Dropped(Broadcast)),
        ("loopback", HOST, from_host("127.0.0.1", 64), Dropped(Martian)),
        ("IPv6 that looks like IPv4", HOST, from_host("::ffff:10.2.0.2", 64), Dropped(Martian)),
    ];
    let mut bench = Bench::new();
    for (what, port, frame, fate) in table {
        assert_eq!(bench.receive(port, &frame), fate, "{what}");
    }
}

#[test]
fn the_first_switch_adds_the_fabric_header() {
    let Sent(port, frame) =
        Bench::new().receive(HOST, &arriving(HOST, None, &udp("10.3.0.2", 64, 1, 1472)))
    else {
        panic!()
    };
    assert_eq!(
        (port, &frame[12..15], &frame[16..22]),
        (UPLINKS[0], &[0x88, 0xb5, 1][..], &[0, 3, 0, 0, 0, 1][..])
    );
    assert_eq!(frame[30..], udp("10.3.0.2", 63, 1, 1472));
}

#[test]
fn the_very_next_packet_avoids_a_dead_port() {
    let mut bench = Bench::new();
    let frames: Vec<_> =
        (0..60).map(|port| arriving(HOST, None, &udp("10.2.0.2", 64, port, 8))).collect();
    for dead in 0..3 {
        let used: BTreeSet<_> = frames.iter().map(|frame| bench.port_taken(HOST, frame)).collect();
        assert_eq!(used.into_iter().collect::<Vec<_>>(), UPLINKS[dead..]);
        bench.plane.set_live(UPLINKS[dead], false);
    }
    assert_eq!(bench.receive(HOST, &frames[0]), Dropped(LinkDown));
}

#[test]
fn a_table_change_is_seen_at_once_despite_the_cache() {
    let (mut bench, frame) = (Bench::new(), arriving(HOST, None, &udp("10.1.1.2", 64, 1, 8)));
    assert_eq!(bench.port_taken(HOST, &frame), OTHER_HOST);
    bench.plane.set_host("10.1.1.2".parse().unwrap(), None).unwrap();
    assert_eq!(bench.receive(HOST, &frame), Punted(Kind::UNRESOLVED));
    bench.plane.set_prefix("10.1.1.0/24".parse().unwrap(), Some(NEAR)).unwrap();
    assert_eq!(bench.port_taken(HOST, &frame), UPLINKS[0]);
}

#[test]
fn a_slow_port_holds_frames_a_frame_time_apart_and_then_drops() {
    let (mut bench, frame) = (Bench::new(), arriving(HOST, None, &udp("10.3.0.2", 64, 1, 1472)));
    let slow = LinkSettings {
        rate: "1kbit".parse().unwrap(),
        buffer: "3".parse().unwrap(),
        ..Default::default()
    };
    bench.plane.set_link(UPLINKS[0], &slow, &slow);
    let mut due = || (bench.port_taken(HOST, &frame), bench.meta.unwrap().due).1;
    let times = [due(), due(), due()];
    assert_eq!([times[1] - times[0], times[2] - times[1]], [12_112_000_000; 2]);
    assert_eq!(bench.receive(HOST, &frame), Dropped(QueueFull));
}

#[test]
fn any_damaged_frame_has_one_fate_and_only_valid_ip_goes_on() {
    let bench = RefCell::new(Bench::new());
    let seeds = [
        (HOST, arriving(HOST, None, &udp("10.1.1.2", 64, 1, 8))),
        (HOST, arriving(HOST, None, &udp("fd01::2", 64, 1, 8))),
        (
            UPLINKS[0],
            arriving(UPLINKS[0], Some(FabricHeader::new(FAR, NEAR, 5)), &udp("10.3.0.2", 64, 1, 8)),
        ),
    ];
    let config = Config {
        cases: 1500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let damage =
        (0..seeds.len(), prop::collection::vec((12..50usize, any::<u8>()), 0..3), 14..150usize);
    let check = |(seed, edits, length): (usize, Vec<(usize, u8)>, usize)| {
        let (port, mut frame) = seeds[seed].clone();
        edits.iter().for_each(|&(index, byte)| frame[index] = byte);
        // One of the two copies is a probe, which has no fate.
        frame[15] &= if port == HOST { 0xff } else { !Flags::IN_BAND_PROBE.0 };
        frame.truncate(length);
        if let (HOST, Sent(HOST | OTHER_HOST, sent)) =
            (port, bench.borrow_mut().receive(port, &frame))
        {
            let lax = etherparse::LaxSlicedPacket::from_ethernet(&sent).unwrap();
            prop_assert!(lax.net.is_some() && sent.len() == frame.len());
            if let Ok(SlicedPacket { net: Some(NetSlice::Ipv4(ip)), .. }) =
                SlicedPacket::from_ethernet(&sent)
            {
                prop_assert_eq!(
                    ip.header().header_checksum(),
                    ip.header().to_header().calc_header_checksum()
                );
            }
        }
        Ok(())
    };
    TestRunner::new(config).run(&damage, check).unwrap();
}
