//! Reads GraphML. The XML is streamed, so that no nesting can exhaust the stack.

use std::collections::HashMap;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::attributed::Graph;
use super::gml::unescaped;
use super::item::{Item, known};
use super::notes::quoted;
use crate::config::input::{MAX_DEPTH, Problem, too_deep};

/// A default is copied to every node or edge, so a long one would multiply the file's size.
const MAX_DEFAULT: usize = 128;

pub(super) fn declares_latin1(text: &str) -> bool {
    let declaration =
        text.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
    let declaration = declaration.map_or("", |(inside, _)| inside).to_ascii_lowercase();
    let mut values = declaration.split(['"', '\'']);
    values.any(|name| ["iso-8859-1", "latin1", "latin-1", "windows-1252", "cp1252"].contains(&name))
}

pub(super) fn read(text: &str) -> Result<Graph, Problem> {
    let root = root(text)?;
    if root.name != "graphml" {
        let (name, accepted) = (quoted(&root.name), crate::topology::file::FORMAT.accepted);
        let message =
            format!("this XML is {name}, not GraphML; a topology is read from {accepted}");
        return Err(Problem::at(root.line, message));
    }
    let mut graphs = root.all("graph");
    let none = || Problem::at(root.line, "there is no <graph> (add one, with its nodes and edges)");
    let outermost = graphs.next().ok_or_else(none)?;
    if let Some(second) = graphs.next() {
        return Err(Problem::at(second.line, "a second graph starts (keep one per file)"));
    }
    let is_directed = outermost.attribute("edgedefault") == Some("directed");
    let mut graph = Graph { is_directed, ..Graph::default() };
    collect(outermost, &Keys::of(&root)?, &mut graph)?;
    Ok(graph)
}

/// Adds the nodes and edges of `element`, and of the graphs inside its nodes.
fn collect(element: &Element, keys: &Keys, graph: &mut Graph) -> Result<(), Problem> {
    for child in &element.children {
        match child.name.as_str() {
            "node" => {
                let mut node = keys.item(child, &keys.node_defaults)?;
                if child.all("graph").next().is_some() {
                    node.set("isGroup", child.line, "1");
                }
                graph.nodes.push(node);
                child.all("graph").try_for_each(|inner| collect(inner, keys, graph))?;
            }
            "edge" => graph.edges.push(keys.item(child, &keys.edge_defaults)?),
            "hyperedge" => graph.notes.list("skipped hyperedges", format!("line {}", child.line)),
            _ => {}
        }
    }
    Ok(())
}

/// What the file's `<key>` elements declare. Their ids differ from file to file.
#[derive(Default)]
struct Keys<'a> {
    names: HashMap<&'a str, Option<&'static str>>,
    node_defaults: Item,
    edge_defaults: Item,
}

impl<'a> Keys<'a> {
    fn of(root: &'a Element) -> Result<Self, Problem> {
        let mut keys = Self::default();
        for key in root.all("key") {
            let id = key.attribute("id").unwrap_or_default();
            let name = known(key.attribute("attr.name").unwrap_or(id));
            keys.names.insert(id, name);
            let Some((name, default)) = name.zip(key.all("default").next()) else { continue };
            if default.text.trim().len() > MAX_DEFAULT {
                let message = format!("a default is over {MAX_DEFAULT} bytes long (shorten it)");
                return Err(Problem::at(default.line, message));
            }
            let domain = key.attribute("for").unwrap_or("all");
            for (kind, item) in
                [("node", &mut keys.node_defaults), ("edge", &mut keys.edge_defaults)]
            {
                if domain == kind || domain == "all" {
                    item.set(name, default.line, &default.text);
                }
            }
        }
        Ok(keys)
    }

    fn item(&self, element: &Element, defaults: &Item) -> Result<Item, Problem> {
        let mut item = Item::at(element.line);
        // These come first, since edges name nodes by them and not by a datum called "id".
        for (name, value) in &element.attributes {
            item.set(name, element.line, value);
        }
        for data in element.all("data") {
            let key = data.attribute("key").unwrap_or_default();
            match self.names.get(key).copied().or_else(|| known(key).map(Some)) {
                Some(Some(name)) => item.set(name, data.line, &data.text),
                Some(None) => {}
                None => {
                    let message = format!("no <key> has the id {} (declare it)", quoted(key));
                    return Err(Problem::at(data.line, message));
                }
            }
        }
        // yEd keeps a node's label in its drawing.
        if let Some(label) = element.all("data").find_map(|data| data.descendant("NodeLabel")) {
            item.set("label", label.line, &label.text);
        }
        item.fill_from(defaults);
        Ok(item)
    }
}

#[derive(Default)]
struct Element {
    line: usize,
    /// The element's name, without its namespace's prefix.
    name: String,
    attributes: Vec<(String, String)>,
    text: String,
    children: Vec<Element>,
}

impl Element {
    fn new(line: usize, tag: &BytesStart) -> Result<Self, Problem> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| not_xml(line, error))?;
            attributes.push((attribute.key.0.to_owned(), unescaped(&attribute.value)));
        }
        let name = tag.local_name().into_inner().to_owned();
        Ok(Self { line, name, attributes, ..Self::default() })
    }

    fn attribute(&self, wanted: &str) -> Option<&str> {
        self.attributes.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    }

    fn all(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    fn descendant(&self, name: &str) -> Option<&Self> {
        self.all(name)
            .next()
            .or_else(|| self.children.iter().find_map(|child| child.descendant(name)))
    }
}

fn root(text: &str) -> Result<Element, Problem> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let (mut current, mut ancestors) = (Element::default(), Vec::new());
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = (reader.buffer_position() as usize).clamp(counted, text.len());
        line += text.as_bytes()[counted..position].iter().filter(|&&byte| byte == b'\n').count();
        counted = position;
        match reader.read_event().map_err(|error| not_xml(line, error))? {
            Event::Start(_) if ancestors.len() == MAX_DEPTH => return Err(too_deep(line)),
            Event::Start(_) if ancestors.is_empty() && !current.children.is_empty() => {
                return Err(Problem::at(line, "a second document starts (keep one per file)"));
            }
            Event::Start(tag) => {
                ancestors.push(std::mem::replace(&mut current, Element::new(line, &tag)?))
            }
            Event::End(_) => {
                let parent =
                    ancestors.pop().ok_or_else(|| not_xml(line, "an end tag has no start"))?;
                let child = std::mem::replace(&mut current, parent);
                current.children.push(child);
            }
            Event::Text(piece) => current.text.push_str(&piece),
            Event::CData(piece) => current.text.push_str(&piece),
            Event::GeneralRef(name) => current.text.push_str(&unescaped(&format!("&{};", &*name))),
            Event::DocType(declarations) if declarations.contains("<!ENTITY") => {
                let message =
                    "the file defines entities, which are never expanded (write them out)";
                return Err(Problem::at(line, message));
            }
            Event::Eof if ancestors.is_empty() => {
                return current.children.pop().ok_or_else(|| not_xml(line, "there is no element"));
            }
            Event::Eof => {
                let name = quoted(&current.name);
                let message = format!("element {name} is never closed (is the file cut short?)");
                return Err(Problem::at(current.line, message));
            }
            _ => {}
        }
    }
}

fn not_xml(line: usize, cause: impl ToString) -> Problem {
    let cause = cause.to_string().replace(char::is_control, " ");
    Problem::at(line, format!("not valid XML: {cause} (check the tags and quotes up to here)"))
}
