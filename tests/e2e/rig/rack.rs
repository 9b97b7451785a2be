//! Two stand-alone switches with a host each, set up by hand.

use std::process::Stdio;
use std::sync::MutexGuard;

use francis_switch::netns::Netns;
use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::NamedTempFile;

use super::shell::{attempt, cable, sh};
use super::traffic::Route;
use super::{Running, eventually, failed, file, francis, items, path, signal, turn, unique_name};

/// `h1 — s1 — s2 — h2`, in namespaces with no names. Each server has the interfaces `edge` and `core`.
pub struct Rack {
    pub hosts: [Netns; 2],
    pub servers: [Netns; 2],
    pub names: [String; 2],
    _turn: MutexGuard<'static, ()>,
}

impl Rack {
    pub fn new(veth_options: &str) -> Self {
        let rack = Self::unwired();
        cable(&rack.servers[0], "core", &rack.servers[1], "core", veth_options);
        (0..2).for_each(|index| rack.wire_host(index, veth_options, "tx off gro on"));
        rack
    }

    /// With no interfaces yet.
    pub fn unwired() -> Self {
        let _turn = turn();
        let [hosts, servers] = [(); 2].map(|()| [(); 2].map(|()| Netns::new().unwrap()));
        Self { hosts, servers, names: [unique_name(), unique_name()], _turn }
    }

    pub fn wire_host(&self, index: usize, veth_options: &str, offloads: &str) {
        let (host, n) = (&self.hosts[index], index + 1);
        cable(&self.servers[index], "edge", host, "eth0", veth_options);
        let script = format!(
            "ip link set eth0 up; ethtool -K eth0 {offloads}
             ip address add 10.0.{n}.2/24 dev eth0; ip route add default via 10.0.{n}.1
             ip address add fdfc:{n}::2/64 dev eth0 nodad; ip route add default via fdfc:{n}::1"
        );
        sh(host, &script);
    }

    pub fn config(&self, index: usize, settings: &str, uplink: &str) -> NamedTempFile {
        self.config_with(index, settings, &format!("interface: {uplink}, link: {{rate: 200mbit}}"))
    }

    /// `uplink` is the whole entry of the second port.
    pub fn config_with(&self, index: usize, settings: &str, uplink: &str) -> NamedTempFile {
        let (name, n) = (&self.names[index], index + 1);
        file(format!(
            "version: 1\nname: {name}\nid: {n}\n{settings}\nports:
  - {{interface: edge, gateways: [10.0.{n}.1/24, 'fdfc:{n}::1/64']}}
  - {{{uplink}}}"
        ))
    }

    pub fn start(&self, index: usize, config: &NamedTempFile, flags: &[&str]) -> Switch {
        let mut switch = self.spawn(index, config, flags);
        eventually("the switch answers", || {
            assert_eq!(switch.process.0.try_wait().unwrap(), None, "{}", switch.log());
            self.stats(index).is_some()
        });
        switch
    }

    pub fn spawn(&self, index: usize, config: &NamedTempFile, flags: &[&str]) -> Switch {
        let log = file("");
        let mut command = francis();
        command
            .args(["switch", "--config", path(config)])
            .args(flags)
            .stderr(log.reopen().unwrap());
        Switch { process: Running(self.servers[index].run(|| Ok(command.spawn()?)).unwrap()), log }
    }

    pub fn refused(&self, config: &NamedTempFile, words: &[&str]) {
        let mut command = francis();
        command.args(["switch", "--config", path(config)]).stdin(Stdio::null());
        failed(self.servers[0].run(|| Ok(command.output()?)).unwrap(), 2, words);
    }

    pub fn stats(&self, index: usize) -> Option<Value> {
        let output = francis()
            .args(["stats", &self.names[index], "--json", "--lab", "none"])
            .output()
            .unwrap();
        Some(serde_json::from_slice::<Value>(&output.stdout).ok()?["switches"][0].clone())
    }

    /// How many of a switch's events are of this kind, and have `detail` in theirs.
    pub fn events(&self, index: usize, kind: &str, detail: &str) -> usize {
        let words = ["events", &self.names[index], "--json", "--lab", "none"];
        let report: Value =
            serde_json::from_slice(&francis().args(words).output().unwrap().stdout).unwrap();
        let is_it =
            |event: &&Value| event["kind"] == kind && event["detail"].to_string().contains(detail);
        items(&report["events"]).filter(is_it).count()
    }

    pub fn assert_forwards(&self) {
        for address in ["10.0.2.2", "fdfc:2::2"] {
            eventually("a ping crosses", || {
                attempt(&self.hosts[0], &format!("ping -c 1 -W 0.3 {address}")).status.success()
            });
            let [from, to] = [0, 1].map(|host| {
                self.hosts[host].run(|| Netns::open("/proc/thread-self/ns/net".as_ref())).unwrap()
            });
            let route = Route { from, to, address: address.parse().unwrap() };
            // Several flows, so that several queues are used.
            (0..8).for_each(|_| route.assert_transfer_keeps_its_hash(300_000));
        }
        sh(&self.hosts[0], "ping -c 1 -M do -s 1472 10.0.2.2");
    }

    /// All that the switch may change on the first server.
    pub fn settings(&self) -> String {
        let links: Value =
            serde_json::from_str(&sh(&self.servers[0], "ip -details -json link")).unwrap();
        let link = |link: &Value| {
            let flags: Vec<&Value> = items(&link["flags"])
                .filter(|flag| ["UP", "ALLMULTI", "PROMISC"].iter().any(|name| flag == name))
                .collect();
            format!("{} {} {} {flags:?}\n", link["ifname"], link["mtu"], link["xdp"]["prog"]["id"])
        };
        items(&links).map(link).collect::<String>()
            + &sh(&self.servers[0], "ethtool -k edge; ethtool -k core")
    }
}

impl Drop for Rack {
    fn drop(&mut self) {
        for name in &self.names {
            let _ = std::fs::remove_dir_all(format!("/run/francis/switches/{name}"));
        }
    }
}

pub struct Switch {
    pub process: Running,
    log: NamedTempFile,
}

impl Switch {
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    pub fn stop(mut self) -> String {
        signal(self.process.0.id().into(), Signal::SIGTERM);
        let (status, log) = (self.process.0.wait().unwrap(), self.log());
        assert!(status.success(), "{log}");
        log
    }
}
