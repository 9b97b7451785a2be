//! Links and switches fail and come back.

use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, failed, items, pair, signal};

#[test]
fn traffic_avoids_a_pulled_cable_and_returns_to_it() {
    let lab = Lab::up("fattree4 --lb ecmp");
    let before = lab.path("h0 h15");
    let link = format!("{} {}", before[3], before[4]);
    lab.run(&format!("link down {link}"));
    assert_ne!(lab.path("h0 h15"), before);
    assert_eq!(lab.reachable(), 240);
    assert!(lab.has_event(&before[3], "link-down") && lab.has_event(&before[4], "link-down"));
    assert_eq!(
        items(&lab.json("status")["links"]).filter(|link| link["state"] == "down").count(),
        1
    );
    lab.run(&format!("link up {link}"));
    assert_eq!(lab.path("h0 h15"), before);

    let times: Vec<u64> =
        items(&lab.json("events")["events"]).map(|event| count(&event["time_us"])).collect();
    assert!(times.is_sorted());
}

#[test]
fn links_survive_a_hundred_flaps_under_traffic() {
    let lab = Lab::from_yaml(&pair("delay: 1ms"), "");
    let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&sender, 0..20_000, 1000, Duration::from_micros(200)));
        for link in ["s1 s2", "s2 h1"] {
            for _ in 0..100 {
                lab.run(&format!("link down {link}"));
                lab.run(&format!("link up {link}"));
            }
        }
    });
    assert_eq!(lab.reachable(), 2);
    lab.route("h0", "h1", "ipv6").assert_transfer_keeps_its_hash(2_000_000);
    for (switch, peer) in [("s1", "s2"), ("s2", "s1"), ("s2", "h1")] {
        eventually("no frame is stuck in the link engine", || lab.port(switch, peer)["held"] == 0);
        assert_eq!(lab.node(switch)["restarts"], 0);
    }
    lab.assert_frames_add_up();
}

#[test]
fn a_blackhole_keeps_carrier_loses_everything_and_outlasts_a_restart() {
    let lab = Lab::from_yaml(&pair(""), "");
    for link in ["s1 s2", "s2 h1"] {
        let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
        lab.run("stats --reset");
        lab.run(&format!("link blackhole {link}"));
        send_numbered(&sender, 0..50, 100, Duration::ZERO);
        assert_eq!(numbers(&receiver).len(), 0);
        // Switches may notice before the first packet leaves, but never on a host's link.
        let is_noticed = link == "s1 s2" && lab.has_event("s1", "link-down");
        assert!(is_noticed || lab.drops("blackhole") > 0);
        assert!(!lab.run("exec s2 -- ip link").contains("NO-CARRIER"));
        lab.assert_frames_add_up();

        lab.run("node down s2");
        lab.run("node up s2");
        assert_eq!(lab.reachable(), 0, "{link}");
        lab.run(&format!("link up {link}"));
        eventually("the hosts reach each other", || lab.reachable() == 2);
    }
}

#[test]
fn neighbours_notice_a_silent_switch_and_route_around_it() {
    let lab = Lab::up("leafspine:2x2x1");
    let spine = lab.path("h0 h1")[2].clone();
    lab.run(&format!("node down {spine}"));
    assert!(lab.node(&spine)["pid"].is_null());
    assert!(!lab.run("exec leaf0 -- ip link").contains("NO-CARRIER"));
    eventually("both leaves notice", || {
        lab.has_event("leaf0", "link-down") && lab.has_event("leaf1", "link-down")
    });
    assert_eq!(lab.reachable(), 2);
    assert_eq!(
        lab.json("stats")["fidelity"]["overflows"],
        0,
        "a dead switch is no fault of the machine's"
    );
    lab.run(&format!("node up {spine}"));
    assert_eq!(lab.port("leaf0", &spine)["live"], true);
    assert_eq!(lab.node(&spine)["restarts"], 0);
}

#[test]
fn a_killed_daemon_is_reported_and_restarted_with_its_links_as_they_were() {
    let lab = Lab::from_yaml(&pair(""), "");
    lab.run("link set s1 s2 --delay 10ms");
    for restarts in 1..=3 {
        let pid = count(&lab.node("s1")["pid"]);
        signal(pid, Signal::SIGKILL);
        eventually("a new daemon", || {
            lab.node("s1")["restarts"] == restarts && lab.node("s1")["state"] == "up"
        });
        assert_ne!(count(&lab.node("s1")["pid"]), pid);
        eventually("the hosts reach each other", || lab.reachable() == 2);
    }
    assert!(lab.run("status").contains("SIGKILL"));
    assert!(lab.has_event("s1", "daemon-died"));
    assert!(lab.ping("h0", "-c 1 h1")[0] >= 20.0);
}

#[test]
fn parallel_links_fail_one_at_a_time() {
    let lab = Lab::from_yaml(&format!("{}  - [s2, s1]\n", pair("")), "");
    lab.run("link down s1 s2 --index 0");
    assert_eq!(lab.reachable(), 2);
    lab.run("link down s2 s1 --index 1");
    failed(lab.attempt("pingall"), 1, &["2 of 2 pairs"]);
    failed(lab.attempt("path h0 h1"), 1, &["s1 drops it"]);
    lab.run("link up s1 s2");
    assert_eq!(lab.reachable(), 2);
    failed(lab.attempt("link down s1 s2 --index 2"), 2, &["2 links"]);
    failed(lab.attempt("link down s1 h1"), 2, &["no link joins s1 and h1"]);
    failed(lab.attempt("node down s3"), 2, &["no node \"s3\""]);
}
