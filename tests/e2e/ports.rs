//! Stand-alone switches on ports as container tools make them.

use nix::sys::signal::Signal;

use crate::rig::rack::{Rack, Switch};
use crate::rig::shell::{attempt, cable, sh};
use crate::rig::{count, eventually, signal};

/// Emulated machines are slow, and these tests also run in one.
const PATIENT: &str = "detection: {patience: 500ms}";

fn start_both(rack: &Rack, settings: &str) -> [Switch; 2] {
    let settings = format!("{PATIENT}\n{settings}");
    [0, 1].map(|index| rack.start(index, &rack.config(index, &settings, "core"), &[]))
}

fn wire(rack: &Rack, veth_options: &str) {
    cable(&rack.servers[0], "core", &rack.servers[1], "core", veth_options);
    (0..2).for_each(|index| rack.wire_host(index, veth_options, "tx off"));
}

fn ping(rack: &Rack, arguments: &str) -> bool {
    attempt(&rack.hosts[0], &format!("ping -c 1 -W 0.3 {arguments}")).status.success()
}

#[test]
fn veths_with_a_jumbo_mtu_carry_tcp_and_their_hosts_learn_the_real_mtu() {
    for mtu in [9500, 3000] {
        let rack = Rack::unwired();
        wire(&rack, &format!("mtu {mtu}"));
        let before = rack.settings();
        let switches = start_both(&rack, "");
        rack.assert_forwards();
        for address in ["10.0.2.2", "fdfc:2::2"] {
            assert!(sh(&rack.hosts[0], &format!("ip route get {address}")).contains("mtu 1500"));
        }
        assert!(count(&rack.stats(0).unwrap()["drops"]["too-big"]) > 0);
        switches.into_iter().for_each(|switch| drop(switch.stop()));
        assert_eq!(rack.settings(), before);
    }
}

#[test]
fn a_far_end_needs_no_gro_and_what_a_change_of_it_loses_is_counted() {
    let rack = Rack::unwired();
    wire(&rack, "");
    let _switches = start_both(&rack, "xdp: native");
    rack.assert_forwards();
    assert_eq!(rack.events(1, "warning", "gro on"), 1);
    let port = || rack.stats(1).unwrap()["ports"][0].clone();
    assert!(port()["drops"]["tx-ring"].is_null(), "{}", port());

    sh(&rack.hosts[1], "ethtool -K eth0 gro on");
    eventually("frames to the host go direct", || {
        let before = port();
        ping(&rack, "10.0.2.2") && port()["via_holder"] == before["via_holder"]
    });
    // While the daemon is stopped, it cannot react before all are lost.
    let daemon = _switches[1].process.0.id().into();
    signal(daemon, Signal::SIGSTOP);
    sh(&rack.hosts[1], "ethtool -K eth0 gro off");
    attempt(&rack.hosts[0], "ping -c 40 -i 0.002 -W 0.1 10.0.2.2");
    signal(daemon, Signal::SIGCONT);
    eventually("the switch says why", || rack.events(1, "warning", "gro on") == 2);
    // The server's own kernel may have sent a few frames, which hide as many lost ones.
    assert!((30..50).contains(&count(&port()["drops"]["tx-ring"])), "{}", port());
    rack.assert_forwards();
}

#[test]
fn a_port_that_is_deleted_and_made_again_forwards_again() {
    let rack = Rack::new("");
    let [first, second] = start_both(&rack, "");
    rack.assert_forwards();
    // The later ones have more queues, and then an MTU that native XDP refuses.
    for options in ["", "numrxqueues 4 numtxqueues 4", "mtu 9500"] {
        sh(&rack.servers[0], "ip link delete edge; ip link delete core");
        sh(&rack.servers[1], "ip link delete edge");
        wire(&rack, options);
        rack.assert_forwards();
    }
    assert_eq!(rack.events(0, "interface-added", ""), 6);
    assert!(rack.stats(0).unwrap()["drops"]["holder-full"].is_null());

    sh(&rack.servers[0], "ip link delete edge; ip tuntap add edge mode tun");
    eventually("the switch says why", || rack.events(0, "warning", "not an Ethernet") == 1);
    sh(&rack.servers[0], "ip link delete edge");
    rack.wire_host(0, "", "tx off");
    rack.assert_forwards();
    first.stop();
    second.stop();
    assert!(sh(&rack.servers[0], "ip link show edge").contains("mtu 1500"));
}

#[test]
fn a_switch_can_wait_for_its_interfaces() {
    let rack = Rack::unwired();
    let configs = [0, 1].map(|index| rack.config(index, PATIENT, "core"));
    rack.refused(&configs[0], &["no interface \"edge\"", "--wait"]);
    let waiting = |index: usize| {
        let switch = rack.spawn(index, &configs[index], &["--wait"]);
        eventually("it says what it waits for", || switch.log().contains("edge, core"));
        switch
    };
    waiting(0).stop();
    let _switches = [0, 1].map(waiting);
    wire(&rack, "mtu 9500");
    rack.assert_forwards();
}

#[test]
fn a_native_switch_and_a_generic_one_answer_each_others_probes() {
    let rack = Rack::new("");
    // The native one is silent but for its answers.
    let settings = ["xdp: generic", "xdp: native\ndetection: {idle_interval: 1s}"];
    let _switches = [0, 1].map(|at| rack.start(at, &rack.config(at, settings[at], "core"), &[]));
    rack.assert_forwards();
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!(rack.events(0, "link-down", "silence"), 0);
}

#[test]
fn a_silent_link_is_detected_though_probes_leave_slowly() {
    let rack = Rack::new("");
    // Each probe takes a millisecond to leave, as on a card that is slow to report it.
    sh(&rack.servers[0], "tc qdisc add dev core root tbf rate 480kbit burst 400 limit 100000");
    let [_first, second] = start_both(&rack, "xdp: native");
    rack.assert_forwards();
    sh(&rack.servers[0], "tc qdisc change dev core root tbf rate 480kbit burst 61 limit 100000");
    assert_eq!(rack.events(0, "link-down", "silence"), 0);
    signal(second.process.0.id().into(), Signal::SIGKILL);
    eventually("the silence is noticed", || rack.events(0, "link-down", "silence") > 0);
}

#[test]
fn a_port_with_no_rate_is_metered_at_its_cards_speed_and_not_shaped() {
    let rack = Rack::new("");
    let uplinks =
        ["interface: core, link: {buffer: 1}", "interface: core, link: {rate: unlimited}"];
    let _switches = [0, 1].map(|at| rack.start(at, &rack.config_with(at, "", uplinks[at]), &[]));
    rack.assert_forwards();
    let [metered, unlimited] = [0, 1].map(|index| rack.stats(index).unwrap()["ports"][1].clone());
    assert_eq!(
        (&metered["speed"], &metered["link"]["rate"]),
        (&"10gbit".into(), &"unlimited".into())
    );
    assert!(metered["drops"]["queue-full"].is_null() && unlimited["speed"].is_null());
}

#[test]
fn a_macvlan_gets_single_packets_or_is_refused() {
    let rack = Rack::new("");
    let add = "ip link set core mtu 1600 up; ethtool -K core gro on; ip link add name upper link core type macvlan";
    sh(&rack.servers[0], add);
    let has_gro =
        || sh(&rack.servers[0], "ethtool -k core").contains("generic-receive-offload: on");
    let config = rack.config(0, "", "upper");
    let switch = rack.start(0, &config, &[]);
    assert!(!has_gro());
    switch.stop();
    assert!(has_gro());

    sh(&rack.servers[0], "ip link delete upper");
    sh(&rack.servers[1], "ip link add name upper link core type macvlan");
    crate::rig::shell::move_interface(&rack.servers[1], "upper", &rack.servers[0]);
    rack.refused(&config, &["upper", "another namespace", "gro off"]);
}

#[test]
fn a_host_that_silently_changes_its_mac_address_is_found_again() {
    let rack = Rack::new("");
    let _switches = start_both(&rack, "");
    rack.assert_forwards();
    sh(&rack.hosts[1], "ip link set eth0 address 02:00:00:00:00:77");
    sh(&rack.servers[0], "ip link set edge address 02:00:00:00:00:78");
    // Far less than the 30 s between two requests to a host that is not watched closely.
    sh(&rack.hosts[0], "ping -c 1 -i 0.2 -w 15 10.0.2.2; ping -c 1 -i 0.2 -w 5 fdfc:2::2");
}
