//! What holds for every format: encodings, limits, and damaged files.

mod graphs;
mod labs;
mod ns3;

use proptest::prelude::*;

use crate::config::input::{MAX_BYTES, check_name};
use crate::config::link::LinkOverrides;
use crate::topology::Topology;

const GML: &str = include_str!("../../../../../examples/topologies/cities.gml");
const GRAPHML: &str = include_str!("../../../../../examples/topologies/cities.graphml");
const CONTAINERLAB: &str = include_str!("../../../../../examples/topologies/fabric.clab.yml");
const P4: &str = include_str!("../../../../../examples/topologies/triangle.p4.json");
const NS3: &str = include_str!("../../../../../examples/topologies/leafspine.ns3.txt");
const P4_UTILS: &str = r#"{"p4_src": "a.p4", "topology": {
    "default": {"bw": 10, "delay": "1ms", "auto_arp_tables": true},
    "links": [["h1", "s1"], ["s1", "r1", {"bw": 0.5, "loss": 1, "max_queue_size": 20, "weight": 5}]],
    "hosts": {"h1": {}}, "switches": {"s1": {}}, "routers": {"r1": {}}}}"#;
const NODE_LINK: &str = r#"{"directed": false, "graph": {},
    "nodes": [{"id": "s1"}, {"id": "s2"}, {"id": "h1", "isHost": true}],
    "links": [{"source": "s1", "target": "s2", "bw": 10, "delay": null}, {"source": "h1", "target": "s2"}]}"#;
const SAMPLES: [&str; 7] = [GML, GRAPHML, CONTAINERLAB, P4, P4_UTILS, NODE_LINK, NS3];

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> (Topology, Vec<String>) {
    Topology::read("net", bytes.as_ref()).unwrap()
}

/// Checks the switches, then the links, then the hosts, and that each of `noted` is in a note.
#[track_caller]
fn assert_reads(bytes: impl AsRef<[u8]>, expected: &str, noted: &[&str]) {
    let (topology, notes) = read(bytes);
    let name = |id: francis_common::SwitchId| &topology.switches[usize::from(id.0)].name;
    let shown = |settings: LinkOverrides| match settings == LinkOverrides::default() {
        true => String::new(),
        false => serde_json::to_string(&settings).unwrap().replace('"', ""),
    };
    let switches = topology.switches.iter().map(|switch| switch.name.clone());
    let links = topology.links.iter();
    let links =
        links.map(|link| format!("{}={}{}", name(link.a), name(link.b), shown(link.settings)));
    let hosts = topology.hosts.iter();
    let hosts =
        hosts.map(|host| format!("{}@{}{}", host.name, name(host.switch), shown(host.settings)));
    assert_eq!(switches.chain(links).chain(hosts).collect::<Vec<_>>().join(" "), expected);
    for part in noted {
        assert!(notes.iter().any(|note| note.contains(part)), "no {part:?} in {notes:#?}");
    }
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, start: &str) {
    let message = Topology::read("net", bytes.as_ref()).unwrap_err().to_string();
    assert!(message.starts_with(start), "expected {start}\n     got {message}");
}

#[test]
fn every_format_reads_alike_however_it_was_saved() {
    for sample in SAMPLES {
        let spaced = format!("\n{}", sample.replace('\n', "\r\n\r\n"));
        for text in [format!("\u{feff}{sample}"), spaced, sample.replace("  ", "\t")] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.into_bytes(), little, big] {
                assert_eq!(read(bytes), read(sample));
            }
        }
    }
}

#[test]
fn our_own_format_needs_no_notes_and_keeps_its_errors() {
    let own = include_str!("../../../../../examples/topologies/wan.yaml");
    assert_eq!(read(own), (Topology::from_yaml("net", own.as_bytes()).unwrap(), vec![]));
    for rest in ["", "hosts: {h0: a}\nlinks: []", "hosts: {h0: {switch: a}}\nlinks: []"] {
        assert_refused(format!("switches: [a]\n{rest}"), "net:1: missing key \"version\"");
    }
}

#[test]
fn huge_deep_and_self_expanding_files_are_refused() {
    for sample in SAMPLES {
        assert_refused(sample.to_owned() + &" ".repeat(MAX_BYTES), "net: the file is larger");
    }
    for (start, level) in [("graph [", "a ["), ("<graphml>", "<a>"), ("{\"topology\":", "[")] {
        assert_refused(start.to_owned() + &level.repeat(100_000), "net:1: nested more than 32");
    }
    let entities =
        r#"<!DOCTYPE graphml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>"#;
    assert_refused(entities, "net:1: the file defines entities");
    let star: String =
        (1..=64).map(|n| format!("node [id {n}] edge [source 0 target {n}]")).collect();
    assert_refused(format!("graph [\nnode [id 0]\n{star}]"), "net:2: switch \"0\" needs 65 ports");
}

#[test]
fn many_nodes_of_one_name_make_few_notes() {
    let nodes: String = (0..10_000).map(|id| format!("node [id {id} label \"None\"]")).collect();
    let (topology, notes) = read(format!("graph [{nodes}]"));
    assert_eq!(topology.switches[9_999].name, "None_10000");
    assert!(notes.concat().len() < 400, "{notes:?}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..crate::seeded() })]

    #[test]
    fn a_damaged_file_is_refused_in_one_line_or_still_consistent(
        sample in prop::sample::select(&SAMPLES[..]),
        place in any::<prop::sample::Index>(),
        length in 0..12usize,
        replacement in r#"[ -~\né]{0,2}[\[\]<>"&#{}:0-9]?"#,
    ) {
        let (mut text, start) = (sample.to_owned(), place.index(sample.len()));
        text.replace_range(start..sample.len().min(start + length), &replacement);
        match Topology::read("net", text.as_bytes()) {
            Ok((Topology { switches, hosts, links, .. }, _)) => {
                let count = switches.len() as u16;
                prop_assert!(links.iter().all(|link| link.a != link.b && link.a.0.max(link.b.0) < count));
                prop_assert!(hosts.iter().all(|host| host.switch.0 < count));
                let mut seen = std::collections::HashSet::new();
                for name in switches.iter().map(|at| &at.name).chain(hosts.iter().map(|at| &at.name)) {
                    prop_assert!(check_name(name).is_ok() && seen.insert(name.to_lowercase()));
                }
            }
            Err(error) => {
                let message = error.to_string();
                prop_assert!(message.starts_with("net:") && !message.contains('\n'), "{message}");
            }
        }
    }
}
