//! Labs for tests, and ways to look at them.

pub mod cluster;
pub mod experiment;
pub mod graph;
pub mod rack;
pub mod shell;
mod survey;
pub mod traffic;
pub mod wire;

use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use francis_switch::netns::Netns;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::NamedTempFile;

/// Two switches, a host on each, and one link with the given settings.
pub fn pair(link: &str) -> String {
    format!(
        "version: 1\nswitches: [s1, s2]\nhosts: {{h0: s1, h1: s2}}\nlinks:\n  - [s1, s2, {{{link}}}]\n"
    )
}

pub fn francis() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_francis"));
    command.env_remove("FRANCIS_LAB");
    command
}

pub fn file(text: impl AsRef<[u8]>) -> NamedTempFile {
    let file = tempfile::Builder::new().suffix(".yaml").tempfile().unwrap();
    std::fs::write(file.path(), text).unwrap();
    file
}

pub fn path(file: &NamedTempFile) -> &str {
    file.path().to_str().unwrap()
}

/// Tests that send packets take turns: they share the machine's few cores.
pub fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    assert!(nix::unistd::geteuid().is_root(), "this test needs root: run sudo ./tests/run.sh");
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn unique_name() -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    format!("test-{}-{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed))
}

#[track_caller]
pub fn succeeded(output: Output) -> String {
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "{}\n{stdout}{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    stdout
}

/// Checks the exit code, and that the message has each of `words`.
#[track_caller]
pub fn failed(output: Output, code: i32, words: &[&str]) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(code), "{message}");
    for word in words {
        assert!(message.contains(word), "no {word:?} in: {message}");
    }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn signal(pid: u64, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// False for a zombie too.
pub fn is_alive(pid: u64) -> bool {
    std::fs::read_link(format!("/proc/{pid}/exe")).is_ok()
}

pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}")).iter()
}

/// A count that is left out of its report when it is zero.
pub fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

/// A child process that is killed when dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A lab that is removed when dropped.
pub struct Lab {
    pub name: String,
    _turn: Option<MutexGuard<'static, ()>>,
}

impl Lab {
    /// `arguments` are those of `francis up`.
    pub fn up(arguments: &str) -> Self {
        let lab = Self::reserve();
        lab.run(&format!("up {arguments}"));
        lab
    }

    /// The file is gone by the time that the lab is used.
    pub fn from_yaml(text: &str, arguments: &str) -> Self {
        let file = file(text);
        Self::up(&format!("{} {arguments}", path(&file)))
    }

    /// A name and a turn, with no lab yet.
    pub fn reserve() -> Self {
        Self { name: unique_name(), _turn: Some(turn()) }
    }

    /// Another lab within the same turn.
    pub fn sibling(&self, suffix: &str) -> Self {
        Self { name: format!("{}{suffix}", self.name), _turn: None }
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = francis();
        command.env("FRANCIS_LAB", &self.name).args(words.split_whitespace()).stdin(Stdio::null());
        command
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
        let output = self.attempt(&format!("{words} --json"));
        let report: Value =
            serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
        assert_eq!(report["format"], 1);
        report
    }

    pub fn namespace(&self, node: &str) -> Netns {
        Netns::open(Path::new(&format!("/run/netns/francis.{}.{node}", self.name))).unwrap()
    }

    /// A node's entry in `status`.
    pub fn node(&self, name: &str) -> Value {
        let status = self.json("status");
        items(&status["hosts"])
            .chain(items(&status["switches"]))
            .find(|node| node["name"] == name)
            .unwrap()
            .clone()
    }

    /// `family` is `ipv4` or `ipv6`.
    pub fn address(&self, node: &str, family: &str) -> std::net::IpAddr {
        self.node(node)[family].as_str().unwrap().parse().unwrap()
    }

    /// The counters of the first port of `switch` that leads to `peer`.
    pub fn port(&self, switch: &str, peer: &str) -> Value {
        let stats = self.json(&format!("stats {switch}"));
        items(&stats["switches"][0]["ports"]).find(|port| port["peer"] == peer).unwrap().clone()
    }

    pub fn drops(&self, reason: &str) -> u64 {
        count(&self.json("stats")["drops"][reason])
    }

    pub fn reachable(&self) -> u64 {
        count(&self.json("pingall")["reachable"])
    }

    pub fn path(&self, flow: &str) -> Vec<String> {
        items(&self.json(&format!("path {flow}"))["path"])
            .map(|name| name.as_str().unwrap().to_owned())
            .collect()
    }

    pub fn has_event(&self, switch: &str, kind: &str) -> bool {
        items(&self.json("events")["events"])
            .any(|event| event["switch"] == switch && event["kind"] == kind)
    }

    /// The round trips, in milliseconds and in rising order, of the pings that came back.
    pub fn ping(&self, from: &str, arguments: &str) -> Vec<f64> {
        let output = self.attempt(&format!("exec {from} -- ping -n -W 2 {arguments}"));
        let time = |word: &str| word.strip_prefix("time=")?.parse().ok();
        let mut times: Vec<f64> =
            String::from_utf8_lossy(&output.stdout).split_whitespace().filter_map(time).collect();
        times.sort_by(f64::total_cmp);
        times
    }

    /// Waits until every frame that came in has gone out or been dropped under a name.
    #[track_caller]
    pub fn assert_frames_add_up(&self) {
        eventually("frames in equal frames out plus drops", || {
            let stats = self.json("stats");
            let drops: u64 = stats["drops"].as_object().unwrap().values().map(count).sum();
            count(&stats["frames_in"]) == count(&stats["frames_out"]) + drops
        });
    }

    /// Namespaces, files and mounts that carry the lab's name.
    pub fn traces(&self) -> Vec<String> {
        let names = ["/run/netns", "/run/francis/labs"]
            .into_iter()
            .flat_map(std::fs::read_dir)
            .flatten()
            .flatten();
        let mounts = std::fs::read_to_string("/proc/mounts").unwrap();
        let all = names
            .map(|entry| entry.path().display().to_string())
            .chain(mounts.lines().map(str::to_owned));
        all.filter(|text| text.split(['/', '.', ' ']).any(|part| part == self.name)).collect()
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        let _ = self.command("down").output();
    }
}
