//! Reads networkx's node-link JSON, in which p4-utils saves a running network as `topology.json`.

use super::attributed::Graph;
use super::item::Item;
use super::values::{Field, expected, items};
use crate::config::input::{Node, Problem, Value};

pub(super) fn is_node_link(root: &Node) -> bool {
    let has_id = |node: &Node| node.get("id").is_some();
    root.get("switches").is_none()
        && items(root, "nodes").is_ok_and(|nodes| nodes.iter().any(has_id))
}

pub(super) fn read(root: &Node) -> Result<Graph, Problem> {
    let all = |key| items(root, key)?.iter().map(|node| item(key, node)).collect::<Result<_, _>>();
    Ok(Graph {
        nodes: all("nodes")?,
        edges: all(if root.get("links").is_some() { "links" } else { "edges" })?,
        is_directed: Field::find(root, &["directed"])?.is_some_and(Field::is_true),
        ..Graph::default()
    })
}

fn item(list: &str, node: &Node) -> Result<Item, Problem> {
    let Value::Mapping(entries) = &node.value else {
        return Err(expected(list, "keys and values", node));
    };
    let mut item = Item::at(node.line);
    for entry in entries.iter().filter(|entry| !entry.value.is_null()) {
        item.set(&entry.key, entry.line, entry.value.text().unwrap_or_default());
    }
    if let Ok([x, y]) = items(node, "pos") {
        let number = |node: &Node| node.text()?.trim().parse().ok().filter(|it: &f64| !it.is_nan());
        item.position = number(x).zip(number(y)).map(Into::into);
    }
    Ok(item)
}
