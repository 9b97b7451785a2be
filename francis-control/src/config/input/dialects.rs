//! Rewrites as YAML what people and programs take for YAML or JSON. Every line stays where it is.

use std::fmt::Write;

const NO_BREAK_SPACE: char = '\u{a0}';

pub(super) fn as_yaml(text: &str) -> String {
    let is_comment = |line: &str| line.trim_start().starts_with("//");
    let first = text.lines().find(|line| !line.trim().is_empty() && !is_comment(line));
    let is_json = first.is_some_and(|line| line.trim_start().starts_with('{'));
    let mut yaml = String::with_capacity(text.len());
    for line in text.split_inclusive('\n') {
        // Copying from a web page leaves no-break spaces where the syntax needs plain ones.
        let rest = line.trim_start_matches([' ', '\t', '-', NO_BREAK_SPACE]);
        yaml += &line[..line.len() - rest.len()].replace(NO_BREAK_SPACE, " ");
        let rest = rest.replace(":\u{a0}", ": ");
        match is_json {
            true if is_comment(line) => yaml.push('\n'),
            true => push_joining_surrogates(&mut yaml, &rest),
            false => yaml += &rest,
        }
    }
    yaml
}

/// JSON escapes a character beyond 16 bits as two halves, and YAML as one number.
fn push_joining_surrogates(yaml: &mut String, mut line: &str) {
    let half = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    while let Some(start) = line.find("\\u") {
        let (before, escape) = line.split_at(start);
        let halves = half(escape).zip(escape.get(6..).and_then(half));
        let joined =
            halves.and_then(|halves| char::decode_utf16(<[u16; 2]>::from(halves)).next()?.ok());
        yaml.push_str(before);
        line = match joined.filter(|character| character.len_utf16() == 2) {
            Some(character) => {
                let _ = write!(yaml, "\\U{:08x}", u32::from(character));
                &escape[12..]
            }
            None => {
                yaml.push_str("\\u");
                &escape[2..]
            }
        };
    }
    yaml.push_str(line);
}
