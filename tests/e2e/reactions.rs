//! Switches find failures, and mend their routes, by themselves.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use francis_control::random::Random;
use nix::sys::signal::Signal;

use crate::rig::graph::text;
use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, items, pair, signal};

const SQUARE: &str = "version: 1\nswitches: [a, b, c, d]\nhosts: {h0: a, h1: b}\n\
                      links: [[a, b], [a, c], [c, d], [d, b]]\n";

/// Fails random links and switches, and mends them, under a TCP transfer between the outermost hosts.
fn weather(topology: &str, seed: u64) {
    let (lab, mut random) = (Lab::up(&format!("{topology} --rate 10mbit")), Random::new(seed));
    let whole = lab.graph();
    let (mut sender, mut receiver) =
        lab.route("h0", &whole.hosts.last().unwrap()[0], "ipv4").tcp("reno");
    let is_over = AtomicBool::new(false);
    let check = |what: &str| {
        let expected = lab.graph().pairs();
        eventually(&format!("the connected hosts use shortest paths {what}"), || {
            lab.survey() == expected
        });
    };
    thread::scope(|scope| {
        let sending = scope.spawn(|| {
            let blocks = (0..4000_u32).take_while(|_| !is_over.load(Ordering::Relaxed));
            let send = |block: u32| {
                sender.write_all(&block.to_be_bytes().repeat(250)).unwrap();
                sleep(Duration::from_millis(5));
            };
            let sent = blocks.map(send).count();
            drop(sender);
            sent
        });
        let receiving = scope.spawn(|| {
            let mut bytes = Vec::new();
            receiver.read_to_end(&mut bytes).map(|_| bytes).unwrap()
        });
        for storm in 1..=5 {
            let links = random.sample(whole.links.clone(), 2 * storm - 1);
            let switches = random.sample(whole.switches.clone(), storm / 2);
            let how = ["down", "blackhole", "blackhole --one-way"];
            links.iter().for_each(|[a, b]| {
                drop(lab.run(&format!("link {} {a} {b}", how[random.below(3)])))
            });
            switches.iter().for_each(|switch| drop(lab.run(&format!("node down {switch}"))));
            check(&format!("without {links:?} and {switches:?}"));
            switches.iter().for_each(|switch| drop(lab.run(&format!("node up {switch}"))));
            links.iter().for_each(|[a, b]| drop(lab.run(&format!("link up {a} {b}"))));
            check("after the repairs");
        }
        is_over.store(true, Ordering::Relaxed);
        let sent =
            (0..sending.join().unwrap() as u32).flat_map(|block| block.to_be_bytes().repeat(250));
        assert!(receiving.join().unwrap().into_iter().eq(sent));
    });
}

#[test]
fn a_fat_tree_weathers_random_failures() {
    weather("fattree4", 1);
}

#[test]
fn an_irregular_graph_weathers_random_failures_and_partitions() {
    weather("jellyfish:11x3x1:7", 2);
}

#[test]
fn a_stream_goes_round_a_blackhole_once_each_and_the_timeline_tells_of_it() {
    // With no idle probe for a second, only the traffic itself can show the failure in time.
    let lab = Lab::from_yaml(SQUARE, "--idle-interval 1s");
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&sender, 0..3000, 200, Duration::from_micros(500)));
        sleep(Duration::from_millis(300));
        lab.run("link blackhole a b");
    });
    let arrived = numbers(&receiver);
    assert!(arrived.is_sorted_by(|a, b| a < b) && arrived.last() == Some(&2999));
    assert!((2700..3000).contains(&arrived.len()), "{}", arrived.len());
    assert_eq!(lab.path("h0 h1"), ["h0", "a", "c", "d", "b", "h1"]);

    let report = lab.json("events");
    let reaction = items(&report["reactions"]).last().unwrap();
    let times = ["failed_us", "detected_us", "recovered_us", "optimised_us"]
        .map(|key| reaction[key].as_u64().unwrap());
    assert!(times.is_sorted() && reaction["switches"] == 4, "{reaction}");
    assert!(lab.run("events").lines().last().unwrap().contains("link blackhole a b"));
}

#[test]
fn both_ends_give_up_a_one_way_or_very_lossy_link_but_keep_a_slightly_lossy_one() {
    let lab = Lab::from_yaml(SQUARE, "--idle-interval 2ms");
    let is_live =
        |live: bool| lab.port("a", "b")["live"] == live && lab.port("b", "a")["live"] == live;
    lab.run("link set a b --loss 5%");
    let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
    send_numbered(&sender, 0..5000, 200, Duration::from_micros(200));
    assert_eq!(lab.link_deaths(), [""; 0]);
    for (fault, repair) in
        [("set a b --loss 50%", "set a b --loss 0"), ("blackhole b a --one-way", "up a b")]
    {
        lab.run(&format!("link {fault}"));
        eventually("both ends give the link up", || is_live(false));
        eventually("the hosts go round", || lab.path("h0 h1").len() == 6 && lab.reachable() == 2);
        sleep(Duration::from_millis(600));
        assert!(is_live(false), "{fault}");
        lab.run(&format!("link {repair}"));
        eventually("both ends take the link back", || is_live(true));
    }
}

#[test]
fn a_stopped_daemon_is_no_failure_until_it_holds_up_a_reaction() {
    let lab = Lab::from_yaml(SQUARE, "");
    let pids: Vec<u64> =
        ["a", "b", "c", "d"].iter().map(|name| count(&lab.node(name)["pid"])).collect();
    for stopped in [&pids[..], &pids[..1]] {
        stopped.iter().for_each(|&pid| signal(pid, Signal::SIGSTOP));
        sleep(Duration::from_millis(1200));
        stopped.iter().for_each(|&pid| signal(pid, Signal::SIGCONT));
    }
    assert_eq!((lab.reachable(), lab.link_deaths()), (2, vec![]));

    signal(pids[2], Signal::SIGSTOP);
    lab.run("link blackhole d b");
    eventually("a gives c up", || lab.link_deaths().contains(&"unresponsive".into()));
    signal(pids[2], Signal::SIGCONT);
    lab.run("link down a b");
    lab.run("link up d b");
    eventually("c carries traffic again", || lab.reachable() == 2);
}

#[test]
fn full_queues_and_long_links_are_no_failure() {
    let lab = Lab::from_yaml(&pair("rate: 1mbit, delay: 40ms"), "");
    let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
    send_numbered(&sender, 0..10_000, 1400, Duration::from_micros(150));
    assert!(lab.drops("queue-full") > 0);
    assert_eq!(lab.link_deaths(), [""; 0]);
}

#[test]
fn the_benchmarks_of_recovery_and_detection_run() {
    let lab = Lab::reserve();
    let report = lab.json("bench recovery multicast detection --failures 1 --seconds 3");
    let systems: Vec<String> = items(&report["recovery"]).map(|row| text(&row["system"])).collect();
    assert_eq!(systems[..5], ["francis", "f10", "f10+francis", "none", "lfa"]);
    assert!(systems[5].starts_with("FRR"), "{report}");
    assert!(items(&report["recovery"]).all(|row| count(&row["trials"][0]["lost"]) > 0));
    assert_eq!(report["recovery"][3]["trials"][0]["has_resumed"], false);
    for row in items(&report["recovery"]).take(3).chain(items(&report["multicast"])) {
        assert_eq!(row["trials"][0]["has_resumed"], true, "{row}");
    }
    assert_eq!(report["detection"]["false_failures"], 0);
}
