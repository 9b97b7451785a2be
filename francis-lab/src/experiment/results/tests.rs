//! Statistics against values worked out on paper, and what each output must say.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::trace::Trace;
use super::*;

fn flow(large: bool, fct_ms: f64) -> FlowRecord {
    let bytes = if large { 1_000_000 } else { 1000 };
    FlowRecord {
        src: "h0".to_owned(),
        dst: "h1".to_owned(),
        bytes,
        large,
        start_ms: 0.5,
        fct_ms,
        finished: true,
        received: bytes,
        ideal_ms: 2.0,
        retransmissions: 1,
    }
}

fn run(lb: &str, load: f64, repeat: u32, short_ms: &[f64]) -> Run {
    Run {
        lb: lb.to_owned(),
        load: if load > 0.0 { Load::Share(load) } else { Load::Incast },
        sweep: None,
        repeat,
        seed: 7,
        offered_load: load,
        flows: short_ms.iter().map(|&ms| flow(false, ms)).collect(),
        uplink_imbalance: imbalance(&[vec![10, 30], vec![5, 5], vec![9], vec![0, 0]]),
        faithful: true,
        warning: None,
        advised_share: None,
        advised_load: None,
        advised_dilate: None,
        testbed: json!({"drops": 3}),
        trace: None,
        links: Vec::new(),
        node: None,
        machine: None,
    }
}

fn results(runs: Vec<Run>) -> Results {
    let settings = json!({"kernel": "6.1", "link": {"rate": "100mbit"}});
    let size_classes = SizeClasses::default();
    let (title, missing) = ("trial".to_owned(), Vec::new());
    Results { title, settings, planned_runs: runs.len(), size_classes, runs, missing }
}

fn summary(runs: Vec<Run>) -> Value {
    serde_json::to_value(results(runs).summary()).unwrap()
}

fn files(results: &Results) -> BTreeMap<String, String> {
    let files = results.files().unwrap().into_iter();
    files.map(|(name, bytes)| (name, String::from_utf8(bytes).unwrap())).collect()
}

#[track_caller]
fn assert_near(found: &Value, expected: f64) {
    assert!((found.as_f64().unwrap() - expected).abs() < 1e-3, "{found} is not {expected}");
}

#[test]
fn a_run_is_reduced_to_its_figures() {
    let times: Vec<f64> = (1..=200).rev().map(f64::from).collect();
    let summary = summary(vec![run("ecmp", 0.4, 1, &times)]);
    let expected = json!({
        "lb": "ecmp", "load": 0.4, "repeat": 1, "seed": 7, "offered_load": 0.4,
        "short_mean_ms": 100.5, "short_p99_ms": 198.0, "large_mean_ms": null, "large_p99_ms": null,
        "mean_slowdown": 50.25, "retransmissions": 200, "uplink_imbalance": 0.25,
        "flows": 200, "unfinished": 0, "faithful": true, "warning": null, "testbed": {"drops": 3},
        "advised_share": null, "advised_load": null,
    });
    assert_eq!(summary["runs"], json!([expected]));
    assert_eq!(summary["groups"][0]["short_mean_ms"]["ci95"], Value::Null);
    assert_eq!(summary["groups"][0]["large_mean_ms"], Value::Null);
    assert_eq!((&summary["complete"], summary.get("format")), (&json!(true), None));
}

#[test]
fn intervals_match_the_printed_t_table() {
    for (repeats, t) in [(2_u32, 12.7062), (3, 4.3027), (5, 2.7764), (31, 2.0423)] {
        let runs = (1..=repeats).map(|nth| run("ecmp", 0.4, nth, &[f64::from(nth)])).collect();
        // The numbers 1 to n have the sample variance n(n + 1)/12.
        let after_last = f64::from(repeats + 1);
        let high = after_last / 2.0 + t * (after_last / 12.0).sqrt();
        assert_near(&summary(runs)["groups"][0]["short_mean_ms"]["ci95"][1], high);
    }
}

#[test]
fn ratios_pair_each_repeat_with_the_first_schemes() {
    let summary = summary(vec![
        run("ecmp", 0.4, 1, &[10.0]),
        run("ecmp", 0.4, 2, &[100.0]),
        run("p4te", 0.4, 3, &[999.0]),
        run("p4te", 0.4, 2, &[50.0]),
        run("p4te", 0.4, 1, &[5.0]),
    ]);
    let ratio = &summary["groups"][1]["short_ratio"];
    for half in [&ratio["mean"], &ratio["ci95"][0], &ratio["ci95"][1]] {
        assert_near(half, 0.5);
    }
    assert_eq!(
        (&ratio["repeats"], &summary["groups"][0]["short_ratio"]),
        (&json!(2), &Value::Null)
    );
}

#[test]
fn unfinished_flows_enter_the_mean_and_every_output_says_so() {
    let mut results = results(vec![run("ecmp", 0.4, 1, &[10.0, 90.0])]);
    results.runs[0].flows[1].finished = false;
    let files = files(&results);
    let json: Value = serde_json::from_str(&files["results.json"]).unwrap();
    assert_eq!((&json["format"], &json["runs"][0]["short_mean_ms"]), (&json!(1), &json!(50.0)));
    for text in [&results.table(), &files["results.json"], &files["report.html"]] {
        assert!(text.contains("1 of 2 flows did not finish"));
    }
    assert!(files["figures/short-mean.svg"].contains("Unfinished flows"));
    let row = "ecmp,0.4,1,7,true,h0,h1,1000,short,0.5,90.0,false,1000,2.0,1";
    assert_eq!(files["flows.csv"].lines().nth(2), Some(row));
}

#[test]
fn unfaithful_and_missing_runs_are_warned_of() {
    let mut results = results(vec![run("ecmp", 0.8, 1, &[10.0])]);
    results.planned_runs = 6;
    results.runs[0].faithful = false;
    results.runs[0].warning = Some("a load of 0.5 would fit".to_owned());
    for text in [&results.table(), &files(&results)["report.html"]] {
        assert!(text.contains("1 of 6 runs"));
        assert!(text.contains("ecmp, 80% load, repeat 1 is not faithful: a load of 0.5 would fit"));
    }
}

#[test]
fn users_text_is_neither_markup_nor_a_formula() {
    let text = "=<script>\u{1b}";
    let mut results = results(vec![run(text, 0.4, 1, &[1.0]), run("p4te", 0.4, 1, &[1.0])]);
    (results.title, results.settings) = (text.to_owned(), json!({text: [text]}));
    results.runs[0].warning = Some(text.to_owned());
    let files = files(&results);
    for (name, contents) in files.iter().filter(|f| f.0.ends_with("svg") || f.0.ends_with("html")) {
        assert!(!contents.contains("<script"), "{name}");
    }
    assert!(files["flows.csv"].contains("\n'=<script>"));
    assert!(!results.table().contains('\u{1b}'));
}

#[test]
fn incast_is_named_and_a_class_with_no_flows_has_no_figure() {
    let results = results(vec![run("ecmp", 0.0, 1, &[10.0])]);
    let files = files(&results);
    assert!(results.table().contains("incast") && !results.table().contains("0%"));
    assert!(files.contains_key("figures/cdf-short-incast.svg"));
    assert!(!files.keys().any(|name| name.contains("large")));
}

#[test]
fn no_runs_still_give_a_report() {
    let results = Results { planned_runs: 2, ..results(Vec::new()) };
    let files = files(&results);
    assert!(files.keys().eq(["flows.csv", "report.html", "results.json"]));
    assert!(results.table().starts_with("No run") && files["report.html"].contains("0 of 2 runs"));
}

#[test]
fn absurd_numbers_do_not_stop_the_output() {
    for odd in [0.0, -1.0, 1e-300, f64::MAX, f64::INFINITY, f64::NAN] {
        let mut runs =
            vec![run("a", odd, 1, &[odd]), run("b", 0.5, 1, &[]), run("a", 0.5, 1, &[odd])];
        runs.push(run("a", 0.5, 2, &[odd, 1.0]));
        runs[0].flows.push(FlowRecord { bytes: 0, ideal_ms: odd, ..flow(true, 1.0) });
        runs[2].flows.push(FlowRecord { bytes: u64::MAX, ..flow(true, odd) });
        let results = results(runs);
        assert!(files(&results).len() > 3 && !results.table().is_empty());
    }
}

#[test]
fn each_size_class_has_its_own_times_and_percentiles() {
    let times: Vec<f64> = (1..=100).map(f64::from).collect();
    let mut results = results(vec![run("ecmp", 0.4, 1, &times), run("ecmp", 0.4, 2, &times)]);
    results.runs[0].flows.push(flow(true, 50.0));
    results.size_classes = vec![10_000, 1000].try_into().unwrap();
    let summary = serde_json::to_value(results.summary()).unwrap();
    let [small, empty, large] = &summary["groups"][0]["classes"].as_array().unwrap()[..] else {
        panic!("{summary}")
    };
    let of = |class: &Value| {
        ["flows", "slowdown_p50", "slowdown_p95", "slowdown_p99"].map(|it| class[it].as_f64())
    };
    assert_eq!(of(small), [200.0, 25.0, 47.5, 49.5].map(Some));
    assert_eq!(of(empty), [Some(0.0), None, None, None]);
    assert_eq!((&small["mean_ms"]["mean"], &large["above_bytes"]), (&json!(50.5), &json!(10_000)));
    let table = results.table();
    assert!(table.contains("up to 1kB") && table.contains("over 10kB"), "{table}");
    assert!(files(&results).contains_key("figures/slowdown-p95-load-40.svg"));
}

#[test]
fn times_that_still_rise_in_every_repeat_are_warned_of() {
    let warning = |repeats: &[[f64; 5]]| {
        let times = |fifths: &[f64; 5]| fifths.map(|ms| [ms; 20]).concat();
        let runs = (1..).zip(repeats).map(|(nth, it)| run("ecmp", 0.8, nth, &times(it)));
        summary(runs.collect())["warnings"][0].as_str().map(String::from)
    };
    let rising = [133.0, 204.0, 288.0, 302.0, 286.0];
    assert!(warning(&[rising, rising]).unwrap().contains("took 133, 204, 288, 302, 286 ms"));
    assert_eq!(warning(&[[250.0, 290.0, 240.0, 302.0, 286.0]]), None);
    assert_eq!(warning(&[[1.0, 1.0, 1.0, 9.0, 9.0], [2.0, 2.0, 1.0, 1.0, 1.0]]), None);
}

/// Two schemes at two values, with every kind of file.
fn swept() -> Results {
    let mut runs = Vec::new();
    for (value, ms) in [("50", 8.0), ("=../20", 4.0)] {
        for (lb, factor) in [("ecmp", 1.0), ("-p4te", 0.5)] {
            let sample = |time_s| LinkSample {
                time_s,
                queue_packets: ms,
                mbit: 5.0,
                utilisation: Some(0.5),
            };
            let samples = vec![sample(0.5), sample(1.0)];
            runs.push(Run {
                sweep: Some(SweepValue { setting: "buffer".into(), value: value.into() }),
                trace: Some(Trace {
                    interval_s: 0.5,
                    series_mbit: vec![ms, 1.5],
                    ..Trace::default()
                }),
                links: vec![LinkSeries { from: "s1".into(), to: "h0".into(), port: 3, samples }],
                ..run(lb, 0.0, 1, &[ms * factor, 3.0 * ms * factor])
            });
        }
    }
    Results { size_classes: vec![500].try_into().unwrap(), ..results(runs) }
}

fn read(files: &BTreeMap<String, String>) -> anyhow::Result<Results> {
    Results::read(|name| Ok(files.get(name).map(String::as_bytes)))
}

#[test]
fn a_sweep_compares_the_schemes_at_each_value_and_plots_against_it() {
    let (summary, files) = (serde_json::to_value(swept().summary()).unwrap(), files(&swept()));
    let groups = summary["groups"].as_array().unwrap().iter();
    let means: Vec<_> =
        groups.map(|it| json!([it["sweep"]["value"], it["short_mean_ms"]["mean"]])).collect();
    assert_eq!(json!(means), json!([["50", 16.0], ["50", 8.0], ["=../20", 8.0], ["=../20", 4.0]]));
    assert_near(&summary["groups"][3]["short_ratio"]["mean"], 0.5);
    assert!(files["figures/short-mean.svg"].contains("buffer"));
    assert!(files.contains_key("figures/queue-s1-3-incast-sweep-2.svg"), "{:?}", files.keys());
    assert!(files["links.csv"].ends_with("'-p4te,0.0,1,7,true,s1,h0,3,1.0,4.0,5.0,0.5,'=../20\n"));
    assert!(swept().table().starts_with("buffer  load"));
}

#[test]
fn stored_results_give_the_same_files_again() {
    for results in [swept(), results(vec![run("ecmp", 0.1 + 0.2, 1, &[1.0])])] {
        let written = files(&results);
        assert_eq!(files(&read(&written).unwrap()), written);
        let mut saved = written.clone();
        let flows = written["flows.csv"].replace("true", "TRUE").replace("lb,", "LB,");
        saved.insert("flows.csv".into(), format!("\u{feff}{}", flows.replace('\n', "\r\n\r\n")));
        assert_eq!(files(&read(&saved).unwrap()), written);
    }
}

#[test]
fn damaged_results_are_refused_with_the_cause() {
    for (file, old, new, words) in [
        ("results.json", "\"format\": 1", "\"format\": 2", "has format 2"),
        ("results.json", "\"runs\"", "\"rums\"", "missing field `runs`"),
        ("flows.csv", "\necmp", "\nother", "has 1 flows of ecmp, incast, buffer 50, repeat 1"),
        ("flows.csv", ",1000,", ",many,", "flows.csv:2: "),
        ("links.csv", "s1", "../s1", "links.csv: "),
    ] {
        let mut files = files(&swept());
        files.insert(file.into(), files[file].replacen(old, new, 1));
        let error = read(&files).unwrap_err();
        assert!(
            crate::failure::is_bad_input(&error) && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn a_comparison_keeps_each_experiments_schemes_apart() {
    let of = |name: &str, ms| (name.to_owned(), results(vec![run("ecmp", 0.4, 1, &[ms])]));
    let both = Results::compared(vec![of("old", 10.0), of("new", 5.0)]).unwrap();
    let summary = serde_json::to_value(both.summary()).unwrap();
    assert_eq!((&summary["baseline"], &summary["complete"]), (&json!("old: ecmp"), &json!(true)));
    assert_near(&summary["groups"][1]["short_ratio"]["mean"], 0.5);
    assert!(Results::compared(vec![of("old", 1.0), ("swept".into(), swept())]).is_err());
}

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn damaged_results_are_drawn_or_refused(
        name in "results\\.json|(flows|throughput|links)\\.csv",
        at in any::<prop::sample::Index>(),
        cut in 0_usize..6,
        new in "[ -~\n]{0,3}|1e308|-1|0|NaN",
    ) {
        static WRITTEN: std::sync::LazyLock<BTreeMap<String, String>> =
            std::sync::LazyLock::new(|| files(&swept()));
        let (mut files, text) = (WRITTEN.clone(), &WRITTEN[&name]);
        let at = at.index(text.len());
        files.insert(name, [&text[..at], &new, &text[text.len().min(at + cut)..]].concat());
        match read(&files) {
            Ok(results) => prop_assert!(results.report_files().is_ok()),
            Err(error) => prop_assert!(crate::failure::is_bad_input(&error), "{error}"),
        }
    }
}

#[test]
fn nodes_that_differ_are_named_in_a_warning() {
    let on = |repeat, node: &str, kernel: &str, cores| {
        let machine = json!({"francis": "1", "kernel": kernel, "cpu": "Z80", "cores": cores});
        let (node, machine) = (Some(node.into()), serde_json::from_value(machine).unwrap());
        Run { node, machine, ..run("ecmp", 0.5, repeat, &[1.0]) }
    };
    let warnings = |last| {
        let summary = summary(vec![on(1, "a", "6.1", 8), on(2, "b", "6.1", 8), last]);
        assert_eq!(summary["runs"][1]["node"], "b");
        summary["warnings"].to_string()
    };
    assert_eq!(warnings(on(3, "c", "6.1", 8)), "[]");
    let kernels = warnings(on(3, "c", "6.12", 8));
    assert!(kernels.contains("6.1 on a, b; 6.12 on c") && !kernels.contains("CPU"), "{kernels}");
    assert!(warnings(on(3, "c", "6.1", 4)).contains("Z80 with 4 cores on c"));
}
