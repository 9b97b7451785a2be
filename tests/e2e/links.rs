//! Links behave as their settings say, and the counters tell the truth about them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crate::rig::traffic::{numbers, send_numbered};
use crate::rig::{Lab, count, eventually, pair};

/// With its headers, a frame of 1,514 bytes.
const FULL: usize = 1472;

fn frame_time(mbit: f64) -> Duration {
    Duration::from_secs_f64(1514.0 * 8.0 / (mbit * 1e6))
}

#[test]
fn the_reported_queue_over_the_rate_is_the_extra_ping_delay() {
    let lab = Lab::from_yaml(&pair("rate: 10mbit"), "");
    let idle = lab.ping("h0", "-c 5 -i 0.01 h1")[0];
    let (sender, _receiver) = lab.route("h0", "h1", "ipv4").udp();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&sender, 0..6000, FULL, frame_time(15.0)));
        eventually("the queue overflows", || lab.drops("queue-full") > 0);
        let mut depths: Vec<u64> =
            (0..9).map(|_| count(&lab.port("s1", "s2")["queue_bytes"])).collect();
        depths.sort();
        let reported = depths[4] as f64 * 8.0 / 10e6 * 1000.0;
        let pings = lab.ping("h0", "-c 60 -i 0.017 h1");
        let extra = pings[pings.len() / 2] - idle;
        assert!((100.0..=121.2).contains(&reported), "100 packets at 10 Mbit/s, not {reported} ms");
        assert!(
            (extra / reported - 1.0).abs() < 0.15,
            "{extra} ms more, and {reported} ms reported"
        );
    });
    lab.assert_frames_add_up();
}

#[test]
fn a_long_link_with_a_small_buffer_loses_nothing_at_80_percent() {
    // About 66 frames are in propagation at once, and the buffer holds 20.
    let lab = Lab::from_yaml(&pair("delay: 50ms, buffer: 20"), "--rate 20mbit");
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    send_numbered(&sender, 0..3000, FULL, frame_time(16.0));
    assert_eq!(numbers(&receiver), (0..3000).collect::<Vec<_>>());
    assert!(lab.ping("h0", "-c 3 -i 0.01 h1")[0] >= 100.0);
}

#[test]
fn a_flow_is_never_reordered_between_the_direct_and_the_queued_path() {
    let line =
        "version: 1\nswitches: [s1, s2, s3]\nhosts: {h0: s1, h1: s3}\nlinks: [[s1, s2], [s2, s3]]";
    let lab = Lab::from_yaml(line, "--rate 300mbit --host-rate unlimited --buffer 2000");
    lab.run("link set s3 h1 --rate 250mbit");
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    // Bursts that build a short queue, and pauses in which it just drains, in two frame sizes.
    let mut sent = 0;
    for burst in 0..1500 {
        let length = 1 + burst % 23;
        send_numbered(
            &sender,
            sent..sent + length,
            if burst % 3 == 0 { 200 } else { FULL },
            Duration::ZERO,
        );
        thread::sleep(Duration::from_micros(u64::from(length) * 45 + u64::from(burst % 7) * 40));
        sent += length;
    }
    let arrived = numbers(&receiver);
    assert!(arrived.is_sorted_by(|a, b| a < b), "reordered");
    assert!(arrived.len() > sent as usize / 2);
    for (switch, peer) in [("s1", "s2"), ("s3", "h1")] {
        let port = lab.port(switch, peer);
        let (held, all) = (count(&port["via_holder"]), count(&port["tx_frames"]));
        assert!(
            held > 100 && all - held > 100,
            "{switch} held {held} of {all}: only one path was tried"
        );
    }
}

#[test]
fn queued_frames_do_not_overtake_direct_ones_that_a_busy_host_has_yet_to_take() {
    let lab = Lab::from_yaml(&pair(""), "--rate unlimited");
    lab.run("link set s2 h1 --rate 100mbit");
    // Frames now wait in the host's ring for a thread, which the link engine outranks.
    crate::rig::succeeded(
        lab.command("exec h1 -- sh -c")
            .arg("echo 1 > /sys/class/net/eth0/threaded")
            .output()
            .unwrap(),
    );
    let ((sender, receiver), is_done) =
        (lab.route("h0", "h1", "ipv4").udp(), AtomicBool::new(false));
    thread::scope(|scope| {
        for _ in 0..4 {
            let (deadline, is_done) = (Instant::now() + Duration::from_secs(20), &is_done);
            scope.spawn(move || while !is_done.load(Relaxed) && Instant::now() < deadline {});
        }
        for burst in 0..1000 {
            send_numbered(&sender, 3 * burst..3 * burst + 3, FULL, Duration::ZERO);
            thread::sleep(Duration::from_micros(700));
        }
        is_done.store(true, Relaxed);
    });
    let arrived = numbers(&receiver);
    assert!(arrived.len() > 1500 && arrived.is_sorted(), "{arrived:?}");
}

#[test]
fn changing_the_delay_under_traffic_reorders_and_loses_nothing() {
    let lab = Lab::from_yaml(&pair(""), "");
    let (sender, receiver) = lab.route("h0", "h1", "ipv6").udp();
    thread::scope(|scope| {
        let stream =
            scope.spawn(|| send_numbered(&sender, 0..2000, 500, Duration::from_micros(500)));
        for delay in ["30ms", "0", "5ms"].into_iter().cycle().take_while(|_| !stream.is_finished())
        {
            lab.run(&format!("link set s1 s2 --delay {delay}"));
            thread::sleep(Duration::from_millis(50));
        }
    });
    assert_eq!(numbers(&receiver), (0..2000).collect::<Vec<_>>());
}

#[test]
fn every_frame_that_a_host_sends_arrives_or_is_a_named_drop() {
    let lab = Lab::from_yaml(&pair("rate: 20mbit, buffer: 30"), "");
    lab.run("link set s2 h1 --loss 10%");
    let (sender, receiver) = lab.route("h0", "h1", "ipv4").udp();
    lab.run("stats --reset");
    send_numbered(&sender, 0..3000, FULL, frame_time(60.0));
    let arrived = numbers(&receiver).len() as u64;
    let (overflowed, lost) = (lab.drops("queue-full"), lab.drops("loss"));
    // The loss also takes a few of the host's own ARP and neighbour discovery frames.
    assert!(
        (3000..3004).contains(&(arrived + overflowed + lost)),
        "{arrived} + {overflowed} + {lost}"
    );
    assert!(overflowed > 0);
    assert!(
        (0.05..0.15).contains(&(lost as f64 / (arrived + lost) as f64)),
        "{lost} lost, {arrived} arrived"
    );
    lab.assert_frames_add_up();
}

#[test]
fn no_link_carries_more_than_its_rate_in_either_direction() {
    let lab = Lab::from_yaml(&pair(""), "--rate unlimited");
    for link in ["s1 s2", "h0 s1"] {
        lab.run(&format!("link set {link} --rate 8mbit"));
        for (from, to) in [("h0", "h1"), ("h1", "h0")] {
            let (route, start) = (lab.route(from, to, "ipv4"), Instant::now());
            route.assert_transfer_keeps_its_hash(500_000);
            assert!(
                start.elapsed() > Duration::from_millis(500),
                "{link} from {from}: {:?}",
                start.elapsed()
            );
        }
        lab.run(&format!("link set {link} --rate unlimited"));
    }
    assert!(!lab.run("exec h0 -- tc qdisc show dev eth0").contains("tbf"));
}

#[test]
fn delay_is_paid_once_on_each_link_in_each_direction() {
    let lab = Lab::up("fattree4 --delay 5ms");
    let fastest = |to: &str| lab.ping("h0", &format!("-c 10 -i 0.05 {to}"))[0];
    assert!((40.0..45.0).contains(&fastest("h15")));
    assert!(fastest("h1") < 5.0);
    lab.run("link set h1 edge0 --delay 10ms");
    assert!((20.0..25.0).contains(&fastest("h1")));
}

#[test]
fn a_long_queue_marks_ecn_and_the_sender_hears_of_it() {
    let lab = Lab::from_yaml(&pair("rate: 20mbit, ecn: 10"), "--tcp-ecn --lb ecmp");
    for (family, counter) in [("ipv4", "IpExtInCEPkts"), ("ipv6", "Ip6InCEPkts")] {
        lab.route("h0", "h1", family).assert_transfer_keeps_its_hash(1_000_000);
        assert!(lab.run(&format!("exec h1 -- nstat -as {counter}")).contains(counter), "{family}");
    }
    assert!(lab.run("exec h0 -- nstat -as TcpExtTCPDeliveredCE").contains("DeliveredCE"));
    assert!(count(&lab.port("s1", "s2")["ecn_marked"]) > 0);
    assert_eq!(lab.drops("queue-full"), 0);
}
