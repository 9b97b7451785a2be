//! P4TE and HULA with real Linux senders.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::AsRawFd;
use std::thread;
use std::time::{Duration, Instant};

use crate::rig::traffic::{assert_hash_survives, send_numbered};
use crate::rig::{Lab, count, eventually, pair};

/// The sender's own `snd_wnd`.
pub fn send_window(socket: &TcpStream) -> u32 {
    /// Where `tcpi_snd_wnd` is in `struct tcp_info`, in 32-bit words.
    const SND_WND: usize = 57;
    let (mut info, mut size) = ([0u32; 64], 256);
    // SAFETY: the kernel writes no more than `size` bytes.
    let result = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_INFO,
            info.as_mut_ptr().cast(),
            &mut size,
        )
    };
    assert!(result == 0 && size as usize > 4 * SND_WND);
    info[SND_WND]
}

/// Keeps `connections` full while `work` runs, for a minute at most. Also returns the bytes received.
pub fn under_load<T>(connections: &[(TcpStream, TcpStream)], work: impl FnOnce() -> T) -> (T, u64) {
    struct Stop<'a>(&'a [(TcpStream, TcpStream)]);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            for (sender, receiver) in self.0 {
                let _ = (sender.shutdown(Shutdown::Both), receiver.shutdown(Shutdown::Both));
            }
        }
    }
    thread::scope(|scope| {
        let (stop, deadline) = (Stop(connections), Instant::now() + Duration::from_secs(60));
        let readers: Vec<_> = connections
            .iter()
            .map(|(sender, receiver)| {
                let (mut sender, mut receiver) = (sender, receiver);
                scope.spawn(move || {
                    while Instant::now() < deadline && sender.write_all(&[0; 16_384]).is_ok() {}
                });
                let mut buffer = vec![0; 65_536];
                scope.spawn(move || {
                    std::iter::from_fn(|| receiver.read(&mut buffer).ok().filter(|&n| n > 0))
                        .sum::<usize>()
                })
            })
            .collect();
        let result = work();
        drop(stop);
        (result, readers.into_iter().map(|reader| reader.join().unwrap() as u64).sum())
    })
}

const CONGESTION_CONTROLS: [&str; 3] = ["cubic", "reno", "bbr"];

#[test]
fn the_senders_own_window_falls_and_recovers_through_fake_acks() {
    // The bottleneck is one switch further on, so the fake ACKs cross the fabric.
    let line = "version: 1\nswitches: [s1, s2, s3]\nhosts: {h0: s1, h1: s3}\nlinks: [[s1, s2, {delay: 5ms}], [s2, s3]]";
    let lab = Lab::from_yaml(line, "--delta 2");
    for (cc, family) in CONGESTION_CONTROLS.into_iter().zip(["ipv4", "ipv6", "ipv4"]) {
        lab.run("link set s2 s3 --rate 8mbit");
        lab.run("stats --reset");
        let connection = [lab.route("h0", "h1", family).tcp(cc)];
        let (sender, made) =
            (&connection[0].0, |kind: &str| count(&lab.json("stats")["balancing"][kind]));
        assert!(send_window(sender) > 60_000);
        under_load(&connection, || {
            eventually("the window falls", || (1..25_000).contains(&send_window(sender)));
            assert!(count(&lab.json("stats s2")["balancing"]["decreases_sent"]) > 0, "{cc}");
            lab.run("link set s2 s3 --rate 100mbit");
            eventually("the window recovers", || send_window(sender) > 100_000);
            assert!(made("increases_sent") > 0 && made("fake_acks_delivered") > 1, "{cc}");
        });
    }
    lab.assert_frames_add_up();
}

#[test]
fn rate_control_halves_the_queueing_delay_and_keeps_the_goodput() {
    let dumbbell = "version: 1\nswitches: [s1, s2]\nhosts: {h0: s1, h1: s1, h2: s2}\nlinks: [[s1, s2, {rate: 10mbit}]]";
    let [off, on] = ["off", "on"].map(|switch| {
        let lab = Lab::from_yaml(dumbbell, &format!("--rate-control {switch}"));
        let connections = [("h0", "ipv4"), ("h0", "ipv6"), ("h1", "ipv4")]
            .map(|(host, family)| lab.route(host, "h2", family).tcp("cubic"));
        let start = Instant::now();
        let (pings, bytes) = under_load(&connections, || lab.ping("h1", "-c 80 -i 0.05 h2"));
        (pings[pings.len() / 2], bytes as f64 / start.elapsed().as_secs_f64())
    });
    assert!(on.0 < off.0 / 2.0 && on.1 > 0.85 * off.1, "off: {off:?}, on: {on:?}");
}

#[test]
fn the_papers_own_rules_shrink_and_restore_a_real_senders_window() {
    let line =
        "version: 1\nswitches: [s1, s2]\nhosts: {h0: s1, h1: s2}\nlinks: [[s1, s2, {rate: 2mbit}]]";
    let lab = Lab::from_yaml(line, "--lb p4te-paper --large-after 0 --host-rate 8mbit");
    let connection = [lab.route("h0", "h1", "ipv4").tcp("cubic")];
    let sender = &connection[0].0;
    under_load(&connection, || {
        // Most packets of a full link are green, so an increase soon follows each decrease.
        let mut largest = 0;
        eventually("the window is halved", || {
            let window = send_window(sender);
            largest = largest.max(window);
            window > 0 && window < largest * 2 / 3
        });
        eventually("the window recovers", || send_window(sender) >= largest);
    });
    let made = &lab.json("stats")["balancing"];
    assert!(count(&made["decreases_sent"]) > 0 && count(&made["increases_sent"]) > 0, "{made}");
    assert_hash_survives(lab.route("h0", "h1", "ipv6").tcp("reno"), 2_000_000);
}

#[test]
fn transfers_under_loss_and_rate_control_keep_their_hashes() {
    // The loss takes fake ACKs too, and each flow's options differ from Linux's defaults in one way.
    let lab = Lab::from_yaml(&pair("loss: 1%, delay: 1ms"), "--large-after 0 --delta 1");
    lab.run("link set s2 h1 --rate 30mbit");
    let mut connections = Vec::new();
    for setting in ["sack=1", "sack=0", "timestamps=0", "window_scaling=0"] {
        lab.run(&format!("exec h0 -- sysctl -w net.ipv4.tcp_sack=1 net.ipv4.tcp_timestamps=1 net.ipv4.tcp_{setting}"));
        connections.extend(
            CONGESTION_CONTROLS
                .into_iter()
                .zip(["ipv4", "ipv6", "ipv6"])
                .map(|(cc, family)| lab.route("h0", "h1", family).tcp(cc)),
        );
    }
    thread::scope(|scope| {
        for connection in connections {
            scope.spawn(|| assert_hash_survives(connection, 1_000_000));
        }
    });
    assert!(
        count(&lab.json("stats")["balancing"]["fake_acks_delivered"]) > 20
            && lab.drops("loss") > 20
    );
}

#[test]
fn a_clamped_transfer_survives_its_switch_losing_all_state() {
    let lab = Lab::from_yaml(&pair("rate: 10mbit"), "");
    let connection = lab.route("h0", "h1", "ipv4").tcp("cubic");
    thread::scope(|scope| {
        scope.spawn(|| assert_hash_survives(connection, 3_000_000));
        eventually("it is clamped", || {
            count(&lab.json("stats")["balancing"]["fake_acks_delivered"]) > 0
        });
        lab.run("node down s1");
        lab.run("node up s1");
    });
}

#[test]
fn new_flows_avoid_a_busy_uplink_until_it_falls_idle() {
    for lb in ["p4te", "hula"] {
        let lab = Lab::up(&format!(
            "leafspine:2x2x2 --rate 5mbit --host-rate 100mbit --lb {lb} --flowlet-gap 5s"
        ));
        let spines = || {
            (0..16)
                .map(|port| lab.path(&format!("h1 h3 --udp {port}:9"))[2].clone())
                .collect::<Vec<_>>()
        };
        let (sender, _receiver) = lab.route("h0", "h2", "ipv4").udp();
        let busy = thread::scope(|scope| {
            scope.spawn(|| send_numbered(&sender, 0..2000, 1472, Duration::from_millis(2)));
            let is_busy = |spine: &&str| count(&lab.port("leaf0", spine)["queue_us"]) > 30_000;
            eventually("a queue builds", || ["spine0", "spine1"].iter().any(is_busy));
            let busy = ["spine0", "spine1"].into_iter().find(is_busy).unwrap();
            eventually("new flows avoid it", || spines().iter().all(|spine| spine != busy));
            busy
        });
        if lb == "p4te" {
            eventually("the idle port is back in the best groups", || {
                let port = lab.port("leaf0", busy);
                port["depth_group"] == 0 && port["colour_group"] == 0
            });
            assert!(spines().iter().any(|spine| spine == busy));
            assert!(count(&lab.json("stats")["balancing"]["event_latency"]["frames"]) > 0);
        }
    }
}

#[test]
fn routing_groups_heal_after_lost_events() {
    use nix::sys::signal::Signal;

    let lab =
        Lab::from_yaml(&pair("rate: 200mbit"), "--host-rate unlimited --delta 1 --buffer 2000");
    let ((sender, _receiver), pid) =
        (lab.route("h0", "h1", "ipv4").udp(), count(&lab.node("s1")["pid"]));
    // While the daemon is stopped, rising queues fill its ring buffer, and their fall is never told.
    crate::rig::signal(pid, Signal::SIGSTOP);
    for _ in 0..8 {
        send_numbered(&sender, 0..1500, 1472, Duration::ZERO);
        thread::sleep(Duration::from_millis(60));
    }
    crate::rig::signal(pid, Signal::SIGCONT);
    assert!(count(&lab.json("stats s1")["balancing"]["lost_events"]) > 0);
    eventually("the port is back in the best groups", || {
        let port = lab.port("s1", "s2");
        port["depth_group"] == 0 && port["colour_group"] == 0
    });
}

#[test]
fn a_flow_that_has_sent_over_2_gib_unchecked_is_still_slowed() {
    let lab = Lab::up("leafspine:2x1x2 --rate unlimited");
    let connection = [lab.route("h0", "h2", "ipv4").tcp("cubic")];
    let (mut sender, mut receiver) = (&connection[0].0, &connection[0].1);
    const MIB: usize = 1 << 20;
    thread::scope(|scope| {
        scope.spawn(|| (0..2200).for_each(|_| sender.write_all(&[0; MIB]).unwrap()));
        let mut buffer = vec![0; MIB];
        (0..2200).for_each(|_| receiver.read_exact(&mut buffer).unwrap());
    });
    lab.run("link set leaf1 h2 --rate 10mbit");
    under_load(&connection, || {
        eventually("the window falls", || (1..25_000).contains(&send_window(sender)));
    });
    assert!(count(&lab.json("stats")["balancing"]["fake_acks_delivered"]) > 0);
}
