//! Small updates like the paper's figures, whose answers can be worked out by hand.

use std::time::Duration;

use super::checker::Checker;
use crate::dionysus::*;
use crate::random::Random;

const UNIT: u64 = 1_000_000;

/// Each path is its switches' digits, with a rate in units.
type State<'a> = &'a [(&'a str, u64)];

/// Ten switches, and a link of 10 units wherever a path needs one.
fn update(mode: Mode, flows: &[(State<'_>, State<'_>)]) -> (Network, Update) {
    let mut network = Network::of_switches((0..10).map(|at| format!("s{at}")).collect());
    let mut shares = |state: State<'_>| -> Vec<Share> {
        let share = |&(digits, units): &(&str, u64)| {
            let path: Vec<usize> = digits.bytes().map(|digit| usize::from(digit - b'0')).collect();
            let link = Link { capacity: Some(10 * UNIT), delay: Duration::ZERO };
            path.windows(2).for_each(|hop| network.set_link(hop[0], hop[1], link));
            Share { path, rate: units * UNIT }
        };
        state.iter().map(share).collect()
    };
    let flow = |(index, &(current, target)): (usize, &(State<'_>, State<'_>))| {
        let (current, target, name) = (shares(current), shares(target), format!("F{}", index + 1));
        let (ingress, egress) = (current[0].path[0], *current[0].path.last().unwrap());
        Flow { name, ingress, egress, current, target, ..Flow::default() }
    };
    let flows = flows.iter().enumerate().map(flow).collect();
    (network, Update { mode, flows })
}

/// Every change takes a second, but three on the `slow` switch. The checker sees the update too.
fn run(kind: Kind, (network, update): &(Network, Update), slow: usize, k_star: usize) -> Outcome {
    let (installed, options) =
        (Installed::of_current(network, update).unwrap(), Options { k_star });
    for seed in (0..20).filter(|_| kind != Kind::OneShot) {
        let mut checker = Checker::new(network.clone(), update.clone(), installed.clone());
        checker.run(kind, options, &mut Random::stream(seed, 0), usize::MAX).unwrap();
    }
    let delays = (0..10).map(|at| Duration::from_secs(if at == slow { 3 } else { 1 })).collect();
    let timing = Timing { pace: Pace::Fixed(delays), round_trip: Duration::ZERO };
    simulate(kind, network, update, &installed, options, &timing).unwrap()
}

/// The flow and the last second of each change of weights.
fn steers(outcome: &Outcome) -> Vec<(usize, u64)> {
    let steer = |record: &Record| match record.operation {
        Operation::Steer { flow, .. } => Some((flow, record.end.as_secs())),
        _ => None,
    };
    outcome.timeline.iter().filter_map(steer).collect()
}

/// F1 needs F2 or F4 to leave 1-5, and F2 needs F3 to leave 2-5. Each flow keeps a little on both
/// of its paths, so that all tunnels exist, as the paper assumes.
fn figure_2() -> (Network, Update) {
    let flows: [(State<'_>, State<'_>); 4] = [
        (&[("165", 5), ("15", 1)], &[("165", 1), ("15", 5)]),
        (&[("215", 5), ("25", 1)], &[("215", 1), ("25", 5)]),
        (&[("325", 9), ("35", 1)], &[("325", 1), ("35", 9)]),
        (&[("415", 5), ("45", 1)], &[("415", 1), ("45", 5)]),
    ];
    let (mut network, update) = update(Mode::Tunnel, &flows);
    network.set_link(1, 5, Link { capacity: Some(11 * UNIT), delay: Duration::ZERO });
    (network, update)
}

#[test]
fn figure_2_takes_the_faster_plan_whichever_switch_is_slow() {
    let seconds = |kind, slow| run(kind, &figure_2(), slow, 5).duration.as_secs();
    assert_eq!([0, 4, 2].map(|slow| seconds(Kind::Dionysus, slow)), [2, 3, 4]);
    assert_eq!([0, 4, 2].map(|slow| seconds(Kind::Swan, slow)), [2, 4, 4]);
}

#[test]
fn oneshot_overloads_figure_2_until_the_slow_switch_is_done() {
    // F2 puts 4 units too many on 2-5 from the first second to the third.
    assert_eq!(run(Kind::OneShot, &figure_2(), 3, 5).overload_bytes, 4 * UNIT * 2 / 8);
}

#[test]
fn figure_3_deadlocks_only_without_the_graph() {
    // F2 and F3 swap through the 5 units free on 1-4. F1 wants those too, and frees nothing useful.
    let flows: [(State<'_>, State<'_>); 4] = [
        (&[("034", 5)], &[("014", 5)]),
        (&[("124", 5)], &[("14", 5)]),
        (&[("514", 5)], &[("524", 5)]),
        (&[("24", 5)], &[("24", 5)]),
    ];
    let case = update(Mode::Wcmp, &flows);
    assert_eq!(run(Kind::Dionysus, &case, 9, 5).rate_limited_flows, [0; 0]);
    assert_eq!(run(Kind::Swan, &case, 9, 5).rate_limited_flows, [0; 0]);
    assert_ne!(run(Kind::Opportunistic, &case, 9, 5).rate_limited_flows, [0; 0]);
}

#[test]
fn figure_8_serves_the_longer_critical_path_first() {
    // F1 and F2 both want 1-9. It has room for one until slow F4 leaves, and F3 waits for F2.
    let flows: [(State<'_>, State<'_>); 4] = [
        (&[("29", 5)], &[("219", 5)]),
        (&[("39", 5)], &[("319", 5)]),
        (&[("49", 10)], &[("439", 10)]),
        (&[("519", 5)], &[("59", 5)]),
    ];
    let order = steers(&run(Kind::Dionysus, &update(Mode::Wcmp, &flows), 5, 5));
    let second = |flow| order.iter().rfind(|steer| steer.0 == flow).unwrap().1;
    assert!(second(1) < second(3) && second(3) < second(0), "{order:?}");
}

#[test]
fn figure_9_has_no_schedule_and_k_star_flows_are_limited() {
    // Three full links, whose flows each move to the next.
    let flows: [(State<'_>, State<'_>); 3] = [
        (&[("019", 10)], &[("029", 10)]),
        (&[("029", 10)], &[("039", 10)]),
        (&[("039", 10)], &[("019", 10)]),
    ];
    for mode in [Mode::Tunnel, Mode::Wcmp] {
        let case = update(mode, &flows);
        for k_star in 1..=3 {
            let outcome = run(Kind::Dionysus, &case, 8, k_star);
            assert_eq!((outcome.rate_limited_flows.len(), outcome.overload_bytes), (k_star, 0));
            assert!(outcome.lost_bytes > 0);
        }
        assert!(!run(Kind::Swan, &case, 8, 5).rate_limited_flows.is_empty());
    }
}

fn swap(mode: Mode, units: u64) -> (Network, Update) {
    let (upper, lower) = ([("019", units)], [("029", units)]);
    update(mode, &[(&upper, &lower), (&lower, &upper)])
}

#[test]
fn a_swap_through_a_tenth_of_scratch_takes_swan_nine_steps_and_needs_no_limit() {
    for mode in [Mode::Tunnel, Mode::Wcmp] {
        let outcome = run(Kind::Swan, &swap(mode, 9), 8, 5);
        assert_eq!((steers(&outcome).len(), outcome.lost_bytes), (2 * 9, 0));
        assert_eq!(run(Kind::Dionysus, &swap(mode, 9), 8, 5).lost_bytes, 0);
    }
}

#[test]
fn a_gap_of_one_bit_is_not_used_for_endless_partial_moves() {
    let (mut network, update) = swap(Mode::Tunnel, 10);
    network.set_link(0, 1, Link { capacity: Some(10 * UNIT + 1), delay: Duration::ZERO });
    network.set_link(1, 9, Link { capacity: None, delay: Duration::ZERO });
    assert_eq!(steers(&run(Kind::Dionysus, &(network, update), 8, 1)).len(), 3);
}

#[test]
fn figure_6_has_the_operations_of_tables_1_and_2() {
    let flow: (State<'_>, State<'_>) = (&[("1235", 5), ("125", 5)], &[("1235", 5), ("145", 5)]);
    let changes = |mode| {
        let outcome = run(Kind::Dionysus, &update(mode, &[flow]), 9, 5);
        outcome.timeline.iter().filter_map(|record| record.operation.change()).collect::<Vec<_>>()
    };
    let (add, change, delete) = (Change::Add, Change::Change, Change::Delete);
    let tunnel = [(1, add), (4, add), (5, add), (1, change), (1, delete), (2, delete), (5, delete)];
    assert_eq!(changes(Mode::Tunnel), tunnel);
    // Table 2 leaves out s4's first rule and s1's old one. s3 and s5 need nothing.
    assert_eq!(changes(Mode::Wcmp), [(2, add), (4, add), (1, change), (1, delete), (2, delete)]);
}

#[test]
fn an_overloaded_link_is_relieved_first() {
    // Both want the one gap on 1-9, until slow F3 leaves. F2 is on a link with 15 units.
    let flows: [(State<'_>, State<'_>); 4] = [
        (&[("29", 5)], &[("219", 5)]),
        (&[("39", 5)], &[("319", 5)]),
        (&[("519", 5)], &[("59", 5)]),
        (&[("39", 10)], &[("39", 10)]),
    ];
    for kind in [Kind::Dionysus, Kind::Swan] {
        let order = steers(&run(kind, &update(Mode::Wcmp, &flows), 5, 5));
        let second = |flow| order.iter().rfind(|steer| steer.0 == flow).unwrap().1;
        assert!(second(1) < second(0), "{kind}: {order:?}");
    }
}

#[test]
fn the_graph_shows_only_bottlenecks_and_escapes_names() {
    let (network, mut update) = swap(Mode::Tunnel, 9);
    update.flows[0].name = "a\"];\\\n".to_owned();
    let installed = Installed::of_current(&network, &update).unwrap();
    let graph = Graph::new(&network, &update, &installed).unwrap();
    // Each flow has 7 operations and 2 paths, and they contest 4 links.
    assert_eq!((graph.node_count(), graph.cycle_count()), (2 * 9 + 4, 1));
    let dot = graph.to_dot(&network, &update);
    assert!(dot.contains(r#"label="a\"];\\ \nchange at s0"];"#), "{dot}");
    assert!(dot.contains(r#"label="s0-s1\n1mbit free"#), "{dot}");
}

#[test]
fn invalid_targets_are_refused_with_the_cause() {
    let refusal = |(network, update): (Network, Update)| {
        let none = Installed::default();
        Scheduler::new(Kind::OneShot, &network, &update, &none, Options::default())
            .unwrap_err()
            .message
    };
    let to = |mode, target| update(mode, &[(&[("09", 1)], target)]);
    assert!(refusal(to(Mode::Tunnel, &[("019", 11)])).contains("link s0-s1: 11mbit on 10mbit"));
    assert!(refusal(to(Mode::Tunnel, &[("01219", 1)])).contains("loops through s1"));
    assert!(refusal(to(Mode::Tunnel, &[("018", 1)])).contains("go from s0 to s9"));
    assert!(refusal(to(Mode::Tunnel, &[("019", 0)])).contains("has no rate"));
    assert!(
        refusal(to(Mode::Wcmp, &[("0129", 1), ("0219", 1)])).contains("together loop through s")
    );

    let mut case = to(Mode::Tunnel, &[("019", 1), ("0129", 1)]);
    case.0.set_memory(1, 1);
    assert!(refusal(case.clone()).contains("memory of s1: 2 rules in room for 1"));
    case.0.remove_link(2, 1);
    assert!(refusal(case).contains("needs link s1-s2"));

    let paths: Vec<String> =
        (0..17).map(|nth| format!("0{}{}9", 1 + nth / 5, 4 + nth % 5)).collect();
    let paths = paths.iter().map(|path| (path.replace("44", "41"), 1)).collect::<Vec<_>>();
    let target: Vec<_> = paths.iter().map(|(path, rate)| (path.as_str(), *rate)).collect();
    assert!(refusal(update(Mode::Tunnel, &[(&[("09", 1)], &target)])).contains("17 tunnels"));
}

#[test]
fn routing_splits_evenly_at_every_hop() {
    let (mut network, _) = update(Mode::Tunnel, &[]);
    for (a, b) in [(0, 1), (0, 2), (1, 3), (1, 4), (2, 4), (3, 9), (4, 9), (1, 2)] {
        let link = Link { capacity: None, delay: Duration::ZERO };
        network.set_link(a, b, link);
        network.set_link(b, a, link);
    }
    let shares = network.routed(0, 9, 8);
    let found: Vec<_> = shares.iter().map(|at| (network.path_name(&at.path), at.rate)).collect();
    let expected = [("s0-s2-s4-s9", 4), ("s0-s1-s4-s9", 2), ("s0-s1-s3-s9", 2)];
    assert_eq!(found, expected.map(|(path, rate)| (path.to_owned(), rate)));
    assert_eq!(network.routed(0, 7, 8), []);
}
