//! A seeded set of labs in which every two choices of features meet, with real packets. Each pair keeps
//! the promises of both, or is refused before any change. `francis-control`'s `admission` tests try
//! many more policies, drains and faults in the simulator.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::time::Duration;

use francis_control::random::Random;
use francis_control::sim::pairwise;
use serde_json::Value;

use crate::rig::graph::text;
use crate::rig::{Lab, count, eventually, failed, file, items, path, succeeded};

const WAYPOINT: &str = "if .* [core0 core2] .* then path.len else inf";
/// Balancer, recovery, policy, applications, controller, update, drain, fault and address family.
const FEATURES: [&[&str]; 9] = [
    &["ecmp", "flowlet", "hula", "p4te", "conga", "wecmp"],
    &["francis", "f10", "f10+francis", "none"],
    &["path.len", "(path.len, path.util, path.lat)", WAYPOINT],
    &["routing", "clock", "multicast"],
    &["", "--controller"],
    &["", "tunnel", "wcmp"],
    &["", "core2", "agg1"],
    &["", "link", "blackhole", "restart"],
    &["ipv4", "ipv6"],
];
/// From h1 to h14. Both drains lie on it.
const TUNNEL: [&str; 5] = ["edge0", "agg1", "core2", "agg7", "edge7"];

#[derive(Clone, Copy, Debug)]
struct Combination {
    lb: &'static str,
    recovery: &'static str,
    policy: &'static str,
    app: &'static str,
    controller: &'static str,
    update: &'static str,
    drain: &'static str,
    fault: &'static str,
    family: &'static str,
}

impl Combination {
    fn new(row: &[usize]) -> Self {
        let [lb, recovery, policy, app, controller, update, drain, fault, family] =
            std::array::from_fn(|feature| FEATURES[feature][row[feature]]);
        Self { lb, recovery, policy, app, controller, update, drain, fault, family }
    }

    /// A word of the reason, for each pair that `up` must refuse.
    fn refusals_of_up(&self) -> Vec<&'static str> {
        let pairs = [
            (
                self.recovery != "francis" && self.policy != "path.len",
                "a policy needs the recovery francis",
            ),
            (self.lb == "wecmp" && !self.recovery.contains("f10"), "wecmp is F10's balancer"),
            (self.lb == "hula" && self.policy == WAYPOINT, "hula's probes"),
            (self.app == "multicast" && self.policy == WAYPOINT, "multicast trees"),
        ];
        pairs.into_iter().filter_map(|(is_refused, reason)| is_refused.then_some(reason)).collect()
    }

    fn refusal_of_update(&self) -> Option<&'static str> {
        (self.update == "wcmp" && self.policy == WAYPOINT).then_some("use mode tunnel")
    }

    fn refusal_of_drain(&self) -> Option<&'static str> {
        match (self.drain, self.recovery) {
            ("", _) => None,
            (_, "none") => Some("routes are fixed"),
            _ => None,
        }
    }

    fn up(&self, lab: &Lab) -> std::process::Output {
        let Self { lb, recovery, policy, app, controller, .. } = self;
        let words =
            format!("up fattree4 --lb {lb} --recovery {recovery} --apps {app} {controller}");
        lab.command(&words).args(["--policy", policy]).output().unwrap()
    }
}

struct Trial {
    features: Combination,
    lab: Lab,
    has_tunnel: bool,
    is_drained: bool,
}

impl Trial {
    fn play(features: Combination) {
        println!("{features:?}");
        let mut trial =
            Self { features, lab: Lab::reserve(), has_tunnel: false, is_drained: false };
        succeeded(features.up(&trial.lab));
        trial.update();
        trial.drain();
        let lab = &trial.lab;
        // Whichever switch is drained, a shortest path is left without this link.
        let (fault, repair) = match features.fault {
            "link" => ("link down core2 agg7", "link up core2 agg7"),
            "blackhole" => ("link blackhole core2 agg7", "link up core2 agg7"),
            "restart" => ("node down edge0", "node up edge0"),
            _ => ("", ""),
        };
        if !fault.is_empty() {
            lab.run(fault);
            if features.fault != "restart" && features.recovery != "none" {
                trial.check(false);
            }
            lab.run(repair);
        }
        if trial.is_drained {
            if matches!(features.fault, "" | "restart") {
                trial.check(false);
            }
            trial.lab.run(&format!("undrain {}", features.drain));
            trial.is_drained = false;
        }
        trial.check(true);
        trial.check_application();
        assert_eq!(trial.lab.drops("ttl-expired"), 0);
    }

    fn update(&mut self) {
        let mode = self.features.update;
        if mode.is_empty() {
            return;
        }
        let target = format!("[{{path: [{}], rate: 1mbit}}]", TUNNEL.join(", "));
        let update = file(format!(
            "{{version: 1, mode: {mode}, flows: [{{name: f, from: h1, to: h14, target: {target}}}]}}"
        ));
        let output = self.lab.attempt(&format!("update {}", path(&update)));
        match self.features.refusal_of_update() {
            Some(reason) => failed(output, 2, &[reason]),
            None => self.has_tunnel = !succeeded(output).is_empty(),
        }
    }

    fn drain(&mut self) {
        if self.features.drain.is_empty() {
            return;
        }
        let output = self.lab.attempt(&format!("drain {}", self.features.drain));
        match self.features.refusal_of_drain() {
            Some(reason) => failed(output, 2, &[reason]),
            None => self.is_drained = !succeeded(output).is_empty(),
        }
    }

    /// `is_whole`: no fault or drain keeps the flow off its tunnel.
    fn check(&self, is_whole: bool) {
        let (lab, Combination { policy, drain, family, .. }) = (&self.lab, self.features);
        eventually("all hosts reach each other", || lab.reachable() == 240);
        let flag = if family == "ipv6" { "-6" } else { "" };
        for (port, pair) in ["h1 h14", "h14 h1", "h15 h2", "h3 h0"].iter().enumerate() {
            let mut report = Value::Null;
            eventually("the path is whole", || {
                report = lab.json(&format!("path {pair} --udp {port}:9 {flag}"));
                report["lost"].is_null()
            });
            let path: Vec<String> = items(&report["path"]).map(text).collect();
            let crosses = |switch: &str| path.iter().any(|name| name == switch);
            assert!(policy != WAYPOINT || crosses("core0") || crosses("core2"), "{path:?}");
            assert!(!self.is_drained || !crosses(drain), "{path:?}");
            if self.has_tunnel && is_whole && *pair == "h1 h14" {
                assert_eq!(path[1..path.len() - 1], TUNNEL);
            }
        }
        let report = lab.json("flows");
        let placed: Vec<_> =
            items(&report["flows"]).filter(|flow| flow["scheduled"] == false).collect();
        assert_eq!(
            (placed.len(), items(&report["lost"]).count()),
            (self.has_tunnel.into(), 0),
            "{report}"
        );
        assert_eq!(items(&report["drained"]).count(), usize::from(self.is_drained));
        assert!(!is_whole || placed.iter().all(|flow| flow["problem"].is_null()), "{report}");

        // Control frames are a small part of these bytes.
        let received = |switch: &str| -> u64 {
            let stats = lab.json(&format!("stats {switch}"));
            items(&stats["switches"][0]["ports"]).map(|port| count(&port["rx_bytes"])).sum()
        };
        let watched = if self.is_drained { drain } else { "core2" };
        let before = received(watched);
        lab.route("h1", "h14", family).assert_transfer_keeps_its_hash(300_000);
        let carried = received(watched) - before;
        assert!(!self.is_drained || carried < 150_000, "{carried}");
        assert!(!(self.has_tunnel && is_whole) || carried > 300_000, "{carried}");
    }

    fn check_application(&self) {
        let lab = &self.lab;
        if self.features.app == "clock" {
            eventually("all clocks follow one root, within their bounds", || {
                let report = lab.json("clock");
                (
                    items(&report["roots"]).count(),
                    count(&report["samples"]),
                    count(&report["violations"]),
                ) == (1, 20, 0)
            });
        }
        if self.features.app == "multicast" {
            let texts = if self.features.family == "ipv4" {
                ["239.1.0.1", "0.0.0.0"]
            } else {
                ["ff05::1:1", "::"]
            };
            let [group, any] = texts.map(|text| text.parse::<IpAddr>().unwrap());
            let open = |host, address| {
                lab.namespace(host).run(move || Ok(UdpSocket::bind((address, 5000))?)).unwrap()
            };
            let (sender, member) = (open("h1", any), open("h14", group));
            match group {
                IpAddr::V4(group) => member.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED),
                IpAddr::V6(group) => member.join_multicast_v6(&group, 0),
            }
            .unwrap();
            member.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
            eventually("the member hears the group", || {
                sender.send_to(b"hello", (group, 5000)).unwrap();
                member.recv(&mut [0; 8]).is_ok()
            });
        }
    }
}

#[test]
fn every_pair_of_features_keeps_both_promises_or_is_refused() {
    let is_accepted = |row: &[usize]| Combination::new(row).refusals_of_up().is_empty();
    let rows = pairwise::cover(&FEATURES.map(<[_]>::len), is_accepted, &mut Random::new(1));
    rows.iter().for_each(|row| Trial::play(Combination::new(row)));
}

#[test]
fn up_refuses_each_pair_that_cannot_work_and_builds_nothing() {
    let (lab, mut refused) = (Lab::reserve(), 0);
    let combination = |row: &[usize]| Combination::new(&[row, &[0; 5]].concat());
    let has_one_fault = |row: &[usize]| combination(row).refusals_of_up().len() == 1;
    for row in pairwise::cover(&FEATURES.map(<[_]>::len)[..4], has_one_fault, &mut Random::new(1)) {
        failed(combination(&row).up(&lab), 2, &combination(&row).refusals_of_up());
        refused += 1;
    }
    assert!(refused > 10 && lab.traces().is_empty());
}
