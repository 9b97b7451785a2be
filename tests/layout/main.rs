//! Checks that the imports in each crate point down `order.txt`, and never form a circle.
//! It only reads the source, so it builds none of the product: `cargo test -p francis-layout`.
//!
//! A file imports another if it names an item that the other defines, in a `use`, an expression, a
//! type or a macro. A re-export is followed to the definition. So a `mod.rs` may declare and
//! re-export its children freely, but if it calls a child, that child cannot use what the `mod.rs`
//! itself defines. Test code is left out. A method call has no path, so the check cannot see it.

mod circles;
mod imports;
mod order;
mod rules;
mod source;
mod tests;

use std::fs;
use std::path::Path;

use crate::order::Order;

fn check(name: &str) {
    let here = std::env::var("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into());
    let workspace = Path::new(&here).join("../..");
    let order = Order::parse(&fs::read_to_string(format!("{here}/order.txt")).unwrap(), name);
    let read = |file: &str| fs::read_to_string(workspace.join(file)).ok();
    let faults = rules::check(&source::read_crate(&format!("{name}/src"), &read), &order);
    assert!(faults.is_empty(), "{name} breaks its layout:\n\n{}\n", faults.join("\n"));
}

#[test]
fn francis_common() {
    check("francis-common");
}

#[test]
fn francis_control() {
    check("francis-control");
}

#[test]
fn francis_ebpf() {
    check("francis-ebpf");
}

#[test]
fn francis_lab() {
    check("francis-lab");
}

#[test]
fn francis_switch() {
    check("francis-switch");
}
