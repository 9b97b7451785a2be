//! Statistics against values worked out on paper, and what each output must say.

use std::collections::BTreeMap;

use serde_json::{Value, json};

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
        repeat,
        seed: 7,
        offered_load: load,
        flows: short_ms.iter().map(|&ms| flow(false, ms)).collect(),
        uplink_bytes: vec![vec![10, 30], vec![5, 5], vec![9], vec![0, 0]],
        faithful: true,
        warning: None,
        advised_share: None,
        advised_load: None,
        testbed: json!({"drops": 3}),
        trace: None,
    }
}

fn results(runs: Vec<Run>) -> Results {
    let settings = json!({"kernel": "6.1", "link": {"rate": "100mbit"}});
    Results { title: "trial".to_owned(), settings, planned_runs: runs.len(), runs }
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
