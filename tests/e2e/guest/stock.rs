//! Debian's kernels, with their modules and with emulated cards.

use std::fs;
use std::net::UdpSocket;

use francis_switch::netns::{Netns, OF_THIS_THREAD};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::rate_control::{send_window, under_load};
use crate::rig::rack::{Rack, Switch};
use crate::rig::shell::{move_interface, sh};
use crate::rig::{Lab, count, eventually, file, items, pair, path, signal};

fn assert_carries_tcp(lab: &Lab, to: &str) {
    for family in ["ipv4", "ipv6"] {
        lab.route("h0", to, family).assert_transfer_keeps_its_hash(200_000);
    }
}

#[test]
#[ignore = "runs in a guest"]
fn the_readmes_first_commands_work() {
    let lab = Lab::reserve();
    lab.run("doctor");
    lab.run("up fattree4");
    lab.run("exec h15 -- iperf3 -s -D");
    eventually("iperf3 runs", || lab.attempt("exec h0 -- iperf3 -c h15 -n 1M").status.success());
    lab.run("down");
}

#[test]
#[ignore = "runs in a guest"]
fn each_balancer_and_recovery_scheme_carries_tcp() {
    let small = "leafspine:2x2x1";
    for (options, last_host) in [
        (format!("{small} --lb ecmp --recovery none --delay 1ms"), "h1"),
        (format!("{small} --lb flowlet --policy path.lat"), "h1"),
        (format!("{small} --lb hula --probe-period 100ms"), "h1"),
        (format!("{small} --lb conga --recovery lfa"), "h1"),
        ("leafspine:2x2x1 --lb drill --recovery none".into(), "h1"),
        ("abfattree2 --lb wecmp --recovery f10".into(), "h1"),
        ("abfattree4 --lb p4te --recovery f10+francis --idle-interval 1s".into(), "h15"),
    ] {
        let lab = Lab::up(&options);
        assert_carries_tcp(&lab, last_host);
        if !options.contains("none") && !options.contains("abfattree2") {
            let path = lab.path(&format!("h0 {last_host}"));
            let middle = path.len() / 2;
            lab.run(&format!("link blackhole {} {}", path[middle], path[middle + 1]));
            eventually("a ping goes round", || {
                !lab.ping("h0", &format!("-c 1 {last_host}")).is_empty()
            });
            assert_carries_tcp(&lab, last_host);
        }
    }
}

#[test]
#[ignore = "runs in a guest"]
fn clocks_multicast_updates_and_capture_work() {
    let lab = Lab::up("leafspine:2x2x1 --apps clock,multicast --sync-interval 100ms --controller");
    eventually("all clocks follow one root", || {
        let clock = lab.json("clock");
        items(&clock["roots"]).count() == 1 && clock["samples"] == 4
    });
    let [sender, receiver] = ["h0", "h1"]
        .map(|host| lab.namespace(host).run(|| Ok(UdpSocket::bind("0.0.0.0:5000")?)).unwrap());
    receiver.join_multicast_v4(&[239, 1, 1, 1].into(), &[0; 4].into()).unwrap();
    receiver.set_nonblocking(true).unwrap();
    eventually("a datagram reaches the group", || {
        sender.send_to(&[7; 1472], "239.1.1.1:5000").unwrap();
        receiver.recv(&mut [0; 2000]).ok() == Some(1472)
    });
    for spine in ["spine0", "spine1"] {
        let target = format!("[{{path: [leaf0, {spine}, leaf1], rate: 5mbit}}]");
        let update =
            file(format!("version: 1\nflows: [{{name: f, from: h0, to: h1, target: {target}}}]"));
        lab.run(&format!("update {}", path(&update)));
        assert_eq!(lab.path("h0 h1")[2], spine);
    }
    assert_carries_tcp(&lab, "h1");
    let capture = lab.attempt("capture leaf0 --count 5 -w -");
    assert!(capture.status.success() && capture.stdout.len() > 5 * 60, "{capture:?}");
}

#[test]
#[ignore = "runs in a guest"]
fn rate_control_lowers_the_senders_window_and_lets_it_recover() {
    let lab = Lab::from_yaml(&pair("rate: 2mbit"), "--delta 2");
    let connection = [lab.route("h0", "h1", "ipv4").tcp("cubic")];
    let sender = &connection[0].0;
    assert!(send_window(sender) > 60_000);
    under_load(&connection, || {
        eventually("the window falls", || (1..25_000).contains(&send_window(sender)));
        lab.run("link set s1 s2 --rate 100mbit");
        eventually("the window recovers", || send_window(sender) > 60_000);
    });
}

#[test]
#[ignore = "runs in a guest"]
fn dctcp_hears_the_switches_marks() {
    let allowed =
        || fs::read_to_string("/proc/sys/net/ipv4/tcp_allowed_congestion_control").unwrap();
    let before = allowed();
    let lab = Lab::from_yaml(&pair("rate: 2mbit"), "--cc dctcp --lb ecmp --ecn 5");
    assert_eq!(allowed(), before);
    lab.run("exec h1 -- iperf3 -s -D");
    let mut report = Value::Null;
    eventually("iperf3 runs", || {
        let output = lab.attempt("exec h0 -- iperf3 -c h1 -t 2 -J");
        report = serde_json::from_slice(&output.stdout).unwrap();
        report["error"].is_null()
    });
    assert_eq!(report["end"]["sender_tcp_congestion"], "dctcp");
    let echoed: Value =
        serde_json::from_str(&lab.run("exec h0 -- nstat -asj TcpExtTCPDeliveredCE")).unwrap();
    assert!(count(&echoed["kernel"]["TcpExtTCPDeliveredCE"]) > 0, "{echoed}");
    assert!(count(&lab.port("s1", "s2")["ecn_marked"]) > 0);
}

/// A rack whose servers are joined by the cards that `tests/guest.sh` numbers `first` and the next.
fn rack_with_cards(first: usize) -> Rack {
    let (rack, machine) = (Rack::unwired(), Netns::open(OF_THIS_THREAD.as_ref()).unwrap());
    for (index, server) in rack.servers.iter().enumerate() {
        let (mac, mut name) = (format!("52:54:00:00:00:0{}", first + index), None);
        eventually("the card is back from the last test's namespace", || {
            let links: Value = serde_json::from_str(&sh(&machine, "ip -json link")).unwrap();
            name = items(&links)
                .find(|link| link["address"] == mac)
                .map(|link| link["ifname"].clone());
            name.is_some()
        });
        let name = name.unwrap().as_str().unwrap().to_owned();
        move_interface(&machine, &name, server);
        sh(server, &format!("ip link set {name} name card"));
        rack.wire_host(index, "", "tx off gro on");
    }
    rack
}

fn start_both(rack: &Rack, uplink: &str) -> [Switch; 2] {
    let (settings, uplink) = ("detection: {patience: 500ms}", format!("interface: {uplink}"));
    [0, 1].map(|index| rack.start(index, &rack.config_with(index, settings, &uplink), &[]))
}

#[test]
#[ignore = "runs in a guest"]
fn real_drivers_carry_tcp_and_detect_a_silent_failure() {
    // virtio-net knows no speed, and e1000e has no native XDP.
    for (first_card, xdp, speed) in [(0, "native", None), (2, "generic", Some("1gbit"))] {
        let rack = rack_with_cards(first_card);
        let [_first, second] = start_both(&rack, "card");
        rack.assert_forwards();
        let stats = rack.stats(0).unwrap();
        assert_eq!(
            (stats["xdp"].as_str(), stats["ports"][1]["speed"].as_str()),
            (Some(xdp), speed)
        );
        assert_eq!(rack.events(0, "warning", "no speed") > 0, speed.is_none());
        assert_eq!(rack.events(0, "link-down", "silence"), 0);
        signal(second.process.0.id().into(), Signal::SIGKILL);
        eventually("the silence is noticed", || rack.events(0, "link-down", "silence") > 0);
    }
}

#[test]
#[ignore = "runs in a guest"]
fn a_vlan_and_a_bond_carry_tcp() {
    let vlan = "ip link set card mtu 1600 up; ip link add name upper link card type vlan id 7";
    let bond = "ip link add name upper type bond mode active-backup; ip link set card master upper";
    for (first_card, script) in [(2, vlan), (0, bond)] {
        let rack = rack_with_cards(first_card);
        rack.servers.iter().for_each(|server| drop(sh(server, script)));
        if script == bond {
            rack.refused(&rack.config(0, "xdp: native", "upper"), &["is a bond", "xdp: generic"]);
        }
        let _switches = start_both(&rack, "upper");
        rack.assert_forwards();
        let drops = &rack.stats(1).unwrap()["drops"];
        assert!(drops["too-big"].is_null() && drops["holder-full"].is_null(), "{drops}");
    }
}
