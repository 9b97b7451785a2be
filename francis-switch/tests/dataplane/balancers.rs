//! P4TE's Algorithms 1 and 2 and its meters, flowlets, and HULA's table.
//!
//! The links run at 1 kbit/s, so that no queue drains and no bucket fills while a test runs.

use std::collections::BTreeSet;
use std::time::Duration;

use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::p4te::class::Class::{self, Large, Short};
use francis_common::p4te::meter::Colour::{self, Green, Red, Yellow};
use francis_common::p4te::monitor::Feedback;
use francis_control::balancing::{Balancer, Balancing};
use francis_control::config::units::Delay;

use crate::bench::*;

const A: Port = UPLINKS[0];
const B: Port = UPLINKS[1];
const C: Port = UPLINKS[2];

fn settings(lb: Balancer, gap: Duration) -> Balancing {
    Balancing { lb, flowlet_gap: Some(Delay(gap)), delta: "2".parse().ok(), ..Default::default() }
}

/// A small IPv6 datagram for the far switch, with the class's DSCP or none.
fn datagram(flow: u16, class: Option<Class>) -> Vec<u8> {
    let (mut packet, dscp) = (udp("fd02::2", 64, flow, 8), class.map_or(0, Class::dscp));
    (packet[0], packet[1]) = (0x60 | dscp >> 2, dscp << 6);
    arriving(HOST, None, &packet)
}

fn set_groups(bench: &Bench, by_depth: [&[Port]; 4], by_colour: [&[Port]; 3]) {
    let groups = &bench.plane.switch().groups;
    for (group, ports) in
        groups.by_depth.iter().zip(by_depth).chain(groups.by_colour.iter().zip(by_colour))
    {
        group.set(ports.iter().copied().collect::<PortSet>().0);
    }
}

fn ports_of_many_flows(bench: &mut Bench, class: Class) -> Vec<Port> {
    let ports: BTreeSet<Port> =
        (0..24).map(|flow| bench.port_taken(HOST, &datagram(flow, Some(class)))).collect();
    ports.into_iter().collect()
}

#[test]
fn algorithm_2_takes_each_branch() {
    // A has the shortest queue, and B the least utilisation.
    let table: [(Class, Colour, Colour, Port); 8] = [
        (Short, Green, Green, A),
        (Short, Green, Red, A),
        (Short, Yellow, Green, B),
        (Short, Red, Red, B),
        (Large, Green, Green, B),
        (Large, Red, Green, B),
        (Large, Green, Yellow, A),
        (Large, Red, Red, A),
    ];
    for (class, colour_of_a, colour_of_b, expected) in table {
        let mut bench = Bench::slow(&settings(Balancer::P4te, Duration::ZERO));
        bench.heat(A, colour_of_a);
        bench.heat(B, colour_of_b);
        set_groups(&bench, [&[], &[A], &[B], &[C]], [&[B], &[], &[A, C]]);
        assert_eq!(
            ports_of_many_flows(&mut bench, class),
            [expected],
            "{class:?} {colour_of_a:?} {colour_of_b:?}"
        );
    }
}

#[test]
fn a_routing_group_shares_its_flows_and_yields_when_it_has_no_live_port() {
    let mut bench = Bench::slow(&settings(Balancer::P4te, Duration::ZERO));
    set_groups(&bench, [&[A, C], &[B], &[], &[]], [&[A, B, C], &[], &[]]);
    assert_eq!(ports_of_many_flows(&mut bench, Short), [A, C]);
    [A, C].into_iter().for_each(|port| bench.plane.set_live(port, false));
    assert_eq!(ports_of_many_flows(&mut bench, Short), [B]);
}

#[test]
fn a_flowlet_keeps_its_port_until_it_pauses_or_the_port_dies() {
    let (mut bench, frame) =
        (Bench::slow(&settings(Balancer::P4te, Duration::from_secs(10))), datagram(1, Some(Short)));
    let prefer = |bench: &Bench, port: Port| {
        set_groups(bench, [&[port], &[], &[], &UPLINKS], [&[port], &[], &UPLINKS])
    };
    prefer(&bench, A);
    assert_eq!(bench.port_taken(HOST, &frame), A);
    prefer(&bench, B);
    assert_eq!(bench.port_taken(HOST, &frame), A);
    bench.plane.set_live(A, false);
    assert_eq!(bench.port_taken(HOST, &frame), B);
    prefer(&bench, C);
    bench.plane.switch().flowlet_gap.set(1_000_000);
    std::thread::sleep(Duration::from_millis(2));
    assert_eq!(bench.port_taken(HOST, &frame), C);
}

#[test]
fn an_untagged_flow_turns_large_by_its_bytes_and_a_tagged_one_never() {
    let mut bench = Bench::slow(&Balancing {
        large_after: Some(150),
        ..settings(Balancer::P4te, Duration::ZERO)
    });
    set_groups(&bench, [&[A], &[B, C], &[], &[]], [&[B], &[A, C], &[]]);
    // Each packet has 56 bytes.
    assert_eq!([0; 5].map(|_| bench.port_taken(HOST, &datagram(1, None))), [A, A, A, B, B]);
    assert_eq!([0; 5].map(|_| bench.port_taken(HOST, &datagram(2, Some(Short)))), [A; 5]);
}

#[test]
fn algorithm_1_reports_each_step_of_delta_and_each_change_of_colour() {
    const ROSE: u32 = Feedback::DEPTH_ROSE;
    const HOTTER: u32 = Feedback::UTILISATION_ROSE;
    let mut bench = Bench::slow(&settings(Balancer::P4te, Duration::ZERO));
    let mut ring = bench.plane.take_ring("FEEDBACK").unwrap();
    let mut event_of = |bench: &mut Bench| {
        assert_eq!(bench.port_taken(HOST, &arriving(HOST, None, &udp("10.3.0.2", 64, 1, 1472))), A);
        let event = ring.next().map(|item| Feedback::from_bytes(&item).unwrap());
        event.map(|event| {
            (
                event.changes,
                (event.depth as f64 / 12.112e9).round() as u64,
                Colour::from_number(event.colour.into()),
            )
        })
    };
    let events: Vec<_> =
        (0..22).filter_map(|packet| Some((packet, event_of(&mut bench)?))).collect();
    // A little of the queue drains between packets, so Δ = 2 packets is passed with every third. Of
    // a bucket's three frames, each packet takes a quarter at 75%, and a twentieth at 95%.
    let depths: Vec<_> = events
        .iter()
        .filter(|(_, event)| event.0 & ROSE != 0)
        .map(|&(packet, event)| (packet, event.1))
        .collect();
    assert_eq!(depths, [3, 6, 9, 12, 15, 18, 21].map(|packet| (packet, packet)));
    let colours: Vec<_> = events
        .iter()
        .filter(|(_, event)| event.0 & HOTTER != 0)
        .map(|&(packet, event)| (packet, event.2))
        .collect();
    assert!(matches!(colours[..], [(3..=4, Yellow), (19..=20, Red)]), "{colours:?}");

    // As if the link had been idle for an hour.
    let port = bench.plane.switch().port(A);
    let later = francis_switch::time::now() + 3_600_000_000_000;
    let idle = port.monitor.observe(
        A,
        later,
        port.clock.backlog(later),
        port.monitor.colour(&port.clock, later),
    );
    assert_eq!(
        idle.map(|event| (event.changes, event.depth, event.colour)),
        Some((Feedback::DEPTH_FELL | Feedback::UTILISATION_FELL, 0, 0))
    );

    // The same fall, seen by a packet: the port last reported a deep red queue, and is now fresh.
    let mut fresh = Bench::slow(&settings(Balancer::P4te, Duration::ZERO));
    let mut ring = fresh.plane.take_ring("FEEDBACK").unwrap();
    fresh.plane.switch().port(A).monitor.observe(A, 0, 100_000_000_000, Red);
    fresh.port_taken(HOST, &arriving(HOST, None, &udp("10.3.0.2", 64, 1, 8)));
    let event = Feedback::from_bytes(&ring.next().unwrap()).unwrap();
    assert_eq!(
        (event.port, event.changes, event.depth),
        (A, Feedback::DEPTH_FELL | Feedback::UTILISATION_FELL, 0)
    );
}

#[test]
fn random_flowlets_use_every_port_and_hula_only_its_best() {
    let (mut bench, frame) =
        (Bench::slow(&settings(Balancer::Flowlet, Duration::ZERO)), datagram(1, None));
    let used: BTreeSet<Port> = (0..100).map(|_| bench.port_taken(HOST, &frame)).collect();
    assert_eq!(used.len(), 3);

    let mut bench = Bench::slow(&settings(Balancer::Hula, Duration::ZERO));
    assert_eq!(ports_of_many_flows(&mut bench, Short), UPLINKS, "before any probe");
    bench.plane.set_best_hop(FAR, C);
    assert_eq!(ports_of_many_flows(&mut bench, Short), [C]);
    bench.plane.set_live(C, false);
    assert_eq!(ports_of_many_flows(&mut bench, Short), [A, B]);
}
