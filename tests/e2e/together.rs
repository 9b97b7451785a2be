//! Features that meet: policies with updates and drains, F10 with drains, and restarts with flows.

use std::net::UdpSocket;
use std::process::Output;
use std::thread::{self, sleep};
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, failed, file, items, path, signal, succeeded};

const TUNNEL: [&str; 7] = ["h1", "edge0", "agg1", "core2", "agg7", "edge7", "h14"];
const BY_CORE1: &str = "[{path: [edge0, agg0, core1, agg6, edge7], rate: 1mbit}]";
const BY_CORE2: &str = "[{path: [edge0, agg1, core2, agg7, edge7], rate: 1mbit}]";

fn up(policy: &str) -> Lab {
    let lab = Lab::reserve();
    succeeded(lab.command("up fattree4").args(["--policy", policy]).output().unwrap());
    lab
}

fn update_with(lab: &Lab, mode: &str, keys: &str) -> Output {
    let text =
        format!("{{version: 1, mode: {mode}, flows: [{{name: f, from: h1, to: h14, {keys}}}]}}");
    let update = file(text);
    lab.attempt(&format!("update {}", path(&update)))
}

fn update(lab: &Lab, target: &str) -> Output {
    update_with(lab, "tunnel", &format!("target: {target}"))
}

/// Checks that 100 datagrams from h1 reach h14, and that they cross `link`.
#[track_caller]
fn assert_crosses(lab: &Lab, [from, to]: [&str; 2]) {
    let (sender, receiver) = lab.route("h1", "h14", "ipv4").udp();
    lab.run("stats --reset");
    send_numbered(&sender, 0..100, 1000, Duration::from_micros(300));
    assert_eq!(numbers(&receiver).len(), 100);
    assert!(count(&lab.port(from, to)["tx_bytes"]) >= 100_000);
}

/// The flows in force, the lost ones, and the label rules.
fn counts(lab: &Lab) -> [u64; 3] {
    let report = lab.json("flows");
    [
        items(&report["flows"]).count() as u64,
        items(&report["lost"]).count() as u64,
        count(&report["rules"]),
    ]
}

#[test]
fn no_update_or_drain_takes_traffic_past_a_waypoint() {
    let lab = up("if .* core1 .* then path.len else inf");
    failed(update(&lab, BY_CORE2), 2, &["edge0-agg1-core2-agg7-edge7", "policy forbids"]);
    let from_core2 = format!("current: {BY_CORE2}, target: {BY_CORE1}");
    failed(update_with(&lab, "tunnel", &from_core2), 2, &["current", "policy forbids"]);
    failed(update_with(&lab, "wcmp", &format!("target: {BY_CORE1}")), 2, &["mode tunnel"]);
    failed(lab.attempt("drain core1"), 2, &["no other way that the policy allows"]);
    assert_eq!((counts(&lab), lab.reachable()), ([0; 3], 240));

    succeeded(update(&lab, BY_CORE1));
    lab.run("drain core2");
    assert_crosses(&lab, ["core1", "agg6"]);
    // The tunnel breaks after the waypoint, so its packets need not go back there.
    lab.run("link down agg6 edge7");
    assert_eq!(lab.path("h1 h14")[3..], ["core1", "agg6", "edge6", "agg7", "edge7", "h14"]);
}

#[test]
fn a_drain_moves_a_flow_only_to_a_path_that_the_policy_allows() {
    let lab = up("if .* [core2 core3 core1] .* then path.len else inf");
    succeeded(update(&lab, BY_CORE1));
    assert_eq!(lab.json("drain core1")["moved_flows"], json!(["f"]));
    assert_crosses(&lab, ["edge0", "agg1"]);
}

#[test]
fn a_tunnel_needs_no_routes_and_keeps_to_the_policy_when_it_breaks() {
    // No switch on the way has a route of its own, and only edge7 may send through core3.
    let lab = up("if edge7 .* or (edge0 .* and not .* core3 .*) then path.len else inf");
    succeeded(update(&lab, BY_CORE2));
    assert_eq!(lab.path("h1 h14"), TUNNEL);
    assert_crosses(&lab, ["core2", "agg7"]);
    lab.run("link down agg1 core2");
    assert_crosses(&lab, ["agg6", "edge7"]);
    assert_eq!(lab.json("flows")["flows"][0]["problem"], "the link agg1-core2 is down");
    lab.run("node down agg1");
    lab.run("node up agg1");
    assert_crosses(&lab, ["agg6", "edge7"]);
    lab.run("link up agg1 core2");
    assert_eq!((lab.path("h1 h14"), counts(&lab)), (TUNNEL.map(String::from).into(), [1, 0, 5]));
}

#[test]
fn a_drained_switch_carries_nothing_under_f10_even_on_detours() {
    let transits = |lab: &Lab, switch: &str| {
        let paths = (0..24).map(|port| lab.json(&format!("path h15 h0 --udp {port}:9")));
        paths.filter(|report| items(&report["path"]).any(|name| name == switch)).count()
    };
    for pushback in ["off", "on"] {
        let lab = Lab::up(&format!("abfattree4 --recovery f10 --pushback {pushback}"));
        assert!(transits(&lab, "agg1") > 0);
        lab.run("drain agg1");
        assert_eq!((transits(&lab, "agg1"), lab.reachable()), (0, 240));
        // The only detour around this link is through edge1 and agg1.
        lab.run("link down agg0 edge0");
        assert_eq!(transits(&lab, "agg1"), 0);
        lab.run("undrain agg1");
        assert_eq!(lab.reachable(), 240);
        match pushback {
            "off" => failed(lab.attempt("drain edge1"), 2, &["detours", "edge0-agg0"]),
            _ => drop(lab.run("drain edge1")),
        }
        assert_eq!(lab.reachable(), 240);
    }
}

#[test]
fn a_failure_elsewhere_moves_no_packet_to_a_slower_link() {
    let network = "version: 1\nswitches: [p, q, r, s]\nhosts: {h0: p, h1: q}\n\
                   links: [[p, q, {delay: 80ms}], [p, r, {delay: 2ms}], [r, q, {delay: 2ms}], [q, s]]\n";
    let lab = Lab::from_yaml(network, "--policy path.lat");
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    lab.run("stats --reset");
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&sender, 0..1000, 1000, Duration::from_millis(2)));
        lab.run("link down q s");
        lab.run("link up q s");
    });
    // A packet on the slow link would have been overtaken.
    assert_eq!(numbers(&receiver), (0..1000).collect::<Vec<_>>());
    assert!(count(&lab.port("p", "r")["tx_bytes"]) >= 1_042_000);
}

#[test]
fn a_steady_flow_keeps_its_path_under_a_policy_of_utilisation() {
    let lab = Lab::up("leafspine:3x2x1 --policy path.util --lb ecmp --rate 10mbit");
    let sent = || ["spine0", "spine1"].map(|spine| count(&lab.port("leaf0", spine)["tx_bytes"]));
    lab.run("stats --reset");
    lab.route("h0", "h1", "ipv4").under_load(Duration::from_micros(1667), || {
        eventually("other traffic avoids the flow's link", || {
            let [first, second] = sent();
            let idle = if first < second { "spine0" } else { "spine1" };
            (0..8).all(|port| lab.json(&format!("path h0 h2 --udp {port}:9"))["path"][2] == idle)
        });
        sleep(Duration::from_secs(2));
    });
    // Reactions and probes cross both links.
    let mut sent = sent();
    sent.sort_unstable();
    assert!(sent[0] * 20 < sent[1], "{sent:?}");
}

#[test]
fn a_flow_is_restored_after_a_restart_or_reported_lost() {
    for controller in ["--controller", ""] {
        let lab = Lab::up(&format!("fattree4 {controller}"));
        succeeded(update(&lab, BY_CORE2));
        for switch in ["edge0", "core2"] {
            lab.run(&format!("node down {switch}"));
            assert_eq!(lab.json("flows")["unanswered"], json!([switch]));
            lab.run(&format!("node up {switch}"));
            assert_eq!(counts(&lab), [1, 0, 5]);
            assert_eq!(lab.path("h1 h14"), TUNNEL);
        }
        assert_crosses(&lab, ["core2", "agg7"]);

        let pid = count(&lab.node("edge0")["pid"]);
        signal(pid, Signal::SIGKILL);
        eventually("edge0 is back", || {
            let edge = lab.node("edge0");
            edge["state"] == "up" && edge["pid"] != pid && lab.reachable() == 240
        });
        if controller.is_empty() {
            assert!(lab.run("flows").contains("francis flows --restore"));
            lab.run("flows --restore");
        }
        eventually("the flow is restored", || counts(&lab) == [1, 0, 5]);
        assert!(lab.has_event("edge0", "flow-lost") && lab.has_event("edge0", "flow-restored"));

        for (mend, after) in [("undrain", [1, 0, 5]), ("release", [0; 3])] {
            lab.run("node down edge0");
            lab.run("drain core2");
            failed(lab.attempt("node up edge0"), 0, &["\"f\"", "core2, which is drained"]);
            assert_eq!(counts(&lab), [0, 1, 0]);
            if mend == "release" {
                succeeded(update(&lab, "[]"));
            }
            lab.run("undrain core2");
            assert_eq!(counts(&lab), after);
        }
    }
}

#[test]
fn a_drain_is_refused_only_for_a_switch_that_a_multicast_tree_passes_through() {
    let lab = Lab::up("leafspine:2x2x1 --apps multicast");
    let open = |host| lab.namespace(host).run(|| Ok(UdpSocket::bind("0.0.0.0:5000")?)).unwrap();
    let (sender, receiver) = (open("h0"), open("h1"));
    receiver.join_multicast_v4(&[239, 1, 1, 1].into(), &[0; 4].into()).unwrap();
    let mut used = Vec::new();
    eventually("the group's tree passes through one spine", || {
        let is_final = lab.json("multicast")["groups"][0]["trees"][0]["stage"] == "optimised";
        lab.run("stats --reset");
        (0..50).for_each(|_| drop(sender.send_to(&[7; 1400], "239.1.1.1:5000")));
        used = vec!["spine0", "spine1"];
        used.retain(|spine| count(&lab.port("leaf0", spine)["tx_bytes"]) > 60_000);
        is_final && used.len() == 1
    });
    failed(lab.attempt(&format!("drain {}", used[0])), 2, &["239.1.1.1", "passes through"]);
    let other = if used[0] == "spine0" { "spine1" } else { "spine0" };
    failed(lab.attempt(&format!("drain {other}")), 0, &["warning", "only unicast"]);
}
