//! Reads the JSON of the P4 tutorials, of p4-utils, and of p4app, from which both descend.

use std::collections::HashMap;

use super::draft::{Draft, Kind};
use super::notes::{Notes, quoted};
use super::values::{Field, entries, expected, items};
use crate::config::input::{Node, Problem, Value, did_you_mean};
use crate::config::link::LinkOverrides;

/// Where a file keeps its hosts, switches and links.
pub(super) struct Form<'a> {
    topology: &'a Node,
    /// p4app lists only the nodes that have settings, and knows the others by their first letter.
    has_implied_nodes: bool,
}

impl<'a> Form<'a> {
    pub fn of(root: &'a Node) -> Option<Self> {
        let has_network = |node: &&Node| node.get("links").or(node.get("switches")).is_some();
        if let Some(topology) = root.get("topology").filter(has_network) {
            return Some(Self { topology, has_implied_nodes: false });
        }
        let mut targets = entries(root, "targets").unwrap_or_default().iter();
        if let Some(topology) = targets.find_map(|target| Some(&target.value).filter(has_network)) {
            return Some(Self { topology, has_implied_nodes: true });
        }
        // Our own format has the same three keys, and must still be told that it lacks a version.
        let hosts = entries(root, "hosts").unwrap_or_default();
        let names_switch = |host: &Node| {
            host.get("switch").is_some() || (host.text().is_some() && !host.is_null())
        };
        let is_foreign = match items(root, "hosts") {
            _ if hosts.iter().any(|host| names_switch(&host.value)) => false,
            Ok([]) => entries(root, "switches").is_ok_and(|switches| !switches.is_empty()),
            _ => root.get("links").is_some(),
        };
        (is_foreign && root.get("version").is_none())
            .then_some(Self { topology: root, has_implied_nodes: false })
    }
}

struct Reader<'a> {
    draft: Draft,
    indices: HashMap<&'a str, usize>,
    has_implied_nodes: bool,
}

pub(super) fn read(Form { topology, has_implied_nodes }: Form) -> Result<Draft, Problem> {
    let mut reader = Reader { draft: Draft::default(), indices: HashMap::new(), has_implied_nodes };
    reader
        .draft
        .notes
        .say("took only nodes and links: no program, address, port number or command is used");
    for (key, kind) in
        [("switches", Kind::Switch), ("routers", Kind::Switch), ("hosts", Kind::Host)]
    {
        for name in names(topology, key)? {
            reader.declare(name, kind)?;
        }
    }
    let notes = &mut reader.draft.notes;
    let older = options(topology, "default_", notes)?;
    let newer = topology.get("default").map(|default| options(default, "", notes)).transpose()?;
    reader.draft.defaults = newer.unwrap_or_default().or(older);

    for link in items(topology, "links")? {
        let parts = if let Value::List(parts) = &link.value { &**parts } else { &[] };
        let [a, b, rest @ ..] = parts else {
            return Err(expected("links", r#"two ends, as in ["h1", "s1-p1"]"#, link));
        };
        let ends = [reader.end(a)?, reader.end(b)?];
        let settings = settings(rest, &mut reader.draft.notes)?;
        reader.draft.add_link(ends, settings);
    }
    Ok(reader.draft)
}

impl<'a> Reader<'a> {
    fn declare(&mut self, name: Field<'a>, kind: Kind) -> Result<usize, Problem> {
        let index = self.draft.add_node(name.line, name.text, kind);
        match self.indices.insert(name.text, index) {
            Some(_) => {
                Err(name.refuse(format!("{} is declared twice (rename one)", quoted(name.text))))
            }
            None => Ok(index),
        }
    }

    /// The node of `s1`, or of `s1-p3`.
    fn end(&mut self, end: &'a Node) -> Result<usize, Problem> {
        let end = Field::of("link", end)?;
        let with_port = end.text.rsplit_once("-p").filter(|(_, port)| port.parse::<u32>().is_ok());
        let text = with_port.map_or(end.text, |(name, _)| name);
        if let Some(&index) = self.indices.get(end.text).or(self.indices.get(text)) {
            return Ok(index);
        }
        if self.has_implied_nodes {
            let kind = if text.starts_with('h') { Kind::Host } else { Kind::Switch };
            return self.declare(Field { text, ..end }, kind);
        }
        let mut known: Vec<&str> = self.indices.keys().copied().collect();
        known.sort_unstable();
        let hint = did_you_mean(&text[..text.floor_char_boundary(128)], known);
        let mend = if hint.is_empty() { " (add it to \"hosts\" or \"switches\")" } else { &hint };
        Err(end.refuse(format!("no node {}{mend}", quoted(text))))
    }
}

/// Older files list names, and newer ones give each its settings.
fn names<'a>(topology: &'a Node, key: &'a str) -> Result<Vec<Field<'a>>, Problem> {
    match items(topology, key) {
        Ok(names) => names.iter().map(|name| Field::of(key, name)).collect(),
        Err(_) => {
            let nodes = entries(topology, key)?.iter();
            Ok(nodes.map(|node| Field { line: node.line, key, text: &node.key }).collect())
        }
    }
}

/// What follows a link's ends: p4-utils' options, or the tutorials' latency and bandwidth.
fn settings(rest: &[Node], notes: &mut Notes) -> Result<LinkOverrides, Problem> {
    match rest {
        [given @ Node { value: Value::Mapping(_), .. }] => options(given, "", notes),
        [_, _, extra, ..] => Err(expected("link", "nothing after the bandwidth", extra)),
        _ => {
            let field = |index: usize, key| {
                let given = rest.get(index).filter(|node| !node.is_null());
                given.map(|node| Field::of(key, node)).transpose()
            };
            Ok(LinkOverrides {
                delay: field(0, "latency")?.map(|delay| delay.quantity("ms")).transpose()?,
                rate: field(1, "bandwidth")?.map_or(Ok(None), |rate| rate.rate("mbit", notes))?,
                ..LinkOverrides::default()
            })
        }
    }
}

/// Mininet's link options, with `prefix` before each key. A delay needs its unit, since the
/// tutorials would take a bare one for milliseconds and `tc` for microseconds.
fn options(node: &Node, prefix: &str, notes: &mut Notes) -> Result<LinkOverrides, Problem> {
    let keys = ["bw", "delay", "loss", "max_queue_size", "queue_length", "mtu"];
    let keys = keys.map(|key| format!("{prefix}{key}"));
    let [bw, delay, loss, queue_size, queue_length, mtu] =
        keys.each_ref().map(|key| Field::find(node, &[key]));
    Ok(LinkOverrides {
        rate: bw?.map_or(Ok(None), |rate| rate.rate("mbit", notes))?,
        delay: delay?.map(|delay| delay.quantity("")).transpose()?,
        loss: loss?.map(|loss| loss.quantity("%")).transpose()?,
        buffer: queue_size?.or(queue_length?).map(|size| size.quantity("")).transpose()?,
        mtu: mtu?.map(|mtu| mtu.mtu(notes)).transpose()?,
        ..LinkOverrides::default()
    })
}
