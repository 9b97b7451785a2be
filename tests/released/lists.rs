//! Reads the lists in this folder, and compares JSON with `keys.txt`. `tests/e2e` uses it too.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/released").join(name)
}

pub fn read(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

/// Each line of a list, with each title in the `[title | title]` above it.
pub fn entries(list: &str) -> Vec<(String, String)> {
    let (text, mut titles, mut entries) = (read(list), "", Vec::new());
    for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        match line.strip_prefix('[') {
            Some(heading) => titles = heading.strip_suffix(']').unwrap(),
            None => entries.extend(titles.split(" | ").map(|it| (it.to_owned(), line.to_owned()))),
        }
    }
    entries
}

#[track_caller]
pub fn section(list: &str, title: &str) -> Vec<String> {
    let own = entries(list).into_iter().filter(|(other, _)| other == title);
    let lines: Vec<String> = own.map(|(_, line)| line).collect();
    assert!(!lines.is_empty(), "{list} has nothing under [{title}]");
    lines
}

/// Checks that `found` has each word under `[title]` in `names.txt`.
#[track_caller]
pub fn assert_names(title: &str, found: impl IntoIterator<Item = impl ToString>) {
    let found: BTreeSet<String> = found.into_iter().map(|name| name.to_string()).collect();
    let lines = section("names.txt", title);
    let released = lines.iter().flat_map(|line| line.split(' '));
    let gone: Vec<&str> = released.filter(|&name| !found.contains(name)).collect();
    assert!(gone.is_empty(), "these released {title} are gone: {gone:?}");
}

/// Checks that `report` has each key under `[title]` in `keys.txt`, with a value of the same type.
#[track_caller]
pub fn assert_keys(title: &str, report: &Value) {
    let lines = section("keys.txt", title);
    let released = lines.iter().flat_map(|line| {
        let (object, keys) = line.split_once(' ').unwrap();
        keys.split(' ').map(move |key| format!("{}.{key}", object.trim_end_matches('.')))
    });
    assert_has(title, report, released);
}

/// Checks that `report` has each key of a JSON file that the release wrote.
#[track_caller]
pub fn assert_like(file: &str, report: &Value) {
    let released = keys(&serde_json::from_str(&read(file)).unwrap());
    // Whether a run has these depends on what happened in it.
    let is_fixed = |key: &String| ![".drops.", ".buckets"].iter().any(|part| key.contains(part));
    assert_has(file, report, released.into_iter().filter(is_fixed));
}

#[track_caller]
fn assert_has(title: &str, report: &Value, released: impl Iterator<Item = String>) {
    let found = keys(report);
    let is_kept = |key: &String| {
        let name = key.rsplit_once(':').map_or(&key[..], |(name, _)| name);
        found.contains(key) || found.contains(&format!("{name}:null"))
    };
    let released = released.map(|key| key.trim_end_matches(":null").to_owned());
    let gone: Vec<String> = released.filter(|key| !is_kept(key)).collect();
    assert!(gone.is_empty(), "{title}: these released keys are gone, or changed type: {gone:#?}");
}

/// Each key in `value`, both as `.hosts[].name` and as `.hosts[].name:string`.
fn keys(value: &Value) -> BTreeSet<String> {
    let (mut keys, mut waiting) = (BTreeSet::new(), vec![(String::new(), value)]);
    while let Some((path, value)) = waiting.pop() {
        let kind = match value {
            Value::Null => "null",
            Value::Bool(_) => "bool",
            Value::Number(_) => "number",
            Value::String(_) => "string",
            Value::Array(items) => {
                waiting.extend(items.iter().map(|item| (format!("{path}[]"), item)));
                "list"
            }
            Value::Object(entries) => {
                waiting.extend(entries.iter().map(|(key, item)| (format!("{path}.{key}"), item)));
                "object"
            }
        };
        // A list of plain values may be empty in one run and not in the next.
        if !path.ends_with("[]") {
            keys.extend([format!("{path}:{kind}"), path]);
        }
    }
    keys
}
