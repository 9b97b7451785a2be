//! No command writes over one of its inputs, or writes two outputs to one file.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;
use std::process::Output;

use tempfile::TempDir;

use crate::rig::{Lab, failed, pair, succeeded};

const UPDATE: &str = "version: 1\ntopology: net.yaml
flows: [{name: f, from: h0, to: h1, target: [{path: [s1, s2], rate: 1mbit}]}]";
const FABRIC: &str =
    "version: 1\nname: racks\nkey: key\nswitches: [{name: s1, id: 1, address: '127.0.0.1:0'}]";

/// A folder of inputs, and of other names for them.
struct Inputs(TempDir);

impl Inputs {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let at = |name| folder.path().join(name);
        for (name, text) in [
            ("net.yaml", &*pair("")),
            ("u.yaml", UPDATE),
            ("fabric.yaml", FABRIC),
            ("key", "sixteen bytes or more"),
            ("policy", "path.len"),
            ("report.html", "100 0\n1000 1"),
        ] {
            fs::write(at(name), text).unwrap();
        }
        fs::set_permissions(at("key"), PermissionsExt::from_mode(0o600)).unwrap();
        symlink("u.yaml", at("soft")).unwrap();
        symlink("new", at("dangling")).unwrap();
        symlink(".", at("here")).unwrap();
        fs::hard_link(at("net.yaml"), at("hard")).unwrap();
        Self(folder)
    }

    fn contents(&self) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
        let paths = fs::read_dir(&self.0).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).ok())).collect()
    }

    fn attempt(&self, lab: &Lab, words: &str) -> Output {
        lab.command(words).current_dir(&self.0).output().unwrap()
    }

    #[track_caller]
    fn assert_refused(&self, lab: &Lab, words: &str, cause: &str) {
        let before = self.contents();
        failed(self.attempt(lab, words), 2, &[cause]);
        assert_eq!(self.contents(), before, "{words}");
    }
}

#[test]
fn an_output_that_is_an_input_or_another_output_is_refused_before_any_is_written() {
    let (lab, inputs) = (Lab::reserve(), Inputs::new());
    for (words, cause) in [
        ("update u.yaml --simulate --dry-run --dot u.yaml", "replace u.yaml itself"),
        ("update u.yaml --simulate --dot new --timeline soft", "replace u.yaml itself"),
        ("update soft --simulate --dot here/u.yaml", "replace soft itself"),
        ("update u.yaml --dry-run --dot hard", "replace net.yaml itself"),
        ("update u.yaml --simulate --dot new --timeline here/new", "the same file"),
        ("update u.yaml --simulate --dot new --timeline dangling", "the same file"),
        ("update u.yaml --simulate --dot new --timeline absent/t.svg", "cannot write"),
        ("update u.yaml --fabric fabric.yaml --dot fabric.yaml", "replace fabric.yaml itself"),
        ("update u.yaml --fabric fabric.yaml --timeline key", "replace key itself"),
        ("topo show net.yaml --svg new --dot hard", "replace net.yaml itself"),
        ("topo show net.yaml --svg dangling --dot here/new", "the same file"),
        ("fct net.yaml --workload report.html --duration 1s --out .", "never overwritten"),
        ("sim paper fattree4 --out u.yaml", "cannot create the folder"),
    ] {
        inputs.assert_refused(&lab, words, cause);
    }
    succeeded(
        inputs.attempt(&lab, "update u.yaml --simulate --dot /dev/null --timeline /dev/null"),
    );
    // An earlier output is no input.
    for _ in 0..2 {
        succeeded(inputs.attempt(&lab, "update u.yaml --simulate --dot dangling"));
        assert!(fs::read_to_string(inputs.0.path().join("new")).unwrap().contains("digraph"));
    }
}

#[test]
fn an_experiments_events_replace_none_of_its_files() {
    let (lab, inputs) = (Lab::reserve(), Inputs::new());
    for (output, cause) in [
        ("x.yaml", "replace x.yaml itself"),
        ("hard", "replace net.yaml itself"),
        ("policy", "replace policy itself"),
        ("report.html", "replace report.html itself"),
        ("new", "the same file"),
        ("out/results.json", "the same file"),
    ] {
        let experiment = format!(
            "version: 1\ntopology: net.yaml\nlab: {{policy: '@policy'}}\nduration: 1s
workload: {{name: report.html}}
events: [{{at: 0s, do: update u.yaml --dot new}}, {{at: 0s, do: update u.yaml --dot {output}}}]"
        );
        fs::write(inputs.0.path().join("x.yaml"), experiment).unwrap();
        inputs.assert_refused(&lab, "run x.yaml --out out", cause);
    }
}

#[test]
fn a_live_command_keeps_its_inputs_and_the_labs_state() {
    let (lab, inputs) = (Lab::from_yaml(&pair(""), ""), Inputs::new());
    inputs.assert_refused(&lab, "update u.yaml --timeline soft", "replace u.yaml itself");
    inputs.assert_refused(&lab, "update u.yaml --dot net.yaml", "replace net.yaml itself");
    assert_eq!(lab.json("flows")["rules"], 0);
    let capture = format!("capture s1 --duration 1s -w /run/francis/labs/{}/frames", lab.name);
    inputs.assert_refused(&lab, &capture, "state");
}
