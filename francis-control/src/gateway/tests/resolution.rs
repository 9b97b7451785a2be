//! ARP, neighbour discovery, and the life of a learned host.

use super::*;

const HOST_V4: (Mac, &str) = (HOST_MAC, "10.0.3.2");
const HOST_V6: (Mac, &str) = (HOST_MAC, "fd00:3::2");
const GATEWAY_V4: (Mac, &str) = (PORT_MAC, "10.0.3.1");
const GATEWAY_V6: (Mac, &str) = (PORT_MAC, "fd00:3::1");
const GATEWAY_GROUP: (Mac, &str) = (Mac([0x33, 0x33, 0xff, 0, 0, 1]), "ff02::1:ff00:1");
const HOST_GROUP: (Mac, &str) = (Mac([0x33, 0x33, 0xff, 0, 0, 2]), "ff02::1:ff00:2");
const ALL_NODES: (Mac, &str) = (Mac([0x33, 0x33, 0, 0, 0, 1]), "ff02::1");

fn sent(frame: Vec<u8>) -> Output {
    Output::Frame { port: PORT, frame }
}

fn learn((mac, address): (Mac, &str)) -> Output {
    Output::Learn { address: ip(address), port: PORT, mac }
}

fn arp_reply() -> Vec<u8> {
    arp(PORT_MAC, 2, HOST_V4, GATEWAY_V4)
}

fn is_learn(output: &Output) -> bool {
    matches!(output, Output::Learn { .. })
}

#[test]
fn answers_arp_for_the_ports_own_gateway_only() {
    let mut bench = Bench::new();
    let reply = sent(arp(HOST_MAC, 2, GATEWAY_V4, HOST_V4));
    assert_eq!(bench.frame(&who_has("10.0.3.1", HOST_V4)), [learn(HOST_V4), reply]);
    assert_eq!(bench.frame(&who_has("10.4.0.1", HOST_V4)), []);
    assert_eq!(bench.frame(&who_has("10.0.3.9", HOST_V4)), []);
}

#[test]
fn answers_solicitations_as_a_router() {
    let mut bench = Bench::new();
    assert_eq!(
        bench.frame(&nd(HOST_V6, GATEWAY_GROUP, [135, 0], "fd00:3::1", true)),
        [learn(HOST_V6), sent(nd(GATEWAY_V6, HOST_V6, [136, 0xe0], "fd00:3::1", true))]
    );
    let (host, link_local) = ((HOST_MAC, "fe80::9"), (PORT_MAC, "fe80::ff:fe00:3"));
    assert_eq!(
        bench.frame(&nd(host, link_local, [135, 0], link_local.1, false)),
        [sent(nd(link_local, host, [136, 0xe0], link_local.1, true))]
    );
    assert_eq!(bench.frame(&nd(HOST_V6, ALL_NODES, [133, 0], "::", false)), []);
}

#[test]
fn defends_its_address_against_duplicates_and_leaves_others_alone() {
    let mut bench = Bench::new();
    assert_eq!(
        bench.frame(&nd((HOST_MAC, "::"), GATEWAY_GROUP, [135, 0], "fd00:3::1", false)),
        [sent(nd(GATEWAY_V6, ALL_NODES, [136, 0xa0], "fd00:3::1", true))]
    );
    assert_eq!(bench.frame(&nd((HOST_MAC, "::"), HOST_GROUP, [135, 0], "fd00:3::2", false)), []);
}

#[test]
fn rejects_what_fails_the_nd_validity_checks() {
    let changed = |index: usize| {
        let mut frame = nd(HOST_V6, GATEWAY_GROUP, [135, 0], "fd00:3::1", true);
        frame[index] ^= 1;
        frame
    };
    let ethernet = &changed(0)[..14];
    let with_body = |code, body: &[u8]| {
        [ethernet, &icmp(HOST_V6.1, GATEWAY_V6.1, [135, code], [0; 4], body)].concat()
    };
    let target = octets("fd00:3::1");
    for (fault, frame) in [
        ("hop limit", changed(21)),
        ("checksum", changed(57)),
        ("code", with_body(1, &target)),
        ("short", with_body(0, &target[..8])),
        ("empty option", with_body(0, &[&target[..], &[9, 0, 0, 0, 0, 0, 0, 0]].concat())),
        ("group target", nd(HOST_V6, GATEWAY_V6, [135, 0], "ff02::1", true)),
        ("DAD with a MAC", nd((HOST_MAC, "::"), GATEWAY_GROUP, [135, 0], "fd00:3::1", true)),
        ("unicast DAD", nd((HOST_MAC, "::"), GATEWAY_V6, [135, 0], "fd00:3::1", false)),
        ("solicited multicast", nd(HOST_V6, ALL_NODES, [136, 0x60], "fd00:3::2", true)),
    ] {
        assert_eq!(
            Bench::new().gateway.handle_frame(START, PORT, &frame),
            Err(Malformed),
            "{fault}"
        );
    }
}

#[test]
fn learns_no_foreign_own_or_group_address() {
    let mut bench = Bench::new();
    let addresses = ["10.4.0.2", "10.9.9.9", "10.0.3.1", "10.0.3.0", "10.0.3.255", "0.0.0.0"];
    let macs = [Mac::BROADCAST, Mac([1, 0, 0x5e, 0, 0, 1]), Mac::default(), PORT_MAC];
    let senders = addresses.map(|address| (HOST_MAC, address));
    for sender in senders.into_iter().chain(macs.map(|mac| (mac, "10.0.3.2"))) {
        assert!(!bench.frame(&who_has("10.0.3.1", sender)).iter().any(is_learn), "{sender:?}");
    }
}

#[test]
fn replaces_a_mac_only_when_the_advertisement_overrides() {
    let mut bench = Bench::new();
    let moved = (Mac([2, 0xbb, 0, 0, 0, 1]), HOST_V6.1);
    let advertise = |from, flags| nd(from, GATEWAY_V6, [136, flags], HOST_V6.1, true);
    assert_eq!(bench.frame(&advertise(HOST_V6, 0x40)), [learn(HOST_V6)]);
    assert_eq!(bench.frame(&advertise(moved, 0x40)), []);
    assert_eq!(bench.frame(&advertise(moved, 0x20)), [learn(moved)]);
}

#[test]
fn seeks_expected_hosts_quickly_at_first_and_never_stops() {
    let mut bench = Bench::with(config(&["10.0.3.2", "10.0.3.2", "10.9.9.9"]));
    let times = [0, 20, 60, 140, 300, 620, 1260, 2260, 3260, 4260, 5260];
    assert_eq!(
        bench.run_until(6000),
        times.map(|time| (time, sent(who_has("10.0.3.2", GATEWAY_V4))))
    );
    assert_eq!(bench.gateway.unresolved(), 1);
    assert_eq!(bench.frame(&arp_reply()), [learn(HOST_V4)]);
    assert_eq!(bench.gateway.unresolved(), 0);
}

#[test]
fn parked_packets_follow_the_learn_in_order_without_their_padding() {
    let mut bench = Bench::new();
    let [first, second] = [8, 9].map(|length| udp("fd00:4::2", "fd00:3::2", length));
    let solicitation = sent(nd(GATEWAY_V6, HOST_GROUP, [135, 0], "fd00:3::2", true));
    assert_eq!(bench.packet(Cause::Unresolved, &first), [solicitation]);
    assert_eq!(bench.packet(Cause::Unresolved, &[&second[..], &[0; 6]].concat()), []);
    assert_eq!(
        bench.frame(&nd(HOST_V6, GATEWAY_V6, [136, 0x60], "fd00:3::2", true)),
        [learn(HOST_V6), Output::Packet(first.clone()), Output::Packet(second)]
    );
    assert_eq!(bench.packet(Cause::Unresolved, &first), [Output::Packet(first)]);
}

#[test]
fn reports_a_host_unreachable_after_three_tries() {
    let mut bench = Bench::new();
    let packet = udp("10.4.0.2", "10.0.3.2", 8);
    bench.gateway.handle_packet(START, Cause::Unresolved, &packet).unwrap();
    let request = sent(who_has("10.0.3.2", GATEWAY_V4));
    let error = Output::Packet(icmp("10.255.0.1", "10.4.0.2", [3, 1], [0; 4], &packet));
    let log: Vec<_> = bench
        .run_until(60_000)
        .into_iter()
        .map(|(time, output)| (time, without_id(output)))
        .collect();
    assert_eq!(log[..3], [0, 1000, 2000].map(|time| (time, request.clone())));
    assert_eq!(log[3..], [(3000, Output::Abandoned { packets: 1 }), (3000, error)]);
    assert_eq!(bench.gateway.poll_timeout(), None);
}

#[test]
fn never_solicits_a_subnets_own_addresses() {
    for (source, destination) in
        [("10.4.0.2", "10.0.3.255"), ("10.4.0.2", "10.0.3.0"), ("fd00:4::2", "fd00:3::")]
    {
        let outputs = Bench::new().packet(Cause::Unresolved, &udp(source, destination, 8));
        assert_eq!(outputs, [Output::Abandoned { packets: 1 }]);
    }
}

#[test]
fn a_scan_parks_a_bounded_number_and_every_packet_is_accounted_for() {
    let mut bench = Bench::with(config(&["10.0.3.2"]));
    let abandoned = |output| if let Output::Abandoned { packets } = output { packets } else { 0 };
    let mut at_once = 0;
    for i in 0..5000 {
        let packet = udp("10.4.0.2", &format!("10.0.3.{}", 2 + i % 250), 8);
        at_once += bench.packet(Cause::Unresolved, &packet).into_iter().map(abandoned).sum::<u32>();
    }
    let other_port = bench.packet(Cause::Unresolved, &udp("10.0.3.2", "10.4.0.2", 8));
    assert!(matches!(other_port[..], [Output::Frame { port: OTHER_PORT, .. }]));
    let later: u32 = bench.run_until(5000).into_iter().map(|(_, output)| abandoned(output)).sum();
    assert!(later < 300);
    assert_eq!(at_once + later, 5001);
}

#[test]
fn forgets_a_host_after_three_unanswered_probes() {
    let mut bench = Bench::new();
    bench.frame(&nd(HOST_V6, GATEWAY_V6, [136, 0x60], HOST_V6.1, true));
    let probe = sent(nd(GATEWAY_V6, HOST_V6, [135, 0], HOST_V6.1, true));
    assert_eq!(bench.run_until(30_000), [(30_000, probe.clone())]);
    // Linux answers a unicast probe without its MAC address.
    assert_eq!(bench.frame(&nd(HOST_V6, GATEWAY_V6, [136, 0x40], HOST_V6.1, false)), []);
    let log = bench.run_until(200_000);
    let to_all = sent(nd(GATEWAY_V6, HOST_GROUP, [135, 0], HOST_V6.1, true));
    assert_eq!(log[..3], [(60_000, probe), (61_000, to_all.clone()), (62_000, to_all)]);
    assert_eq!(log[3..], [(63_000, Output::Forget { address: ip(HOST_V6.1) })]);
}

#[test]
fn lost_carrier_forgets_hosts_and_its_return_seeks_them_again() {
    let mut bench = Bench::with(config(&["10.0.3.2"]));
    bench.frame(&arp_reply());
    bench.gateway.handle_carrier(START, PORT, false);
    assert_eq!(bench.frame(&arp_reply()), [Output::Forget { address: ip("10.0.3.2") }]);
    assert_eq!((bench.gateway.unresolved(), bench.gateway.poll_timeout()), (0, None));
    bench.gateway.handle_carrier(START, PORT, true);
    assert_eq!(bench.outputs(), [sent(who_has("10.0.3.2", GATEWAY_V4))]);
}

#[test]
fn a_crowded_port_starves_neither_other_ports_nor_its_expected_hosts() {
    let mut bench = Bench::with(config(&["10.0.3.2"]));
    for i in 0..MAX_HOSTS {
        let address = format!("fd00:3::1:{i:x}");
        let frame = nd((HOST_MAC, &address), GATEWAY_V6, [136, 0x20], &address, true);
        bench.gateway.handle_frame(START, PORT, &frame).unwrap();
    }
    assert_eq!(bench.outputs().into_iter().filter(is_learn).count(), (MAX_HOSTS - 1) / 2);
    assert_eq!(bench.frame(&arp_reply()), [learn(HOST_V4)]);
    let frame = who_has("10.4.0.1", (HOST_MAC, "10.4.0.2"));
    bench.gateway.handle_frame(START, OTHER_PORT, &frame).unwrap();
    assert!(bench.outputs().iter().any(is_learn));
}
