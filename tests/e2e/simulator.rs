//! The simulator's reports tell what was assumed from what was computed.

use serde_json::Value;

use crate::rig::{francis, items, succeeded};

fn sim(words: &str) -> String {
    succeeded(francis().arg("sim").args(words.split(' ')).output().unwrap())
}

fn report(words: &str) -> Value {
    serde_json::from_str(&sim(&format!("{words} --json"))).unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn each_time_is_the_assumed_detection_and_a_computed_rest() {
    for app in ["routing", "clock", "multicast", "combined", "f10", "mst"] {
        let words = format!("{app} fattree4 --fail-switches 1");
        let report = report(&words);
        assert_eq!(report["assumed"]["detection_us"], 150.0);
        for key in ["fast_recovery_us", "optimised_us"] {
            let (whole, computed) = (number(&report[key]), number(&report["computed"][key]));
            assert!((whole - 150.0 - computed).abs() < 0.01, "{app} {key}: {whole}, {computed}");
        }
        assert!(sim(&words).contains("Assumed: detection takes 150 us"));
    }
    assert_eq!(report("mst fattree4")["assumed"]["detection_us"], 0.0);
    assert!(!sim("mst fattree4").contains("detection"));
}

#[test]
fn the_papers_report_calls_no_ratio_to_elmos_time_a_reproduction() {
    let folder = tempfile::tempdir().unwrap();
    let report = report(&format!("paper fattree4 --out {}", folder.path().display()));
    let rows = || items(&report["sections"]).flat_map(|section| items(&section["comparisons"]));
    let named =
        |words: &'static str| rows().filter(move |row| row["what"].to_string().contains(words));
    let kinds: Vec<_> = named("recovery over our").map(|row| &row["basis"]["kind"]).collect();
    assert_eq!(kinds, ["assumed"; 3]);
    let clock = named("Fast recovery at 100").next().unwrap();
    assert_eq!(clock["basis"]["assumed_us"], 150.0);
    assert!((number(&clock["ours"]) - 150.0 - number(&clock["basis"]["computed_us"])).abs() < 0.01);
    let page = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(page.contains("150 assumed + ") && page.contains("no reproduction"));
}
