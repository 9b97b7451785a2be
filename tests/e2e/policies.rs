//! Contra policies, seen on real packets.

use std::time::Duration;

use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, failed, file, francis, path, succeeded};

/// `far` is a dead end, so a packet must visit `b` twice to reach it.
const NETWORK: &str = "version: 1\nswitches: [a, b, c, d, far]\nhosts: {h0: a, h1: d, h2: a}\n\
                       links: [[a, b], [b, d], [a, c], [c, d], [b, far]]\n";

fn up(policy: &str, options: &str) -> Lab {
    let (lab, network) = (Lab::reserve(), file(NETWORK));
    succeeded(
        lab.command(&format!("up {} {options}", path(&network)))
            .args(["--policy", policy])
            .output()
            .unwrap(),
    );
    lab
}

#[test]
fn every_packet_crosses_the_waypoint_or_none_arrives() {
    let lab = up("if .* far .* then path.len else inf", "");
    let crosses_far = |to: &str, family| {
        let (sender, receiver) = lab.route("h0", to, family).udp();
        lab.run("stats --reset");
        send_numbered(&sender, 0..200, 1000, Duration::from_micros(200));
        assert_eq!(numbers(&receiver), (0..200).collect::<Vec<_>>());
        assert!(count(&lab.port("far", "b")["tx_bytes"]) >= 200_000);
    };
    assert_eq!(lab.path("h0 h1"), ["h0", "a", "b", "far", "b", "d", "h1"]);
    assert_eq!(lab.path("h0 h2"), ["h0", "a", "b", "far", "b", "a", "h2"]);
    crosses_far("h1", "ipv4");
    crosses_far("h2", "ipv6");
    lab.route("h0", "h1", "ipv4").assert_transfer_keeps_its_hash(2_000_000);

    lab.run("link down a b");
    assert_eq!(lab.path("h0 h1"), ["h0", "a", "c", "d", "b", "far", "b", "d", "h1"]);
    crosses_far("h1", "ipv4");
    lab.run("node down far");
    eventually("no route is left", || lab.json("path h0 h1")["lost"] == "a drops it (no-route)");
    assert_eq!(lab.reachable(), 0);
    lab.run("node up far");
    assert_eq!(lab.reachable(), 6);
}

#[test]
fn routes_follow_latency_as_it_changes_and_avoid_a_forbidden_hop() {
    let saved = file("\u{feff}# Lowest delay\r\nMINIMIZE(if .* C D .* then inf else path.lat)\r\n");
    let lab = up(&format!("@{}", path(&saved)), "--delay 1ms");
    for (slow, fast) in [("b", "c"), ("c", "b")] {
        lab.run(&format!("link set a {slow} --delay 5ms"));
        lab.run(&format!("link set a {fast} --delay 0"));
        eventually("the way back is the quicker one", || lab.json("path h1 h0")["path"][2] == fast);
        assert_eq!(lab.path("h0 h1")[2], "b");
    }
}

#[test]
fn routes_leave_a_link_that_other_traffic_keeps_busy() {
    let network = "version: 1\nswitches: [a, b, c, d, e]\nhosts: {h0: a, h1: d, h2: b}\n\
                   links: [[a, b], [b, d], [a, c], [c, e], [e, d]]\n";
    let lab = Lab::from_yaml(network, "--rate 10mbit --lb ecmp --policy (path.util,path.len)");
    assert_eq!(lab.path("h0 h1")[2], "b");
    lab.route("h0", "h2", "ipv4").under_load(Duration::from_millis(2), || {
        eventually("the longer way is taken", || lab.json("path h0 h1")["path"][2] == "c");
    });
    eventually("the shorter way is taken again", || lab.json("path h0 h1")["path"][2] == "b");
}

#[test]
fn bad_policies_and_thresholds_are_refused_before_anything_is_built() {
    let cases: [(&[&str], &str); 6] = [
        (&["--policy", "0 - path.len"], "routes would loop"),
        (&["--policy", "if .* croe0 .* then 1 else inf"], "did you mean \"core0\""),
        (&["--policy", "@/no/such/file"], "cannot read"),
        (&["--down-below", "80", "--up-from", "60"], "thresholds must rise"),
        (&["--engine-memory", "1kB"], "100kB"),
        (&["--synchronizer", "gamma"], "alpha or beta"),
    ];
    let lab = Lab::reserve();
    for (options, words) in cases {
        failed(
            francis().args(["up", "fattree4", "--lab", &lab.name]).args(options).output().unwrap(),
            2,
            &[words],
        );
    }
    assert_eq!(lab.traces(), [""; 0]);
}
