//! Each reason for refusing a policy, and each limit from both sides.

use super::{Policy, policy};

#[track_caller]
fn refusal(text: &str) -> String {
    text.parse::<Policy>().expect_err(text).to_string()
}

#[track_caller]
fn check(cases: &[(&str, usize, &str)]) {
    for (text, column, cause) in cases {
        let message = refusal(text);
        assert!(message.starts_with(&format!("policy, column {column}: ")), "{text}: {message}");
        assert!(message.contains(cause) && message.ends_with(')'), "{text}: {message}");
    }
}

#[test]
fn bad_syntax_is_located_and_explained() {
    check(&[
        ("path.utl", 1, r#""path.utl" is not a metric (did you mean "path.util"?)"#),
        (".* a .*", 1, "expected a rank"),
        ("core0", 1, r#"switch names go after "if""#),
        ("len +", 6, "expected a rank, found the end"),
        ("(len", 5, r#"expected ")""#),
        ("len)", 4, "remove it"),
        ("len, util", 4, "put a tuple in parentheses"),
        ("len / 2", 5, "multiply by a decimal"),
        ("∞ util", 3, "one expression"),
        ("minimize len", 10, "write minimize(RANK)"),
        ("if a then 1", 12, r#"expected "else""#),
        ("if len < 3 1 else 2", 12, r#"expected "then""#),
        ("if then 1 else 2", 4, "in double quotes"),
        ("if * a then 1 else 2", 4, r#"expected a switch, found "*""#),
        ("if [] then 1 else 2", 5, "write a set as"),
        ("if [a then 1 else 2", 7, "write a set as"),
        ("if \"a then 1 else 2", 4, "quote is not closed"),
        ("if é then 1 else 2", 4, "use ASCII letters"),
        ("if rack.1 then 1 else 2", 4, "could be one switch or three"),
        ("if path.util then 1 else 2", 4, "is not a condition"),
        ("if len == 3 then 1 else 2", 8, "expected <, <=, > or >="),
        ("if len < lat then 1 else 2", 4, "one metric with one constant"),
        ("if len < -1 then 1 else 2", 10, "expected a metric or a number"),
    ]);
    assert_eq!(refusal(" # nothing"), "policy: it is empty (write path.len for shortest paths)");
    assert!(refusal("\u{feff}# one\r\nlen +\r\n  ?").starts_with("policy, line 3, column 3: "));
}

#[test]
fn bad_constants_are_located_and_explained() {
    check(&[
        ("1.2.3", 1, "is not a number"),
        ("1000000001", 1, "is too large"),
        ("99999999999999999999999999", 1, "is too large"),
        ("0.0000000001", 1, "is too fine"),
        ("1000000000 * 2", 1, "too large"),
        ("1000000000 + 1", 1, "too large"),
        ("0.00001 * 0.00001", 1, "too fine"),
        ("len + 5min", 7, "unknown unit"),
        ("11s", 1, "out of range"),
        ("if lat < 5 then 1 else 2", 10, "ambiguous"),
        ("if lat < 5% then 1 else 2", 10, "not a share"),
        ("if util < 80 then 1 else 2", 11, "write 0.8 or 80%"),
        ("if util < 101% then 1 else 2", 11, "never over 100%"),
        ("if util < 1ms then 1 else 2", 11, "not a time"),
        ("if len < 1ms then 1 else 2", 10, "counts links"),
    ]);
}

#[test]
fn a_policy_that_cannot_converge_is_refused() {
    check(&[
        ("(1, 10 - len)", 5, "path.len has a negative weight"),
        ("-util", 1, "path.util has a negative weight"),
        ("if a then 1 else lat * -2", 18, "path.lat has a negative weight"),
        ("len * util", 1, "a product of metrics"),
        ("len + util", 1, "mixes path.util"),
        ("lat + (if a then util else 0)", 1, "mixes path.util"),
        ("len - inf", 5, "inf cannot be subtracted"),
        ("if len > 3 then len else inf", 4, "a longer path can rank better"),
        ("if a and lat < 1ms then 2 else 1", 10, "a slower path can rank better"),
        (
            "if util < .8 then len else 10",
            4,
            "[len 16, util 80%, lat 0] beats [len 16, util 79%, lat 0]",
        ),
    ]);
    for text in ["inf", "if .* then inf else 1", "if a and b then 1 else inf", "(len, inf)"] {
        assert!(refusal(text).contains("forbids every path"), "{text}");
    }
    assert!(refusal("if .+ then inf else 1").contains("forbids every path"));
    policy("if util < .8 then len else 1000");
    policy("if util < .8 then util else 1");
}

fn listed(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(item)).join(separator)
}

fn only(condition: &str) -> String {
    format!("if {condition} then len else inf")
}

#[test]
fn each_limit_admits_its_value_and_no_more() {
    let wrapped = |n, inner: &str| format!("{}{inner}{}", "(".repeat(n), ")".repeat(n));
    let limit = |most: usize, cause: &str, text: &dyn Fn(usize) -> String| {
        policy(&text(most));
        let message = refusal(&text(most + 1));
        assert!(message.contains(cause) && message.contains(&most.to_string()), "{message}");
    };
    limit(4096, "bytes long", &|n| format!("{:n$}", "len"));
    limit(32, "nested", &|n| wrapped(n, "len"));
    limit(32, "nested", &|n| format!("{}1", "-".repeat(n)));
    limit(32, "nested", &|n| format!("{}1", "if a then 0 else ".repeat(n)));
    limit(32, "nested", &|n| only(&wrapped(n - 1, "a")));
    limit(32, "nested", &|n| only(&wrapped(n - 1, "len < 3")));
    limit(32, "nested", &|n| only(&format!("{}a", "not ".repeat(n - 1))));
    limit(8, "regular expressions", &|n| only(&listed(n, " or ", |i| format!("s{i}"))));
    limit(8, "thresholds", &|n| only(&listed(n, " or ", |i| format!("len <= {i}"))));
    limit(4, "components", &|n| format!("(len, ({}))", listed(n - 1, ",", |i| i.to_string())));
    limit(255, "tags", &|n| only(&listed(n, " ", |i| format!("s{i}"))));
}

#[test]
fn long_chains_do_not_overflow_the_stack() {
    policy(&format!("{}1", "1+".repeat(2000)));
    policy(&format!("{}1", "1*".repeat(2000)));
    policy(&only(&format!("a{}", "*?+".repeat(1300))));
    policy(&only(&format!(".* ({}) .*", listed(800, "|", |i| format!("s{i}")))));
}

#[test]
fn an_automaton_that_would_explode_is_cut_short() {
    for regex in [
        format!(".* a {}", ". ".repeat(40)),
        listed(800, "", |i| format!("s{i}?")),
        format!("[{}] {}", listed(60, " ", |i| format!("s{i}")), ".?".repeat(1900)),
    ] {
        assert!(refusal(&only(&regex)).contains("too large an automaton"), "{regex}");
    }
    assert!(refusal(&only(&".".repeat(4000))).contains("255 tags"));
    let tolls = listed(8, " + ", |i| format!("(if .* s{i} .* then {} else 0)", 1 << i));
    assert!(refusal(&tolls).contains("255 tags"));
}
