//! Each case gives all the warnings that are right for it, so a needless one fails too.

use clap::Parser;
use francis_control::topology::Topology;
use francis_switch::config::SwitchConfig;

use super::cli::{Cli, Command};
use super::sim;
use super::status::link_table;
use crate::lab::query::status::LinkRow;
use crate::lab::warnings::lab::{self, Usage};
use crate::lab::warnings::{Warning, links, switch};
use crate::lab::{Plan, Request, TcpSettings, faults};

/// `words` are split as a shell would.
fn parse(words: &str) -> Command {
    Cli::try_parse_from(shlex::split(&format!("francis {words}")).unwrap()).unwrap().command
}

/// `topology` is a built-in, or the text of a file after its version.
fn of_up(topology: &str, words: &str) -> Vec<Warning> {
    let Command::Up { lb, options, .. } = parse(&format!("up t {words}")) else { panic!() };
    let options = options.config();
    let file = || Topology::from_yaml("t", format!("version: 1\n{topology}").as_bytes());
    let topology = Topology::builtin(topology).unwrap_or_else(file).unwrap();
    let tcp = TcpSettings { cc: "reno".into(), ecn: options.tcp_ecn, ..Default::default() };
    let plan = Plan::of(&topology, &options, lb.unwrap_or_default(), tcp);
    lab::of(&plan, &options, Usage::any(lb.is_some()))
}

fn settings(warnings: &[Warning]) -> String {
    warnings.iter().map(|warning| &warning.setting[..]).collect::<Vec<_>>().join(", ")
}

#[test]
fn only_the_options_that_were_given_and_are_unused_are_named() {
    for (words, expected) in [
        ("", ""),
        ("--rate unlimited", ""),
        ("--buffer 1", ""),
        ("--ecn 50 --buffer 10", "--ecn"),
        ("--ecn 9 --buffer 10", "--ecn"),
        ("--ecn 8 --buffer 10 --tcp-ecn", ""),
        ("--ecn off --tcp-ecn", "--tcp-ecn"),
        ("--queue codel --host-rate unlimited --tcp-ecn", ""),
        ("--queue priority --rate unlimited", "--queue"),
        ("--queue codel --rate 1gbit", "--queue"),
        ("--queue codel --rate 1mbit", "--queue"),
        ("--queue red:min=100", "--queue"),
        ("--queue red:max=200", "--queue"),
        ("--queue red --ecn 200 --link-seed 7", "--ecn"),
        ("--queue drr --ecn 20 --link-seed 7", "--link-seed"),
        ("--delay 2ms --jitter 1ms --reorder --link-seed 7", ""),
        ("--delay 1ms --jitter 1ms", "--jitter"),
        ("--reorder", "--reorder"),
        ("--rate unlimited --buffer 100 --ecn 5 --tolerance 1ms", "--buffer, --ecn, --tolerance"),
        ("--rate unlimited --host-rate 1mbit --buffer 50 --ecn 5 --rate-control on", ""),
        ("--rate unlimited --rate-control on --lb p4te", "--rate-control, --lb p4te"),
        ("--rate unlimited --delta 3 --flowlet-gap 1ms", "--flowlet-gap, --delta"),
        ("--rate unlimited --lb hula", "--lb hula"),
        ("--lb ecmp --probe-period 5ms --round-trip 1ms", "--round-trip, --probe-period"),
        ("--lb ecmp --rate-window 9 --large-after 9", "--rate-window, --large-after"),
        ("--lb ecmp --rate-control on --rate-window 9 --large-after 9 --delta 3", ""),
        ("--lb hula --probe-period 5ms --round-trip 1ms --rate-control off", ""),
        ("--lb hula --probe-period 100us", "--probe-period"),
        ("--rate-window 4000000000", "--rate-window"),
        ("--stretch 3 --roots 2 --apps clock", "--stretch"),
        ("--stretch 3 --clock-drift 5 --apps multicast", "--clock-drift"),
        ("--policy path.lat", "the policy's path.lat"),
        ("--policy path.util --rate unlimited", "the policy's path.util"),
        ("--policy '(path.lat, path.util)' --delay 1ms", ""),
    ] {
        assert_eq!(settings(&of_up("leafspine:2x2x1", words)), expected, "{words}");
    }
}

#[test]
fn the_topology_can_take_an_options_effect_away() {
    let pair = |link| format!("switches: [a, b]\nhosts: {{h: a}}\nlinks: [[a, b, {{{link}}}]]");
    for (topology, words, expected) in [
        (pair("delay: 1ms"), "--delay 2ms --loss 1%", "--delay"),
        (pair("rate: 1mbit"), "--rate 2mbit", ""),
        (pair("rate: 1mbit"), "--rate 2mbit --host-rate 3mbit", "--rate"),
        (pair("queue: red, reverse: {jitter: 1ms}"), "", "the topology's jitter"),
        (pair("rate: unlimited, queue: red, reverse: {rate: 1mbit}"), "", ""),
        (pair("ecn: 200"), "--ecn 5", "the topology's ecn"),
        (pair("rate: unlimited, buffer: 5"), "", "the topology's buffer"),
        (pair(""), "--lb flowlet --flowlet-gap 1ms", "--flowlet-gap, --lb flowlet"),
        ("switches: [a]".into(), "--loss 1% --window 20", "--loss, --window"),
    ] {
        assert_eq!(settings(&of_up(&topology, words)), expected, "{topology} {words}");
    }
    let partly = of_up(&pair("buffer: 10"), "--ecn 50")[0].to_string();
    assert!(partly.starts_with("--ecn has no effect on 1 link: a buffer of 10"), "{partly}");
}

/// The settings that `link set` warns of, and the table that it prints.
fn link_set(plan: &mut Plan, words: &str) -> anyhow::Result<(String, String)> {
    let Command::Link(command) = parse(&format!("link set {words}")) else { panic!() };
    let request = faults::link_request(plan, &command.change())?;
    let Request::SetLink { cables, change, from } = request else { panic!() };
    plan.cables[cables[0]].change(change, from);
    let cable = &plan.cables[cables[0]];
    let table = link_table(&[LinkRow::of(plan, cables[0])]);
    let rows =
        table.lines().skip(1).map(|row| row.split_whitespace().collect::<Vec<_>>().join(" "));
    Ok((settings(&links::of_change(&change, cable, from)), rows.collect::<Vec<_>>().join("; ")))
}

#[test]
fn link_set_changes_one_direction_or_both_and_warns_only_of_those() {
    let file = "version: 1\nswitches: [a, b]\nhosts: {h: a}\nlinks: [[a, b]]";
    let topology = Topology::from_yaml("t", file.as_bytes()).unwrap();
    let options = super::options::parse_lab(&["t", "--rate", "9mbit"]).unwrap();
    let tcp = TcpSettings { cc: "reno".into(), ..Default::default() };
    let mut plan = Plan::of(&topology, &options, Default::default(), tcp);
    for (words, warned, table) in [
        ("b a --one-way --delay 4ms", "", "a -> b up 9mbit 0 0% 100; b -> a up 9mbit 4ms 0% 100"),
        (
            "b a --one-way --jitter 1ms",
            "",
            "a -> b up 9mbit 0 0% 100; b -> a up 9mbit 4ms 0% 100 jitter 1ms",
        ),
        ("a b --delay 0 --jitter 1ms", "--jitter", "a b up 9mbit 0 0% 100 jitter 1ms"),
        ("h a --queue CODEL", "", "a h up 9mbit 0 0% 100 queue codel"),
        (
            "h a --one-way --rate unlimited",
            "",
            "a -> h up 9mbit 0 0% 100 queue codel; h -> a up unlimited 0 0% 100",
        ),
        (
            "a h --one-way --rate unlimited",
            "the link's queue",
            "a h up unlimited 0 0% 100 queue codel",
        ),
    ] {
        assert_eq!(link_set(&mut plan, words).unwrap(), (warned.into(), table.into()), "{words}");
    }
    let refusal = link_set(&mut plan, "h a --one-way --queue red").unwrap_err().to_string();
    assert!(refusal.contains("the host's own FIFO queue"), "{refusal}");

    link_set(&mut plan, "b a --one-way --loss 2%").unwrap();
    link_set(&mut plan, "h a --one-way --loss 3%").unwrap();
    let losses = |switch, port: usize| {
        let text = serde_json::to_string(&plan.switch_config(switch)).unwrap();
        let port = SwitchConfig::parse("s", text.as_bytes()).unwrap().ports.remove(port);
        [port.settings(), port.reverse_settings()].map(|link| link.loss.to_string())
    };
    assert_eq!(
        [losses(0, 0), losses(0, 1), losses(1, 0)],
        [["0%", "3%"], ["0%", "2%"], ["2%", "0%"]]
    );
}

#[test]
fn the_pairs_that_a_policy_forbids_are_counted() {
    // Between a and c, the direct link takes 9 ms, and the two links through b take 2 ms.
    let triangle = "switches: [a, b, c, alone]\nhosts: {h0: a, h1: a, h2: c, h3: alone}
links: [[a, b, {delay: 1ms}], [b, c, {delay: 1ms}], [a, c, {delay: 9ms}]]";
    for (policy, forbidden) in [
        ("if .* b .* then path.len else inf", None),
        ("if a .* then path.len else inf", Some((2, "h2 to h0"))),
        ("if .* alone .* then path.len else inf", Some((6, "h0 to h1"))),
        ("if path.lat < 3ms then path.len else inf", None),
        ("if path.lat < 2ms then path.len else inf", Some((4, "h0 to h2"))),
        ("if path.lat < 3ms and path.len < 2 then path.len else inf", Some((4, "h0 to h2"))),
    ] {
        let warnings = of_up(triangle, &format!("--policy '{policy}'"));
        let expected = forbidden.map(|(count, pair)| {
            format!("leaves {count} of 12 ordered pairs of hosts with no path, such as {pair}")
        });
        assert_eq!(warnings.first().map(|warning| warning.text.clone()), expected, "{policy}");
    }
}

#[test]
fn each_simulation_names_the_options_that_it_does_not_read() {
    for (words, expected) in [
        ("routing t --packing 4 --synchronizer beta --memory 1MB", ""),
        ("routing t --stretch 3 --variant async --packing 4", "--stretch, --packing"),
        ("routing t --policy path.util", "the policy's path.util"),
        ("clock t --roots 2 --stretch 5", "--stretch"),
        ("combined t --roots 2 --stretch 5", ""),
        ("spanner t --roots 2 --stretch 5", "--roots"),
        ("my-own t --roots 2 --stretch 5", ""),
        ("f10 t --memory 1MB --loss 1%", "--memory"),
        ("paper t --bandwidth 1mbit --seed 2", "--bandwidth"),
        ("dionysus wan --loss 0.1%", "--loss"),
        ("dionysus wan", ""),
    ] {
        let Command::Sim(options) = parse(&format!("sim {words}")) else { panic!() };
        assert_eq!(settings(&sim::of_sim(&options)), expected, "{words}");
    }
}

#[test]
fn a_stand_alone_port_with_no_rate_is_not_taken_for_unlimited() {
    for (rest, link, expected) in [
        ("balancing: {rate_control: true, delta: 4}", "buffer: 10", ""),
        ("balancing: {rate_control: true}", "rate: unlimited", "balancing.rate_control"),
        ("", "queue: codel", "port \"p\": queue"),
        ("", "queue: codel, rate: 10mbit, jitter: 1ms", "port \"p\": jitter"),
        ("", "}, reverse: {loss: 1%, delay: 1ms", "port \"p\": reverse.delay"),
        ("", "ecn: 5", "port \"p\": ecn"),
        ("balancing: {lb: ecmp, probe_period: 5ms}", "", "balancing.probe_period"),
        ("recovery: {tree: fattree4}", "buffer: 10, ecn: 50", "port \"p\": ecn, recovery.tree"),
    ] {
        let text = format!(
            "version: 1\nname: s\nid: 1\n{rest}\nports: [{{interface: p, link: {{{link}}}}}]"
        );
        let config = SwitchConfig::parse("s.yaml", text.as_bytes()).unwrap();
        assert_eq!(settings(&switch::of(&config)), expected, "{text}");
    }
}

#[test]
fn two_dashes_end_the_options_of_the_commands_that_take_slurms() {
    assert!(matches!(parse("up -- -t"), Command::Up { options, .. } if options.topology == "-t"));
    assert!(matches!(parse("fct -- -t"), Command::Fct(it) if it.lab.topology == "-t"));
    assert!(
        matches!(parse("run --slurm --sbatch -t5 -- f"), Command::Run(it) if it.slurm.sbatch == ["-t5"])
    );
}
