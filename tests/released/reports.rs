//! The JSON of the commands that need no root, and the files that those commands read.

use serde_json::{Value, json};

use crate::francis;
use crate::lists::{self, assert_keys, assert_like, assert_names};

#[track_caller]
fn report(line: &str) -> Value {
    let output = francis(line.split(' ').chain(["--json"]));
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["format"], 1, "{line}");
    report
}

#[test]
fn reports_keep_their_keys() {
    for line in lists::section("names.txt", "commands that need no lab") {
        assert_keys(&line, &report(&line));
    }
}

#[test]
fn the_report_on_the_paper_keeps_its_keys_and_files() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out");
    assert_keys("sim paper", &report(&format!("sim paper fattree4 --out {}", out.display())));
    let results = std::fs::read(out.join("results.json")).unwrap();
    assert_keys("sim paper", &serde_json::from_slice(&results).unwrap());
    assert!(out.join("report.html").is_file());
}

#[test]
fn built_in_names_are_known() {
    let algorithms = report("algo")["algorithms"].as_array().unwrap().clone();
    assert_names("algorithms", algorithms.iter().map(|name| name.as_str().unwrap()));
    for (title, command) in [("topologies", "topo show"), ("workloads", "workload show")] {
        for name in lists::section("names.txt", title).join(" ").split(' ') {
            report(&format!("{command} {name}"));
        }
    }
}

#[test]
fn topology_files_of_every_format_open_whole() {
    for line in lists::section("names.txt", "topology files") {
        let file = line.split(' ').next().unwrap();
        let found = report(&format!("topo show {file}"));
        let [switches, hosts, links] = ["switches", "hosts", "links"].map(|key| &found[key]);
        assert_eq!(format!("{file} {switches} {hosts} {links}"), line);
    }
    let roles = json!({"edge": 1, "agg": 1, "core": 1, "leaf": 1, "spine": 1, "switch": 2});
    assert_eq!(report("topo show topology.yaml")["roles"], roles);
}

#[test]
fn update_files_open_whole() {
    for (file, mode) in [("update.yaml", "tunnel"), ("update-wcmp.yaml", "wcmp")] {
        let report = report(&format!("update {file} --simulate"));
        assert_eq!((&report["mode"], &report["finished"]), (&json!(mode), &json!(true)));
        assert_like("files/update.json", &report);
    }
}

#[test]
fn experiment_files_open_whole() {
    let released: Value = serde_json::from_str(&lists::read("files/results.json")).unwrap();
    let (released, found) = (&released["settings"], report("run experiment.yaml --dry-run"));
    for pointer in [
        "/duration_s",
        "/drain_s",
        "/seed",
        "/loads",
        "/pattern",
        "/size_scale",
        "/workload/mean_bytes",
        "/schemes/first/tolerance",
        "/schemes/first/tcp/ecn",
        "/schemes/second/balancing/rate_control",
    ] {
        assert_eq!(found["settings"].pointer(pointer), Some(released.pointer(pointer).unwrap()));
    }
    // These show what became of each link's settings in topology.yaml.
    for links in ["fabric_links", "host_links"] {
        let settings = |all: &Value| -> Vec<_> {
            let kinds = all["schemes"]["first"][links].as_array().unwrap().iter();
            let keys = ["rate", "delay", "loss", "buffer", "ecn", "mtu"];
            kinds.map(|kind| keys.map(|key| kind["link"][key].clone())).collect()
        };
        assert_eq!(settings(&found["settings"]), settings(released));
    }
    assert_eq!(report("run experiment-faults.yaml --dry-run")["planned_runs"], 2);
}
