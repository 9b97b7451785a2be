//! Built-in topologies, checked against the papers' figures and petgraph's searches.

use std::collections::BTreeSet;

use francis_common::SwitchId;
use petgraph::algo::dijkstra;
use petgraph::graph::UnGraph;
use proptest::prelude::*;

use crate::topology::{Role, Topology};

fn builtin(name: &str) -> Topology {
    Topology::builtin(name).unwrap().unwrap()
}

fn degrees(topology: &Topology) -> Vec<usize> {
    let mut degrees = vec![0; topology.switches.len()];
    for end in topology.links.iter().flat_map(|link| [link.a, link.b]) {
        degrees[usize::from(end.0)] += 1;
    }
    degrees
}

fn core_parents<'a>(topology: &'a Topology, agg: &str) -> Vec<&'a str> {
    let switch = |id: SwitchId| &topology.switches[usize::from(id.0)];
    let uplinks = topology.links.iter().filter(|link| switch(link.a).name == agg);
    let parents = uplinks.map(|link| switch(link.b)).filter(|parent| parent.role == Role::Core);
    parents.map(|parent| parent.name.as_str()).collect()
}

#[test]
fn sizes_and_diameters_match_the_papers() {
    for (name, switches, links, hosts, diameter) in [
        ("fattree2", 5, 4, 2, 4),
        ("FatTree4", 20, 32, 16, 4),
        ("abfattree8", 80, 256, 128, 4),
        ("leafspine", 8, 16, 16, 2),
        ("leafspine:3X2X5", 5, 6, 15, 2),
        // Table 5 of FRANCIS, except that its Jellyfish has 126,950 links.
        ("fattree3-4", 15, 21, 12, 4),
        ("fattree64", 5120, 131_072, 65_536, 4),
        ("jupiter", 22_528, 163_840, 8192, 8),
        ("jellyfish:4000x64x1", 4000, 128_000, 4000, 3),
    ] {
        let topology = builtin(name);
        let size = (topology.switches.len(), topology.links.len(), topology.hosts.len());
        assert_eq!(size, (switches, links, hosts), "{name}");
        assert_eq!(topology.diameter(), Some(diameter), "{name}");
    }
}

#[test]
fn type_a_pods_take_consecutive_cores_and_type_b_pods_stride() {
    let (standard, ab) = (builtin("fattree6"), builtin("abfattree6"));
    assert_eq!(core_parents(&standard, "agg4"), ["core3", "core4", "core5"]);
    assert_eq!(core_parents(&ab, "agg1"), ["core3", "core4", "core5"]);
    assert_eq!(core_parents(&ab, "agg4"), ["core1", "core4", "core7"]);
    assert_eq!(core_parents(&ab, "agg7"), ["core3", "core4", "core5"]);
}

#[test]
fn no_jupiter_chip_has_more_than_24_links() {
    let degrees: BTreeSet<_> = degrees(&builtin("jupiter")).into_iter().collect();
    assert_eq!(degrees, BTreeSet::from([8, 16, 24]));
}

#[test]
fn a_jellyfish_seed_always_gives_the_same_graph() {
    let ends = |name| builtin(name).links.iter().map(|l| (l.a.0, l.b.0)).collect::<Vec<_>>();
    // Recorded from this generator. A change here changes what every published seed means.
    let recorded = [(0, 2), (0, 3), (0, 5), (1, 3), (1, 4), (1, 5), (2, 4), (2, 5), (3, 4)];
    assert_eq!(ends("jellyfish:6x3x0:7"), recorded);
    assert_ne!(ends("jellyfish:20x3x0:7"), ends("jellyfish:20x3x0:8"));
    assert_eq!(ends("jellyfish"), ends("jellyfish:10x3x1:1"));
}

#[test]
fn the_port_limit_is_a_separate_check() {
    assert_eq!(builtin("leafspine:2x4x60").check_ports(), Ok(()));
    let message = builtin("leafspine:2x4x61").check_ports().unwrap_err();
    assert!(message.starts_with(r#"switch "leaf0" needs 65 ports, and the limit is 64"#));
}

#[test]
fn bad_parameters_are_refused_with_the_cause() {
    for (name, cause) in [
        ("fattree5", "must be even"),
        ("abfattree0", "at least 2 ports"),
        ("fattree", "expected fattreeK"),
        ("fattree:4", "expected fattreeK"),
        ("fattree-4", "expected fattreeK"),
        ("fattree99999999999", "65535 switches"),
        ("fattree999999999999999999999999", "65535 switches"),
        ("fattree200", "1000000 hosts"),
        ("leafspine:2000x2000x1", "2000000 links"),
        ("leafspine:4x4", "LEAVESxSPINESxHOSTS"),
        ("leafspine:0x4x4", "at least one leaf"),
        ("jellyfish:0x0x0", "at least one switch"),
        ("jellyfish:4x4x1", "at most 3"),
        ("jellyfish:4x1x1", "at least 2"),
        ("jellyfish:4x2x1:abc", "bad seed"),
        ("jupiter:2", "one size"),
    ] {
        let message = Topology::builtin(name).unwrap().unwrap_err().to_string();
        assert!(message.starts_with(&format!("{name}: ")) && message.contains(cause), "{message}");
    }
}

#[test]
fn file_names_are_not_built_ins() {
    for name in ["", "lab", "fattree4.yaml", "./fattree4", "leafspine-big", "jupiter/lab.yaml"] {
        assert!(Topology::builtin(name).is_none(), "{name}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, ..crate::seeded() })]

    #[test]
    fn jellyfish_is_connected_simple_and_regular(n in 1..30usize, d in 2..30usize, seed: u64) {
        let d = d.min(n - 1);
        let topology = builtin(&format!("jellyfish:{n}x{d}x1:{seed}"));
        let pairs: BTreeSet<_> = topology.links.iter().map(|link| (link.a, link.b)).collect();
        prop_assert!(pairs.iter().all(|(a, b)| a < b));
        prop_assert_eq!((pairs.len(), topology.links.len()), (n * d / 2, n * d / 2));
        prop_assert!(degrees(&topology).iter().all(|&degree| degree <= d));
        prop_assert_eq!(topology.components(), vec![0; n]);
    }

    #[test]
    fn damaged_graphs_measure_as_dijkstra_says(n in 4..200usize, cuts in 0..40usize, seed: u64) {
        let mut topology = builtin(&format!("jellyfish:{n}x3x0:{seed}"));
        for cut in 0..cuts.min(n) {
            topology.links.swap_remove(cut * 7 % topology.links.len());
        }
        let mut graph = UnGraph::<(), (), u16>::default();
        let nodes: Vec<_> = (0..n).map(|_| graph.add_node(())).collect();
        graph.extend_with_edges(topology.links.iter().map(|link| (link.a.0, link.b.0)));

        let labels = topology.components();
        let mut diameter = Some(0);
        for &from in &nodes {
            let hops = dijkstra(&graph, from, None, |_| 1usize);
            for to in &nodes {
                prop_assert_eq!(labels[from.index()] == labels[to.index()], hops.contains_key(to));
                diameter = diameter.zip(hops.get(to)).map(|(most, &hops)| hops.max(most));
            }
        }
        prop_assert_eq!(topology.diameter(), diameter);
    }

    #[test]
    fn any_name_is_built_or_refused(
        name in r"(fattree|abfattree|leafspine|jellyfish):?(([0-9]|[0-9]{12,24})[x:é-]){0,3}[0-9]?",
    ) {
        if let Some(Ok(topology)) = Topology::builtin(&name) {
            prop_assert!(topology.diameter().is_some());
        }
    }
}
