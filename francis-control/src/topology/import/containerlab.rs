//! Reads the `topology` of a containerlab file: its nodes' kinds, and its links.

use std::collections::{HashMap, HashSet};

use super::draft::{Draft, Kind};
use super::notes::quoted;
use super::values::{Field, entries, expected, items};
use crate::config::input::{Node, Problem, did_you_mean};
use crate::config::link::LinkOverrides;

/// Every other kind is a network operating system or a bridge.
const MACHINES: [&str; 5] = ["linux", "host", "ext-container", "generic_vm", "k8s-kind"];
/// What a brief endpoint may name that is not a node.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

pub(super) fn read(topology: &Node) -> Result<Draft, Problem> {
    let mut draft = Draft::default();
    draft.notes.say("took only nodes and links: no image, address or command is used");
    let indices = add_nodes(topology, &mut draft)?;
    for link in items(topology, "links")? {
        let ends = match (items(link, "endpoints")?, link.get("endpoint")) {
            ([a, b], _) => [Some(node_of(a)?), Some(node_of(b)?)],
            ([], Some(only)) => [Some(node_of(only)?), None],
            _ => {
                let mend = r#"write endpoints: ["a:eth1", "b:eth1"]"#;
                return Err(Problem::at(link.line, format!("a link needs two endpoints ({mend})")));
            }
        };
        let mut inside = Vec::new();
        for end in ends.into_iter().flatten() {
            match indices.get(end.text) {
                Some(&index) => inside.push(index),
                None if OUTSIDE.contains(&end.text) => {}
                None => {
                    let known = entries(topology, "nodes")?.iter().map(|node| &*node.key);
                    let hint = did_you_mean(&end.text[..end.text.floor_char_boundary(128)], known);
                    let mend = if hint.is_empty() { " (add it to \"nodes\")" } else { &hint };
                    return Err(end.refuse(format!("no node {}{mend}", quoted(end.text))));
                }
            }
        }
        if let [a, b] = inside[..] {
            let mtu = Field::find(link, &["mtu"])?.map(|mtu| mtu.mtu(&mut draft.notes));
            draft.add_link([a, b], LinkOverrides { mtu: mtu.transpose()?, ..Default::default() });
        } else {
            draft.notes.list("skipped links that leave the lab", format!("line {}", link.line));
        }
    }
    Ok(draft)
}

/// Returns each node's index, by its name.
fn add_nodes<'a>(
    topology: &'a Node,
    draft: &mut Draft,
) -> Result<HashMap<&'a str, usize>, Problem> {
    let word = |node: &'a Node, key| node.get(key).and_then(Node::text);
    let group_kinds: HashMap<&str, &str> = entries(topology, "groups")?
        .iter()
        .filter_map(|group| Some((&*group.key, word(&group.value, "kind")?)))
        .collect();
    let inherited =
        |node| word(node, "kind").or_else(|| group_kinds.get(word(node, "group")?).copied());
    let default = topology.get("defaults").and_then(inherited);
    let (mut indices, mut switch_kinds) = (HashMap::new(), HashSet::new());
    for node in entries(topology, "nodes")? {
        let kind = inherited(&node.value).or(default).unwrap_or_default();
        let is_machine = MACHINES.iter().any(|machine| machine.eq_ignore_ascii_case(kind));
        if !is_machine && switch_kinds.insert(quoted(kind)) {
            draft.notes.list("took nodes of these kinds for switches", quoted(kind));
        }
        let kind = if is_machine { Kind::Machine } else { Kind::Switch };
        indices.insert(&*node.key, draft.add_node(node.line, &node.key, kind));
    }
    Ok(indices)
}

/// The node of `leaf1:e1-1`, or of `{node: leaf1, interface: e1-1}`.
fn node_of(endpoint: &Node) -> Result<Field<'_>, Problem> {
    let named = endpoint.get("node").unwrap_or(endpoint);
    let field = Field::of("endpoint", named)
        .map_err(|_| expected("endpoint", "\"node:interface\" or {node: NAME}", named))?;
    Ok(Field { text: field.text.split(':').next().unwrap_or_default().trim(), ..field })
}
