//! Packets get where they should, whole, and errors come back.

use std::collections::BTreeSet;
use std::time::Duration;

use etherparse::{
    IpHeaders, IpNumber, Ipv6Extensions, Ipv6Header, Ipv6RawExtHeader, PacketBuilder,
};

use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, failed, items, pair};

#[test]
fn all_pairs_reach_each_other_on_every_kind_of_topology() {
    let parallel = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/topologies/parallel.yaml");
    for topology in ["fattree4", "abfattree4", "fattree3-4", "leafspine", "jellyfish", parallel] {
        let lab = Lab::up(topology);
        let (hosts, report) =
            (items(&lab.json("status")["hosts"]).count() as u64, lab.json("pingall"));
        assert!(hosts > 1);
        assert_eq!(
            [count(&report["pairs"]), count(&report["reachable"])],
            [hosts * (hosts - 1); 2],
            "{topology}"
        );
        let last = format!("h{}", hosts - 1);
        for family in ["-4", "-6"] {
            assert_eq!(
                lab.ping("h0", &format!("{family} -c 1 {last}")).len(),
                1,
                "{topology} {family}"
            );
        }
    }
}

#[test]
fn fifty_megabytes_arrive_with_the_same_hash() {
    let lab = Lab::up("fattree4 --rate 500mbit");
    lab.route("h0", "h15", "ipv4").assert_transfer_keeps_its_hash(50_000_000);
    lab.route("h3", "h8", "ipv6").assert_transfer_keeps_its_hash(50_000_000);
    lab.assert_frames_add_up();
}

#[test]
fn iperf3_runs_between_hosts_by_name() {
    let lab = Lab::up("fattree4 --rate unlimited");
    lab.run("exec h15 -- iperf3 -s -D");
    crate::rig::eventually("iperf3 connects", || {
        lab.attempt("exec h0 -- iperf3 -c h15 -n 20M").status.success()
    });
    assert!(count(&lab.port("edge7", "h15")["tx_bytes"]) > 10_000_000);
    assert_eq!(lab.run("exec h3 -- uname -n").trim(), "h3");
}

#[test]
fn full_size_packets_pass_unfragmented_and_larger_ones_as_fragments() {
    let lab = Lab::up("fattree4");
    for arguments in ["-4 -M do -s 1472", "-6 -M do -s 1452", "-4 -s 9000", "-6 -s 9000"] {
        assert_eq!(
            lab.ping("h0", &format!("-c 2 -i 0.01 {arguments} h15")).len(),
            2,
            "{arguments}"
        );
    }
}

#[test]
fn jumbo_frames_pass_through_queues() {
    let lab = Lab::from_yaml(&pair("delay: 1ms"), "--mtu 3400");
    assert_eq!(lab.ping("h0", "-c 1 -M do -s 3372 h1").len(), 1);
    lab.route("h0", "h1", "ipv6").assert_transfer_keeps_its_hash(2_000_000);
}

#[test]
fn traceroute_shows_the_path_that_the_path_command_gives() {
    let lab = Lab::up("fattree4 --lb ecmp");
    for family in ["", "-6"] {
        let trace = lab.run(&format!("exec h0 -- traceroute {family} -I -q 1 -N 1 h15"));
        let hops: Vec<&str> =
            trace.lines().skip(1).map(|line| line.split_whitespace().nth(1).unwrap()).collect();
        assert_eq!(hops.len(), 6, "{trace}");
        assert_eq!(hops, lab.path(&format!("h0 h15 {family}"))[1..]);
    }
    assert!(lab.run("exec h0 -- traceroute -q 1 core0").lines().last().unwrap().contains("core0"));
}

#[test]
fn hosts_discover_a_narrow_link_and_fragments_cross_it() {
    let lab = Lab::from_yaml(&pair("mtu: 1300"), "");
    // First, while the sender still believes in 1,500: the switch has to do the fragmenting.
    assert_eq!(lab.ping("h0", "-4 -c 1 -M dont -s 1400 h1").len(), 1);
    for family in ["-4", "-6"] {
        assert!(
            lab.run(&format!("exec h0 -- tracepath {family} -n h1")).contains("pmtu 1300"),
            "{family}"
        );
    }
    lab.route("h1", "h0", "ipv4").assert_transfer_keeps_its_hash(1_000_000);
    lab.route("h1", "h0", "ipv6").assert_transfer_keeps_its_hash(1_000_000);
}

#[test]
fn unknown_networks_and_absent_hosts_earn_icmp_errors() {
    let lab = Lab::from_yaml(&pair(""), "");
    let cases = [
        ("10.9.9.9", "Net Unreachable"),
        ("fdfc:999::2", "No route"),
        ("10.0.1.77", "Host Unreachable"),
    ];
    for (address, error) in cases {
        let output = lab.attempt(&format!("exec h0 -- ping -n -c 1 -W 10 {address}"));
        assert!(String::from_utf8_lossy(&output.stdout).contains(error), "{output:?}");
    }
    assert_eq!((lab.drops("no-route"), lab.drops("no-host")), (2, 1));
    assert_eq!(lab.ping("h0", "-c 1 10.0.0.1").len(), 1, "the gateway answers");
    lab.assert_frames_add_up();
}

#[test]
fn a_host_that_the_switch_was_not_told_of_is_found_by_arp_and_nd() {
    let lab = Lab::from_yaml(&pair(""), "");
    lab.run("exec h1 -- ip address add 10.0.1.77/24 dev eth0");
    lab.run("exec h1 -- ip address add fdfc:1::77/64 dev eth0 nodad");
    assert_eq!(lab.ping("h0", "-c 1 10.0.1.77").len(), 1);
    assert_eq!(lab.ping("h0", "-c 1 fdfc:1::77").len(), 1);
}

#[test]
fn ipv4_options_and_ipv6_extension_headers_are_forwarded() {
    let lab = Lab::from_yaml(&pair(""), "");
    assert_eq!(lab.ping("h0", "-4 -R -c 1 h1").len(), 1);

    let (_, receiver) = lab.route("h0", "h1", "ipv6").udp();
    let [source, destination] = ["h0", "h1"].map(|host| {
        lab.node(host)["ipv6"].as_str().unwrap().parse::<std::net::Ipv6Addr>().unwrap().octets()
    });
    let padding = || Some(Ipv6RawExtHeader::new_raw(IpNumber::UDP, &[1, 4, 0, 0, 0, 0]).unwrap());
    let extensions = Ipv6Extensions {
        hop_by_hop_options: padding(),
        destination_options: padding(),
        ..Default::default()
    };
    let (wire, mut frame) = (lab.wire("h0"), Vec::new());
    PacketBuilder::ethernet2(wire.mac, lab.gateway_mac("h0"))
        .ip(IpHeaders::Ipv6(
            Ipv6Header { source, destination, hop_limit: 64, ..Default::default() },
            extensions,
        ))
        .udp(9, receiver.local_addr().unwrap().port())
        .write(&mut frame, &7u32.to_be_bytes())
        .unwrap();
    wire.send(&frame);
    assert_eq!(numbers(&receiver), [7]);
}

#[test]
fn ecmp_spreads_flows_over_all_cores_and_keeps_each_on_the_path_shown() {
    let lab = Lab::up("fattree4 --lb ecmp");
    let cores: BTreeSet<String> = (0..40)
        .map(|port| lab.path(&format!("h0 h15 --udp {}:9", 40_000 + port))[3].clone())
        .collect();
    assert_eq!(cores.len(), 4);

    let (sender, receiver) = lab.route("h0", "h15", "ipv4").udp();
    let [from, to] = [&sender, &receiver].map(|socket| socket.local_addr().unwrap().port());
    let path = lab.path(&format!("h0 h15 --udp {from}:{to}"));
    send_numbered(&sender, 0..500, 1000, Duration::from_micros(200));
    assert_eq!(numbers(&receiver).len(), 500);
    for hop in path[1..].windows(2) {
        assert!(count(&lab.port(&hop[0], &hop[1])["tx_bytes"]) >= 500_000, "{hop:?}");
    }
    failed(lab.attempt("path h0 edge0"), 2, &["edge0 is a switch"]);
}
