//! `francis fct` and `francis workload`.

use std::fs;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::thread::available_parallelism;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::rig::{count, eventually, failed, file, francis, items, path, signal, succeeded, turn};

const SMALL: &str = "leafspine:2x2x2 --size-scale 0.02 --duration 1s --load 0.5";

fn fct(arguments: &str, out: &Path) -> Command {
    let mut command = francis();
    command.arg("fct").args(arguments.split_whitespace()).args(["--json", "--out"]).arg(out);
    command
}

fn report(command: &mut Command) -> Value {
    serde_json::from_str(&succeeded(command.output().unwrap())).unwrap()
}

/// The named columns of `flows.csv`, for the rows of one scheme.
fn flows<const N: usize>(out: &Path, lb: &str, columns: [&str; N]) -> Vec<[String; N]> {
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_path(out.join("flows.csv"))
            .unwrap()
            .deserialize()
            .map(Result::unwrap)
            .collect();
    rows.iter()
        .filter(|row| row["lb"] == lb)
        .map(|row| columns.map(|column| row[column].clone()))
        .collect()
}

fn no_labs_are_left_by(pid: u32) -> bool {
    !Path::new(&format!("/run/francis/labs/fct-{pid}")).exists()
}

#[test]
fn every_scheme_gets_the_same_flows_and_the_figures_follow_from_them() {
    let (_turn, folder) = (turn(), tempfile::tempdir().unwrap());
    let out = folder.path().join("new/results");
    let report = report(&mut fct(&format!("{SMALL} --lb ecmp,flowlet,hula,p4te --repeat 1"), &out));
    let schedule = flows(&out, "ecmp", ["src", "dst", "bytes", "start_ms"]);
    assert!(schedule.len() > 20 && items(&report["runs"]).count() == 4);
    for run in items(&report["runs"]) {
        let lb = run["lb"].as_str().unwrap();
        assert_eq!(flows(&out, lb, ["src", "dst", "bytes", "start_ms"]), schedule);
        assert_eq!(
            (count(&run["flows"]), &run["unfinished"], &run["load"]),
            (schedule.len() as u64, &0.into(), &0.5.into())
        );
        assert!(run["faithful"].is_boolean());

        let mut short = Vec::new();
        for [class, bytes, fct] in flows(&out, lb, ["class", "bytes", "fct_ms"]) {
            let (bytes, fct): (f64, f64) = (bytes.parse().unwrap(), fct.parse().unwrap());
            assert!(
                fct > bytes * 8.0 / 20e3 - 2.0,
                "{bytes} bytes beat the host's link, in {fct} ms"
            );
            short.extend((class == "short").then_some(fct));
        }
        let mean = short.iter().sum::<f64>() / short.len() as f64;
        assert!((run["short_mean_ms"].as_f64().unwrap() - mean).abs() < 0.01);
    }

    let stored: Value =
        serde_json::from_slice(&fs::read(out.join("results.json")).unwrap()).unwrap();
    assert_eq!((&stored, &stored["settings"]["seed"]), (&report, &1.into()));
    assert_eq!(
        stored["settings"]["machine"]["kernel"],
        fs::read_to_string("/proc/sys/kernel/osrelease").unwrap().trim()
    );
    assert!(
        fs::read_to_string(out.join("report.html")).unwrap().contains("<svg")
            && out.join("figures").read_dir().unwrap().count() > 3
    );

    let before = fs::read(out.join("flows.csv")).unwrap();
    failed(fct(SMALL, &out).output().unwrap(), 2, &["never overwritten"]);
    assert_eq!(fs::read(out.join("flows.csv")).unwrap(), before);
}

#[test]
fn unfinished_flows_are_counted() {
    let (_turn, out) = (turn(), tempfile::tempdir().unwrap());
    let report = report(&mut fct(
        "leafspine --pattern incast --lb p4te --repeat 1 --drain 500ms --cc reno",
        out.path(),
    ));
    assert_eq!([&report["runs"][0]["flows"], &report["runs"][0]["unfinished"]], [32, 32]);
    assert!(report["runs"][0]["short_mean_ms"].as_f64().unwrap() >= 500.0);
}

/// Runs `command` as the `"$@"` of a shell script. `shell` is the command line that starts the shell.
fn in_script(shell: &str, script: &str, command: &Command) -> Output {
    let mut outer = Command::new("env");
    outer.args(shell.split(' ')).args(["-c", script, "sh"]).arg(command.get_program());
    outer.args(command.get_args()).env("LC_ALL", "C").output().unwrap()
}

/// Adds up a line of the shell's `times`, such as `0m1.25s 0m0.50s`.
fn cpu_seconds(line: &str) -> f64 {
    let seconds = |time: &str| {
        let (minutes, seconds) = time.trim_end_matches('s').split_once('m').unwrap();
        60.0 * minutes.parse::<f64>().unwrap() + seconds.parse::<f64>().unwrap()
    };
    line.split(' ').map(seconds).sum()
}

#[test]
fn an_overload_is_foreseen_and_the_advice_after_it_fits_the_machine() {
    let (_turn, folder) = (turn(), tempfile::tempdir().unwrap());
    let run = |rates: &str, out: &str| {
        let rest = "--delay 100us --lb ecmp --load 0.6 --size-scale 0.5 --duration 2s --drain 0s";
        let command =
            fct(&format!("leafspine:2x1x1 {rates} {rest} --repeat 1"), &folder.path().join(out));
        let output = in_script("sh", "\"$@\" && times >&2", &command);
        let messages = String::from_utf8_lossy(&output.stderr).into_owned();
        (serde_json::from_str::<Value>(&succeeded(output)).unwrap()["runs"][0].take(), messages)
    };
    let (overloaded, messages) = run("--rate 10gbit", "overloaded");
    assert!(messages.split("[1/1]").next().unwrap().contains("too slow"), "{messages}");
    assert_eq!(overloaded["faithful"], false);
    assert!(overloaded["advised_share"].as_f64().unwrap() < 0.75);
    let page = fs::read_to_string(folder.path().join("overloaded/report.html")).unwrap();
    assert!(page.contains("would fit"));

    // The run's own processes are counted, since other programs may be using the machine.
    let rates = overloaded["warning"].as_str().unwrap().split('`').nth(1).unwrap();
    let (advised, messages) = run(rates, "advised");
    let (used, cores) =
        (cpu_seconds(messages.lines().last().unwrap()), available_parallelism().unwrap());
    assert!(!messages.contains("too slow") && count(&advised["flows"]) > 0, "{messages}");
    assert!(used < 0.85 * 2.0 * cores.get() as f64, "{rates} took {used} s of CPU time");
}

#[test]
fn experiments_keep_the_cores_awake_if_they_can_and_say_if_they_cannot() {
    let (_turn, folder) = (turn(), tempfile::tempdir().unwrap());
    for (line, expected) in [("", true), ("keep_awake: true", true), ("keep_awake: false", false)] {
        let text = format!(
            "version: 1\ntopology: leafspine:2x1x1\nlab: {{{line}}}\nduration: 1s\ntcp: [{{from: h0, to: h1}}]"
        );
        let settings = report(francis().args(["run", "--dry-run", "--json", path(&file(text))]));
        assert_eq!(settings["settings"]["schemes"]["default"]["keep_awake"], expected, "{line}");
    }

    // In this mount namespace, each write to the device fails.
    let without_device = |flag: &str, out: &str| {
        let rest = "--pattern incast --size-scale 0.001 --lb ecmp --repeat 1";
        let command = fct(&format!("leafspine:2x1x1 {rest} {flag}"), &folder.path().join(out));
        let script = "mount --bind /dev/full /dev/cpu_dma_latency && exec \"$@\"";
        in_script("unshare -m sh", script, &command)
    };
    failed(without_device("--keep-awake", "asked"), 1, &["cannot write /dev/cpu_dma_latency"]);
    let output = without_device("", "default");
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot be kept awake"), "{output:?}");
    let report: Value = serde_json::from_str(&succeeded(output)).unwrap();
    assert_eq!(report["settings"]["keep_awake"], false);
}

#[test]
fn the_benchmark_of_idle_labs_measures_those_that_fit_the_machine() {
    let _turn = turn();
    let words = "bench idle --sizes 4,64 --seconds 1 --json";
    let rows = report(francis().args(words.split(' ')))["idle"].take();
    assert_eq!(rows[0]["switches"], 20);
    assert!((0.0..=1.0).contains(&rows[0]["cpu"].as_f64().unwrap()));
    assert!(rows[1]["cpu"].is_null() && rows[1]["refused"].is_string(), "{rows}");
}

#[test]
fn ctrl_c_keeps_the_finished_runs_and_removes_the_lab() {
    let (_turn, out) = (turn(), tempfile::tempdir().unwrap());
    let child = fct(&format!("{SMALL} --lb ecmp --repeat 50"), out.path())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let pid = child.id();
    eventually("a run finishes, and the next starts", || {
        out.path().join("report.html").exists() && !no_labs_are_left_by(pid)
    });
    signal(pid.into(), Signal::SIGINT);
    let output = child.wait_with_output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    failed(output, 1, &["interrupted"]);
    assert!(
        report["complete"] == false
            && items(&report["runs"]).count() >= 1
            && no_labs_are_left_by(pid)
    );
    assert_eq!(
        serde_json::from_slice::<Value>(&fs::read(out.path().join("results.json")).unwrap())
            .unwrap(),
        report
    );
}

#[test]
fn a_bad_experiment_is_refused_and_leaves_no_folder() {
    let (folder, falling) =
        (tempfile::tempdir().unwrap(), file("100 0.2\n200 0.6\n300 0.5\n400 1\n"));
    let cases = [
        ("leafspine --lb ecmp,presto".to_owned(), "presto"),
        ("leafspine --lb ecmp,ECMP".to_owned(), "twice"),
        ("leafspine --load 80".to_owned(), "80%"),
        ("leafspine --rate unlimited".to_owned(), "--rate"),
        ("leafspine --size-scale 0".to_owned(), "scale"),
        ("leafspine --workload websearh".to_owned(), "did you mean \"websearch\""),
        (format!("leafspine --workload {}", path(&falling)), ":3:"),
    ];
    for (arguments, cause) in cases {
        failed(fct(&arguments, &folder.path().join("out")).output().unwrap(), 2, &[cause]);
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_workload_says_how_it_was_read_and_flags_override_that() {
    let cdf = file("0 0\n100 50\n300 100\n");
    let show = |flags: &[&str]| {
        report(francis().args(["workload", "show", path(&cdf), "--json"]).args(flags))
    };
    let plain = show(&[]);
    assert_eq!(
        (&plain["mean_bytes"], &plain["probability"], &plain["unit"]),
        (&125.0.into(), &"percent".into(), &"bytes".into())
    );
    assert_eq!(
        show(&["--interpolation", "step", "--size-unit", "packets"])["mean_bytes"],
        200.0 * 1460.0
    );
}
