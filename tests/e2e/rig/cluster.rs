//! A real Slurm cluster of two nodes, which `tests/slurm.sh` runs in namespaces.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Output, Stdio};
use std::sync::MutexGuard;

use francis_switch::netns::Netns;
use serde_json::Value;
use tempfile::TempDir;

use super::{eventually, succeeded, turn, unique_name};

pub const NODES: [&str; 2] = ["node1", "node2"];

pub struct Cluster {
    /// Who types the commands. Only `nobody` and `root` can become root on the nodes.
    pub user: &'static str,
    script: Child,
    answers: BufReader<ChildStdout>,
    lab: String,
    folder: TempDir,
    _turn: MutexGuard<'static, ()>,
}

impl Cluster {
    pub fn start() -> Self {
        let (_turn, folder) = (turn(), tempfile::tempdir_in("/tmp").unwrap());
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/slurm.sh"));
        script.arg(folder.path()).arg(env!("CARGO_BIN_EXE_francis"));
        let mut script = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(script.stdout.take().unwrap());
        let mut cluster =
            Self { user: "nobody", script, answers, lab: unique_name(), folder, _turn };
        cluster.await_script();
        for folder in ["", "../tmp"].map(|name| cluster.path(name)) {
            fs::create_dir(&folder).unwrap();
            fs::set_permissions(folder, fs::Permissions::from_mode(0o777)).unwrap();
        }
        cluster
    }

    fn await_script(&mut self) {
        assert!(self.answers.read_line(&mut String::new()).unwrap() > 0, "tests/slurm.sh failed");
    }

    /// `kill NODE`, then `fail NODE` to tell Slurm of that, or `start NODE`.
    pub fn order(&mut self, line: &str) {
        writeln!(self.script.stdin.as_ref().unwrap(), "{line}").unwrap();
        self.await_script();
    }

    /// A path in the folder where the user works.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("work").join(name)
    }

    pub fn binary(&self) -> String {
        self.folder.path().join("francis").display().to_string()
    }

    pub fn network(&self, node: &str) -> Netns {
        Netns::open(&self.folder.path().join(format!("{node}.process/ns/net"))).unwrap()
    }

    /// A program on the submitting machine, whose clock is a day ahead of the nodes' clocks.
    pub fn program(&self, program: &str, words: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--mount", "--net", "--uts", "--target", &self.script.id().to_string()]);
        command.args(["unshare", "--time", "--monotonic=86400"]);
        command.args(["setpriv", "--clear-groups", "--regid=65534", "--reuid", self.user]);
        command.args(["env", "--chdir"]).arg(self.path("")).arg(program);
        command.args(words.split_whitespace()).stdin(Stdio::null());
        if self.user != "root" {
            command.env_remove("SUDO_UID").env_remove("SUDO_GID");
        }
        command.env("SLURM_CONF", self.folder.path().join("slurm.conf"));
        command.env("FRANCIS_LAB", &self.lab).env("TMPDIR", self.path("../tmp"));
        command
    }

    #[track_caller]
    pub fn slurm(&self, line: &str) -> String {
        let (program, words) = line.split_once(' ').unwrap();
        succeeded(self.program(program, words).output().unwrap())
    }

    pub fn command(&self, words: &str) -> Command {
        self.program(&self.binary(), words)
    }

    pub fn attempt(&self, words: &str) -> Output {
        self.command(words).output().unwrap()
    }

    #[track_caller]
    pub fn run(&self, words: &str) -> String {
        succeeded(self.attempt(words))
    }

    /// The command's report, whether or not it failed.
    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        let output = self.attempt(&format!("--json {words}"));
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
    }

    /// The command lines of the processes on all nodes, but for Slurm's own.
    pub fn processes(&self) -> Vec<String> {
        // A node's own /proc lists only its processes.
        let proc =
            |node| fs::read_dir(self.folder.path().join(format!("{node}.process/root/proc")));
        let on_node =
            |node| proc(node).into_iter().flatten().flatten().map(|it| it.path().join("cmdline"));
        let lines = NODES.into_iter().flat_map(on_node).filter_map(|path| fs::read(path).ok());
        let lines = lines.map(|line| String::from_utf8_lossy(&line).replace('\0', " "));
        lines.filter(|line| !line.is_empty() && !line.contains("slurmd -D")).collect()
    }

    /// No job is left. Only its processes could keep a lab's namespaces, so those have gone too.
    #[track_caller]
    pub fn assert_idle(&self) {
        eventually("the queue is empty", || self.slurm("squeue --noheader").is_empty());
        eventually("the nodes are idle", || self.processes().is_empty());
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let _ = self.attempt("down");
        self.script.stdin = None;
        let _ = self.script.wait();
    }
}
