//! The commands, their flags and the flags' values.

use crate::{francis, lists};

/// The parser reads from left to right. It reaches a final `--help` only if it has accepted all
/// that came before, and then the command does not run.
fn is_accepted(line: &str) -> bool {
    let output = francis(line.split(' ').chain(["--help"]));
    output.status.success() && String::from_utf8_lossy(&output.stdout).contains("Usage: ")
}

#[test]
fn every_command_takes_its_flags_and_their_values() {
    let mut lines = Vec::new();
    for (command, entry) in lists::entries("commands.txt") {
        match entry.split_once(' ') {
            Some((flag, values)) => {
                lines.extend(values.split(' ').map(|value| format!("{command} {flag} {value}")));
            }
            None => lines.push(format!("{command} {entry}")),
        }
    }
    assert!(lines.len() > 400, "commands.txt was not read whole");
    lines.retain(|line| !is_accepted(line));
    assert!(lines.is_empty(), "these released command lines are refused: {lines:#?}");
}

#[test]
fn a_final_help_hides_no_mistake() {
    for line in [
        "upp",
        "link cut s1 s2",
        "up fattree4 --no-such-flag",
        "up fattree4 --lb no-such-balancer",
        "up fattree4 --rate",
        "up fattree4 --tcp-ecn on",
        "bench no-such-part",
    ] {
        assert!(!is_accepted(line), "{line}");
    }
}

#[test]
fn the_program_gives_its_version_and_help() {
    for (flag, word) in
        [("--version", "francis "), ("-V", "francis "), ("-h", "Usage: "), ("help", "Usage: ")]
    {
        assert!(String::from_utf8_lossy(&francis([flag]).stdout).contains(word), "{flag}");
    }
}
