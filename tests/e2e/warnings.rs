//! A setting that can have no effect gets a warning on standard error, and the command goes on.

use std::process::Output;

use crate::rig::{Lab, file, path, succeeded};

/// Checks that the command warned of these settings, and of no others.
#[track_caller]
fn assert_warns(output: &Output, settings: &[&str]) {
    let text = String::from_utf8_lossy(&output.stderr);
    let warnings: Vec<_> = text.lines().filter_map(|line| line.strip_prefix("warning: ")).collect();
    assert_eq!(warnings.len(), settings.len(), "{text}");
    for (warning, setting) in warnings.iter().zip(settings) {
        assert!(warning.contains(setting), "no {setting:?} in: {warning}");
    }
}

#[test]
fn up_and_link_set_warn_and_the_lab_is_as_the_warning_says() {
    let (lab, policy) = (Lab::reserve(), file("if .* leaf2 .* then inf else path.len"));
    let options = format!("--ecn 50 --buffer 10 --stretch 3 --policy @{} --json", path(&policy));
    let output = lab.attempt(&format!("up leafspine:3x1x1 {options}"));
    assert_warns(&output, &["--ecn", "--stretch", "4 of 6 ordered pairs"]);
    serde_json::from_str::<serde_json::Value>(&succeeded(output)).unwrap();
    assert_eq!(lab.reachable(), 2);

    for (change, settings) in [
        ("--delay 1ms", &[][..]),
        ("--buffer 20", &["the link's ecn"]),
        ("--ecn 5", &[]),
        ("--rate unlimited --buffer 30", &["--buffer"]),
    ] {
        let output = lab.attempt(&format!("link set leaf0 spine0 {change}"));
        assert_warns(&output, settings);
        succeeded(output);
    }
}

#[test]
fn an_experiment_warns_only_of_what_no_scheme_and_no_event_gives_an_effect() {
    let lab = Lab::reserve();
    for (rest, settings) in [
        ("lab: {probe_period: 5ms}\nschemes: [ecmp, hula]", &[][..]),
        ("lab: {probe_period: 5ms}\nschemes: [ecmp, p4te]", &["--probe-period"]),
        ("schemes: {a: {probe_period: 5ms}, b: {lb: hula}}", &["scheme \"a\": --probe-period"]),
        ("lab: {ecn: 5, scheduler: swan}", &["--tcp-ecn", "--scheduler"]),
        ("lab: {rate: unlimited, buffer: 9}", &["--buffer"]),
        (
            "lab: {rate: unlimited, buffer: 9}\nevents: [{at: 0s, do: link set h0 leaf0 --rate 1mbit}]",
            &[],
        ),
        ("events: [{at: 0s, do: link set h0 leaf0 --ecn 500}]", &["500\": --ecn"]),
    ] {
        let start = "version: 1\ntopology: leafspine\nduration: 1s\ntcp: [{from: h0, to: h1}]";
        let file = file(format!("{start}\n{rest}"));
        let output = lab.attempt(&format!("run --dry-run {}", path(&file)));
        assert_warns(&output, settings);
        succeeded(output);
    }
    for name in ["dionysus", "f10", "francis", "iperf3", "p4te"] {
        let file = format!("{}/../examples/experiments/{name}.yaml", env!("CARGO_MANIFEST_DIR"));
        assert_warns(&lab.attempt(&format!("run --dry-run {file}")), &[]);
    }
}

#[test]
fn the_other_commands_warn_before_they_start() {
    let lab = Lab::reserve();
    // No folder can be made there, so `fct` stops before its first run.
    let fct = "fct leafspine --out /dev/null/results";
    let config = file("version: 1\nname: s\nid: 1\nrule_memory: 5\nports: [{interface: absent0}]");
    for (words, settings) in [
        (&*format!("{fct} --probe-period 5ms --delta 3 --ecn 5 --tcp-ecn"), &[][..]),
        (&format!("{fct} --lb ecmp,p4te --probe-period 5ms"), &["--probe-period"]),
        (&format!("{fct} --pattern incast --load 0.5"), &["--load"]),
        ("soak leafspine:2x1x1 --duration 0s --roots 2", &["--roots"]),
        ("sim clock fattree4 --stretch 3", &["--stretch"]),
        (&format!("switch --config {}", path(&config)), &["rule_memory"]),
    ] {
        assert_warns(&lab.attempt(words), settings);
    }
}
