//! The shape of what the compiler gives: how many tags, and what each switch does with them.

use std::cmp::Ordering;

use francis_common::fabric::Tag;

use super::{CONGESTION_AWARE, Policy, metrics, policy};

#[test]
fn policies_take_no_more_tags_than_they_need() {
    for (text, tags, plain) in [
        ("path.len", 1, true),
        ("(path.util, path.len)", 1, true),
        ("if .* a .* then len else len", 1, true),
        ("if len < 3 then len else 10 + len", 1, true),
        ("if util <= 100% then len else inf", 1, true),
        ("if util < .8 then len else inf", 1, false),
        ("if .* a .* then inf else len", 1, false),
        ("if .* a then len else inf", 1, false),
        ("if .* a .* then len else inf", 2, false),
        ("if .* (a | b) .* then util else inf", 2, false),
        ("if .* a b .* then inf else len", 2, false),
        ("if lat < 5ms then util else inf", 2, false),
        (CONGESTION_AWARE, 2, false),
        ("if .* a .* b .* then len else inf", 3, false),
        ("(if .* a b .* then 10 else 0) + len", 5, false),
    ] {
        assert_eq!((policy(text).tags(), policy(text).is_plain()), (tags, plain), "{text}");
    }
}

#[test]
fn a_waypoint_changes_the_tag() {
    let policy = policy("if .* Fw .* then len else inf");
    let (waypoint, other) = (policy.at("FW"), policy.at("s1"));
    let (before, after) = (Tag(0), Tag(1));
    assert_eq!(Vec::from_iter(policy.names()), ["fw"]);
    assert_eq!(other.starts(), [before]);
    assert_eq!([other.next(before), waypoint.next(before)], [Some(before), Some(after)]);
    assert_eq!(waypoint.previous(after), [before, after]);
    assert!(waypoint.delivers(before) && other.delivers(after) && !other.delivers(before));
}

#[test]
fn a_tag_that_only_starts_paths_is_not_carried() {
    let policy = policy("if a .* then len else inf");
    assert_eq!([Tag(0), Tag(1)].map(|tag| policy.is_carried(tag)), [false, true]);
    assert_eq!(policy.at("b").starts(), []);
}

#[test]
fn an_unknown_tag_leads_nowhere() {
    let (policy, link) = (Policy::default(), metrics(1, 0, 0));
    let local = policy.at("a");
    for tag in [Tag(1), Tag(u16::MAX)] {
        assert!(!policy.is_carried(tag) && !policy.admits(tag, link) && !local.delivers(tag));
        assert_eq!(policy.compare(tag, link, link.then(link)), Ordering::Equal);
        assert_eq!((policy.rank(tag, link), local.next(tag)), (None, None));
        assert_eq!(local.previous(tag), []);
    }
}

#[test]
fn probes_are_ordered_by_what_the_policy_uses_and_then_by_length() {
    let order = |text, a, b| policy(text).compare(Tag(0), a, b);
    assert!(order("len", metrics(2, 90, 9), metrics(2, 0, 0)).is_eq());
    assert!(order("util", metrics(9, 10, 0), metrics(1, 11, 0)).is_lt());
    assert!(order("util", metrics(1, 10, 9), metrics(2, 10, 0)).is_lt());
    assert!(order("7", metrics(1, 90, 9), metrics(2, 0, 0)).is_lt());
    let uses = |text| (policy(text).uses_utilisation(), policy(text).uses_latency());
    assert_eq!(uses("len"), (false, false));
    assert_eq!(uses("if util < .5 then lat else inf"), (true, true));
}

#[test]
fn the_examples_in_the_manual_take_the_tags_it_states() {
    let manual = include_str!("../../../../../../docs/policies.md");
    let examples = manual.split("\n## ").find(|part| part.starts_with("Examples")).unwrap();
    let rows = Vec::from_iter(examples.lines().filter(|line| line.starts_with("| ")).skip(1));
    assert!(!rows.is_empty());
    for row in rows {
        let [_, text, tags] = Vec::from_iter(row.split('`'))[..] else { panic!("{row}") };
        assert_eq!(policy(text).tags().to_string(), tags.trim_matches([' ', '|']), "{text}");
    }
}
