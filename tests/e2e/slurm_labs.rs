//! One lab across two Slurm nodes, driven from a machine with no root and another clock.

use std::fs;
use std::process::Stdio;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::rig::cluster::{Cluster, NODES};
use crate::rig::shell::{cable, sh};
use crate::rig::{
    Running, count, eventually, failed, file, francis, items, pair, path, signal, succeeded,
    unique_name,
};

fn name(value: &Value) -> &str {
    value.as_str().unwrap()
}

impl Cluster {
    fn await_iperf3(&self, host: &str) {
        self.run(&format!("exec {host} -- iperf3 -s -D"));
        eventually("iperf3 listens", || {
            self.run(&format!("exec {host} -- ss -Hltn")).contains(":5201")
        });
    }

    /// The shortest round trip from h0 to h1, in milliseconds.
    fn round_trip(&self) -> f64 {
        let text = self.run("exec h0 -- ping -q -c 30 -i 0.01 h1");
        text.rsplit_once("= ").unwrap().1.split('/').next().unwrap().parse().unwrap()
    }

    fn reaction_to(&self, cause: &str) -> Value {
        let find =
            || items(&self.json("events")["reactions"]).find(|it| it["cause"] == cause).cloned();
        eventually(cause, || find().is_some_and(|it| it["optimised_us"].is_u64()));
        find().unwrap()
    }
}

#[test]
fn a_fat_tree_on_two_nodes_carries_iperf3_through_the_failure_of_a_cut_link() {
    let cluster = Cluster::start();
    let status = cluster.json("up fattree4 --slurm --nodes 2 --lb ecmp --rate 20mbit --controller");
    let cut = Vec::from_iter(items(&status["links"]).filter(|link| link["underlay"].is_string()));
    assert_eq!(cut.len(), 8);
    let hosts_on = |node| Vec::from_iter(items(&status["hosts"]).filter(|it| it["node"] == node));
    let [near, far] = NODES.map(hosts_on);
    assert_eq!((near.len(), far.len()), (8, 8));
    let (client, server) = (name(&near[0]["name"]), name(&far[0]["name"]));
    assert_eq!(cluster.json("pingall")["reachable"], 240);

    cluster.await_iperf3(server);
    let words = format!("exec {client} -- iperf3 -c {server} --cport 40000 -t 100");
    let mut iperf3 = Running(cluster.command(&words).stdout(Stdio::null()).spawn().unwrap());
    let cut_link = || {
        let path =
            cluster.json(&format!("path {client} {server} --tcp 40000:5201"))["path"].clone();
        let has = |end: &Value| items(&path).any(|node| node == end);
        let link = cut.iter().find(|link| has(&link["a"]) && has(&link["b"])).unwrap();
        [name(&link["a"]), name(&link["b"])]
    };
    let await_flow = |[a, b]: [&str; 2]| {
        let bytes = || {
            let stats = cluster.json(&format!("stats {a}"));
            let port = items(&stats["switches"][0]["ports"]).find(|it| it["peer"] == b).unwrap();
            count(&port["tx_bytes"]) + count(&port["rx_bytes"])
        };
        let before = bytes();
        eventually("the flow crosses the link", || bytes() > before + 1_000_000);
    };
    for fault in ["down", "blackhole"] {
        let [a, b] = cut_link();
        await_flow([a, b]);
        cluster.run(&format!("link {fault} {a} {b}"));
        let reaction = cluster.reaction_to(&format!("link {fault} {a} {b}"));
        assert!(count(&reaction["detected_us"]) - count(&reaction["failed_us"]) < 1_000_000);
        assert_eq!(reaction["switches"], 20);
        assert_ne!(cut_link(), [a, b]);
    }
    await_flow(cut_link());
    signal(iperf3.0.id().into(), Signal::SIGINT);
    eventually("Ctrl-C ends iperf3", || iperf3.0.try_wait().unwrap().is_some());
    assert!(count(&cluster.json("stats")["drops"]["blackhole"]) > 0);

    for link in items(&cluster.json("status")["links"]).filter(|link| link["state"] != "up") {
        cluster.run(&format!("link up {} {}", name(&link["a"]), name(&link["b"])));
    }
    cluster.run("drain core1");
    assert!(cluster.run("status").contains("up, drained"));
    cluster.run("node down core0");
    assert_eq!(cluster.json("pingall -4")["reachable"], 240);
    assert!(count(&cluster.json("algo leader-election")["time_us"]) < 20_000_000);
    assert_eq!(cluster.run("metrics").matches("francis_switch_up{").count(), 20);
    cluster.run("capture agg0 --count 3 --write frames.pcapng");
    assert_eq!(cluster.slurm("tshark -r frames.pcapng").lines().count(), 3);
    assert_eq!(cluster.attempt("exec h0 -- false").status.code(), Some(1));
    let inside = format!("exec h0 -- {} link down edge0 agg0", cluster.binary());
    failed(cluster.attempt(&inside), 2, &["only a part of the lab"]);
    for node in NODES {
        assert_eq!(sh(&cluster.network(node), "ip -oneline link").lines().count(), 2);
    }
    cluster.run("down");
    assert!(!cluster.processes().iter().any(|it| it.contains("iperf3") || it.contains("switch")));
    cluster.assert_idle();
}

#[test]
fn the_real_networks_latency_counts_toward_a_delay_and_its_faults_are_reported() {
    let cluster = Cluster::start();
    fs::write(cluster.path("pair.yaml"), pair("rate: 5mbit, delay: 8ms, buffer: 10")).unwrap();
    let up = "up pair.yaml --slurm --nodes 2 --underlay eth1";
    failed(cluster.attempt(up), 2, &["no address for eth1", "eth0 192.0.2."]);

    // A second network between the nodes: a stand-alone switch, with 2 ms on each of its two links.
    let router = francis_switch::netns::Netns::new().unwrap();
    for (n, node) in (1..).zip(NODES.map(|node| cluster.network(node))) {
        cable(&router, &format!("p{n}"), &node, "eth1", "");
        sh(
            &node,
            &format!(
                "ip link set eth1 up; ethtool -K eth1 tx off gro on
             ip address add 198.18.{n}.2/24 dev eth1; ip route add 198.18.0.0/16 via 198.18.{n}.1"
            ),
        );
    }
    let (switch, link) = (unique_name(), "link: {delay: 2ms}");
    let config = file(format!(
        "version: 1\nname: {switch}\nid: 1\nbalancing: {{lb: ecmp}}\nports:
  - {{interface: p1, gateways: [198.18.1.1/24], {link}}}
  - {{interface: p2, gateways: [198.18.2.1/24], {link}}}"
    ));
    let mut command = francis();
    command.args(["switch", "--config", path(&config)]).stderr(Stdio::null());
    let _router = Running(router.run(|| Ok(command.spawn()?)).unwrap());

    failed(cluster.attempt(up), 2, &["eth1 has an MTU of 1500", "need 1566", "--mtu 1434"]);
    cluster.assert_idle();
    NODES.iter().for_each(|node| drop(sh(&cluster.network(node), "ip link set eth1 mtu 1600")));
    failed(cluster.attempt(up), 2, &["carries small frames"]);

    let output = cluster.attempt(&format!("{up} --mtu 1434"));
    assert!(!String::from_utf8_lossy(&output.stderr).contains("latency"));
    succeeded(output);
    // With the real network's 4 ms added each way, it would be 24 ms.
    let time = cluster.round_trip();
    assert!((15.0..20.0).contains(&time), "{time}");
    cluster.await_iperf3("h1");
    let report = cluster.json("exec h0 -- iperf3 -c h1 -u -b 20M -l 1200 -t 1 --json");
    assert!(report["end"]["sum_received"]["bits_per_second"].as_f64().unwrap() < 5.2e6);
    let stats = cluster.json("stats s1");
    assert!(count(&stats["drops"]["queue-full"]) > 0);
    assert!(items(&stats["switches"][0]["ports"]).all(|it| count(&it["peak_queue_us"]) < 30_000));
    assert!(!stats["fidelity"]["problems"].to_string().contains("between the nodes"));

    let output = cluster.attempt("link set s1 s2 --delay 1ms --rate 100mbit");
    failed(output, 0, &["less than the latency of the real network", "up to 4"]);
    let time = cluster.round_trip();
    assert!((7.5..10.0).contains(&time), "{time}");
    sh(
        &cluster.network("node1"),
        "tc qdisc add dev eth1 root tbf rate 5mbit burst 5000 limit 5000",
    );
    cluster.attempt("exec h0 -- ping -q -c 50 -l 50 -s 1200 -w 1 h1");
    eventually("the loss is reported", || cluster.run("stats").contains("between the nodes lost"));
    cluster.run("down");
    let _ = fs::remove_dir_all(format!("/run/francis/switches/{switch}"));
}

#[test]
fn the_switches_of_a_lost_node_are_down_and_the_rest_reroute() {
    let mut cluster = Cluster::start();
    // The short way from a to b is on the other node.
    let topology = "version: 1
switches: [a, b, long1, long2, short, x, y]
hosts: {h0: a, h1: b, h2: x, h3: y, h4: y}
links: [[a, long1], [long1, long2], [long2, b], [a, long1], [long1, long2], [long2, b],
        [a, short], [short, b], [short, x], [short, x], [short, x], [short, y], [x, y]]";
    fs::write(cluster.path("t.yaml"), topology).unwrap();
    for refused in ["--nodes 8", "--apps clock", "--dilate auto"] {
        failed(cluster.attempt(&format!("up t.yaml --slurm {refused}")), 2, &[]);
    }
    failed(cluster.attempt("up t.yaml --slurm --nodes 3"), 1, &["Slurm did not give 3 nodes"]);
    cluster.run("up t.yaml --slurm --nodes 2 --lb drill --apps multicast --dilate 2");
    let path = |cluster: &Cluster| cluster.json("path h0 h1")["path"].to_string();
    assert!(path(&cluster).contains("short"));

    cluster.order("kill node2");
    eventually("the rest reroute", || path(&cluster).contains("long2"));
    cluster.run("exec h0 -- ping -c 1 -W 10 h1");
    let status = cluster.json("status");
    for switch in items(&status["switches"]) {
        assert_eq!(switch["state"], if switch["node"] == "node1" { "up" } else { "down" });
    }
    assert_eq!(cluster.json("pingall -4")["reachable"], 2);
    assert!(cluster.run("stats").contains("the node node2 is"));
    let events = cluster.json("events");
    let has = |switch, kind| {
        items(&events["events"]).any(|it| it["switch"] == switch && it["kind"] == kind)
    };
    assert!(has("a", "link-down") && has("short", "started") && has("node2", "node-silent"));
    failed(cluster.attempt("exec h2 -- true"), 1, &["the node node2 is"]);
    cluster.order("fail node2");
    eventually("the node is lost", || cluster.json("status")["nodes"][1]["state"] == "lost");
    cluster.run("link set a short --delay 1ms");
    failed(cluster.attempt("link down x y"), 1, &["the node node2 is lost"]);
    cluster.run("exec h0 -- ping -c 1 -W 10 h1");
    cluster.run("down");
    eventually("node1 is idle", || cluster.processes().is_empty());
}
