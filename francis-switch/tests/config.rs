//! The switch's configuration file.

use francis_switch::config::SwitchConfig;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const EXAMPLE: &str = include_str!("../../examples/switch.yaml");

fn parse(text: &str) -> Result<SwitchConfig, String> {
    SwitchConfig::parse("s.yaml", text.as_bytes()).map_err(|error| error.to_string())
}

#[test]
fn the_example_has_one_host_port_and_two_fabric_ports() {
    let config = parse(EXAMPLE).unwrap();
    let ports =
        config.ports.iter().map(|port| (port.is_fabric(), port.settings().rate.bits_per_second()));
    assert_eq!(
        ports.collect::<Vec<_>>(),
        [(false, None), (true, None), (true, Some(1_000_000_000))]
    );
    let prefixes: Vec<String> = config.prefixes().iter().map(ToString::to_string).collect();
    assert_eq!(prefixes, ["10.0.1.0/24", "fdfc:1::/64", "10.255.0.1/32", "fdfc:ffff::1/128"]);
    assert_eq!(parse(&serde_json::to_string(&config).unwrap()), Ok(config));
}

#[test]
fn the_direction_toward_a_port_is_as_its_link_except_where_reverse_differs() {
    let with = |reverse| {
        let port = format!("interface: p, link: {{queue: RED, loss: 1%, delay: 2ms}}, {reverse}");
        parse(&format!("version: 1\nname: s\nid: 1\nports: [{{{port}}}]"))
    };
    let changes = |reverse| {
        let port = with(reverse).unwrap().ports.remove(0);
        port.reverse_settings().changes_from(&port.settings()).to_string()
    };
    assert_eq!([changes(""), changes("reverse: {loss: 0}")], ["", "loss 0%"]);
    let error = with("reverse: {mtu: 2000}").unwrap_err();
    assert!(error.contains(":4: port \"p\": the two directions cannot differ in mtu"), "{error}");
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let text = format!("\u{feff}{}", EXAMPLE.replace('\n', "\r\n"));
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(SwitchConfig::parse("s.yaml", &bytes).ok(), parse(EXAMPLE).ok());
}

#[test]
fn each_mistake_is_named_with_its_line() {
    let cases = [
        ("id: 1 ", "id: 9000 ", ":4: an id must be below"),
        ("name: rack1", "name: ../x", ":3:"),
        ("10.255.0.1,", "10.255.0.1, 10.255.0.2,", ":5: give at most one"),
        ("10.0.1.1/24", "10.0.1.0/24", "names a subnet"),
        ("10.0.1.1/24", "10.0.1.1/32", "room for a host"),
        ("10.0.1.1/24", "10.0.1.1/24, 10.0.0.1/16", "overlaps 10.0.1.0/24"),
        ("10.0.1.1/24", "224.0.0.1/24", "not a routable"),
        ("[10.0.1.2]", "[10.0.2.2]", ":11: port \"enp1s0f0\": 10.0.2.2 is not a host"),
        ("enp1s0f1", "a-name-of-sixteen", ":14:"),
    ];
    for (from, to, expected) in cases {
        let error = parse(&EXAMPLE.replace(from, to)).unwrap_err();
        assert!(error.contains(expected), "{to}: {error}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_file_is_refused_by_name_or_reads_back_the_same(
        edits in prop::collection::vec((0..EXAMPLE.len(), any::<u8>()), 1..4),
    ) {
        let mut bytes = EXAMPLE.as_bytes().to_vec();
        edits.iter().for_each(|&(index, byte)| bytes[index] = byte);
        match SwitchConfig::parse("s.yaml", &bytes) {
            Ok(config) => prop_assert_eq!(parse(&serde_json::to_string(&config).unwrap()), Ok(config)),
            Err(error) => prop_assert!(error.to_string().starts_with("s.yaml")),
        }
    }
}
