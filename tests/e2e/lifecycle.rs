//! Labs come up whole or not at all, and go without a trace.

use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Instant;

use nix::sys::signal::Signal;

use crate::rig::{
    Lab, Running, count, eventually, failed, file, is_alive, items, pair, path, signal, succeeded,
};

const SMALL: &str = "leafspine:2x2x2";

fn supervisor(lab: &Lab) -> Option<u64> {
    items(&lab.json("list")["labs"]).find(|row| row["name"] == lab.name.as_str())?["pid"].as_u64()
}

#[test]
fn up_works_again_after_a_signal_at_any_point() {
    let (lab, up) = (Lab::reserve(), format!("up {SMALL}"));
    let start = Instant::now();
    lab.run(&up);
    let whole = start.elapsed();
    lab.run("down");
    for (step, kind) in (0..12).zip([Signal::SIGINT, Signal::SIGKILL].into_iter().cycle()) {
        let mut child = lab.command(&up).stdout(Stdio::null()).spawn().unwrap();
        sleep(whole * step / 12);
        signal(child.id().into(), kind);
        child.wait().unwrap();
        // A signal that came after its last step left a whole lab.
        let again = lab.attempt(&up);
        if !again.status.success() {
            failed(again, 1, &["already up"]);
        }
        assert_eq!(lab.reachable(), 12, "{kind} at step {step}");
        lab.run("down");
        assert_eq!(lab.traces(), [""; 0]);
    }
}

#[test]
fn a_killed_up_cleans_up_by_itself() {
    let lab = Lab::reserve();
    let child = Running(lab.command("up fattree6").spawn().unwrap());
    eventually("building starts", || lab.traces().len() > 10);
    drop(child);
    eventually("nothing is left", || lab.traces().is_empty());
}

#[test]
fn a_lab_whose_supervisor_was_killed_is_cleared_by_up_or_down() {
    let lab = Lab::up(SMALL);
    for next in [format!("up {SMALL}"), "down".to_owned()] {
        let daemon = count(&lab.node("leaf0")["pid"]);
        signal(supervisor(&lab).unwrap(), Signal::SIGKILL);
        eventually("its daemons die with it", || !is_alive(daemon));
        failed(lab.attempt("status"), 1, &["lost its supervisor"]);
        lab.run(&next);
    }
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn down_removes_exactly_its_own_lab() {
    let addresses = || succeeded(Command::new("ip").args(["-brief", "address"]).output().unwrap());
    let lab = Lab::reserve();
    let before = addresses();
    let topology = file(pair(""));
    lab.run(&format!("up {}", path(&topology)));
    drop(topology);
    let other = lab.sibling("-2");
    other.run(&format!("up {SMALL}"));
    assert_eq!(addresses(), before);
    failed(lab.attempt(&format!("up {SMALL}")), 1, &["already up"]);
    assert_eq!(lab.reachable(), 2);

    let look_alike = format!("francis.{}.h00", lab.name);
    succeeded(Command::new("ip").args(["netns", "add", &look_alike]).output().unwrap());
    let ours = Running(lab.command("exec h0 -- sleep 600").spawn().unwrap());
    let spared = Running(other.command("exec h0 -- sleep 600").spawn().unwrap());
    let stranger =
        Running(lab.namespace("h0").run(|| Ok(Command::new("sleep").arg("600").spawn()?)).unwrap());
    let [ours_pid, spared_pid, stranger_pid] =
        [&ours, &spared, &stranger].map(|child| u64::from(child.0.id()));
    eventually("exec becomes its command", || {
        std::fs::read_to_string(format!("/proc/{ours_pid}/comm")).unwrap() == "sleep\n"
    });
    let daemon = count(&lab.node("s1")["pid"]);

    lab.run("down");
    succeeded(Command::new("ip").args(["netns", "delete", &look_alike]).output().unwrap());
    assert_eq!(lab.traces(), [""; 0]);
    assert_eq!(
        [ours_pid, daemon, spared_pid, stranger_pid].map(is_alive),
        [false, false, true, true]
    );
    assert_eq!(other.reachable(), 12);
    assert_eq!(lab.json("down")["removed"], false);
}

#[test]
fn up_refuses_a_namespace_that_is_not_its_own_and_leaves_it() {
    let lab = Lab::reserve();
    let taken = format!("francis.{}.h1", lab.name);
    succeeded(Command::new("ip").args(["netns", "add", &taken]).output().unwrap());
    let attempt = lab.attempt(&format!("up {SMALL}"));
    succeeded(Command::new("ip").args(["netns", "delete", &taken]).output().unwrap());
    failed(attempt, 1, &[&taken]);
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn down_can_be_typed_inside_the_lab() {
    let lab = Lab::up(SMALL);
    let script = format!("'{}' down && echo still here", env!("CARGO_BIN_EXE_francis"));
    assert!(
        succeeded(lab.command("exec h0 -- sh -c").arg(script).output().unwrap())
            .contains("still here")
    );
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn long_names_work() {
    let first = Lab::reserve();
    let lab = first.sibling(&"x".repeat(100 - first.name.len()));
    let [s1, s2, h0, h1] = ["s1", "s2", "h0", "h1"].map(|end| format!("{}.{end}", "n".repeat(125)));
    let text = format!(
        "version: 1\nswitches: [{s1}, {s2}]\nhosts: {{{h0}: {s1}, {h1}: {s2}}}\nlinks: [[{s1}, {s2}]]"
    );
    let topology = file(text);
    lab.run(&format!("up {}", path(&topology)));
    assert_eq!(lab.ping(&h0, &format!("-c 1 {h1}")).len(), 1);
    assert_eq!(lab.path(&format!("{h0} {h1}")), [h0, s1, s2, h1]);
}

#[test]
fn a_graph_in_pieces_comes_up() {
    let lab = Lab::from_yaml(
        "version: 1\nswitches: [s1, s2, alone]\nhosts: {h0: s1, h1: s1, h2: s2}",
        "",
    );
    assert_eq!(lab.reachable(), 2);
}

#[test]
fn exec_passes_on_the_exit_code_and_runs_a_shell_by_default() {
    let lab = Lab::from_yaml(&pair(""), "--cc reno");
    assert_eq!(lab.command("exec h0 -- sh -c").arg("exit 7").status().unwrap().code(), Some(7));
    let script = file("cat /proc/sys/net/ipv4/tcp_congestion_control; ls /sys/class/net");
    let shell = succeeded(
        lab.command("exec h1")
            .env("SHELL", "/bin/sh")
            .stdin(script.reopen().unwrap())
            .output()
            .unwrap(),
    );
    assert!(shell.starts_with("reno\n") && shell.contains("eth0"), "{shell}");
    failed(lab.attempt("exec h2 -- true"), 2, &["no node \"h2\""]);
}

#[test]
fn a_lab_keeps_the_cores_awake_only_if_asked_and_only_while_it_is_up() {
    let holders = || {
        let files = std::fs::read_dir("/proc").unwrap().flatten();
        let files = files.flat_map(|process| std::fs::read_dir(process.path().join("fd")));
        let targets = files.flatten().flatten().flat_map(|file| std::fs::read_link(file.path()));
        targets.filter(|target| target.ends_with("cpu_dma_latency")).count()
    };
    let lab = Lab::reserve();
    let before = holders();
    for (flag, more) in [("", 0), ("--keep-awake", 1)] {
        lab.run(&format!("up leafspine:2x1x1 {flag}"));
        assert_eq!(holders(), before + more);
        lab.run("down");
    }
    eventually("the request ends", || holders() == before);
}
