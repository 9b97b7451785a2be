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

fn parse_all(bytes: impl AsRef<[u8]>) -> anyhow::Result<Vec<Script>> {
    let parser = crate::commands::script_parser::PARSER;
    Script::parse("x.yaml", bytes.as_ref(), &Default::default(), parser)
}

fn parse(bytes: impl AsRef<[u8]>) -> anyhow::Result<Script> {
    Ok(parse_all(bytes)?.remove(0))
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
        assert_eq!((script.udp[0].from, script.udp[0].packets_per_second), (1, 100.0));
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
    assert_eq!(
        parse(without_workload(lasting("14h"))).unwrap().udp[0].packets_per_second,
        80_000.0
    );
    let error = parse(without_workload(lasting("15h"))).err().unwrap().to_string();
    assert!(error.contains("only 4294967295 packets"), "{error}");
}

#[test]
fn a_sweep_changes_one_setting_of_the_lab_or_of_the_workload() {
    let swept = |sweep: &str, of: fn(&Script) -> String| -> Vec<String> {
        parse_all(format!("{SAMPLE}sweep: {{{sweep}}}")).unwrap().iter().map(of).collect()
    };
    let buffer = |it: &Script| it.schemes[1].0.plan.cables[0].settings.buffer.packets().to_string();
    assert_eq!(swept("Buffer: [50, 5]", buffer), ["50", "5"]);
    let is_awake = |it: &Script| it.schemes[0].0.plan.keeps_awake.to_string();
    assert_eq!(swept("keep_awake: [off, true]", is_awake), ["false", "true"]);
    let scale = |it: &Script| it.arrivals.as_ref().unwrap().1.size_scale.to_string();
    assert_eq!(swept("size-scale: [0.02, 1e-3]", scale), ["0.02", "0.001"]);
    let hosts = |it: &Script| it.schemes[0].0.plan.hosts.len().to_string();
    assert_eq!(swept("topology: ['leafspine:2x2x3', 'leafspine:2x1x1']", hosts), ["6", "2"]);
    assert_eq!(swept("load: [10%, 20%, 30%]", |it| it.loads.len().to_string()), ["3"]);
}

#[test]
fn mistakes_in_the_method_are_refused_on_their_lines() {
    for (line, words) in [
        ("sweep: {bufer: [1]}", "did you mean \"buffer\""),
        ("sweep: {buffer: [1], loss: [1%]}", "a sweep has one setting"),
        ("sweep: {buffer: [5, 5]}", "different values"),
        ("sweep: {buffer: [5, many]}", "invalid value 'many'"),
        ("sweep: {rate: [1mbit]}", "scheme \"Fast One\" has its own rate"),
        ("sweep: [buffer]", "expected keys and values"),
        ("size_classes: [10kB, 1Mb]", "may be bits or bytes"),
        ("monitor: [leaf0:leaf1]", "is no link"),
        ("monitor: h0:leaf0", "h0 is a host"),
        ("flows: nowhere.csv", "cannot read nowhere.csv"),
    ] {
        let text = parse(format!("{SAMPLE}{line}")).err().expect(line).to_string();
        assert!(text.starts_with("x.yaml:18: ") && text.contains(words), "{text}");
    }
    let text = parse(format!("{SAMPLE}sweep: {{mtu: [1500, 1280]}}").replace("1208", "1400"));
    assert!(text.err().unwrap().to_string().ends_with("when mtu is 1280"));
    let incast = SAMPLE.replace("name: websearch", "name: websearch, pattern: incast");
    let text = parse(format!("{incast}warmup: 1s")).err().unwrap().to_string();
    assert!(text.contains("a warm-up needs a workload"), "{text}");
}

#[test]
fn a_list_of_flows_gives_the_duration_and_is_refused_by_its_own_line() {
    let replay = |list: &str, rest: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, list).unwrap();
        let start = "version: 1\ntopology: leafspine:2x1x1\nlab: {rate: 40gbit, dilate: 1000}";
        parse(format!("{start}\nflows: {}\n{rest}", file.path().display()))
    };
    let script = replay("2\n1 0 3 100 1448 2.0005\n0 1 3 100 1448 2", "").unwrap();
    let starts: Vec<_> = script.replay.flows.iter().map(|flow| flow.start.as_micros()).collect();
    // One frame takes 0.3 µs on each of four links.
    assert_eq!((starts, script.timing.duration.as_micros()), (vec![500, 0], 501));
    assert_eq!(script.timing.drain(script.schemes[0].0.plan.dilation), Duration::from_millis(600));
    for (row, rest, words) in [
        ("h0,h9,1,0", "", ":3: no node \"h9\""),
        ("h0,leaf1,1,0", "", ":3: leaf1 is a switch"),
        ("h0,h1,1,2ms", "duration: 1ms", ":3: 2ms is not within the duration"),
        ("h0,h1,1,100s", "", "takes over 24 hours of the wall clock"),
    ] {
        let error = replay(&format!("src,dst,bytes,start\nh1,h0,5,0\n{row}"), rest).err().unwrap();
        assert!(is_bad_input(&error) && error.to_string().contains(words), "{error}");
    }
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
