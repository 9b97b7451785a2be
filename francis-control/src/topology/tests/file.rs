//! Topology files: the forms that are read, and the mistakes that are named.

use francis_common::SwitchId;
use proptest::prelude::*;
use serde_json::json;

use crate::config::input::InputError;
use crate::topology::{Role, Topology};

const WAN: &str = include_str!("../../../../examples/topologies/wan.yaml");

fn read(text: &str) -> Result<Topology, InputError> {
    Topology::from_yaml("lab.yaml", text.as_bytes())
}

fn ends(topology: &Topology) -> Vec<(u16, u16)> {
    topology.links.iter().map(|link| (link.a.0, link.b.0)).collect()
}

#[test]
fn the_examples_are_connected_networks() {
    for (text, switches, hosts, links) in [
        (WAN, 5, 4, 6),
        (include_str!("../../../../examples/topologies/dumbbell.yaml"), 2, 4, 1),
        (include_str!("../../../../examples/topologies/parallel.yaml"), 4, 4, 8),
        (include_str!("../../../../examples/topologies/leafspine-asymmetric.yaml"), 8, 16, 16),
    ] {
        let topology = read(text).unwrap();
        let size = (topology.switches.len(), topology.hosts.len(), topology.links.len());
        assert_eq!(size, (switches, hosts, links));
        assert!(topology.diameter().is_some());
    }
}

#[test]
fn every_form_of_a_link_can_give_its_reverse_direction_other_settings() {
    let own = "rate: 5mbit, queue: CoDel, jitter: 1ms, reverse: {rate: 1mbit, reorder: yes}";
    let text = format!(
        "version: 1\nswitches: [a, b]\nhosts: {{h: {{switch: a, {own}}}}}\n\
         links: [[a, b, {{{own}}}], {{a: a, b: b, {own}}}]"
    );
    let expected = json!([
        {"rate": "5mbit", "queue": "codel", "jitter": "1ms"},
        {"rate": "1mbit", "queue": "codel", "jitter": "1ms", "reorder": true},
    ]);
    let all: Vec<_> = read(&text).unwrap().link_directions().collect();
    assert_eq!(json!(all), json!([expected, expected, expected]));
}

#[test]
fn a_reverse_setting_that_cannot_act_is_refused_with_the_reason() {
    for (entry, expected) in [
        ("links: [[a, b, {reverse: {mtu: 2000}}]]", ":3: link \"a-b\": the two directions cannot"),
        ("hosts: {h: {switch: a, reverse: {queue: red}}}", ":3: host \"h\": queue cannot be set"),
        ("links: [[a, b, {reverse: {reverse: {}}}]]", "unknown key \"reverse\""),
    ] {
        let error = read(&format!("version: 1\nswitches: [a, b]\n{entry}")).unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn the_manual_shows_every_form() {
    let manual = include_str!("../../../../docs/topologies.md");
    let block = manual.split("```").find_map(|block| block.strip_prefix("yaml")).unwrap();
    let topology = read(block).unwrap();

    let roles: Vec<_> = topology.switches.iter().map(|switch| switch.role).collect();
    assert_eq!(roles, [Role::Switch, Role::Switch, Role::Core]);
    assert_eq!(ends(&topology), [(0, 1), (0, 1), (1, 2)]);
    let links: Vec<_> = topology.links.iter().map(|link| link.settings).collect();
    assert_eq!(json!(links), json!([{}, {"rate": "10mbit", "delay": "2ms"}, {"loss": "0.5%"}]));
    let hosts: Vec<_> = topology.hosts.iter().map(|host| (host.switch.0, host.settings)).collect();
    assert_eq!(json!(hosts), json!([[0, {}], [1, {"delay": "1ms"}]]));
    let defaults = json!([topology.defaults, topology.host_defaults]);
    assert_eq!(defaults, json!([{"rate": "50mbit"}, {"rate": "1gbit"}]));
}

#[test]
fn names_that_look_like_numbers_stay_as_written() {
    let text = "version: 1\nswitches: [1, 007, 1.10, 1.5, true, no]\n\
                hosts: {9: 1.10, 2: 007}\nlinks: [[1, '007'], {a: 1.5, b: true}]";
    let topology = read(text).unwrap();
    let names: Vec<_> = topology.switches.iter().map(|switch| switch.name.as_str()).collect();
    assert_eq!(names, ["1", "007", "1.10", "1.5", "true", "no"]);
    let hosts: Vec<_> = topology.hosts.iter().map(|host| (&*host.name, host.switch)).collect();
    assert_eq!(hosts, [("9", SwitchId(2)), ("2", SwitchId(1))]);
    assert_eq!(ends(&topology), [(0, 1), (3, 4)]);
}

#[test]
fn hosts_and_links_may_be_absent_or_empty() {
    for rest in ["", "hosts:\nlinks:\ndefaults:", "hosts: {}\nlinks: []", "hosts: []"] {
        let topology = read(&format!("version: 1\nswitches: [a, b]\n{rest}")).unwrap();
        assert_eq!((topology.components(), topology.diameter()), (vec![0, 1], None));
    }
}

#[test]
fn each_mistake_is_named_on_its_line() {
    const START: &str = "version: 1\nswitches:\n  - s1\n  - spine0\n";
    for (rest, expected) in [
        ("  - s1", r#"5: "s1" is already the name of a switch"#),
        ("  - S1", r#"5: "S1" differs only in letter case from switch "s1""#),
        ("  - a/b", r#"5: name "a/b" contains '/'"#),
        ("  - {name: x, role: Egde}", r#"5: role: unknown value "Egde" (did you mean "edge"?)"#),
        ("hosts:\n  s1: s1", r#"6: "s1" is already the name of a switch"#),
        ("hosts:\n  h0: s1\n  h0: s1", r#"7: key "h0" is already on line 6"#),
        ("hosts:\n  h0: s1\n  H0: s1", r#"7: "H0" differs only in letter case from host "h0""#),
        ("hosts:\n  h0: moon", r#"6: host "h0": no switch "moon" (add it to "switches")"#),
        ("hosts:\n  h0: [s1, spine0]", "6: h0: expected the host's one switch"),
        ("hosts: [h0, h1]", "5: hosts: expected each host with its switch"),
        ("link: []", r#"5: unknown key "link" (did you mean "links"?)"#),
        ("links: [s1, spine0]", "5: expected a link such as [s1, s2]"),
        ("links:\n  - [s1]", "6: expected a link such as"),
        ("links:\n  - [s1, spine0, {}, {}]", "6: expected a list of at most 3, found a list of 4"),
        ("links:\n  - [s1, spine0, 10mbit]", "6: expected keys and values (the keys are rate, "),
        ("links:\n  - [s1, s1]", r#"6: link "s1-s1": it joins a switch to itself"#),
        (
            "links:\n  - a: s1\n    b: spin0",
            r#"7: link "s1-spin0": no switch "spin0" (did you mean "spine0"?)"#,
        ),
        ("hosts: {h0: s1}\nlinks: [[h0, s1]]", r#"6: link "h0-s1": "h0" is a host, not a switch"#),
        ("links:\n  - [s1, spine0, {rate: 10}]", r#"6: rate: "10" has no unit (write "#),
        ("links:\n  - a: s1\n    dealy: 1ms", r#"7: unknown key "dealy" (did you mean "delay"?)"#),
    ] {
        let message = read(&format!("{START}{rest}")).unwrap_err().to_string();
        assert!(message.starts_with(&format!("lab.yaml:{expected}")), "{expected}\n{message}");
    }
}

#[test]
fn a_file_needs_from_one_to_65535_switches() {
    let with = |count: usize| {
        read(&json!({"version": 1, "switches": Vec::from_iter(0..count)}).to_string())
    };
    assert!(with(0).unwrap_err().to_string().starts_with("lab.yaml:1: there are no switches"));
    assert_eq!(with(65_535).unwrap().switches.len(), 65_535);
    assert!(with(65_536).unwrap_err().to_string().contains("limit of 65535 switches"));
}

#[test]
fn hosts_and_links_both_count_towards_the_port_limit() {
    let with = |links| {
        let links = "- [a, b]\n".repeat(links);
        read(&format!("version: 1\nswitches:\n- a\n- b\nhosts: {{h0: b}}\nlinks:\n{links}"))
    };
    assert!(with(63).is_ok());
    let message = with(64).unwrap_err().to_string();
    assert!(message.starts_with(r#"lab.yaml:4: switch "b" needs 65 ports"#), "{message}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..crate::seeded() })]

    #[test]
    fn a_damaged_file_is_refused_or_still_consistent(
        start in 0..WAN.len(),
        length in 0..12usize,
        replacement in r"[ -~\n]{0,3}",
    ) {
        let mut text = WAN.to_owned();
        text.replace_range(start..WAN.len().min(start + length), &replacement);
        match read(&text) {
            Ok(topology) => {
                let count = topology.switches.len() as u16;
                prop_assert!(ends(&topology).iter().all(|&(a, b)| a != b && a.max(b) < count));
                prop_assert!(topology.hosts.iter().all(|host| host.switch.0 < count));
            }
            Err(error) => prop_assert!(error.to_string().starts_with("lab.yaml:")),
        }
    }
}
