//! Probes, in-band probes and tagged routes.

use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::ethernet::PackedMac;
use francis_common::fabric::{FabricHeader, Flags, Tag};
use francis_common::probe::Probe;
use francis_common::{Mac, Port};

use crate::bench::*;

const XDP_DROP: u32 = 1;
const XDP_REDIRECT: u32 = 4;
const UPLINK: Port = UPLINKS[0];

fn run(bench: &mut Bench, port: Port, frame: &[u8]) -> (u32, Vec<u8>) {
    bench.plane.run((100 + port.0).into(), frame).unwrap()
}

#[test]
fn a_probe_is_answered_in_the_kernel_and_its_answer_is_counted_once() {
    let mut bench = Bench::new();
    let question = Probe::question(PackedMac::from(Mac(their_mac(UPLINK))), 1);
    let (verdict, answer) = run(&mut bench, UPLINK, &question);
    assert_eq!((verdict, &answer[6..12]), (XDP_REDIRECT, &our_mac(UPLINK)[..]));
    assert_eq!(run(&mut bench, UPLINKS[1], &answer).0, XDP_DROP);
    let answers = UPLINKS.map(|port| bench.plane.switch().port(port).rx_liveness.answers.get());
    assert_eq!(answers, [0, 1, 0]);
    assert_eq!(bench.receive(HOST, &question), Fate::Dropped(DropReason::Forged));
    for length in 16..24 {
        assert_eq!(run(&mut bench, UPLINK, &question[..length]).0, XDP_DROP);
    }
}

#[test]
fn a_quiet_port_sends_in_band_probes_and_of_each_pair_exactly_one_goes_on() {
    let mut bench = Bench::new();
    let ports = vec![(UPLINK, (100 + UPLINK.0).into())];
    bench.plane.allow_in_band_probes(ports).unwrap()().unwrap();
    let mut alerts = bench.plane.take_ring("ALERTS").unwrap();
    bench.plane.switch().busy_interval.set(1);
    let to_near = arriving(HOST, None, &udp("10.3.0.2", 64, 1, 500));
    let flags = |bench: &mut Bench| Flags(run(bench, HOST, &to_near).1[15]);
    assert!(flags(&mut bench).has(Flags::IN_BAND_PROBE) && alerts.next().is_none());
    assert!(!flags(&mut bench).has(Flags::IN_BAND_PROBE));
    assert_eq!(alerts.next().unwrap()[..], u32::from(UPLINK.0).to_ne_bytes());

    bench.plane.switch().busy_interval.set(0);
    let mut header = FabricHeader::new(FAR, NEAR, 5);
    header.flags = Flags::IN_BAND_PROBE;
    let in_band_probe = arriving(UPLINKS[1], Some(header), &udp("10.3.0.2", 64, 1, 500));
    for _ in 0..3 {
        let [(first, onward), (second, answer)] =
            [(); 2].map(|()| run(&mut bench, UPLINKS[1], &in_band_probe));
        assert_eq!((first, onward.len(), onward[15]), (XDP_REDIRECT, in_band_probe.len(), 0));
        assert_eq!((second, answer.len()), (XDP_REDIRECT, Probe::FRAME_LEN));
    }
    assert_eq!(bench.plane.counters(UPLINKS[1]).unwrap().rx_frames, 3);
}

#[test]
fn a_policy_routes_by_tag_even_past_the_destination() {
    let mut bench = Bench::new();
    bench.plane.switch().has_policy.set(1);
    let away = Some((PortSet::only(UPLINKS[2]), Tag(7)));
    bench.plane.set_tagged_route(US, Tag(0), away).unwrap();
    bench.plane.set_tagged_route(US, Tag(9), Some((PortSet(0), Tag(0)))).unwrap();
    let packet = udp("10.1.1.2", 64, 1, 8);
    let Fate::Sent(port, sent) = bench.receive(HOST, &arriving(HOST, None, &packet)) else {
        panic!()
    };
    assert_eq!((port, &sent[18..20]), (UPLINKS[2], &[0, 7][..]));

    let mut tagged = |tag| {
        let mut header = FabricHeader::new(FAR, US, 5);
        header.set_tag(Tag(tag));
        bench.receive(UPLINK, &arriving(UPLINK, Some(header), &packet))
    };
    assert!(matches!(tagged(9), Fate::Sent(OTHER_HOST, _)));
    assert_eq!(tagged(8), Fate::Dropped(DropReason::NoRoute));
    let elsewhere = arriving(HOST, None, &udp("10.2.0.2", 64, 1, 8));
    assert_eq!(bench.receive(HOST, &elsewhere), Fate::Dropped(DropReason::NoRoute));
}
