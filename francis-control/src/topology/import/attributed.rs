//! Makes a draft of a general graph, whose nodes and edges have attributes with customary names:
//! those of the Internet Topology Zoo, and those that scripts give to networkx.

use std::collections::{HashMap, HashSet};

use super::distance::{self, Coordinates};
use super::draft::{Draft, Kind};
use super::item::{DELAY, Item, SPEED, TYPE};
use super::notes::{Notes, quoted};
use super::values::Field;
use crate::config::input::Problem;
use crate::config::link::LinkOverrides;
use crate::config::units::{Delay, Rate, bits_per_second};

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: Vec<Item>,
    pub edges: Vec<Item>,
    /// The default for edges that do not say whether they are directed.
    pub is_directed: bool,
    pub notes: Notes,
}

pub(super) fn draft(graph: Graph) -> Result<Draft, Problem> {
    let Graph { nodes, edges, is_directed, notes } = graph;
    let mut draft = Draft::default();
    draft.notes = notes;
    let ends = edges.iter().flat_map(|edge| [edge.get(&["source"]), edge.get(&["target"])]);
    let linked: HashSet<&str> = ends.flatten().map(|end| end.text).collect();

    let (mut indices, mut drafted) = (HashMap::new(), Vec::new());
    for node in &nodes {
        let id = node.require("a node", "id")?;
        let label = node.get(&["label", "name"]).unwrap_or(id).text;
        if node.get(&["isGroup"]).is_some_and(Field::is_true) && !linked.contains(id.text) {
            draft.notes.list("skipped boxes that only group other nodes", quoted(label));
            continue;
        }
        let index = draft.add_node(node.line, label, kind(node));
        if let Some((_, first)) = indices.insert(id.text, (index, id.line)) {
            let id_text = quoted(id.text);
            return Err(id.refuse(format!("{id_text} is already on line {first} (change one)")));
        }
        drafted.push(node);
    }

    // Each edge's ends, and its length in km.
    let mut spans = Vec::new();
    for edge in &edges {
        let end = |key| {
            let id = edge.require("an edge", key)?;
            let missing = || id.refuse(format!("no node has the id {} (add it)", quoted(id.text)));
            indices.get(id.text).map(|&(index, _)| index).ok_or_else(missing)
        };
        spans.push(([end("source")?, end("target")?], distance::length(edge, &mut draft.notes)));
    }
    let places = Coordinates::of(&drafted, &spans, &mut draft.notes)?;

    // The settings of the directed edges whose opposites have not come yet.
    let mut unpaired: HashMap<[usize; 2], Vec<LinkOverrides>> = HashMap::new();
    for (edge, ([a, b], length)) in edges.iter().zip(spans) {
        let notes = &mut draft.notes;
        let mut settings = LinkOverrides {
            rate: rate(edge, notes)?,
            delay: delay(edge, notes)?,
            ..Default::default()
        };
        if let (None, Some(km)) = (settings.delay, length) {
            notes.say("derived delays from \"dist\", at 5us for each km");
            settings.delay = Some(distance::delay(km));
        }
        if a != b && edge.get(&["directed"]).map_or(is_directed, Field::is_true) {
            notes.say("made each directed edge, or pair of opposite edges, one two-way link");
            if let Some(opposite) = unpaired.get_mut(&[b, a]).and_then(Vec::pop) {
                if opposite != settings {
                    let sentence = "used the first of two opposite edges that differ, and not";
                    notes.list(sentence, format!("line {}", edge.line));
                }
                continue;
            }
            unpaired.entry([a, b]).or_default().push(settings);
        }
        if let (None, Some(km)) = (settings.delay, places.between([a, b])) {
            notes.say("derived delays from coordinates, at 5us for each km of great circle");
            settings.delay = Some(distance::delay(km));
        }
        draft.add_link([a, b], settings);
    }
    Ok(draft)
}

fn kind(node: &Item) -> Kind {
    let is_host =
        |field: Field| ["host", "server"].iter().any(|word| word.eq_ignore_ascii_case(field.text));
    // The Zoo's types are those of a map's legend, and all of its nodes are points of presence.
    let is_typed_as_host = node.get(&["Internal"]).is_none() && node.get(TYPE).is_some_and(is_host);
    if is_typed_as_host || node.get(&["isHost"]).is_some_and(Field::is_true) {
        Kind::Host
    } else {
        Kind::Switch
    }
}

fn rate(edge: &Item, notes: &mut Notes) -> Result<Option<Rate>, Problem> {
    if let Some(raw) = edge.get(&["LinkSpeedRaw"]) {
        return raw.rate("bit", notes);
    }
    if let Some(speed) = edge.get(&["LinkSpeed"]) {
        let unit = edge.get(&["LinkSpeedUnits"]).map_or("", |unit| unit.text);
        let text = &format!("{}{unit}", speed.text);
        // The Zoo copies these from maps, which also say such things as "<10" and "2-34".
        if bits_per_second(text).is_ok() {
            return Field { text, ..speed }.rate("", notes);
        }
        notes.list("ignored speeds that are not one number with a unit", quoted(text));
    }
    if let Some(bandwidth) = edge.get(&["bw"]) {
        if bandwidth.number().is_some() {
            notes.say("took \"bw\" to be in Mbit/s, as Mininet does");
        }
        return bandwidth.rate("mbit", notes);
    }
    if let Some(speed) = edge.get(SPEED).filter(|&speed| has_unit(speed, notes)) {
        return speed.rate("", notes);
    }
    // A label is free text, in which "10m" is more likely a length.
    let is_speed =
        |label: &Field| bits_per_second(label.text).is_ok() && !label.text.ends_with('m');
    edge.get(&["LinkLabel", "label"])
        .filter(is_speed)
        .map_or(Ok(None), |label| label.rate("", notes))
}

fn delay(edge: &Item, notes: &mut Notes) -> Result<Option<Delay>, Problem> {
    edge.get(DELAY)
        .filter(|&delay| has_unit(delay, notes))
        .map(|delay| delay.quantity(""))
        .transpose()
}

/// No convention says what `capacity 10` is ten of. The graph is still of use without it.
fn has_unit(field: Field, notes: &mut Notes) -> bool {
    let is_bare = field.number().is_some_and(|number| number != 0.0);
    if is_bare {
        let example = if DELAY.contains(&field.key) { "2ms" } else { "10Mbps" };
        let sentence =
            format!("ignored {:?} where it has no unit (write it as in {example:?})", field.key);
        notes.list(&sentence, format!("line {}", field.line));
    }
    !is_bare
}
