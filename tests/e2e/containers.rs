//! The OCI image and the containerlab export, run by podman and wired as containerlab would do it.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use francis_control::config::input::Document;
use francis_switch::netns::Netns;
use serde::Deserialize;
use serde_json::Value;
use tempfile::TempDir;

use crate::rig::shell::{cable, sh};
use crate::rig::{eventually, failed, francis, items, succeeded, turn};

#[derive(Deserialize)]
struct File {
    topology: Topology,
}

#[derive(Deserialize)]
struct Topology {
    nodes: BTreeMap<String, Node>,
    links: Vec<Link>,
}

#[derive(Deserialize)]
struct Node {
    image: String,
    #[serde(default)]
    binds: Vec<String>,
    #[serde(default)]
    cmd: String,
    #[serde(default)]
    exec: Vec<String>,
}

#[derive(Deserialize)]
struct Link {
    endpoints: Vec<String>,
    mtu: u32,
}

/// A podman with a store of its own.
struct Podman(TempDir);

impl Podman {
    fn attempt(&self, words: &str) -> Output {
        let mut podman = Command::new("podman");
        for option in ["root", "runroot", "tmpdir"] {
            podman.arg(format!("--{option}={}", self.0.path().join(option).display()));
        }
        podman.args(["--storage-driver=vfs", "--runtime=runc", "--cgroup-manager=cgroupfs"]);
        podman.arg("--events-backend=none").args(words.split_whitespace());
        podman.current_dir(self.0.path().join("lab")).output().unwrap()
    }

    #[track_caller]
    fn run(&self, words: &str) -> String {
        succeeded(self.attempt(words))
    }

    fn network(&self, name: &str) -> Netns {
        let pid = self.run(&format!("inspect --format {{{{.State.Pid}}}} {name}"));
        Netns::open(Path::new(&format!("/proc/{}/ns/net", pid.trim()))).unwrap()
    }
}

impl Drop for Podman {
    fn drop(&mut self) {
        self.attempt("rm --all --force --time 0");
    }
}

#[test]
fn exported_switches_wait_for_their_links_and_then_carry_iperf3_around_a_failure() {
    let (_turn, folder) = (turn(), tempfile::tempdir_in("/tmp").unwrap());
    let export = |words: &str| {
        let words = format!("topo export leafspine:2x2x1 --containerlab lab --rate 20mbit {words}");
        francis().args(words.split_whitespace()).current_dir(&folder).output().unwrap()
    };
    failed(export("--dilate 2"), 2, &["only a lab"]);
    assert!(!folder.path().join("lab").exists());
    succeeded(export(""));
    failed(export(""), 2, &["never overwritten"]);
    let text = fs::read(folder.path().join("lab/leafspine-2x2x1.clab.yml")).unwrap();
    let File { topology } = Document::decode("lab", &text).unwrap().parse().unwrap();

    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging/image.sh"));
    let archive =
        succeeded(script.arg(folder.path()).arg(env!("CARGO_BIN_EXE_francis")).output().unwrap());
    let podman = Podman(folder);
    podman.run(&format!("load --input {archive}"));

    // Each container starts with only its management interface, which has the default route.
    let (management, mut networks) = (Netns::new().unwrap(), BTreeMap::new());
    for (n, (name, Node { image, binds, cmd, .. })) in (2..).zip(&topology.nodes) {
        let ends = topology.links.iter().flat_map(|link| &link.endpoints);
        let links = ends.filter(|end| end.starts_with(&format!("{name}:"))).count();
        let binds: String = binds.iter().map(|bind| format!("--volume ./{bind} ")).collect();
        podman.run(&format!(
            "run --detach --privileged --pull never --network none --name {name} {binds} \
             --ulimit nofile=4096:4096 --ulimit nproc=4096:4096 --env CLAB_INTFS={links} {image} {cmd}"
        ));
        let network = networks.entry(&name[..]).or_insert(podman.network(name));
        cable(&management, name, network, "eth0", "");
        sh(
            network,
            &format!(
                "ip link set eth0 up; ip address add 172.20.20.{n}/24 dev eth0; ip route add default via 172.20.20.1"
            ),
        );
    }
    for Link { endpoints, mtu } in &topology.links {
        let [(a, near), (b, far)] = [0, 1].map(|end| endpoints[end].split_once(':').unwrap());
        cable(&networks[a], "new0", &networks[b], "new1", &format!("mtu {mtu}"));
        for (node, old, new) in [(a, "new0", near), (b, "new1", far)] {
            sh(
                &networks[node],
                &format!("ethtool -K {old} tx off; ip link set {old} name {new} up"),
            );
        }
    }
    for (name, node) in &topology.nodes {
        node.exec.iter().for_each(|command| drop(podman.run(&format!("exec {name} {command}"))));
    }

    let reaches =
        |address| podman.attempt(&format!("exec h0 ping -c 1 -W 0.3 {address}")).status.success();
    eventually("h0 reaches h1", || reaches("10.0.1.2") && reaches("fdfc:1::2"));
    podman.run("exec --detach h1 iperf3 -s");
    let sends = || podman.attempt("exec h0 iperf3 -c 10.0.1.2 -n 1M").status.success();
    eventually("iperf3 sends", sends);
    podman.run("stop spine0");
    eventually("iperf3 sends again", sends);
    let stats: Value =
        serde_json::from_str(&podman.run("exec leaf0 francis stats leaf0 --json")).unwrap();
    let live = Vec::from_iter(items(&stats["switches"][0]["ports"]).map(|port| &port["live"]));
    assert_eq!(
        (live, &stats["switches"][0]["xdp"]),
        (vec![&true.into(), &false.into(), &true.into()], &"native".into())
    );
    assert_eq!(podman.run("inspect --format {{.State.ExitCode}} spine0").trim(), "0");
}
