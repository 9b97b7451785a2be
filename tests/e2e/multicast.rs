//! Multicast between unmodified hosts, with ordinary sockets.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use francis_control::random::Random;
use nix::sys::socket::{setsockopt, sockopt};
use serde_json::Value;

use crate::rig::graph::text;
use crate::rig::{Lab, count, eventually, items, pair};

const PORT: u16 = 5000;

fn open(lab: &Lab, host: usize, address: SocketAddr) -> UdpSocket {
    let socket = lab.namespace(&format!("h{host}")).run(|| Ok(UdpSocket::bind(address)?)).unwrap();
    setsockopt(&socket, sockopt::RcvBufForce, &(16 << 20)).unwrap();
    socket
}

fn join(lab: &Lab, host: usize, group: IpAddr) -> UdpSocket {
    let socket = open(lab, host, (group, PORT).into());
    match group {
        IpAddr::V4(group) => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED),
        IpAddr::V6(group) => socket.join_multicast_v6(&group, 0),
    }
    .unwrap();
    socket.set_nonblocking(true).unwrap();
    socket
}

struct Group {
    address: IpAddr,
    sender: UdpSocket,
    members: Vec<(usize, UdpSocket)>,
}

impl Group {
    /// Odd numbers are IPv6.
    fn new(lab: &Lab, number: usize, sender: usize, members: &[usize]) -> Self {
        let [address, any] = match number % 2 {
            0 => [format!("239.1.0.{number}"), "0.0.0.0".into()],
            _ => [format!("ff05::1:{number}"), "::".into()],
        }
        .map(|text| text.parse().unwrap());
        let members = members.iter().map(|&host| (host, join(lab, host, address))).collect();
        Self { address, sender: open(lab, sender, (any, 0).into()), members }
    }

    fn send(&self, number: u32, size: usize) {
        self.sender.send_to(&number.to_be_bytes().repeat(size / 4), (self.address, PORT)).unwrap();
    }

    /// What each member has had since the last call, in order.
    fn arrived(&self) -> Vec<Vec<u32>> {
        let next = |socket: &UdpSocket| {
            let mut payload = [0; 4000];
            let length = socket.recv(&mut payload).ok()?;
            assert!(payload[..length].chunks(4).all(|word| *word == payload[..4]));
            Some(u32::from_be_bytes(*payload.first_chunk().unwrap()))
        };
        self.members
            .iter()
            .map(|(_, socket)| std::iter::from_fn(|| next(socket)).collect())
            .collect()
    }
}

/// Sends each group some datagrams, and checks that each member gets each once.
#[track_caller]
fn assert_delivery(groups: &[Group], numbers: std::ops::Range<u32>, size: usize) {
    for number in numbers.clone() {
        for group in groups {
            group.send(number, size);
            sleep(Duration::from_micros(300));
        }
    }
    for group in groups {
        let mut all = vec![Vec::new(); group.members.len()];
        let deadline = Instant::now() + Duration::from_secs(5);
        while Instant::now() < deadline && all.iter().any(|own| own.len() < numbers.len()) {
            all.iter_mut().zip(group.arrived()).for_each(|(own, more)| own.extend(more));
        }
        all.iter_mut().for_each(|own| own.sort_unstable());
        assert_eq!(all, vec![numbers.clone().collect::<Vec<_>>(); all.len()], "{}", group.address);
    }
}

/// Waits until the switches know just these members, and each sender's tree is `stage` and whole.
fn await_trees(lab: &Lab, groups: &[Group], stage: Option<&str>) -> Value {
    let (mut report, graph) = (Value::Null, lab.graph());
    eventually("the switches know the groups", || {
        report = lab.json("multicast");
        groups.iter().all(|group| {
            let address = group.address.to_string();
            let Some(known) = items(&report["groups"]).find(|known| known["group"] == address)
            else {
                return false;
            };
            let members: BTreeSet<String> = items(&known["members"]).map(text).collect();
            let tree = &known["trees"][0];
            let is_whole = || {
                let links: Vec<[String; 2]> =
                    items(&tree["links"]).map(|ends| [text(&ends[0]), text(&ends[1])]).collect();
                let reaches = |switch: &String| {
                    tree["source"] == *switch || links.iter().any(|[_, to]| to == switch)
                };
                let works = |[a, b]: &[String; 2]| {
                    graph.links.iter().any(|ends| ends.contains(a) && ends.contains(b))
                };
                links.iter().all(works)
                    && graph.hosts.iter().all(|[host, at]| !members.contains(host) || reaches(at))
            };
            members == group.members.iter().map(|(host, _)| format!("h{host}")).collect()
                && stage.is_none_or(|stage| {
                    tree["stage"] == stage && (stage == "flooded" || is_whole())
                })
        })
    });
    report
}

#[test]
fn a_hundred_groups_reach_each_member_once_and_nobody_else_through_failures_and_churn() {
    let (lab, mut random) = (Lab::up("fattree4 --apps multicast"), Random::new(1));
    let mut groups: Vec<Group> = (0..100)
        .map(|number| {
            let hosts = random.sample((0..15).collect(), 2 + number % 6);
            Group::new(&lab, number, hosts[0], &hosts[1..])
        })
        .collect();
    await_trees(&lab, &groups, None);
    lab.run("stats --reset");
    // The very first datagrams arrive too, while the trees are being built.
    assert_delivery(&groups, 0..10, 1000);
    let report = await_trees(&lab, &groups, Some("optimised"));
    assert_delivery(&groups, 10..13, 3000);
    assert!(count(&lab.port("edge7", "h15")["tx_bytes"]) < 1000, "h15 has joined nothing");
    assert!(items(&report["groups"]).all(|group| count(&group["trees"][0]["header_bytes"]) <= 128));
    lab.assert_frames_add_up();

    let links = items(&report["groups"]).flat_map(|group| items(&group["trees"][0]["links"]));
    let used =
        links.map(|ends| [text(&ends[0]), text(&ends[1])]).find(|[a, _]| a.starts_with("core"));
    let [core, agg] = used.unwrap();
    for (round, fault) in
        [format!("link blackhole {core} {agg}"), "node down agg2".into()].iter().enumerate()
    {
        thread::scope(|scope| {
            scope.spawn(|| lab.run(fault));
            for group in groups.iter_mut().skip(round).step_by(5) {
                group.members.remove(0);
                if group.members.iter().all(|&(host, _)| host != 15) {
                    group.members.push((15, join(&lab, 15, group.address)));
                }
                sleep(Duration::from_millis(3));
            }
        });
        await_trees(&lab, &groups, Some("optimised"));
        assert_delivery(&groups, 20..23, 200);
    }
}

#[test]
fn a_tree_too_large_for_the_header_still_delivers_and_a_restarted_switch_finds_its_members() {
    let lab = Lab::up("fattree3-4 --apps multicast --header-rules 2");
    let groups = [0, 1].map(|number| Group::new(&lab, number, 0, &[1, 2, 5, 10]));
    await_trees(&lab, &groups, None);
    assert_delivery(&groups, 0..100, 1400);
    await_trees(&lab, &groups, Some("flooded"));
    lab.run("node down edge1");
    lab.run("node up edge1");
    await_trees(&lab, &groups, Some("flooded"));
    assert_delivery(&groups, 100..120, 1400);
}

#[test]
fn copies_wait_in_each_links_own_queue() {
    let topology =
        pair("delay: 20ms").replace("h1: s2", "h1: s2, h2: {switch: s2, rate: 1mbit, buffer: 5}");
    let lab = Lab::from_yaml(&topology, "--apps multicast");
    let groups = [Group::new(&lab, 0, 0, &[1, 2])];
    await_trees(&lab, &groups, None);
    let start = Instant::now();
    assert_delivery(&groups, 0..1, 1400);
    assert!(start.elapsed() >= Duration::from_millis(30));

    let start = Instant::now();
    (0..60).for_each(|number| groups[0].send(number, 1400));
    let (sending, mut arrived) = (start.elapsed(), [Vec::new(), Vec::new()]);
    eventually("every copy arrives or is dropped", || {
        arrived.iter_mut().zip(groups[0].arrived()).for_each(|(own, more)| own.extend(more));
        arrived[0].len() == 60 && arrived[1].len() as u64 + lab.drops("queue-full") == 60
    });
    assert!(arrived.iter().all(|own| own.is_sorted()));
    // A frame takes 11.5 ms on the slow link.
    assert!(
        (5..12 + sending.as_millis() as usize / 11).contains(&arrived[1].len()),
        "{:?}",
        arrived[1]
    );
}
