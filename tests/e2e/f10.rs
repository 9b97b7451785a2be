//! F10's detours and pushback, and the other recovery schemes, seen in real packets' TTLs.

use std::collections::BTreeSet;

use francis_control::random::Random;

use crate::rig::{Lab, count, eventually, failed, francis, items, succeeded};

/// Waits until the connected hosts all reach each other, and gives the extra hops that they take.
fn extra_hops(lab: &Lab, what: &str) -> BTreeSet<usize> {
    let (shortest, mut crossed) = (lab.graph().pairs(), Default::default());
    eventually(&format!("all hosts reach each other {what}"), || {
        crossed = lab.survey();
        crossed.keys().eq(shortest.keys())
    });
    shortest.iter().map(|(pair, least)| crossed[pair] - least).collect()
}

#[test]
fn local_rerouting_alone_delivers_after_every_single_failure() {
    let lab = Lab::up("abfattree4 --recovery f10 --pushback off --rate unlimited");
    let whole = lab.graph();
    for [a, b] in &whole.links {
        lab.run(&format!("link down {a} {b}"));
        let hops = extra_hops(&lab, &format!("without {a}-{b}"));
        assert!(hops.is_subset(&BTreeSet::from([0, 2])), "{a}-{b}: {hops:?}");
        lab.run(&format!("link up {a} {b}"));
    }
    for switch in &whole.switches {
        lab.run(&format!("node down {switch}"));
        let hops = extra_hops(&lab, &format!("without {switch}"));
        assert!(hops.is_subset(&BTreeSet::from([0, 2])), "{switch}: {hops:?}");
        lab.run(&format!("node up {switch}"));
    }
    assert_eq!(lab.drops("ttl-expired"), 0);
}

#[test]
fn local_rerouting_alone_delivers_after_two_failures_of_a_larger_tree() {
    let lab = Lab::up("abfattree6 --recovery f10 --pushback off --rate unlimited");
    let (whole, mut random) = (lab.graph(), Random::new(1));
    for storm in 0..4 {
        let switches = random.sample(whole.switches[18..].to_vec(), storm % 2);
        let links = random.sample(whole.links.clone(), 2 - switches.len());
        let links = links.iter().map(|[a, b]| format!("link {{}} {a} {b}"));
        let faults: Vec<_> =
            links.chain(switches.iter().map(|at| format!("node {{}} {at}"))).collect();
        faults.iter().for_each(|fault| drop(lab.run(&fault.replace("{}", "down"))));
        assert!(extra_hops(&lab, &format!("after {faults:?}")).last() <= Some(&8));
        faults.iter().for_each(|fault| drop(lab.run(&fault.replace("{}", "up"))));
    }
    assert_eq!(lab.drops("ttl-expired"), 0);
}

#[test]
fn a_detour_adds_two_hops_on_the_ab_tree_and_four_on_the_standard_one() {
    for (tree, extra) in [("abfattree4", 2), ("fattree4", 4)] {
        let lab = Lab::up(&format!("{tree} --recovery f10 --pushback off"));
        lab.run("link blackhole agg0 core0");
        eventually("some packets take a detour", || {
            extra_hops(&lab, "on detours") == BTreeSet::from([0, extra])
        });
        let lengths = (0..32).map(|port| lab.path(&format!("h15 h0 --udp {port}:9")).len());
        assert_eq!(lengths.collect::<BTreeSet<_>>(), BTreeSet::from([7, 7 + extra]));
    }
}

#[test]
fn pushback_restores_shortest_paths_and_is_withdrawn_on_repair() {
    let lab = Lab::up("abfattree4 --recovery f10");
    let uses = |ends: [&str; 2]| {
        let paths = (0..48).map(|port| lab.path(&format!("h15 h0 --udp {port}:9")));
        paths.into_iter().any(|path| path.windows(2).any(|link| link == ends))
    };
    for [above, below] in [["core0", "agg0"], ["agg1", "edge0"]] {
        lab.run(&format!("link blackhole {above} {below}"));
        eventually("no packet takes a detour", || {
            extra_hops(&lab, "after pushback").last() == Some(&0)
        });
        lab.run(&format!("link up {above} {below}"));
        eventually("the link is used again", || uses([above, below]));
    }
    lab.run("node down agg3");
    eventually("no packet takes a detour", || {
        extra_hops(&lab, "after pushback").last() == Some(&0)
    });
    assert_eq!(lab.ping("h0", "-c 1 core1").len(), 1);
    let report = lab.json("events");
    assert!(
        items(&report["reactions"])
            .any(|at| at["failed_us"].is_u64() && at["recovered_us"].is_u64())
    );
}

#[test]
fn francis_repairs_what_f10_cannot_and_none_repairs_nothing() {
    // No path that goes up once and down once is left between edge0 and edge2.
    let cut = ["edge0 agg0", "edge2 agg3"];
    for (scheme, is_repaired) in [("f10+francis", true), ("none", false)] {
        let lab = Lab::up(&format!("fattree4 --recovery {scheme}"));
        cut.iter().for_each(|link| drop(lab.run(&format!("link down {link}"))));
        let whole = lab.graph().pairs();
        if is_repaired {
            eventually("all take shortest paths", || lab.survey() == whole);
        } else {
            let reached = lab.survey();
            assert!(!reached.is_empty() && !reached.contains_key(&["h0".into(), "h4".into()]));
        }
        cut.iter().for_each(|link| drop(lab.run(&format!("link up {link}"))));
        assert_eq!(extra_hops(&lab, "after the repair"), BTreeSet::from([0]));
    }
}

#[test]
fn f10_is_refused_where_it_cannot_work() {
    for (words, reason) in [
        ("up leafspine --recovery f10", "abfattreeK"),
        ("up fattree3-4 --recovery f10+francis", "abfattreeK"),
        ("up fattree4 --recovery f10 --policy path.util", "policy"),
        ("up fattree4 --lb wecmp", "f10"),
        ("up fattree4 --pushback off", "f10"),
        ("up fattree4 --recovery ospf", "f10+francis"),
        ("sim f10 jellyfish", "abfattreeK"),
        ("sim f10 abfattree4 --fail-switches 13", "12"),
        ("sim f10 abfattree4:9", "levels"),
    ] {
        failed(francis().args(words.split(' ')).output().unwrap(), 2, &[reason]);
    }
}

#[test]
fn the_simulator_compares_the_two_trees() {
    let words = "sim f10 abfattree8 --fail-switches 1 --json";
    let report: serde_json::Value =
        serde_json::from_str(&succeeded(francis().args(words.split(' ')).output().unwrap()))
            .unwrap();
    assert_eq!([&report["extra_hops_mean"], &report["trees"][1]["extra_hops_mean"]], [2.0, 4.0]);
    assert!(report["pushback_messages"].is_u64());
    assert_eq!(count(&report["figure_4"][0]["ab"]["pushback_messages"]), 14);
}
