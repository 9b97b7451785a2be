//! Reading users' files: encodings, limits, and errors that point at a line.

use std::collections::BTreeMap;

use proptest::prelude::*;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::config::input::{Document, InputError, MAX_BYTES, Step, check_name, did_you_mean};

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Config {
    version: u32,
    #[serde(default)]
    ports: Vec<Interface>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Interface {
    name: String,
    queues: Option<u8>,
    #[serde(default)]
    force: bool,
}

const CONFIG: &str =
    "# café\nversion: 1\n\nports:\n  - name: eth0\n  - name: eth1\n    queues: 4\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Config, InputError> {
    let document = Document::decode("c.yaml", bytes.as_ref())?;
    document.check_version(1)?;
    document.parse()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, start: &str) {
    let message = read(bytes).unwrap_err().to_string();
    assert!(message.starts_with(start), "expected {start}\n     got {message}");
}

fn as_json(text: &str) -> Value {
    Document::decode("c.yaml", text.as_bytes()).unwrap().parse().unwrap()
}

#[test]
fn every_encoding_and_line_ending_reads_alike() {
    let expected = read(CONFIG).unwrap();
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", CONFIG.replace('\n', ending));
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.into_bytes(), little, big] {
                assert_eq!(read(bytes).unwrap(), expected);
            }
        }
    }
}

#[test]
fn keys_match_in_any_case_and_values_keep_theirs() {
    let config = read("Version: 1\nPORTS: [{Name: Eth0, force: Yes}]").unwrap();
    assert_eq!(config.ports, [Interface { name: "Eth0".into(), queues: None, force: true }]);
}

#[test]
fn json_indented_with_tabs_is_read() {
    let text = "{\n\t\"version\":1,\n\t\"ports\": [\n\t\t{\"name\": \"eth0\"}\n\t]\n}\n";
    assert_eq!(read(text).unwrap().ports[0].name, "eth0");
}

#[test]
fn yaml_indented_with_tabs_is_read_unless_their_width_matters() {
    for ports in [
        "\t- name: eth0\n\t- name: eth1\n\t\tqueues: 4",
        "\t- name: eth0\n\t- name: eth1\n\t  queues: 4",
        "  - name: eth0\n  - name: eth1\n\tqueues: 4",
        "\t-\tname: eth0\n\t-\tname: eth1\n\t\tqueues: 4",
    ] {
        assert_eq!(read(format!("version: 1\nports:\n{ports}\n")), read(CONFIG), "{ports}");
    }
    assert_refused("ports:\n\t- name:\n\t\tqueues: 4", "c.yaml:2: tabs indent the file from here");
    assert_refused("ports:\n\t- name: a\n\t- name: b: c", "c.yaml:3: not valid YAML");
}

#[test]
fn text_copied_from_a_page_is_read() {
    assert_eq!(read(format!("```yaml\n{CONFIG}```\n")), read(CONFIG));
    assert_eq!(read(CONFIG.replace(' ', "\u{a0}")), read(CONFIG));
    assert_refused("version: 1\n\x1b[0m", "c.yaml:2: there is a control character");
}

#[test]
fn json_may_have_comment_lines_and_surrogate_pairs() {
    let text = "// saved\n{\n  // a name\n  \"a\": \"\\u00e9\\ud83d\\ude00//\"\n}";
    assert_eq!(as_json(text), json!({"a": "é😀//"}));
}

#[test]
fn own_keys_win_over_merged_ones() {
    let value = as_json("a: &a {x: 1, y: 2}\nb: {y: 3, <<: [*a, {x: 4, z: 5}]}");
    assert_eq!(value["b"], json!({"x": 1, "y": 3, "z": 5}));
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let with = |line: &str| format!("{CONFIG}{line}\n");
    assert_refused(
        with("    froce: on"),
        r#"c.yaml:8: unknown key "froce" (did you mean "force"?)"#,
    );
    assert_refused(with("colour: red"), r#"c.yaml:8: unknown key "colour" (use one of version, "#);
    assert_refused(with("    queues: 2"), r#"c.yaml:8: key "queues" is already on line 7"#);
    assert_refused(with("    Queues: 2"), r#"c.yaml:8: key "queues" is given twice"#);
    assert_refused(with("  - queues: 2"), r#"c.yaml:8: missing key "name""#);
    assert_refused(with("  - name:\n\n\n"), "c.yaml:8: name: expected a string, found nothing");
    assert_refused(with("  - {name: a, queues: 256}"), "c.yaml:8: queues: expected a whole number");
    assert_refused(with("  - eth2"), "c.yaml:8: expected keys and values (the keys are name, ");
    assert_refused(with("  - name: a: b"), "c.yaml:8: not valid YAML");
    assert_refused(with("  - !include more.yaml"), "c.yaml:8: unknown tag");
    assert_refused(with("---\nversion: 1"), "c.yaml:8: a second document");
    assert_refused(with("\0hidden: 1"), "c.yaml:8: this is not UTF-8 or UTF-16 text");
    assert_refused(b"version: 1\n# caf\xe9\n", "c.yaml:2: this is not UTF-8 or UTF-16 text");
}

#[test]
fn the_version_is_checked_before_other_keys() {
    assert_refused("novelty: 1\nversion: 2", "c.yaml:2: version 2 is newer");
    assert_refused("novelty: 1", r#"c.yaml:1: missing key "version" (add "version: 1")"#);
    assert_refused("verison: 1", r#"c.yaml:1: unknown key "verison" (did you mean "version"?)"#);
    assert_refused("version: 0", "c.yaml:1: expected a version number");
    assert_refused("- version: 1", "c.yaml:1: expected keys and values, found a list");
}

#[test]
fn a_file_with_no_content_is_called_empty() {
    for text in ["", "\u{feff}", "\n\n", "# later\n", "---\n"] {
        assert_refused(text, "c.yaml: the file is empty");
    }
}

#[test]
fn later_errors_find_their_line() {
    let document = Document::decode("c.yaml", CONFIG.as_bytes()).unwrap();
    let at = |key| document.error_at(&[Step::Key("ports"), Step::Index(1), Step::Key(key)], "bad");
    assert_eq!(at("queues").to_string(), "c.yaml:7: bad");
    assert_eq!(at("absent").to_string(), "c.yaml:6: bad");
    assert_eq!(document.error_at(&[], "bad").to_string(), "c.yaml: bad");
}

#[test]
fn oversized_files_are_refused_and_huge_values_are_not_echoed() {
    assert_refused(vec![b'#'; MAX_BYTES + 1], "c.yaml: the file is larger than the limit of 4 MiB");
    let message = read(format!("version: {}", "é".repeat(100_000))).unwrap_err().to_string();
    assert!(message.len() < 700 && message.ends_with(r#"(write "version: 1")"#), "{message}");
}

#[test]
fn nesting_stops_at_32_levels() {
    let nested = |levels| format!("{}{}", "[".repeat(levels), "]".repeat(levels));
    assert!(Document::decode("c.yaml", nested(32).as_bytes()).is_ok());
    let through_alias = format!("[&a {0}, [*a]]", nested(31));
    for text in [nested(33), nested(1 << 20), "- ".repeat(1 << 20), through_alias] {
        assert_refused(text, "c.yaml:1: nested more than 32 levels");
    }
}

#[test]
fn aliases_cannot_expand_without_bound() {
    let mut bomb = "[&a0 x".to_owned();
    for level in 1..20 {
        bomb += &format!(", &a{level} [{}]", format!("*a{},", level - 1).repeat(10));
    }
    assert_refused(bomb + "]", "c.yaml:1: aliases expand");
    let long_text = format!("[&a {}{}]", "x".repeat(1 << 20), ", *a".repeat(100));
    assert_refused(long_text, "c.yaml:1: aliases expand");
    assert_refused("&a [*a]", "c.yaml:1: an alias is inside its own anchor");
}

#[test]
fn names_are_safe_as_paths_and_arguments() {
    for name in ["s1", "1", "Rack_1.tor-a", &"x".repeat(128)] {
        assert_eq!(check_name(name), Ok(()));
    }
    for name in ["", "..", "-rf", "a/b", "a b", "a\n", "é", &"x".repeat(129), &"€".repeat(99)] {
        assert!(check_name(name).is_err(), "{name}");
    }
}

#[test]
fn only_close_words_are_suggested() {
    assert_eq!(did_you_mean("DEALY", ["rate", "delay"]), r#" (did you mean "delay"?)"#);
    assert_eq!(did_you_mean("S6", ["s1", "s6"]), r#" (did you mean "s6"?)"#);
    assert_eq!(did_you_mean("jitter", ["rate", "delay"]), "");
}

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        r"\PC{0,8}".prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 32, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map(r"\w{0,4}", inner, 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..crate::seeded() })]

    #[test]
    fn json_reads_back_as_serde_json_wrote_it(value in any_json()) {
        let value = json!(BTreeMap::from([("key", value)]));
        prop_assert_eq!(&as_json(&format!("{value}")), &value);
        prop_assert_eq!(&as_json(&format!("{value:#}")), &value);
    }

    #[test]
    fn any_input_gives_a_value_or_a_one_line_error(
        bytes in any::<Vec<u8>>(),
        text in r#"([\[\]{}:,?|>'"!%#\\\t\n é-]|: |- |&a |\*a|<<|---\n|version: 1\n|ports){0,24}"#,
    ) {
        for error in [read(bytes), read(text)].into_iter().filter_map(Result::err) {
            let message = error.to_string();
            prop_assert!(message.starts_with("c.yaml:") && !message.contains('\n'), "{message}");
        }
    }
}
