//! Experiments as Slurm job arrays, submitted by a user who is root only on the nodes.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::rig::cluster::{Cluster, NODES};
use crate::rig::{Running, eventually, failed, items, pair, signal, succeeded};

/// Each run leaves the file `SEED.started`, and lasts until there is a file `SEED.go`.
const GATED: &str = r#"version: 1
topology: pair.yaml
duration: 50ms
drain: 100s
commands:
  - host: h0
    run: touch $FRANCIS_SEED.started; until [ -e $FRANCIS_SEED.go ]; do sleep 0.05; done; ping -c 1 h1
"#;

/// An experiment that runs in the background.
struct Gated<'a> {
    process: Running,
    log: &'a str,
}

impl Cluster {
    fn start_gated<'a>(&self, words: &str, log: &'a str) -> Gated<'a> {
        fs::write(self.path("pair.yaml"), pair("")).unwrap();
        fs::write(self.path("gated.yaml"), GATED).unwrap();
        let mut command = self.command(&format!("run gated.yaml --slurm --out out {words}"));
        command.stdout(Stdio::null()).stderr(File::create(self.path(log)).unwrap());
        Gated { process: Running(command.spawn().unwrap()), log }
    }

    fn await_start(&self, seed: u32) {
        let file = self.path(&format!("{seed}.started"));
        eventually(&format!("run {seed} starts"), || fs::remove_file(&file).is_ok());
    }

    fn release(&self, seed: u32) {
        File::create(self.path(&format!("{seed}.go"))).unwrap();
    }

    fn await_line(&self, experiment: &Gated<'_>, text: &str) {
        eventually(text, || fs::read_to_string(self.path(experiment.log)).unwrap().contains(text));
    }

    /// Checks the exit code, and returns the log.
    #[track_caller]
    fn await_end(&self, mut experiment: Gated<'_>, code: Option<i32>) -> String {
        eventually("the experiment ends", || experiment.process.0.try_wait().unwrap().is_some());
        let log = fs::read_to_string(self.path(experiment.log)).unwrap();
        assert_eq!(experiment.process.0.wait().unwrap().code(), code, "{log}");
        log
    }

    fn results(&self, out: &str) -> Value {
        serde_json::from_slice(&fs::read(self.path(out).join("results.json")).unwrap()).unwrap()
    }

    fn repeats(&self) -> Vec<u64> {
        items(&self.results("out")["runs"]).map(|run| run["repeat"].as_u64().unwrap()).collect()
    }
}

#[test]
fn an_experiment_is_spread_over_both_nodes_with_the_flows_of_a_local_one() {
    let cluster = Cluster::start();
    let words = "fct leafspine:2x1x1 --duration 300ms --size-scale 0.005 --lb hula,ecmp --dilate 2";
    let out = "a %j '$(touch hacked)`touch hacked`\\";
    let mut command = cluster.command(&format!("{words} --repeat 2 --slurm --out"));
    let output =
        command.args([out, "--sbatch", "--time=5 --comment ';touch hacked'"]).output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr).into_owned();
    succeeded(output);
    assert!(log.contains("4 queued") && log.contains("0 running, 4 finished"), "{log}");
    assert!(!cluster.path("hacked").exists() && !cluster.path(out).join("slurm-jobs").exists());
    assert_eq!(
        cluster.slurm("squeue -h --states=all --format=%l%k").matches("5:00;touch").count(),
        5
    );

    let results = cluster.results(out);
    let runs = || items(&results["runs"]);
    assert_eq!(Vec::from_iter(runs().map(|run| &run["lb"])), ["hula", "ecmp", "hula", "ecmp"]);
    let nodes = BTreeSet::from_iter(runs().map(|run| run["node"].as_str().unwrap()));
    assert_eq!(nodes, NODES.into());
    assert!(runs().all(|run| run["machine"]["kernel"].is_string() && run["faithful"].is_boolean()));
    assert!(runs().all(|run| run["unfinished"] == 0 && run["flows"].as_u64() > Some(10)));
    assert_eq!(fs::metadata(cluster.path(out).join("report.html")).unwrap().uid(), 65_534);
    cluster.assert_idle();

    let mut local = crate::rig::francis();
    local.args(words.split(' ')).args(["--repeat=1", "--out=local"]).current_dir(cluster.path(""));
    succeeded(local.output().unwrap());
    let flows = |out: &str, lb: &str| -> Vec<String> {
        let text = fs::read_to_string(cluster.path(out).join("flows.csv")).unwrap();
        let rows = text.lines().filter(|row| row.starts_with(&format!("{lb},0.8,1,")));
        rows.map(|row| row.split(',').collect::<Vec<_>>()[5..10].join(",")).collect()
    };
    assert!(!flows("local", "ecmp").is_empty());
    assert!(
        flows(out, "ecmp") == flows("local", "ecmp") && flows(out, "hula") == flows(out, "ecmp")
    );
}

#[test]
fn a_lost_run_is_tried_again_and_then_reported_as_missing() {
    let mut cluster = Cluster::start();
    let experiment = cluster.start_gated("--repeat 2", "first.log");
    (1..=2).for_each(|seed| cluster.await_start(seed));
    assert!(cluster.processes().iter().any(|line| line.contains("link-engine")));
    let jobs = cluster.slurm("squeue --noheader --array --sort=i --format=%K:%N");
    let node = jobs.lines().find_map(|job| job.strip_prefix("0:")).unwrap();
    ["kill", "fail", "start"].iter().for_each(|action| cluster.order(&format!("{action} {node}")));
    cluster.await_line(&experiment, &format!("_0 on {node} lost its node. It is tried again."));
    cluster.await_start(1);
    cluster.release(1);
    cluster.await_line(&experiment, "1 running, 1 finished");

    // Once as at a time limit, and once with no chance to clean up.
    cluster.slurm("scancel --user=nobody");
    cluster.await_start(2);
    cluster.slurm("scancel --user=nobody --full --signal=KILL");
    let log = cluster.await_end(experiment, Some(1));
    assert!(log.contains("no job gave a result for 1 run"), "{log}");
    cluster.assert_idle();
    let results = cluster.results("out");
    assert_eq!((cluster.repeats(), &results["complete"]), (vec![1], &false.into()));
    assert_eq!(items(&results["missing"][0]["causes"]).count(), 2);
    assert!(cluster.run("report out").contains("repeat 2 is missing: job "));
    let report = fs::read_to_string(cluster.path("out/report.html")).unwrap();
    assert!(report.contains("was cancelled"));

    cluster.release(2);
    cluster.await_end(cluster.start_gated("--repeat 2 --resume", "second.log"), Some(0));
    assert!(cluster.repeats() == [1, 2] && cluster.results("out")["missing"].is_null());
    let log = fs::read_to_string(cluster.path("out/commands/2/1-h0.log")).unwrap();
    assert!(log.contains("1 received"), "{log}");
}

#[test]
fn an_interrupted_or_killed_submitter_loses_no_finished_run() {
    let cluster = Cluster::start();
    cluster.release(2);
    let experiment = cluster.start_gated("--repeat 4", "first.log");
    cluster.await_line(&experiment, "1 queued, 2 running, 1 finished");
    (1..=3).for_each(|seed| cluster.await_start(seed));
    signal(experiment.process.0.id().into(), Signal::SIGINT);
    assert!(cluster.await_end(experiment, Some(1)).contains("interrupted after 1 of 4 runs"));
    assert!(cluster.slurm("squeue --noheader").is_empty());
    cluster.assert_idle();
    assert_eq!(cluster.repeats(), [2]);

    // The jobs go on by themselves, and one that starts after its input has changed refuses to run.
    let experiment = cluster.start_gated("--repeat 4 --resume", "second.log");
    [1, 3].into_iter().for_each(|seed| cluster.await_start(seed));
    drop(experiment);
    fs::write(cluster.path("pair.yaml"), pair("") + "# changed\n").unwrap();
    [1, 3, 4].into_iter().for_each(|seed| cluster.release(seed));
    cluster.assert_idle();
    let log = cluster.await_end(cluster.start_gated("--repeat 4 --resume", "third.log"), Some(0));
    assert!(log.contains("Runs: 1 queued, 0 running, 3 finished."), "{log}");
    assert_eq!(cluster.repeats(), [1, 2, 3, 4]);
    assert!(["1.started", "2.started", "3.started"].iter().all(|it| !cluster.path(it).exists()));
}

#[test]
fn what_the_nodes_cannot_do_is_refused_before_any_run_is_submitted() {
    let mut cluster = Cluster::start();
    let fct = "fct leafspine:2x1x1 --slurm";
    failed(cluster.attempt(&format!("{fct} --sbatch --array=1-3")), 2, &["--array"]);
    failed(cluster.attempt(&format!("{fct} --sbatch -pnone")), 1, &["invalid partition"]);
    failed(cluster.attempt(&format!("{fct} --cc none")), 1, &["on node1", "no congestion control"]);
    cluster.user = "daemon";
    let rule = format!("daemon ALL=(root) NOPASSWD: {}", cluster.binary());
    failed(cluster.attempt(fct), 1, &["no run was submitted", &rule]);
    failed(cluster.attempt("up leafspine:2x1x1 --slurm --nodes 2"), 1, &["on node", &rule]);
    assert_eq!(cluster.slurm("squeue --noheader --states=all").lines().count(), 3);
    assert_eq!(fs::read_dir(cluster.path("")).unwrap().count(), 0);
}

#[test]
fn each_node_builds_a_plug_in_and_a_node_chooses_the_dilation_of_a_sweep() {
    let mut cluster = Cluster::start();
    // Only root is sure to reach the compiler.
    cluster.user = "root";
    cluster.run("new balancer mine");
    let experiment = "version: 1
topology: leafspine:2x2x1
lab: {dilate: auto, rate: 1gbit}
schemes: [./mine]
sweep: {buffer: [50, 100]}
duration: 1ms
tcp: [{from: h0, to: h1, size: 100kB}]";
    fs::write(cluster.path("sweep.yaml"), experiment).unwrap();
    let results = cluster.json("run sweep.yaml --slurm");
    assert!(results["settings"]["auto_dilate"].is_u64() && results["complete"] == true);
    assert!(results["settings"]["schemes"]["./mine"]["balancer_sha256"].is_string());
    assert_eq!(
        Vec::from_iter(items(&results["runs"]).map(|it| &it["sweep"]["value"])),
        ["50", "100"]
    );
    cluster.run("up leafspine:2x2x1 --slurm --nodes 2 --lb ./mine");
    assert_eq!(cluster.json("pingall")["reachable"], 2);
}
