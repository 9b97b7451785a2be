//! The method of an experiment: warm-up, size classes, monitored links, sweeps, lists of flows, and
//! results that are resumed or drawn again.

use std::fs;
use std::process::Stdio;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::rig::experiment::{EXAMPLES, Workspace};
use crate::rig::{count, eventually, failed, items, signal, succeeded};

const SMALL: &str = "fct leafspine:2x1x1 --lb ecmp --size-scale 0.01 --load 0.5";

#[test]
fn a_warm_up_is_not_counted_and_its_load_stays_on() {
    let space = Workspace::new();
    space.json(&format!("{SMALL} --repeat 1 --duration 2s --out whole"));
    let options = "--repeat 1 --warmup 1s --duration 500ms --size-classes 1kB,10kB --out warm";
    let warm = space.json(&format!("{SMALL} {options}"));
    let flows = |out: &str, from: f64| -> Vec<_> {
        let [starts, sizes] = ["start_ms", "bytes"].map(|it| space.numbers(out, "flows.csv", it));
        let all = starts.into_iter().map(|start| start - from).zip(sizes);
        all.filter(|it| (0.0..500.0).contains(&it.0)).map(|(at, size)| (at.round(), size)).collect()
    };
    let (run, counted) = (&warm["runs"][0], flows("warm", 0.0));
    assert!(counted.len() > 10 && counted == flows("whole", 1000.0));
    assert_eq!((count(&run["flows"]), count(&run["unfinished"])), (counted.len() as u64, 0));
    let bytes: f64 = counted.iter().map(|flow| flow.1).sum();
    assert!(run["testbed"]["delivered_bytes"].as_f64().unwrap() > 1.5 * bytes, "{run}");

    let small = counted.iter().filter(|flow| flow.1 <= 1000.0).count();
    assert_eq!(count(&warm["groups"][0]["classes"][0]["flows"]), small as u64);
    assert!(space.text("warm/figures/slowdown-p99-load-50.svg").contains("p99 slowdown"));
}

#[test]
fn a_sweep_of_the_buffer_shows_in_the_monitored_queue() {
    let space = Workspace::new();
    space.write(
        "sweep.yaml",
        "version: 1
topology: leafspine:2x1x1
lab: {rate: 5mbit, host_rate: 50mbit, lb: ecmp}
sweep: {buffer: [10, 40]}
duration: 1s
udp: [{from: h0, to: h1, rate: 8mbit}]
monitor: [leaf0:spine0]",
    );
    let report = space.json("run sweep.yaml --out out");
    let values: Vec<_> = items(&report["groups"]).map(|group| &group["sweep"]["value"]).collect();
    assert_eq!(values, ["10", "40"]);
    let [buffers, times, depths, shares] = ["sweep", "time_s", "queue_packets", "utilisation"]
        .map(|it| space.numbers("out", "links.csv", it));
    for buffer in [10.0, 40.0] {
        let median = |column: &[f64]| {
            let rows = (0..column.len()).filter(|&row| buffers[row] == buffer && times[row] <= 1.0);
            let mut own: Vec<f64> = rows.map(|row| column[row]).collect();
            own.sort_by(f64::total_cmp);
            own[own.len() / 2]
        };
        assert!((buffer - 3.0..=buffer + 1.0).contains(&median(&depths)), "{depths:?}");
        assert!((0.9..1.1).contains(&median(&shares)), "{shares:?}");
    }
    assert!(space.text("out/figures/udp-lost.svg").contains("buffer"));
    assert!(space.text("out/report.html").contains("Queue from leaf0"));
}

#[test]
fn a_growing_queue_does_not_change_the_utilisation_under_any_discipline() {
    let space = Workspace::new();
    for queue in ["fifo", "priority"] {
        let file = format!(
            "version: 1
topology: leafspine:2x1x1
lab: {{rate: 5mbit, host_rate: 50mbit, lb: ecmp, buffer: 1000, queue: {queue}}}
duration: 1s
udp: [{{from: h0, to: h1, rate: 8mbit}}]
monitor: [leaf0:spine0]"
        );
        space.write("growing.yaml", &file);
        space.json(&format!("run growing.yaml --out {queue}"));
        let mut shares = space.numbers(queue, "links.csv", "utilisation")[..15].to_vec();
        shares.sort_by(f64::total_cmp);
        assert!((0.9..1.1).contains(&shares[7]), "{queue}: {shares:?}");
    }
}

#[test]
fn a_spreadsheets_flows_are_replayed_and_keep_their_order() {
    let space = Workspace::new();
    let list =
        "\u{feff}Src;Dst;Bytes;Start\r\nh1;h0;30kB;0,2s\r\n\r\nH0;h1;1000;0\r\nh0;h1;2e4;100ms\r\n";
    space.write("list.csv", list);
    space.write("replay.yaml", "version: 1\ntopology: leafspine:2x1x1\nflows: list.csv");
    assert_eq!(space.json("run replay.yaml --out out")["runs"][0]["unfinished"], 0);
    assert_eq!(space.numbers("out", "flows.csv", "received"), [30_000.0, 1000.0, 20_000.0]);
    assert_eq!(space.numbers("out", "flows.csv", "start_ms"), [200.0, 0.0, 100.0]);

    space.write("list.csv", &list.replace("H0;h1", "h0;h7"));
    failed(space.attempt("run replay.yaml --out refused"), 2, &["list.csv:4: no node \"h7\""]);
    assert!(!space.path("refused").exists());
}

#[test]
fn an_interrupted_experiment_goes_on_where_it_stopped() {
    let space = Workspace::new();
    let words = format!("{SMALL} --duration 1s --repeat 3");
    let mut first = space.command(&words);
    let first = first.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    eventually("a run has finished", || space.path("fct-1/results.json").exists());
    failed(space.attempt(&format!("{words} --resume")), 2, &["still running"]);
    signal(first.id().into(), Signal::SIGINT);
    failed(first.wait_with_output().unwrap(), 1, &["add --resume"]);

    let before = space.text("fct-1/flows.csv");
    failed(
        space.attempt(&format!("{words} --resume --buffer 7")),
        2,
        &["differs in", "`fabric_links`"],
    );
    assert_eq!(space.text("fct-1/flows.csv"), before);
    let report = space.json(&format!("{words} --resume"));
    let seeds: Vec<_> = items(&report["runs"]).map(|run| count(&run["seed"])).collect();
    assert_eq!((seeds, &report["complete"]), (vec![1, 2, 3], &json!(true)));
    assert!(space.text("fct-1/flows.csv").starts_with(&before));
    failed(space.attempt(&format!("{SMALL} --duration 1s --repeat 2 --resume")), 2, &["--repeat"]);
}

#[test]
fn the_releases_results_are_drawn_again_and_compared() {
    let (space, files) = (Workspace::new(), ["results.json", "flows.csv", "throughput.csv"]);
    let released = |file| format!("{EXAMPLES}/../../tests/released/files/{file}");
    for folder in ["a", "b"] {
        fs::create_dir(space.path(folder)).unwrap();
        for file in files {
            fs::copy(released(file), space.path(folder).join(file)).unwrap();
        }
    }
    let stored: Value = serde_json::from_str(&space.text("a/results.json")).unwrap();
    let again = space.json("report a --size-classes 5kB");
    for (old, new) in items(&stored["runs"]).zip(items(&again["runs"])) {
        for (key, value) in old.as_object().unwrap() {
            let gap = value.as_f64().zip(new[key].as_f64()).map(|(a, b)| (a - b).abs());
            assert!(new[key] == *value || gap.is_some_and(|gap| gap < 1e-3), "{key}");
        }
    }
    assert_eq!(items(&again["runs"]).count(), items(&stored["runs"]).count());
    assert!(space.text("a/report.html").contains("up to 5kB"));
    for file in files {
        assert_eq!(space.text(&format!("a/{file}")), fs::read_to_string(released(file)).unwrap());
    }

    let both = space.json("report a b");
    assert_eq!(items(&both["groups"]).count(), 2 * items(&stored["groups"]).count());
    assert!(both["baseline"].as_str().unwrap().starts_with("a: "));
    assert!(succeeded(space.attempt("report report-1")).contains("b: "));
    failed(space.attempt("report a missing"), 2, &["missing: there is no results.json"]);
    failed(space.attempt("report a --out b"), 2, &["never overwritten"]);
}

#[test]
fn the_examples_are_sound_and_warn_of_nothing() {
    let space = Workspace::new();
    for (name, runs) in [("codel", 4), ("dilated", 4), ("incast", 15), ("replay", 2)] {
        let output = space.attempt(&format!("run {EXAMPLES}/{name}.yaml --dry-run --json"));
        assert!(!String::from_utf8_lossy(&output.stderr).contains("warning"), "{output:?}");
        assert_eq!(
            serde_json::from_str::<Value>(&succeeded(output)).unwrap()["planned_runs"],
            runs
        );
    }
}
