//! Reads other tools' topology files, as `docs/importing.md` describes.
//!
//! Each format's reader fills a `Draft` with nodes and links as the file has them, and the draft
//! makes a valid [`Topology`] of them. The formats for general graphs go through `attributed`.

mod attributed;
mod containerlab;
mod distance;
mod draft;
mod gml;
mod graphml;
mod item;
mod naming;
mod node_link;
mod notes;
mod ns3;
mod p4;
#[cfg(test)]
mod tests;
mod tiers;
mod values;

use self::draft::Draft;
use super::Topology;
use super::file::FORMAT;
use crate::config::input::{Document, InputError, Problem, decode_latin1, decode_text};

impl Topology {
    /// Reads a file in any format, which its content gives away. Beside the topology come a few
    /// sentences on what was assumed, renamed or skipped; this project's own format needs none.
    pub fn read(file_name: &str, bytes: &[u8]) -> Result<(Self, Vec<String>), InputError> {
        let (text, is_latin1) = match decode_text(file_name, bytes) {
            Ok(text) => (text, false),
            Err(error) => {
                let may_be = |text: &String| {
                    gml::is_gml(text) || graphml::declares_latin1(text) || ns3::is_ns3(text)
                };
                let text = decode_latin1(bytes).ok().filter(may_be);
                (text.ok_or_else(|| FORMAT.with_accepted(error))?, true)
            }
        };
        let draft = if text.trim_start().starts_with('<') && !text.trim_start().starts_with("<<") {
            graphml::read(&text).and_then(attributed::draft)
        } else if ns3::is_ns3(&text) {
            ns3::read(&text)
        } else if gml::is_gml(&text) {
            gml::read(&text).and_then(attributed::draft)
        } else {
            let document = FORMAT
                .decode(file_name, bytes)
                .map_err(|error| explain(file_name, &text).unwrap_or(error))?;
            match foreign(&document) {
                Some(draft) => draft,
                None => {
                    let own = Self::from_document(&document);
                    let topology =
                        own.map_err(|error| explain(file_name, &text).unwrap_or(error))?;
                    return Ok((topology, Vec::new()));
                }
            }
        };
        let finish = |mut draft: Draft| {
            if is_latin1 {
                draft.notes.say("read the file as Latin-1, since it is not UTF-8");
            }
            draft.finish()
        };
        draft.and_then(finish).map_err(|problem| problem.in_file(file_name))
    }
}

/// `None` if the document is in this project's format, or in none.
fn foreign(document: &Document) -> Option<Result<Draft, Problem>> {
    let root = document.root();
    if let Some(topology) = root.get("topology").filter(|inner| inner.get("nodes").is_some()) {
        Some(containerlab::read(topology))
    } else if let Some(form) = p4::Form::of(root) {
        Some(p4::read(form))
    } else {
        node_link::is_node_link(root).then(|| node_link::read(root).and_then(attributed::draft))
    }
}

/// A better error than YAML's for a file that was not meant to be plain YAML.
fn explain(file_name: &str, text: &str) -> Option<InputError> {
    let is_template = |line: &str| line.contains("{{") && !line.trim_start().starts_with('#');
    let is_gml = file_name.to_ascii_lowercase().ends_with(".gml");
    let problem = match text.lines().position(is_template) {
        Some(index) if text.lines().any(|line| line.starts_with("topology:")) => {
            Problem::at(index + 1, "this is a template, which is never run (give its output)")
        }
        _ if is_gml && !text.contains("version:") => Problem::new(gml::NO_GRAPH),
        _ => return None,
    };
    Some(problem.in_file(file_name))
}
