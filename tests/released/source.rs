//! The names that would take too long to provoke. These tests look for them in the product's
//! source, in whichever file they are. That shows that a name is still there, but not where in a
//! report it appears.

use std::path::{Path, PathBuf};

use crate::lists;

/// The text of each file that is not a test, without its comments and its test module.
fn sources() -> Vec<String> {
    let crates = ["francis-common", "francis-control", "francis-lab", "francis-switch"];
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut waiting: Vec<PathBuf> = crates.map(|name| workspace.join(name).join("src")).into();
    let mut texts = Vec::new();
    while let Some(path) = waiting.pop() {
        if path.file_stem().is_some_and(|stem| stem == "tests") {
            continue;
        } else if path.is_dir() {
            waiting.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(path).unwrap();
            let lines = text.lines().take_while(|&line| line != "mod tests {");
            texts.push(Vec::from_iter(lines.filter(|it| !it.trim().starts_with("//"))).join("\n"));
        }
    }
    texts
}

/// The keys of each type that derives `Serialize`.
fn serialised_keys(source: &str) -> impl Iterator<Item = Vec<&str>> {
    let types = source.split("#[derive(").skip(1).filter_map(|text| text.split_once(")]"));
    types.filter(|(traits, _)| traits.contains("Serialize")).map(|(_, text)| {
        let (mut keys, mut renamed, mut is_skipped) = (Vec::new(), None, false);
        for line in text.lines().map(str::trim).take_while(|&line| line != "}") {
            if line.starts_with('#') {
                let name = line.split("rename = \"").nth(1).and_then(|it| it.split('"').next());
                renamed = name.or(renamed);
                is_skipped |= line.contains("(skip)");
            } else {
                let field = line.split_once(": ").and_then(|(it, _)| it.split(' ').next_back());
                keys.extend(renamed.or(field).filter(|_| !is_skipped));
                (renamed, is_skipped) = (None, false);
            }
        }
        keys
    })
}

#[test]
fn slow_reports_keep_their_keys() {
    let sources = sources();
    let types: Vec<Vec<&str>> = sources.iter().flat_map(|text| serialised_keys(text)).collect();
    for line in lists::section("names.txt", "keys in the source") {
        let (object, keys) = line.split_once(": ").unwrap();
        let is_kept = types.iter().any(|own| keys.split(' ').all(|key| own.contains(&key)));
        assert!(is_kept, "{object}: no type serialises all of the released keys: {keys}");
    }
}

#[test]
fn rare_names_are_still_strings_in_the_source() {
    let source = sources().concat();
    for name in lists::section("names.txt", "strings in the source").join(" ").split(' ') {
        assert!(source.contains(&format!("\"{name}\"")), "the released name {name:?} is gone");
    }
}
