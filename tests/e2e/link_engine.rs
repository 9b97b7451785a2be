//! The link engine: what it carries, what happens when it stalls or dies, and how fast news travels.

use std::thread::{self, sleep};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::rig::rack::Rack;
use crate::rig::shell::sh;
use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, items, pair, signal};

const MS: Duration = Duration::from_millis(1);

fn engine(lab: &Lab) -> u64 {
    count(&lab.json("status")["link_engine"]["pid"])
}

#[test]
fn an_engine_that_was_kept_waiting_makes_the_run_unfaithful_and_kills_no_link() {
    let lab = Lab::from_yaml(&pair("delay: 5ms, rate: unlimited"), "--host-rate unlimited");
    let ((sender, receiver), pid) = (lab.route("h0", "h1", "ipv4").udp(), engine(&lab));
    signal(pid, Signal::SIGSTOP);
    // The engine's ring buffer holds 10,500 full frames.
    for batch in 0..120 {
        send_numbered(&sender, 100 * batch..100 * (batch + 1), 1472, Duration::ZERO);
        sleep(MS);
    }
    signal(pid, Signal::SIGCONT);
    assert!(numbers(&receiver).is_sorted());
    let fidelity = &lab.json("stats")["fidelity"];
    assert_eq!(fidelity["faithful"], false);
    assert!(count(&fidelity["lateness"]["max_us"]) > 100_000, "{fidelity}");
    assert!(count(&fidelity["overflows"]) > 1000, "{fidelity}");
    assert!(lab.run("stats").contains("did not keep up"));
    assert_eq!((lab.reachable(), lab.link_deaths()), (2, vec![]));
    lab.assert_frames_add_up();
}

#[test]
fn a_killed_engine_is_reported_and_restarted_and_the_run_is_unfaithful() {
    let lab = Lab::from_yaml(&pair("rate: 1mbit, delay: 2ms"), "--lb ecmp");
    let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
    for (restarts, queue) in [(1, "fifo"), (2, "priority")] {
        lab.run(&format!("link set s1 s2 --queue {queue}"));
        send_numbered(&sender, 0..90, 1472, Duration::ZERO);
        eventually("frames wait", || count(&lab.port("s1", "s2")["held"]) > 0);
        let pid = engine(&lab);
        signal(pid, Signal::SIGKILL);
        eventually("a new engine", || lab.json("status")["link_engine"]["restarts"] == restarts);
        eventually("the hosts reach each other", || lab.reachable() == 2);
        assert_ne!(engine(&lab), pid);
        eventually("the lost frames are not held", || lab.port("s1", "s2")["held"] == 0);
        assert!(lab.ping("h0", "-c 1 h1")[0] >= 4.0);
        lab.assert_frames_add_up();
    }
    assert!(lab.has_event("link-engine", "link-engine-died"));
    assert!(lab.run("status").contains("link engine has died 2 times"));
    assert!(lab.run("stats").contains("the link engine died"));
    assert_eq!(lab.json("stats --reset")["fidelity"]["faithful"], false);
    assert!(!lab.run("stats").contains("died"));
    assert_eq!(lab.node("s1")["restarts"], 0);
}

#[test]
fn a_sender_learns_of_a_one_way_blackhole_no_sooner_than_the_links_delay_allows() {
    let lab = Lab::from_yaml(&pair("delay: 20ms"), "");
    let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&sender, 0..1500, 100, MS));
        sleep(400 * MS);
        lab.run("link blackhole s1 s2 --one-way");
        eventually("the sender knows", || lab.has_event("s1", "link-down"));
    });
    let events = lab.json("events");
    let time = |kind: &str| {
        let event = items(&events["events"]).find(|it| it["switch"] == "s1" && it["kind"] == kind);
        count(&event.unwrap()["time_us"])
    };
    assert!(time("link-down") >= time("fault") + 20_000, "{events}");
    lab.run("link up s1 s2");
    eventually("the link is used again", || lab.reachable() == 2);
}

#[test]
fn changing_a_busy_links_delay_does_not_look_like_a_failure() {
    let lab = Lab::from_yaml(&pair(""), "");
    lab.route("h0", "h1", "ipv4").under_load(MS / 2, || {
        for change in ["30ms", "100us", "60ms --one-way", "0", "5ms", "40ms", "0 --one-way"] {
            lab.run(&format!("link set s1 s2 --delay {change}"));
            sleep(200 * MS);
        }
    });
    assert_eq!(lab.link_deaths(), [""; 0]);
}

/// With a delay on every link, all switches but a frame's first run their pipeline in the engine.
#[test]
fn switches_inside_the_engine_count_answer_and_fail_as_they_do_in_xdp() {
    let lab = Lab::up("leafspine:2x2x1 --delay 500us --lb ecmp");
    let hops = lab.run("exec h0 -- traceroute -n -q 1 -N 1 h1");
    assert!(hops.lines().count() == 5 && !hops.contains('*'), "{hops}");
    lab.route("h0", "h1", "ipv6").assert_transfer_keeps_its_hash(500_000);
    lab.assert_frames_add_up();
    for spine in ["spine0", "spine1"] {
        lab.run(&format!("node down {spine}"));
        let expected = if spine == "spine0" { 2 } else { 0 };
        eventually("only that switch has stopped", || lab.reachable() == expected);
    }
    lab.run("node up spine0");
    eventually("the switch is back", || lab.reachable() == 2);
    assert_eq!(lab.json("status")["link_engine"]["restarts"], 0);
}

#[test]
fn a_stand_alone_switch_has_queue_disciplines_delay_and_jitter_too() {
    let rack = Rack::new("");
    let link = "interface: core, link: {rate: 5mbit, delay: 5ms, jitter: 500us, queue: priority}";
    let configs = [0, 1].map(|index| rack.config_with(index, "", link));
    let _switches = [0, 1].map(|index| rack.start(index, &configs[index], &[]));
    rack.assert_forwards();
    let pings = sh(&rack.hosts[0], "ping -c 20 -i 0.02 -Q 184 -q 10.0.2.2");
    let least = pings.split("= ").nth(1).and_then(|times| times.split('/').next());
    assert!(least.unwrap().parse::<f64>().unwrap() > 6.0, "{pings}");
    let stats = rack.stats(0).unwrap();
    let classes = &stats["ports"][1]["classes"];
    assert!(classes[0]["name"] == "expedited" && classes[0]["tx_frames"] == 20, "{stats}");
    assert_eq!(rack.events(0, "link-down", ""), 0);
}
