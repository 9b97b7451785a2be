//! Builds a tree of nodes that know their lines from YAML text, in bounded time and memory.

use std::collections::HashMap;
use std::sync::Arc;

use saphyr_parser::{Event, Parser, ScalarStyle, ScanError, StrInput, Tag};

use super::{MAX_BYTES, Problem};

/// One step from a node of a document to a child.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    /// The entry of a mapping with this key, in any letter case.
    Key(&'a str),
    /// An item of a list or an entry of a mapping, counted from 0.
    Index(usize),
}

pub(crate) const MAX_DEPTH: usize = 32;
/// The most nodes plus bytes of text, with every alias expanded. Only aliases can reach it.
const MAX_WEIGHT: usize = 4 * MAX_BYTES;

/// Cloning is cheap, so an alias shares its anchor's contents.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub line: usize,
    pub value: Value,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    /// Unquoted text, which may stand for a number, a boolean or nothing.
    Plain(Arc<str>),
    Quoted(Arc<str>),
    List(Arc<[Node]>),
    Mapping(Arc<[Entry]>),
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub line: usize,
    pub key: Arc<str>,
    pub value: Node,
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Plain(text) | Value::Quoted(text) => Some(text),
            Value::List(_) | Value::Mapping(_) => None,
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.value, Value::Plain(text) if ["", "~", "null"].contains(&&**text))
    }

    /// What a message calls this node, after "found".
    pub fn describe(&self) -> String {
        match &self.value {
            _ if self.is_null() => "nothing".to_owned(),
            Value::Plain(text) | Value::Quoted(text) => format!("{text:?}"),
            Value::List(_) => "a list".to_owned(),
            Value::Mapping(_) => "keys and values".to_owned(),
        }
    }

    /// The value of `key`, unless it is absent or null.
    pub fn get(&self, key: &str) -> Option<&Node> {
        self.child(Step::Key(key)).map(|(_, node)| node).filter(|node| !node.is_null())
    }

    /// The child at `step`, and the line of its key if it has one or else its own.
    pub fn child(&self, step: Step<'_>) -> Option<(usize, &Node)> {
        let entry = match (&self.value, step) {
            (Value::List(items), Step::Index(index)) => {
                return items.get(index).map(|item| (item.line, item));
            }
            (Value::Mapping(entries), Step::Index(index)) => entries.get(index),
            (Value::Mapping(entries), Step::Key(key)) => {
                let exact = entries.iter().find(|entry| &*entry.key == key);
                exact.or_else(|| entries.iter().find(|entry| entry.key.eq_ignore_ascii_case(key)))
            }
            _ => None,
        };
        entry.map(|entry| (entry.line, &entry.value))
    }
}

/// The root of the one document in `text`.
pub(super) fn build(text: &str) -> Result<Node, Problem> {
    let parser = Parser::new_from_str(text);
    let mut builder = Builder { parser, anchors: HashMap::new(), weight: 0 };
    let mut root = None;
    loop {
        match builder.next_event()? {
            (Event::StreamEnd, _) => break,
            (Event::DocumentStart(_), line) => {
                let Some((node, _)) = builder.next_node(0)? else { continue };
                if !node.is_null() && root.replace(node).is_some() {
                    return Err(Problem::at(line, "a second document starts (keep one per file)"));
                }
            }
            _ => {}
        }
    }
    root.ok_or_else(|| Problem::new("the file is empty (it should start with a \"version\" key)"))
}

/// What repeating an anchored node would cost.
#[derive(Clone)]
struct Anchor {
    value: Value,
    height: usize,
    weight: usize,
}

struct Builder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Anchor>,
    weight: usize,
}

impl<'a> Builder<'a> {
    fn next_event(&mut self) -> Result<(Event<'a>, usize), Problem> {
        match self.parser.next_event() {
            Some(Ok((event, span))) => Ok((event, span.start.line())),
            Some(Err(error)) => Err(syntax_problem(&error)),
            None => Ok((Event::StreamEnd, 0)),
        }
    }

    /// The next node and its levels of nesting, or `None` at the end of the enclosing collection.
    fn next_node(&mut self, depth: usize) -> Result<Option<(Node, usize)>, Problem> {
        let (event, line) = self.next_event()?;
        let weight_before = self.weight;
        self.weight += 1;
        let (value, height, anchor) = match event {
            Event::Scalar(text, style, anchor, tag) => {
                self.weight += text.len();
                let tagged_as_text = standard_tag(tag.as_deref(), line)? == Some("str");
                if style == ScalarStyle::Plain && !tagged_as_text {
                    (Value::Plain(text.into()), 0, anchor)
                } else {
                    (Value::Quoted(text.into()), 0, anchor)
                }
            }
            Event::SequenceStart(anchor, tag) => {
                standard_tag(tag.as_deref(), line)?;
                let (items, height) = self.children(depth + 1, line)?;
                (Value::List(items.into()), height, anchor)
            }
            Event::MappingStart(anchor, tag) => {
                standard_tag(tag.as_deref(), line)?;
                let (keys_and_values, height) = self.children(depth + 1, line)?;
                (Value::Mapping(entries(&keys_and_values)?.into()), height, anchor)
            }
            Event::Alias(anchor) => {
                let Anchor { value, height, .. } = self.expand(anchor, depth, line)?;
                (value, height, 0)
            }
            _ => return Ok(None),
        };
        // The parser numbers anchors from 1.
        if anchor != 0 {
            let weight = self.weight - weight_before;
            self.anchors.insert(anchor, Anchor { value: value.clone(), height, weight });
        }
        Ok(Some((Node { line, value }, height)))
    }

    fn children(&mut self, depth: usize, line: usize) -> Result<(Vec<Node>, usize), Problem> {
        if depth > MAX_DEPTH {
            return Err(too_deep(line));
        }
        let (mut children, mut tallest) = (Vec::new(), 0);
        while let Some((child, height)) = self.next_node(depth)? {
            children.push(child);
            tallest = tallest.max(height);
        }
        Ok((children, tallest + 1))
    }

    fn expand(&mut self, anchor: usize, depth: usize, line: usize) -> Result<Anchor, Problem> {
        let Some(anchor) = self.anchors.get(&anchor) else {
            return Err(Problem::at(line, "an alias is inside its own anchor (write it out)"));
        };
        if depth + anchor.height > MAX_DEPTH {
            return Err(too_deep(line));
        }
        self.weight += anchor.weight;
        if self.weight > MAX_WEIGHT {
            let limit = MAX_WEIGHT >> 20;
            let message = format!("aliases expand to more than {limit} MiB (use fewer of them)");
            return Err(Problem::at(line, message));
        }
        Ok(anchor.clone())
    }
}

/// Pairs keys with values, and applies the merge key `<<`.
fn entries(keys_and_values: &[Node]) -> Result<Vec<Entry>, Problem> {
    let mut entries = Vec::new();
    let mut first_lines = HashMap::new();
    let mut merged: &[Node] = &[];
    for [key, value] in keys_and_values.as_chunks().0 {
        let line = key.line;
        let (Value::Plain(text) | Value::Quoted(text)) = &key.value else {
            return Err(Problem::at(line, format!("expected a key, found {}", key.describe())));
        };
        if let Some(first) = first_lines.insert(text, line) {
            let message = format!("key {text:?} is already on line {first} (keep one of them)");
            return Err(Problem::at(line, message));
        }
        match (&**text, &value.value) {
            ("<<", Value::List(sources)) => merged = sources,
            ("<<", _) => merged = std::slice::from_ref(value),
            _ => entries.push(Entry { line, key: text.clone(), value: value.clone() }),
        }
    }
    for source in merged {
        let Value::Mapping(inherited) = &source.value else {
            let message = format!("\"<<\" merges keys and values, found {}", source.describe());
            return Err(Problem::at(source.line, message));
        };
        let is_new = |entry: &&Entry| !first_lines.contains_key(&entry.key);
        entries.extend(inherited.iter().filter(is_new).cloned());
        first_lines.extend(inherited.iter().map(|entry| (&entry.key, entry.line)));
    }
    Ok(entries)
}

/// The name of a tag such as `!!str`. Other tags ask for something that would not happen.
fn standard_tag(tag: Option<&Tag>, line: usize) -> Result<Option<&str>, Problem> {
    match tag {
        Some(tag) if !tag.is_yaml_core_schema() => {
            Err(Problem::at(line, format!("unknown tag {:?} (remove it)", tag.to_string())))
        }
        _ => Ok(tag.map(|tag| tag.suffix.as_str())),
    }
}

fn syntax_problem(error: &ScanError) -> Problem {
    let (line, cause) = (error.marker().line(), error.info());
    // The scanner reads ahead through brackets, so it can meet its own, higher limit before ours.
    if cause.contains("recursion limit") {
        return too_deep(line);
    }
    let mend = "check the indentation, brackets and quotes up to here";
    Problem::at(line, format!("not valid YAML: {cause} ({mend})"))
}

pub(crate) fn too_deep(line: usize) -> Problem {
    Problem::at(line, format!("nested more than {MAX_DEPTH} levels deep (check the brackets)"))
}
