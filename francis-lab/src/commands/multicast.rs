//! `francis multicast`.

use anyhow::Result;

use super::output::Output;
use crate::lab::Lab;
use crate::lab::query::multicast::{Group, Report, Tree, report};
use crate::text::{cells, table};

pub fn run(lab: &Lab, switch: Option<&str>, output: Output) -> Result<()> {
    output.emit(&report(lab, switch)?, describe)
}

fn describe(Report { groups }: &Report) -> String {
    if groups.is_empty() {
        return "No host has joined or sent to a group.".to_owned();
    }
    let rows = groups.iter().flat_map(|Group { group, members, trees }| {
        let row = move |[source, stage, bytes, links]: [String; 4]| {
            [group.to_string(), members.join(" "), source, stage, bytes, links]
        };
        let tree = |tree: &Tree| {
            let links: Vec<String> = tree.links.iter().map(|ends| ends.join(">")).collect();
            cells![tree.source, tree.stage, tree.header_bytes, links.join(" ")]
        };
        trees.iter().map(tree).chain(trees.is_empty().then(Default::default)).map(row)
    });
    table(["GROUP", "MEMBERS", "SOURCE", "STAGE", "HEADER BYTES", "TREE"], rows)
}
