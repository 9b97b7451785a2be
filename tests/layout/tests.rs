//! Tests of the check itself, on small crates.

use crate::order::Order;
use crate::{rules, source};

/// The report on a crate whose files are given by name, without `.rs`.
fn report(order: &str, files: &[(&str, &str)]) -> String {
    let read = |wanted: &str| {
        let file = files.iter().find(|(name, _)| format!("src/{name}.rs") == wanted);
        file.map(|(_, text)| text.to_string())
    };
    let order = Order::parse(&format!("[other]\nx\n[it]\n{order}\n[last]\ny"), "it");
    rules::check(&source::read_crate("src", &read), &order).join("\n")
}

/// The report on a crate in which `low` has this text, and is below `high`.
fn with_low(text: &str) -> String {
    let lib = "mod high; mod low; pub use high::Thing as Exported;";
    report("high\nlow", &[("lib", lib), ("high", "pub struct Thing;"), ("low", text)])
}

#[test]
fn an_upward_import_is_found_wherever_it_is_written() {
    for text in [
        "use crate::high::Thing;",
        "use crate::{high::{Thing as Other}};",
        "pub use super::high::Thing;",
        "use crate::Exported;",
        "use crate::high; fn f(_: high::Thing) {}",
        "use crate::high::{self as h}; fn f(_: h::Thing) {}",
        "fn f() { use crate::high::Thing; }",
        "fn f() { crate::high::Thing::new(); }",
        "struct S(Vec<super::high::Thing>);",
        "fn f() { format!(\"{}\", crate::high::Thing::NAME); }",
        "macro_rules! m { () => { $crate::high::Thing } }",
        "#[arg(default = crate::high::Thing)] struct S;",
        "mod inner { type T = super::super::high::Thing; }",
        "#[cfg(not(test))] use crate::high::Thing;",
    ] {
        let expected = "Imports that point up the order:\n  src/low.rs:2: low -> high (Thing)";
        assert_eq!(with_low(&format!("\n{text}")), expected, "{text}");
    }
    assert!(with_low("use crate::high::*;").contains("low -> high (*)"));
    assert!(with_low("use crate::high::MadeByMacro;").contains("low -> high (MadeByMacro)"));
}

#[test]
fn tests_comments_and_visibility_are_not_imports() {
    for text in [
        "#[cfg(test)] mod tests { use crate::high::Thing; }",
        "#[cfg(test)] mod in_a_file;",
        "#[test] fn f() { crate::high::Thing; }",
        "struct S; impl S { #[cfg(test)] fn f(_: crate::high::Thing) {} }",
        "/// [`crate::high::Thing`]\npub(in crate::high) fn f() { \"crate::high::Thing\"; }",
        "fn f(high: u8) -> u8 { high }",
    ] {
        assert_eq!(with_low(text), "", "{text}");
    }
}

#[test]
fn modules_of_one_line_may_import_each_other_but_not_in_a_circle() {
    let with_c = |c| {
        let (a, b) = ("use crate::b::{B, B2};", "use crate::c::{C, C2};");
        report("a b c", &[("lib", "mod a; mod b; mod c;"), ("a", a), ("b", b), ("c", c)])
    };
    assert_eq!(with_c(""), "");
    let expected = "A circle of 3 files (a b c). To break it, remove:\n  src/c.rs:1: c -> a (A)";
    assert_eq!(with_c("use crate::a::A;"), expected);
}

#[test]
fn a_parent_may_re_export_a_child_that_uses_it_but_not_call_that_child() {
    let with_parent = |more: &str| {
        let parent = format!("mod run; pub use self::run::run; pub struct Shared; {more}");
        let child = "use super::Shared; pub fn run() {}";
        report("*", &[("lib", "mod a;"), ("a/mod", &parent), ("a/run", child)])
    };
    assert_eq!(with_parent(""), "");
    for call in ["fn f() { run() }", "fn f() { run::run() }", "fn f() { m!(run()) }"] {
        assert!(with_parent(call).ends_with("src/a/run.rs:1: a::run -> a (Shared)"), "{call}");
    }
}

#[test]
fn a_re_export_leads_to_the_file_that_defines_the_item() {
    for export in ["pub use shared::Shared;", "use shared::Shared;", "pub use shared::*;"] {
        let parent = format!("mod run; mod shared; {export} fn f() {{ run::run() }}");
        let files = [
            ("lib", "mod a;"),
            ("a/mod", &parent),
            ("a/run", "use super::Shared; pub fn run() {}"),
            ("a/shared", "pub struct Shared;"),
        ];
        assert_eq!(report("*", &files), "", "{export}");
    }
}

#[test]
fn a_macro_of_the_parent_is_an_import() {
    let parent = "macro_rules! m { () => {} } mod b; fn f() { b::g() }";
    let files = [("lib", "mod a;"), ("a/mod", parent), ("a/b", "pub fn g() { m!() }")];
    assert!(report("*", &files).ends_with("a::b -> a (m)"));
}

#[test]
fn two_folders_form_a_circle_even_if_no_files_do() {
    let files = [
        ("lib", "mod top;"),
        ("top/mod", "mod a; mod b;"),
        ("top/a/mod", "pub mod x; pub mod y;"),
        ("top/a/x", "use crate::top::b::{B, B2};"),
        ("top/a/y", "pub struct Y;"),
        ("top/b", "use super::a::y::Y;"),
    ];
    let expected = "A circle of 2 modules (top::a top::b). To break it, remove:\n  \
                    src/top/b.rs:1: top::b -> top::a::y (Y)";
    assert_eq!(report("*", &files), expected);
}

#[test]
fn a_stage_imports_no_other_stage() {
    let files = [
        ("lib", "mod stages; mod frame; use stages::parse::parse;"),
        ("frame", "pub struct Frame;"),
        ("stages/mod", "pub mod parse; pub mod route;"),
        ("stages/parse", "use crate::frame::Frame; pub fn parse() {}"),
        ("stages/route", "fn f() { super::parse::parse() }"),
    ];
    assert_eq!(report("stages\n*", &files), "");
    let expected = "Imports between modules that must stay apart:\n  \
                    src/stages/route.rs:1: stages::route -> stages::parse (parse)";
    assert_eq!(report("stages\n*\napart: stages", &files), expected);
}

#[test]
fn only_one_module_uses_clap_or_prints() {
    let check = |commands, lab| {
        let files = [("lib", "mod commands; mod lab;"), ("commands", commands), ("lab", lab)];
        report("commands\nlab\nterminal: commands", &files)
    };
    for text in [
        "use clap::Args;",
        "#[derive(clap::ValueEnum)] enum E {}",
        "fn f(_: clap_complete::Shell) {}",
        "fn f() { eprintln!(\"x\") }",
        "fn f() { m!(std::println!(\"x\")) }",
        "use std::io; fn f() { writeln!(io::stdout(), \"x\"); }",
    ] {
        assert_eq!(check(text, "fn f() { child.stdout(); tracing::warn!(\"x\") }"), "");
        assert!(check("", text).contains("src/lab.rs:1: lab -> "), "{text}");
    }
}

#[test]
fn the_order_names_exactly_the_modules_that_exist() {
    let expected = "Modules that do not match order.txt:\n  \
                    src/new.rs: new is not listed\n  order.txt: gone does not exist";
    assert_eq!(report("gone", &[("lib", "mod new;"), ("new", "")]), expected);
}
