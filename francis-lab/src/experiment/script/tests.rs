//! Reading an experiment's file.

use std::time::Duration;

use francis_control::balancing::Balancer;
use francis_control::config::link::LinkSettings;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::file::Script;
use crate::experiment::results::Load;
use crate::failure::is_bad_input;
use crate::lab::Node;

const SAMPLE: &str = "version: 1
topology: leafspine:2x2x1
lab: {rate: 10 Mbit/s, tcp_ecn: yes, Buffer: 20}
schemes:
  plain: {lb: ecmp, tcp_ecn: false}
  Fast One: {rate: 1gbit, lb: 'p4te:off', apps: [clock, multicast]}
duration: 2 seconds
workload: {name: websearch, load: [40%, 0.8], size_scale: 0.01}
tcp:
  - {from: h0, to: h1, size: 1.5 MiB, at: 500ms}
udp:
  - {from: H1, to: h0, rate: 1mbit, payload: 1208}
commands:
  - {host: h0, run: ping -c 1 h1}
events:
  - {at: 1.5s, do: link up leaf0 spine0}
  - {at: 1s, do: link blackhole leaf0 spine0 --one-way}
";

fn parse(bytes: impl AsRef<[u8]>) -> anyhow::Result<Script> {
    Script::parse(
        "x.yaml",
        bytes.as_ref(),
        &Default::default(),
        crate::commands::script_parser::PARSER,
    )
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let windows = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [SAMPLE.as_bytes(), windows.as_bytes(), &utf16] {
        let script = parse(bytes).unwrap();
        let [(plain, events), (fast, _)] = &script.schemes[..] else { panic!() };
        assert_eq!(plain.options, ["--rate=10 Mbit/s", "--buffer=20", "--lb=ecmp"]);
        assert_eq!(
            (&fast.name[..], fast.plan.tcp.ecn, plain.plan.tcp.ecn),
            ("Fast One", true, false)
        );
        assert_eq!(
            (fast.plan.balancing.lb, fast.plan.balancing.rate_control()),
            (Balancer::P4te, false)
        );
        assert_eq!(fast.plan.cables[0].settings.rate.to_string(), "1gbit");
        assert!(fast.plan.apps.multicast.is_some());
        assert_eq!(script.loads, [Load::Share(0.4), Load::Share(0.8)]);
        assert_eq!((script.tcp[0].bytes, script.tcp[0].start.as_millis()), (1_572_864, 500));
        assert_eq!((script.udp[0].from, script.udp[0].gap), (1, Duration::from_millis(10)));
        assert_eq!(
            events.iter().map(|event| event.at.as_millis()).collect::<Vec<_>>(),
            [1000, 1500]
        );
    }
}

#[test]
fn queues_jitter_and_one_way_changes_are_read() {
    let options = "Queue: {kind: codel, target: 2ms}, delay: 4ms, jitter: 1ms, reorder: true";
    let text = SAMPLE.replace("Buffer: 20", options).replace("rate: 1gbit", "queue: DRR");
    let text = text.replace("link up leaf0 spine0", "link set h0 leaf0 --one-way --jitter 1ms");
    let script = parse(text).unwrap();
    let [(plain, events), (other, _)] = &script.schemes[..] else { panic!() };
    let changes = |link: &LinkSettings| link.changes_from(&Default::default()).to_string();
    assert_eq!(
        changes(&plain.plan.fabric_cables()[0].reverse),
        "rate 10mbit, delay 4ms, queue codel:target=2ms, jitter 1ms, reorder on"
    );
    assert_eq!(changes(&other.plan.cables[0].settings), "rate 10mbit, queue drr, reorder on");
    let (cables, _, from) = events[1].link_change().unwrap();
    assert_eq!((cables, from), (&[0][..], Some(Node::Host(0))));
}

#[test]
fn each_mistake_is_refused_on_its_line() {
    for (old, new, words) in [
        ("version: 1", "version: 2", "x.yaml:1: version 2 is newer"),
        (
            "Buffer: 20",
            "bufer: 20",
            "x.yaml:3: `francis up` has no option \"bufer\" (did you mean \"buffer\"?)",
        ),
        ("rate: 1gbit", "rate: 1GB/s", "x.yaml:6: invalid value '1GB/s'"),
        ("tcp_ecn: false", "tcp_ecn: 3", "x.yaml:5: tcp-ecn is true or false"),
        ("rate: 1gbit", "recovery: f10", "x.yaml:6: scheme \"Fast One\""),
        ("2 seconds", "2 weeks", "x.yaml:7: \"2 weeks\" is no time"),
        ("40%", "400%", "x.yaml:8: give a load"),
        ("websearch", "websaerch", "x.yaml:8: no file or built-in workload"),
        ("1.5 MiB", "1.5 Mb", "x.yaml:10: \"1.5 Mb\" may be bits or bytes"),
        ("to: h1", "to: h0", "x.yaml:10: no path leads from h0 to h0"),
        ("H1", "leaf0", "x.yaml:12: leaf0 is a switch"),
        ("1208", "1473", "x.yaml:12: a payload has 4 to 1472 bytes"),
        ("rate: 1mbit", "rate: unlimited", "x.yaml:12: the streams come to over"),
        ("host: h0", "host: ../h0", "x.yaml:14: no node"),
        ("at: 1.5s", "at: 2s", "x.yaml:16: 2s is not within the duration"),
        ("up leaf0 spine0", "up leaf0 leaf1", "x.yaml:16: no link joins"),
        ("link up leaf0", "exec leaf0", "x.yaml:16: an event starts with"),
        ("link up leaf0 spine0", "update nowhere.yaml", "x.yaml:16: cannot read nowhere.yaml"),
        ("--one-way", "--oneway", "x.yaml:17: unexpected argument '--oneway'"),
    ] {
        let error = parse(SAMPLE.replacen(old, new, 1)).err().expect(new);
        let ((place, cause), text) = (words.split_once(' ').unwrap(), error.to_string());
        assert!(is_bad_input(&error) && text.starts_with(place) && text.contains(cause), "{text}");
    }
}

#[test]
fn a_stream_that_would_run_out_of_packet_numbers_is_refused() {
    // At 80,000 packets a second, 32 bits last for 14.9 hours.
    let lasting = |time| SAMPLE.replace("rate: 1mbit", "rate: 800mbit").replace("2 seconds", time);
    let without_workload = |text: String| {
        text.lines().filter(|line| !line.starts_with("workload")).collect::<Vec<_>>().join("\n")
    };
    assert_eq!(parse(without_workload(lasting("14h"))).unwrap().udp[0].gap.as_nanos(), 12_500);
    let error = parse(without_workload(lasting("15h"))).err().unwrap().to_string();
    assert!(error.contains("only 4294967295 packets"), "{error}");
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_file_is_read_or_refused(at in 0..SAMPLE.len(), cut in 0_usize..6, new in "[ -~\n]{0,3}|1e308|-1|0|NaN") {
        let damaged = [&SAMPLE[..at], &new, &SAMPLE[SAMPLE.len().min(at + cut)..]].concat();
        if let Err(error) = parse(damaged) {
            prop_assert!(is_bad_input(&error) && error.to_string().starts_with("x.yaml"), "{error}");
        }
    }
}
