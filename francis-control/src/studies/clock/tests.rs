//! The study's figures, against Equation 1 and the models' timers.

use super::*;
use crate::sim::{Model, cases};
use crate::topology::Topology;

fn lossless(name: &str) -> Scenario {
    let topology = Topology::builtin(name).unwrap().unwrap();
    Scenario::new(topology, Model { loss: 0.0, ..Model::default() }, 0, 0)
}

#[test]
fn the_bound_grows_until_the_flood_and_then_follows_the_depth() {
    for count in [1, 2] {
        let study = run_on_tree(&lossless("fattree6"), count).unwrap();
        // 150 µs of detection add 30 ns, on top of up to one interval's 10.
        assert!(
            (study.epsilon_ns + 15.0..study.epsilon_ns + 45.0).contains(&study.peak_epsilon_ns),
            "{study:?}"
        );
        assert!((study.epsilon_ns - f64::from(5 * study.depth + 10)).abs() <= 1.0, "{study:?}");
    }
}

#[test]
fn sundial_covers_any_one_switch_and_waits_for_its_controller_after_the_chosen_pair() {
    for name in ["fattree6", "fattree8", "jellyfish:200x12x1"] {
        let mut scenario = lossless(name);
        let network = start(&scenario).unwrap();
        let graph = Graph::of(&network);
        let plan = Plan::new(&graph, &parents(&network));
        assert!(graph.living().all(|switch| plan.covers(&graph, &[switch])), "{name}");
        assert_eq!(run_on_tree(&scenario, 1).unwrap().baselines[1].fast_recovery_us, 150.0);

        scenario.failed_switches = defeats_sundial(&scenario);
        let study = run(&scenario).unwrap();
        assert_eq!(
            (scenario.failed_switches.len(), study.baselines[1].fast_recovery_us),
            (2, 100_000.0)
        );
        assert!(study.figures.fast_recovery_us < 200.0);
    }
}

#[test]
fn ptp_takes_a_timeout_and_at_most_an_announce_a_hop_to_replace_its_grandmaster() {
    let root = parents(&start(&lossless("fattree6")).unwrap()).iter().position(Option::is_none);
    let scenario = Scenario { failed_switches: vec![id(root.unwrap())], ..lossless("fattree6") };
    let ptp = &run(&scenario).unwrap().baselines[0];
    assert!((200.0..=300.0 + 8.0 * 100.0).contains(&ptp.fast_recovery_us), "{ptp:?}");
    assert!(ptp.fast_recovery_us <= ptp.optimised_us);
}

#[test]
fn any_graph_with_any_failures_has_figures() {
    cases::for_each(60, |mut case| {
        let scenario =
            Scenario::new(case.topology, case.model, case.random.below(3), case.random.below(3));
        let study = run(&scenario).unwrap();
        let figures = (study.depth, study.epsilon_ns, study.peak_epsilon_ns, study.series.len());
        assert!(figures.1 <= figures.2 && figures.3 < 500, "{figures:?}");
        assert!([0, 2].contains(&defeats_sundial(&scenario).len()));
    });
}
