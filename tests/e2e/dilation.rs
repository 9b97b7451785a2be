//! Labs whose time is dilated: what hosts see by the wall clock, and what francis reports.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::rig::experiment::Workspace;
use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, failed, file, francis, items, pair, path, succeeded};

const MS: Duration = Duration::from_millis(1);

#[test]
fn links_are_slower_by_the_wall_clock_and_reports_are_in_the_networks_time() {
    let topology = pair("rate: 10gbit, delay: 2us");
    let lab = Lab::from_yaml(&topology, "--host-rate 100gbit --dilate 5000 --cc reno --lb ecmp");
    let status = lab.json("status");
    assert_eq!((&status["dilate"], &status["links"][0]["rate"]), (&5000.into(), &"10gbit".into()));
    assert_eq!(lab.reachable(), 2);
    let own_queue = lab.run("exec h0 -- cat /proc/sys/net/ipv4/tcp_limit_output_bytes");
    assert_eq!(own_queue.trim(), (3 * 1514).to_string());
    assert!((20.0..30.0).contains(&lab.ping("h0", "-c 5 -i 0.05 h1")[0]));

    // A full frame takes 1.21 µs of the network's time, and 6.06 ms of the wall clock.
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    let start = Instant::now();
    send_numbered(&sender, 0..80, 1472, Duration::ZERO);
    eventually("the queue drains", || {
        let port = lab.port("s1", "s2");
        count(&port["tx_frames"]) >= 80 && port["held"] == 0 && count(&port["peak_queue_ns"]) > 0
    });
    assert_eq!(numbers(&receiver).len(), 80);
    assert!(start.elapsed() > 480 * MS);
    let peak = count(&lab.port("s1", "s2")["peak_queue_ns"]);
    assert!((50_000..97_000).contains(&peak), "{peak}");

    lab.run("link set s1 s2 --delay 10us");
    assert!((100.0..110.0).contains(&lab.ping("h0", "-c 3 -i 0.11 h1")[0]));
    failed(lab.attempt("link set s1 s2 --rate 1mbit"), 2, &["dilated 1000 times at most"]);
    failed(lab.attempt("link set s1 s2 --delay 5ms"), 2, &["dilated 2000 times at most"]);
    assert_eq!(lab.link_deaths(), [""; 0]);
}

#[test]
fn the_switches_timers_are_slower_too_and_events_are_in_the_networks_time() {
    let lab = Lab::up("leafspine:2x2x1 --rate 10gbit --delay 2us --dilate 200 --cc reno --lb ecmp");
    let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
    let reaction = || {
        let events = lab.json("events");
        items(&events["reactions"]).find(|it| it["failed_us"].is_u64()).cloned().unwrap_or_default()
    };
    let started = Instant::now();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&sender, 0..1500, 100, MS));
        sleep(200 * MS);
        let sent = |spine: &&str| count(&lab.port("leaf0", spine)["tx_frames"]);
        let busy = ["spine0", "spine1"].into_iter().max_by_key(sent).unwrap();
        lab.run(&format!("link blackhole leaf0 {busy}"));
        eventually("the routes are repaired", || reaction()["optimised_us"].is_u64());
    });
    let (reaction, wall_us) = (reaction(), started.elapsed().as_micros() as u64);
    let after = |key: &str| count(&reaction[key]) - count(&reaction["failed_us"]);
    // The detector waits 250 µs for a last frame, and the engine pauses for 1 ms after a failure.
    assert!(after("detected_us") >= 250 && after("optimised_us") >= 1250, "{reaction}");
    assert!(after("optimised_us") * 200 < wall_us, "{reaction}");
    assert_eq!(lab.reachable(), 2);
}

#[test]
fn the_hosts_shortest_retransmission_timeout_is_in_the_networks_time() {
    for (options, least_ms) in [
        ("--dilate 10", 2000.0),
        ("--dilate 1000 --rto-min 5ms", 5000.0),
        ("--rto-min 900ms", 900.0),
    ] {
        let lab = Lab::from_yaml(&pair(""), &format!("--rate 10gbit --cc reno {options}"));
        for family in ["ipv4", "ipv6"] {
            let _connection = lab.route("h0", "h1", family).tcp("reno");
            let sockets =
                lab.run(&format!("exec h0 -- ss -tin -{} state established", &family[3..]));
            let rto = sockets.split_whitespace().find_map(|word| word.strip_prefix("rto:"));
            let rto: f64 = rto.unwrap_or_else(|| panic!("{sockets}")).parse().unwrap();
            assert!((least_ms..least_ms + 150.0).contains(&rto), "{options}: {sockets}");
        }
    }
}

#[test]
fn a_capture_and_an_algorithm_report_the_networks_time() {
    let lab =
        Lab::from_yaml(&pair("rate: 40gbit, delay: 20us"), "--rate 40gbit --dilate 1000 --cc reno");
    let start = Instant::now();
    let time_us = count(&lab.json("algo leader-election")["time_us"]);
    assert!(time_us >= 20 && time_us * 1000 < start.elapsed().as_micros() as u64, "{time_us}");

    let out = file("");
    thread::scope(|scope| {
        let capture = scope.spawn(|| lab.run(&format!("capture h0 --count 2 -w {}", path(&out))));
        while !capture.is_finished() {
            lab.ping("h0", "-c 1 h1");
        }
    });
    let mut tshark = std::process::Command::new("tshark");
    tshark.args(["-r", path(&out), "-T", "fields", "-e", "frame.time_delta"]);
    let deltas = succeeded(tshark.output().unwrap());
    let seconds: f64 = deltas.lines().last().unwrap().parse().unwrap();
    assert!(seconds > 0.0 && seconds < 0.001, "{deltas}");
}

#[test]
fn an_experiment_is_given_and_reported_in_the_networks_time() {
    let space = Workspace::new();
    space.write("pair.yaml", &pair("rate: 40gbit, delay: 2us"));
    space.write(
        "x.yaml",
        "version: 1
topology: pair.yaml
lab: {rate: 40gbit, dilate: 1000, cc: reno, rto_min: 1ms, lb: ecmp}
duration: 2ms
tcp: [{from: h0, to: h1, size: 8MB, at: 100us}]
udp: [{from: h1, to: h0, rate: 1gbit}]
events: [{at: 1900us, do: link set s1 s2 --delay 3us}]
commands: [{host: h0, at: 1ms, run: echo $FRANCIS_DILATE}]",
    );
    let output = space.attempt("run x.yaml --json --out out");
    assert!(String::from_utf8_lossy(&output.stderr).contains("1 run will take at least 2 s"));
    let report: serde_json::Value = serde_json::from_str(&succeeded(output)).unwrap();
    let (run, number) = (&report["runs"][0], |value: &serde_json::Value| value.as_f64().unwrap());
    assert_eq!(report["settings"]["dilate"], 1000);
    // 8 MB are 5,525 frames, which take 1.673 ms. A stall of the machine can only add to that.
    assert!((1.673..3.0).contains(&number(&run["large_mean_ms"])), "{run}");
    assert!((20_000.0..42_000.0).contains(&number(&run["throughput_mbit"])), "{run}");
    assert!((150..=202).contains(&count(&run["streams"][0]["sent"])), "{run}");
    assert!((0.0019..0.0025).contains(&number(&run["events"][0]["started_s"])), "{run}");
    assert!(number(&run["testbed"]["wall_seconds"]) >= 2.0);
    assert_eq!(space.numbers("out", "throughput.csv", "time_s")[0], 50e-6);
    assert_eq!(space.text("out/commands/1/1-h0.log"), "1000\n");
}

#[test]
fn auto_chooses_a_factor_and_says_how_long_the_experiment_takes() {
    let space = Workspace::new();
    let lab = "leafspine:2x1x1 --rate 10gbit --delay 2us --dilate auto --cc reno --rto-min 1ms";
    let words = format!("fct {lab} --lb ecmp --size-scale 0.05 --duration 5ms --repeat 1 --json");
    let output = space.attempt(&words);
    let messages = String::from_utf8_lossy(&output.stderr).into_owned();
    let report: serde_json::Value = serde_json::from_str(&succeeded(output)).unwrap();
    assert!(messages.split("[1/1]").next().unwrap().contains("will take at least"), "{messages}");
    assert!(!messages.contains("too slow"), "{messages}");
    assert!(count(&report["settings"]["dilate"]) > 1 && report["runs"][0]["unfinished"] == 0);
    assert_eq!(
        space.json(&words.replace("--json", "--resume"))["settings"]["dilate"],
        report["settings"]["dilate"]
    );
    drop(space);
    assert!(count(&Lab::up(lab).json("status")["dilate"]) > 1);
}

#[test]
fn what_cannot_be_dilated_is_refused_or_warned_of() {
    let lab = Lab::reserve();
    for (words, expected) in [
        ("up fattree4 --dilate 0", "a whole number from 1 to 1000000, or auto"),
        ("up fattree4 --dilate 200000", "can be dilated 100000 times at most"),
        ("up fattree4 --dilate 10 --apps clock", "the clock application cannot be dilated"),
        ("up fattree4 --dilate 1000 --rto-min 200ms", "which is 1us to 120ms here"),
        ("up fattree4 --dilate auto --rate unlimited", "all unlimited"),
        ("fct fattree4 --dilate 5000", "takes over 24 hours of the wall clock"),
        ("soak fattree4 --dilate 10", "cannot be dilated"),
    ] {
        failed(lab.attempt(words), 2, &[expected]);
    }
    let config = file("version: 1\nname: s\nid: 0\ndilate: 5\nports: [{interface: none0}]");
    let alone = francis().args(["switch", "--config", path(&config)]).output().unwrap();
    failed(alone, 2, &["only a lab can be dilated"]);
    assert_eq!(lab.traces(), [""; 0]);

    let up = lab.attempt("up leafspine:1x1x2 --rate 1gbit --dilate 1000 --cc cubic");
    failed(up, 0, &["cubic grows its window by the wall clock", "is 120ms", "sends a SYN again"]);
}
