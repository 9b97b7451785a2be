//! What each form of the language means, and that no text can make the compiler panic.

use francis_common::fabric::Tag;
use proptest::prelude::*;

use super::{CONGESTION_AWARE, Metrics, Policy, metrics, policy, seeded};

fn allows(condition: &str, path: &str, metrics: Metrics) -> bool {
    let path: Vec<&str> = path.split(' ').collect();
    policy(&format!("if {condition} then 0 else inf")).evaluate(&path, metrics).is_some()
}

#[test]
fn expressions_have_the_values_worked_out_by_hand() {
    let value = |text| policy(text).evaluate(&["a", "b", "c"], metrics(2, 35, 1_500_250));
    for (text, expected) in [
        ("path.len", "2"),
        ("path.util", ".35"),
        ("path.util", "35%"),
        ("path.lat", "1500.25"),
        ("path.lat", "1.50025ms"),
        ("0.1 + 0.2", "0.3"),
        ("1 + 2 * hops * 3 - 4", "9"),
        ("2 * (len + 1) - len", "4"),
        ("len-1", "1"),
        ("- -len", "2"),
        ("1ms * len + 0.5 * lat", "2750.125"),
        ("(len, 0, 0)", "2"),
        ("1 + 2 * (len, util)", "(5, 0.7)"),
        ("((if a then (7, 8) else 1), len)", "(1, 0, 2)"),
        ("(if .* a b .* then 10 else 0) + path.len", "12"),
        ("if .* a b .* then 10 else 0 + path.len", "10"),
        ("1 + if a then 1 else if a . then 2 else 3", "4"),
        (CONGESTION_AWARE, "(1, 0, .35)"),
    ] {
        assert_eq!(value(text), value(expected), "{text}");
    }
    for forbidding in ["(1, inf)", "len + ∞", "0 * inf", "inf * (len - 1)"] {
        let text = format!("if a .* then {forbidding} else 0");
        assert_eq!(policy(&text).evaluate(&["a"], metrics(0, 0, 0)), None, "{text}");
    }
    assert!(value("(1, 9)") < value("(2, 0)") && value("(1, -1)") < value("1"));
}

#[test]
fn a_threshold_falls_exactly_where_it_is_written() {
    for (condition, last, first_over) in [
        ("path.len < 3", metrics(2, 0, 0), metrics(3, 0, 0)),
        ("len <= 3", metrics(3, 0, 0), metrics(4, 0, 0)),
        ("len < 2.5", metrics(2, 0, 0), metrics(3, 0, 0)),
        ("3 > len", metrics(2, 0, 0), metrics(3, 0, 0)),
        ("not len >= 3", metrics(2, 0, 0), metrics(3, 0, 0)),
        ("not (3 < len)", metrics(3, 0, 0), metrics(4, 0, 0)),
        ("util<.8", metrics(1, 79, 0), metrics(1, 80, 0)),
        ("0.29 >= util", metrics(1, 29, 0), metrics(1, 30, 0)),
        ("util < 100 %", metrics(1, 99, 0), metrics(1, 255, 0)),
        ("lat < 5ms", metrics(1, 0, 4_999_999), metrics(1, 0, 5_000_000)),
        ("lat ≤ 250 µs", metrics(1, 0, 250_000), metrics(1, 0, 250_001)),
        ("lat <= 0", metrics(1, 0, 0), metrics(1, 0, 1)),
    ] {
        assert!(allows(condition, "a", last), "{condition}");
        assert!(!allows(condition, "a", first_over), "{condition}");
    }
}

#[test]
fn conditions_match_the_whole_path() {
    for (condition, matching, other) in [
        ("a", "A", "a b"),
        (".*core0.*", "a core0 b", "a core01 b"),
        ("a . c", "a b c", "a c"),
        ("a b? c", "a c", "a b b c"),
        ("a+ b", "a a b", "b"),
        ("a +b", "a a b", "b"),
        ("a + b", "b", "a b"),
        ("(a b) +", "a b a b", "a"),
        ("a b + c d", "c d", "a c d"),
        ("(a | b) .*", "b c", "c b"),
        ("(a+)? b", "b", "a"),
        ("[a, b]+", "a b a", "a c"),
        ("[^a b]*", "c d", "c b"),
        ("leaf-1 2_x 7 len", "leaf-1 2_x 7 len", "leaf"),
        (r#""then" "Rack.1""#, "then rack.1", "then rack x 1"),
        ("a .* and not .* b or c", "c", "a b"),
        ("((a .*) or (.* b)) and (len < 1 and (.) .)", "c b", "c a"),
        ("not (a) b", "a c", "a b"),
    ] {
        assert!(allows(condition, matching, Metrics::default()), "{condition}");
        assert!(!allows(condition, other, Metrics::default()), "{condition}");
    }
}

#[test]
fn the_digest_follows_meaning_and_not_spelling() {
    let groups: [&[&str]; 7] = [
        &["path.len", "Minimise(hops)", "minimize((LENGTH))", "# shortest\rlen"],
        &["path.util", "utilization", "path.utilisation"],
        &["(len, util)", "minimize(len, util)"],
        &["(util, len)"],
        &["if util < .8 then 0 else inf", "if 80% > util then 0.0 else ∞"],
        &["if a | b then 1ms else 2ms", r#"if ("A") + b then 1000 else 2000us"#],
        &["if a | c then 1ms else 2ms"],
    ];
    let digests = groups.map(|group| policy(group[0]).digest());
    for (index, group) in groups.iter().enumerate() {
        assert!(group.iter().all(|text| policy(text).digest() == digests[index]), "{group:?}");
        assert!(!digests[..index].contains(&digests[index]), "{group:?}");
    }
}

/// Switches compare digests, so a release that changes one cannot share a fabric with the last.
#[test]
fn the_digest_is_stable() {
    assert_eq!(Policy::default().digest(), 0xeaa0_0818_75df_2d0d);
}

#[test]
fn a_policy_is_stored_as_its_text() {
    let json = serde_json::to_string(&policy("(len,  UTIL)")).unwrap();
    assert_eq!(json, r#""(len,  UTIL)""#);
    assert_eq!(serde_json::from_str::<Policy>(&json).unwrap().to_string(), "(len,  UTIL)");
    assert!(serde_json::from_str::<Policy>(r#""inf""#).unwrap_err().to_string().contains("every"));
}

fn exercise(text: &str) {
    let Ok(policy) = text.parse::<Policy>() else { return };
    let worst = metrics(u16::MAX, u8::MAX, u64::MAX);
    policy.evaluate(&["a", "b"], worst);
    for &tag in policy.at("a").starts().iter().chain([&Tag(0)]) {
        policy.rank(tag, worst);
        assert!(policy.compare(tag, Metrics::default(), worst.then(worst)).is_lt());
    }
}

const TOKENS: &str = "if then else and or not ( ) ( ) , + - * ? | . .* [ ] ^ \" a b len path.util \
                      lat < <= > = 0 1 .8 80% 5ms 1000000000 0.000000001 inf ∞ minimize # é";

fn expression() -> impl Strategy<Value = String> {
    let leaves = ["len", "util", "lat", "inf", "0", "2", ".5", "1000000000", "0.000000001", "10s"];
    let conditions = ["a .*", "not .* b", "len < 3", "util >= .5", "lat < 1ms or a"];
    prop::sample::select(leaves.to_vec()).prop_map(String::from).prop_recursive(
        5,
        24,
        2,
        move |e| {
            let operator = prop::sample::select(vec!["+", "-", "*", ","]);
            prop_oneof![
                (e.clone(), operator, e.clone()).prop_map(|(a, op, b)| format!("( {a} {op} {b} )")),
                (prop::sample::select(conditions.to_vec()), e.clone(), e)
                    .prop_map(|(test, a, b)| format!("if {test} then {a} else {b}")),
            ]
        },
    )
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn any_text_is_compiled_or_refused(
        start in prop::sample::select(vec!["", "if ", "1"]),
        text in prop::collection::vec(any::<char>(), 0..20),
    ) {
        exercise(&format!("{start}{}", String::from_iter(text)));
    }

    #[test]
    fn any_tokens_are_compiled_or_refused(
        tokens in prop::collection::vec(prop::sample::select(Vec::from_iter(TOKENS.split(' '))), 0..8),
        gap in prop::sample::select(vec![" ", ""]),
    ) {
        let soup = tokens.join(gap);
        exercise(&soup);
        exercise(&format!("if {soup} then len else inf"));
    }

    #[test]
    fn layout_and_case_change_nothing(
        text in expression(),
        gap in prop::sample::select(vec!["  ", "\t", "\r\n", "\n", " # then )\r\n"]),
    ) {
        exercise(&text);
        let disguised = format!("\u{feff}{}{gap}", text.to_uppercase().replace(' ', gap));
        let digest = |text: &str| text.parse::<Policy>().ok().map(|policy| policy.digest());
        prop_assert_eq!(digest(&text), digest(&disguised));
    }
}
