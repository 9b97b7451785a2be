//! Queueing disciplines, jitter, and links whose two directions differ.

use std::io::{Read, Write};
use std::net::{Shutdown, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};
use serde_json::Value;

use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, items, pair};

/// With its headers, a frame of 1,514 bytes.
const FULL: usize = 1472;
/// The time that such a frame takes at 10 Mbit/s.
const FRAME_TIME: Duration = Duration::from_micros(1211);
/// Values of the IP header's TOS byte.
const EF: i32 = 46 << 2;
const ECT: i32 = 2;

fn median(sorted: &[f64]) -> f64 {
    sorted[sorted.len() / 2]
}

/// A sender on h0 whose packets have this TOS byte, and its receiver on h1.
fn stream(lab: &Lab, tos: i32) -> (UdpSocket, UdpSocket) {
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    setsockopt(&sender, sockopt::Ipv4Tos, &tos).unwrap();
    (sender, receiver)
}

/// The statistics of one class of the port from s1 to s2.
fn class(lab: &Lab, name: &str) -> Value {
    let port = lab.port("s1", "s2");
    items(&port["classes"]).find(|class| class["name"] == name).expect(name).clone()
}

/// Runs `work` while one CUBIC flow goes from h0 to h1 over a link of 10 Mbit/s, and checks that
/// the flow fills the link.
fn behind_cubic<T>(lab: &Lab, work: impl FnOnce() -> T) -> T {
    let (mut sender, mut receiver) = lab.route("h0", "h1", "ipv4").tcp("cubic");
    let (closer, start) = (sender.try_clone().unwrap(), Instant::now());
    let is_in_time = move || start.elapsed() < Duration::from_secs(20);
    thread::scope(|scope| {
        scope.spawn(move || while is_in_time() && sender.write_all(&[0; 10_000]).is_ok() {});
        // The goodput of each 50 kB, in Mbit/s.
        let meter = scope.spawn(move || {
            let (mut rates, mut last) = (Vec::new(), Instant::now());
            while receiver.read_exact(&mut [0; 50_000]).is_ok() {
                rates.push(
                    0.4 / std::mem::replace(&mut last, Instant::now()).elapsed().as_secs_f64(),
                );
            }
            rates
        });
        // Slow start overshoots under any discipline.
        thread::sleep(Duration::from_secs(1));
        let result = work();
        closer.shutdown(Shutdown::Write).unwrap();
        let mut rates = meter.join().unwrap();
        rates.sort_by(f64::total_cmp);
        assert!(median(&rates) > 8.5, "the link was not full: {rates:?}");
        result
    })
}

fn ping_with(lab: &Lab, tos: i32) -> f64 {
    median(&lab.ping("h0", &format!("-c 41 -i 0.023 -Q {tos} h1")))
}

#[test]
fn under_priority_an_ef_ping_passes_the_queue_of_a_tcp_flow() {
    let lab = Lab::from_yaml(&pair("rate: 10mbit, queue: priority"), "--lb ecmp");
    let [expedited, plain] = behind_cubic(&lab, || [EF, 0].map(|tos| ping_with(&lab, tos)));
    assert!(expedited < 3.0 && plain > 20.0, "{expedited} ms with EF, and {plain} ms without");
    let counts = class(&lab, "expedited");
    assert_eq!([&counts["tx_frames"], &counts["dropped"]].map(count), [41, 0]);
}

#[test]
fn codel_keeps_the_queue_of_a_tcp_flow_short() {
    let lab = Lab::from_yaml(&pair("rate: 10mbit"), "--lb ecmp --queue codel");
    let ping = behind_cubic(&lab, || ping_with(&lab, 0));
    assert!(ping < 15.0, "{ping} ms");
    assert!(lab.drops("early-drop") > 0);
    lab.assert_frames_add_up();
}

#[test]
fn drr_shares_a_full_link_by_weight_and_counts_each_class() {
    let queue = "queue: {kind: drr, classes: [ef, rest], weights: [3, 1]}";
    let lab = Lab::from_yaml(&pair(&format!("rate: 10mbit, buffer: 40, {queue}")), "--lb ecmp");
    let streams = [EF, 0].map(|tos| stream(&lab, tos));
    let [heavy, light] = thread::scope(|scope| {
        let receivers = streams.each_ref().map(|(sender, receiver)| {
            scope.spawn(|| send_numbered(sender, 0..2400, FULL, FRAME_TIME / 2));
            scope.spawn(|| numbers(receiver))
        });
        receivers.map(|receiver| receiver.join().unwrap())
    });
    assert!(heavy.is_sorted() && light.is_sorted());
    // Both classes are certain to be full only in the middle of the run.
    let middle = |numbers: &[u32]| numbers.iter().filter(|it| (400..2000).contains(*it)).count();
    let ratio = middle(&heavy) as f64 / middle(&light) as f64;
    assert!((2.4..3.6).contains(&ratio), "{ratio}");

    let (counts, sent) = (class(&lab, "ef"), heavy.len() as u64);
    let keys = ["tx_frames", "tx_bytes", "dropped", "queue_frames", "queue_bytes"];
    assert_eq!(keys.map(|key| count(&counts[key])), [sent, sent * 1514, 2400 - sent, 0, 0]);
    assert!(lab.run("stats s1").contains("drr rest"));
    lab.run("stats --reset");
    assert_eq!(count(&class(&lab, "ef")["tx_frames"]), 0);
    let metrics = lab.run("metrics s1");
    let name = "francis_class_transmit_frames_total{class=\"ef\"";
    let line = metrics.lines().find(|line| line.starts_with(name)).expect(name);
    assert!(line.ends_with(&format!(" {sent}")), "{line}");
    lab.assert_frames_add_up();
}

#[test]
fn red_marks_the_packets_that_can_be_marked_and_drops_the_others() {
    let lab = Lab::from_yaml(&pair("rate: 10mbit, buffer: 400"), "--lb ecmp");
    lab.run("link set s1 s2 --queue red:min=5,max=15,weight=0.1");
    let burst = |tos| {
        let (sender, receiver) = stream(&lab, tos);
        lab.run("stats --reset");
        send_numbered(&sender, 0..300, FULL, FRAME_TIME / 4);
        let arrived = numbers(&receiver).len() as u64;
        (arrived, count(&class(&lab, "all")["ecn_marked"]), lab.drops("early-drop"))
    };
    let (arrived, marked, _) = burst(ECT);
    assert!(arrived == 300 && marked > 100, "{arrived} arrived, and {marked} were marked");
    let counters = lab.run("exec h1 -- nstat -as IpExtInCEPkts");
    assert!(counters.split_whitespace().any(|word| word == marked.to_string()), "{counters}");

    let (arrived, marked, dropped) = burst(0);
    assert!(arrived < 250 && arrived + dropped >= 300, "{arrived} arrived, {dropped} dropped");
    assert_eq!((marked, lab.drops("queue-full")), (0, 0));
}

#[test]
fn jitter_spreads_the_delay_and_reorders_only_if_asked() {
    let lab = Lab::from_yaml(&pair("delay: 15ms, jitter: 4ms, reverse: {delay: 0, jitter: 0}"), "");
    let pings = lab.ping("h0", "-c 100 -i 0.02 h1");
    // The quartiles of a normal distribution are 1.35 standard deviations apart.
    let deviation = (pings[pings.len() * 3 / 4] - pings[pings.len() / 4]) / 1.35;
    assert!((2.2..6.5).contains(&deviation) && (13.0..19.0).contains(&median(&pings)), "{pings:?}");

    let (sender, receiver) = stream(&lab, 0);
    let arrivals = || {
        send_numbered(&sender, 0..500, 100, Duration::from_micros(300));
        numbers(&receiver)
    };
    assert_eq!(arrivals(), (0..500).collect::<Vec<_>>());
    lab.run("link set s1 s2 --reorder");
    let arrived = arrivals();
    assert!(arrived.len() == 500 && !arrived.is_sorted(), "{arrived:?}");
}

/// The median time that a datagram takes, in milliseconds.
fn one_way_delay(lab: &Lab, from: &str, to: &str) -> f64 {
    let (sender, receiver) = lab.route(from, to, "ipv4").udp();
    let mut times = [(); 5].map(|()| {
        let start = Instant::now();
        sender.send(&[0]).unwrap();
        receiver.recv(&mut [0]).unwrap();
        start.elapsed().as_secs_f64() * 1000.0
    });
    times.sort_by(f64::total_cmp);
    median(&times)
}

#[test]
fn a_one_way_delay_leaves_the_other_direction_alone() {
    let lab = Lab::from_yaml(&pair(""), "");
    for link in ["h1 s2", "s2 s1", "s1 h0"] {
        lab.run(&format!("link set {link} --one-way --delay 30ms"));
        eventually("the hosts reach each other", || lab.reachable() == 2);
        let (slow, fast) = (one_way_delay(&lab, "h1", "h0"), one_way_delay(&lab, "h0", "h1"));
        assert!((30.0..55.0).contains(&slow) && fast < 15.0, "{link}: {slow} ms, and {fast} ms");
        lab.run(&format!("link set {link} --delay 0"));
    }
}

#[test]
fn a_one_way_loss_leaves_the_other_direction_alone() {
    let lab = Lab::from_yaml(&pair(""), "");
    let arrivals = |from, to| {
        let (sender, receiver) = lab.route(from, to, "ipv4").udp();
        receiver.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        send_numbered(&sender, 0..1000, 100, Duration::from_micros(100));
        numbers(&receiver).len()
    };
    for link in ["h1 s2", "s2 s1", "s1 h0"] {
        lab.run(&format!("link set {link} --one-way --loss 10%"));
        let (lossy, sound) = (arrivals("h1", "h0"), arrivals("h0", "h1"));
        assert!((850..950).contains(&lossy) && sound == 1000, "{link}: {lossy}, and {sound}");
        lab.run(&format!("link set {link} --loss 0"));
    }
}

#[test]
fn a_hosts_own_queue_has_the_rate_of_the_direction_from_the_host() {
    let host = "{switch: s1, rate: 20mbit, reverse: {rate: 2mbit}}";
    let lab = Lab::from_yaml(&pair("").replace("h0: s1", &format!("h0: {host}")), "");
    let has_rate = |rate| lab.run("exec h0 -- tc qdisc show dev eth0").contains(rate);
    assert!(has_rate("rate 2Mbit"));
    lab.run("link set s1 h0 --one-way --rate 30mbit");
    assert!(has_rate("rate 2Mbit"));
    lab.run("link set h0 s1 --one-way --rate 3mbit");
    assert!(has_rate("rate 3Mbit"));
    let link = &lab.node("h0")["link"];
    assert_eq!([&link["rate"], &link["reverse"]["rate"]], ["30mbit", "3mbit"]);
    assert_eq!(lab.port("s1", "h0")["link"]["rate"], "30mbit");
}
