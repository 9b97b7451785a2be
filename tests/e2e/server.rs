//! `francis switch` on interfaces that it did not create.

use francis_switch::netns::Netns;
use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::rig::rack::Rack;
use crate::rig::shell::{cable, sh};
use crate::rig::{count, eventually, failed, file, francis, path, signal, succeeded};

#[test]
fn switches_cabled_together_form_a_fabric_and_restore_their_interfaces() {
    let four_queues = "numrxqueues 4 numtxqueues 4";
    for (veth, xdp) in
        [("", "native"), (four_queues, "native"), ("", "generic"), (four_queues, "generic")]
    {
        let rack = Rack::new(veth);
        let before = rack.settings();
        let configs = [0, 1].map(|index| rack.config(index, &format!("xdp: {xdp}"), "core"));
        let [first, second] = [0, 1].map(|index| rack.start(index, &configs[index], &[]));
        rack.assert_forwards();
        let stats = rack.stats(0).unwrap();
        assert_eq!(
            (&stats["xdp"], &stats["ports"][1]["peer"]),
            (&xdp.into(), &rack.names[1].as_str().into())
        );
        assert!(
            count(&stats["ports"][1]["via_holder"]) > 100
                && stats["drops"]["holder-full"].is_null(),
            "{stats}"
        );
        assert_ne!(rack.settings(), before);
        second.stop();
        first.stop();
        assert_eq!(rack.settings(), before, "{veth} {xdp}");
    }
}

#[test]
fn a_driver_without_xdp_falls_back_to_generic_with_a_warning() {
    let rack = Rack::new("");
    for server in &rack.servers {
        sh(server, "ip link set core mtu 1600 up; ip link add name virtual link core type macvlan");
    }
    let configs = [0, 1].map(|index| rack.config(index, "", "virtual"));
    let [first, _second] = [0, 1].map(|index| rack.start(index, &configs[index], &[]));
    rack.assert_forwards();
    assert_eq!(rack.stats(0).unwrap()["xdp"], "generic");
    assert!(first.stop().contains("falling back to generic XDP"));
}

#[test]
fn the_default_route_is_left_alone_unless_forced() {
    let rack = Rack::new("");
    sh(
        &rack.servers[0],
        "ip link set core up; ip link add name upper link core type macvlan; ip link set upper up",
    );
    let config = rack.config(0, "", "core");
    for (family, interface) in [("-4", "core"), ("-6", "core"), ("-4", "upper")] {
        sh(&rack.servers[0], &format!("ip {family} route add default dev {interface}"));
        let before = rack.settings();
        rack.refused(&config, &["core", "default route", "--force"]);
        assert_eq!(rack.settings(), before);
        rack.start(0, &config, &["--force"]).stop();
        sh(&rack.servers[0], &format!("ip {family} route delete default dev {interface}"));
    }
}

#[test]
fn another_xdp_program_is_left_alone_unless_forced_and_is_then_put_back() {
    use std::os::fd::{AsFd, AsRawFd};

    use francis_switch::dataplane::{OBJECT, program};
    use rtnetlink::packet_route::link::{LinkAttribute, LinkXdp};

    let rack = Rack::new("");
    let mut ebpf = aya::Ebpf::load(OBJECT).unwrap();
    let sink = program(&mut ebpf, "sink").unwrap();
    sink.load().unwrap();
    let xdp = LinkAttribute::Xdp(vec![LinkXdp::Fd(sink.fd().unwrap().as_fd().as_raw_fd())]);
    let change = rtnetlink::LinkUnspec::new_with_name("edge").append_extra_attribute(xdp).build();
    let attach = || {
        francis_switch::interface::with_netlink(async |netlink| {
            Ok(netlink.link().set(change).execute().await?)
        })
    };
    rack.servers[0].run(attach).unwrap();

    let (before, configs) = (rack.settings(), [0, 1].map(|index| rack.config(index, "", "core")));
    rack.refused(&configs[0], &["edge", "already has XDP program", "--force"]);
    let (first, second) =
        (rack.start(0, &configs[0], &["--force"]), rack.start(1, &configs[1], &[]));
    rack.assert_forwards();
    second.stop();
    first.stop();
    assert_eq!(rack.settings(), before);
}

#[test]
fn after_a_kill_the_next_run_restores_the_settings_from_before_both() {
    let rack = Rack::new("");
    let (before, config) = (rack.settings(), rack.config(0, "", "core"));
    drop(rack.start(0, &config, &[]));
    assert_ne!(rack.settings(), before);
    rack.start(0, &config, &[]).stop();
    assert_eq!(rack.settings(), before);
}

#[test]
fn a_bad_configuration_is_refused_before_anything_changes() {
    let rack = Rack::new("");
    let before = rack.settings();
    rack.refused(&rack.config(0, "", "cor"), &["no interface \"cor\"", "did you mean \"core\""]);
    rack.refused(&rack.config(0, "", "lo"), &["not an Ethernet"]);
    rack.refused(&rack.config(0, "", "edge"), &[":7:", "twice"]);
    rack.refused(&rack.config(0, "adresses: []", "core"), &[":4:", "addresses"]);
    assert_eq!(rack.settings(), before);
}

#[test]
fn servers_share_a_time_and_multicast_once_their_settings_agree_and_notice_a_silent_cable() {
    for xdp in ["native", "generic"] {
        let rack = Rack::new("");
        let ask = |index: usize, command: &str| -> Value {
            let words = [command, &rack.names[index], "--json", "--lab", "none"];
            serde_json::from_str(&succeeded(francis().args(words).output().unwrap())).unwrap()
        };
        let has_event = |kind, detail| rack.events(0, kind, detail) > 0;
        let apps =
            |offset| format!("xdp: {xdp}\napps: {{clock: {{offset: {offset}}}, multicast: {{}}}}");
        let _first = rack.start(0, &rack.config(0, &apps("0"), "core"), &[]);
        let odd = rack.start(1, &rack.config(1, "policy: path.lat", "core"), &[]);
        eventually("the difference is reported", || has_event("conflict", "another `policy`"));
        odd.stop();
        let second = rack.start(1, &rack.config(1, &apps("3s"), "core"), &[]);
        rack.assert_forwards();

        // Both machines' times of day are the same one, so the two offsets must agree.
        eventually("the clocks agree", || {
            let [a, b] = [0, 1]
                .map(|index| ask(index, "clock")["switches"][0]["offset_ns"].as_i64().unwrap());
            a.abs_diff(b) < 1_000_000
        });
        let open =
            |host: &Netns| host.run(|| Ok(std::net::UdpSocket::bind("0.0.0.0:5000")?)).unwrap();
        let (sender, receiver) = (open(&rack.hosts[0]), open(&rack.hosts[1]));
        receiver.join_multicast_v4(&[239, 1, 1, 1].into(), &[0; 4].into()).unwrap();
        receiver.set_nonblocking(true).unwrap();
        eventually("a full-size datagram arrives on a tree", || {
            sender.send_to(&[7; 1472], "239.1.1.1:5000").unwrap();
            let is_built = ask(0, "multicast")["groups"][0]["trees"][0]["stage"] == "optimised";
            std::iter::from_fn(|| receiver.recv(&mut [0; 2000]).ok()).last() == Some(1472)
                && is_built
        });
        assert!(!has_event("link-down", "silence"));
        signal(second.process.0.id().into(), Signal::SIGKILL);
        eventually("the silence is noticed", || has_event("link-down", "silence"));
    }
}

#[test]
fn a_controller_reaches_servers_only_with_their_key() {
    let rack = Rack::new("");
    cable(&rack.servers[0], "office", &rack.servers[1], "office", "");
    for (n, server) in (1..).zip(&rack.servers) {
        sh(
            server,
            &format!(
                "ip link set lo up; ip link set office up; ip address add 192.0.2.{n}/24 dev office"
            ),
        );
    }
    let (key, wrong, [one, two]) =
        (file("a secret of sixteen bytes\n"), file("another of sixteen bytes"), &rack.names);
    let control =
        |n: usize| format!("control: {{listen: '192.0.2.{n}:7654', key: {}}}", path(&key));
    let configs = [0, 1].map(|index| rack.config(index, &control(index + 1), "core"));
    let _switches = [0, 1].map(|index| rack.start(index, &configs[index], &[]));
    rack.assert_forwards();
    let run = |key: &NamedTempFile, words: &[&str]| {
        let fabric = file(format!(
            "version: 1\nname: {one}\nkey: {}\nswitches:
  - {{name: {one}, id: 1, address: '192.0.2.1:7654'}}
  - {{name: {two}, id: 2, address: '192.0.2.2:7654'}}\nhosts:
  - {{name: h1, switch: {one}, addresses: [10.0.1.2]}}
  - {{name: h2, switch: {two}, addresses: [10.0.2.2]}}",
            path(key)
        ));
        let mut command = francis();
        command.args(words).args(["--fabric", path(&fabric)]);
        rack.servers[0].run(|| Ok(command.output()?)).unwrap()
    };
    let update = file(format!(
        "version: 1\nflows: [{{name: f, from: h1, to: h2, target: [{{path: [{one}, {two}], rate: 5mbit}}]}}]"
    ));
    failed(run(&wrong, &["update", path(&update)]), 1, &["another key"]);
    assert!(succeeded(run(&key, &["flows"])).contains("No flow"));
    succeeded(run(&key, &["update", path(&update)]));
    assert!(succeeded(run(&key, &["flows"])).contains("5mbit"));
    rack.assert_forwards();
    std::fs::remove_dir_all(format!("/run/francis/controllers/{one}")).unwrap();
    sh(&rack.servers[0], &format!("chmod 644 {}", path(&key)));
    failed(run(&key, &["flows"]), 2, &["chmod 600"]);
}
