//! `francis run` and `francis soak`.

use std::fs;
use std::path::Path;
use std::process::{Output, Stdio};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::rig::experiment::EXAMPLES;
use crate::rig::{Running, count, eventually, failed, francis, items, signal, succeeded, turn};

/// Runs in `folder`, so the results go to `run-1` there.
fn run(folder: &Path, file: &str, flags: &str) -> Output {
    let mut command = francis();
    command.args(["run", file, "--json"]).args(flags.split_whitespace());
    command.current_dir(folder).output().unwrap()
}

/// The runs of an example's short form.
fn example(name: &str, flags: &str) -> Vec<Value> {
    let (_turn, folder) = (turn(), tempfile::tempdir().unwrap());
    let output =
        run(folder.path(), &format!("{EXAMPLES}/{name}.yaml"), &format!("--repeat 1 {flags}"));
    let report: Value = serde_json::from_str(&succeeded(output)).unwrap();
    let page = fs::read_to_string(folder.path().join("run-1/report.html")).unwrap();
    let event = report["runs"][0]["events"][0]["command"].as_str().unwrap();
    assert!(page.contains("Throughput at all hosts") && page.contains(&format!(" s: {event}")));
    let updates = items(&report["runs"][0]["events"]);
    let longest = updates.filter_map(|it| it["report"]["duration_ms"].as_f64()).reduce(f64::max);
    assert_eq!(report["groups"][0]["update_ms"]["mean"].as_f64(), longest);
    items(&report["runs"]).cloned().collect()
}

fn lost(run: &Value) -> u64 {
    items(&run["streams"]).map(|stream| count(&stream["lost"])).sum()
}

#[test]
fn the_example_of_p4te_runs() {
    let runs = example("p4te", "--schemes p4te --duration 2.1s");
    assert!(
        count(&runs[0]["flows"]) > 100
            && runs[0]["short_mean_ms"].is_f64()
            && runs[0]["load"] == 0.7
    );
}

#[test]
fn the_example_of_francis_loses_less_than_no_recovery() {
    let runs = example("francis", "--duration 1.6s");
    assert!(lost(&runs[0]) < lost(&runs[1]), "{runs:?}");
    let outages = items(&runs[1]["streams"]).map(|stream| stream["outage_ms"].as_f64().unwrap());
    assert!(outages.fold(0.0, f64::max) > 500.0);
}

#[test]
fn the_example_of_f10_runs() {
    let runs = example("f10", "--schemes f10 --duration 1.6s");
    assert!((1..2000).contains(&lost(&runs[0])), "{runs:?}");
}

#[test]
fn the_example_of_dionysus_runs() {
    let runs = example("dionysus", "--schemes swan --duration 1.6s");
    let update = &runs[0]["events"][1]["report"];
    assert!(
        update["scheduler"] == "swan" && update["duration_ms"].as_f64().unwrap() > 1000.0,
        "{update}"
    );
}

#[test]
fn every_example_is_sound() {
    let files = fs::read_dir(EXAMPLES).unwrap().map(|it| it.unwrap().path());
    let examples: Vec<_> = files.filter(|it| it.extension() == Some("yaml".as_ref())).collect();
    assert_eq!(examples.len(), 9);
    for example in examples {
        succeeded(run(Path::new("/"), example.to_str().unwrap(), "--dry-run"));
    }
}

#[test]
fn throughput_adds_up_to_what_arrived_and_a_failed_command_fails_the_experiment() {
    let (_turn, folder) = (turn(), tempfile::tempdir().unwrap());
    fs::create_dir(folder.path().join("in")).unwrap();
    fs::write(folder.path().join("in/pair.yaml"), crate::rig::pair("rate: 10mbit")).unwrap();
    let text = r#"version: 1
title: <b>"bold"</b>
topology: pair.yaml
schemes: {'=a<i>': {lb: ecmp}}
duration: 1s
seed: 7
tcp: [{from: h0, to: h1, size: 300kB}, {from: h1, to: h0, at: 200ms}]
commands:
  - {host: h1, run: 'echo "$FRANCIS_SCHEME $FRANCIS_SEED $(hostname) $(ls p*)"; touch "$FRANCIS_OUT/x"'}
  - {host: h0, run: exit 3, at: 100ms}
  - {host: h0, run: 'trap "" INT; echo $$; exec sleep 100', background: true}
events: [{at: 900ms, do: link set s1 s2 --delay 1ms}]"#;
    fs::write(folder.path().join("in/x.yaml"), text).unwrap();
    failed(
        run(folder.path(), "in/x.yaml", "--out out"),
        1,
        &["`exit 3` failed", "commands/1/2-h0.log"],
    );
    failed(run(folder.path(), "in/x.yaml", "--out out"), 2, &["already has results"]);

    let read = |name: &str| fs::read_to_string(folder.path().join("out").join(name)).unwrap();
    assert_eq!(read("commands/1/1-h1.log") + &read("commands/1/x"), "=a<i> 7 h1 pair.yaml\n");
    assert!(!Path::new("/proc").join(read("commands/1/3-h0.log").trim()).exists());
    let page = read("report.html");
    assert!(!page.contains("<b>") && !page.contains("<i>") && page.contains("=a&lt;i&gt;"));
    let run = serde_json::from_str::<Value>(&read("results.json")).unwrap()["runs"][0].clone();
    assert_eq!(
        (count(&run["flows"]), count(&run["unfinished"]), count(&run["commands"][1]["exit_code"])),
        (1, 0, 3)
    );

    let rows = read("throughput.csv");
    assert!(rows.lines().skip(1).all(|row| row.starts_with("'=a<i>,")));
    let mbit = |row: &str| row.rsplit(',').next().unwrap().parse::<f64>().unwrap();
    let metered: f64 = rows.lines().skip(1).map(|row| mbit(row) * 0.05).sum();
    let delivered = 2.4 + run["streams"][0]["goodput_mbit"].as_f64().unwrap() * 0.8;
    // Headers and ACKs add a tenth, and the last part of an interval has no row.
    assert!(
        (0.9..1.3).contains(&(metered / delivered)) && delivered > 3.0,
        "{metered} {delivered}"
    );
}

#[test]
fn an_interrupted_experiment_leaves_no_lab_and_no_command() {
    let (_turn, folder) = (turn(), tempfile::tempdir().unwrap());
    let text = "version: 1\ntopology: leafspine:2x1x1\nduration: 1h\nudp: [{from: h0, to: h1, rate: 1kbit}]\n\
        events: [{at: 50min, do: drain spine0}, {at: 50min, do: node down leaf0}]\n\
        commands: [{host: h0, run: 'echo $$ > new; mv new pid; exec sleep 100'}]";
    fs::write(folder.path().join("x.yaml"), text).unwrap();
    let mut command = francis();
    command.args(["run", "x.yaml"]).current_dir(&folder).stderr(Stdio::null());
    let mut running = Running(command.spawn().unwrap());
    eventually("the command runs", || folder.path().join("pid").exists());
    signal(running.0.id().into(), Signal::SIGINT);
    assert_eq!(running.0.wait().unwrap().code(), Some(1));
    let pid = fs::read_to_string(folder.path().join("pid")).unwrap();
    assert!(!Path::new("/proc").join(pid.trim()).exists());
    assert!(!Path::new(&format!("/run/francis/labs/run-{}", running.0.id())).exists());
}

#[test]
fn a_soak_draws_combinations_of_features() {
    let _turn = turn();
    let words = "soak fattree4 --rate 20mbit --duration 3s --transfers 2 --combinations 3 --json";
    let report = succeeded(francis().args(words.split(' ')).output().unwrap());
    let report: Value = serde_json::from_str(&report).unwrap();
    let drawn: std::collections::BTreeSet<_> =
        report["combinations"].as_array().unwrap().iter().map(Value::as_str).collect();
    assert!(
        report["passed"] == true && drawn.len() == 3 && count(&report["rounds"]) >= 3,
        "{report}"
    );
}

#[test]
fn a_short_soak_passes() {
    let _turn = turn();
    let words = "soak fattree3-4 --rate 20mbit --duration 5s --transfers 3 --controller --json";
    let report = succeeded(francis().args(words.split(' ')).output().unwrap());
    let report: Value = serde_json::from_str(&report).unwrap();
    assert!(report["passed"] == true && count(&report["transfers"]["finished"]) >= 3, "{report}");
    assert!(count(&report["rounds"]) > 0 && report["transfers"]["corrupted"] == 0);
}
