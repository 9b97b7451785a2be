//! Reads the files that users write, so that all of them accept the same spellings, have the same
//! limits, and fail with the file, the line and the cause.
//!
//! Bytes become text (`text`), then a tree that remembers its lines (`tree`), then the caller's
//! type (`deserialize`). The tree is built from a streaming parser, because one that loads a whole
//! document first cannot stop at the first level that is nested too deeply.

mod deserialize;
mod dialects;
mod entries;
mod error;
mod format;
mod names;
mod tabs;
#[cfg(test)]
mod tests;
mod text;
mod tree;

use std::fmt::Display;

use serde::de::DeserializeOwned;

pub use entries::entries;
pub use error::InputError;
pub(crate) use error::Problem;
pub use format::Format;
pub use names::{check_name, did_you_mean};
pub use text::MAX_BYTES;
pub(crate) use text::decode_latin1;
pub use tree::Step;
pub(crate) use tree::{Entry, MAX_DEPTH, Node, Value, too_deep};

/// The text of a file that is not YAML, with no byte-order mark and with `\n` ending each line.
pub fn decode_text(file_name: &str, bytes: &[u8]) -> Result<String, InputError> {
    text::decode(bytes).map_err(|problem| problem.in_file(file_name))
}

/// A well-formed YAML or JSON file.
#[derive(Clone, Debug)]
pub struct Document {
    file_name: String,
    root: Node,
}

impl Document {
    /// Reads UTF-8 or UTF-16, with or without a byte-order mark, and with any line endings.
    /// Tabs may indent, if their width makes no difference to the meaning.
    ///
    /// Refuses an empty file, bad syntax, a repeated key, more than [`MAX_BYTES`], nesting deeper
    /// than 32 levels, and aliases that expand to more than four times [`MAX_BYTES`].
    pub fn decode(file_name: &str, bytes: &[u8]) -> Result<Self, InputError> {
        let root = text::decode(bytes)
            .and_then(|text| tabs::build(&dialects::as_yaml(&text)))
            .map_err(|problem| problem.in_file(file_name))?;
        Ok(Self { file_name: file_name.to_owned(), root })
    }

    pub(crate) fn root(&self) -> &Node {
        &self.root
    }

    /// Converts the document to a `T`, whose structs should have `#[serde(deny_unknown_fields)]`.
    ///
    /// Field names, which must be lower case in `T`, and enum variants match in any letter case.
    /// Errors inside a `flatten`ed or `untagged` type carry only the line of the whole type.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        T::deserialize(&self.root).map_err(|problem| problem.in_file(&self.file_name))
    }

    /// An error on the line of the node at `path`, or of its nearest ancestor that exists.
    pub fn error_at(&self, path: &[Step<'_>], message: impl Display) -> InputError {
        let (mut node, mut line) = (&self.root, None);
        for &step in path {
            let Some((child_line, child)) = node.child(step) else { break };
            (node, line) = (child, Some(child_line));
        }
        InputError::new(&self.file_name, line, message)
    }

    fn version(&self) -> Option<u64> {
        let text = self.root.get("version")?.text()?;
        text.strip_suffix(".0").unwrap_or(text).parse().ok()
    }

    /// Checks that `version` is from 1 to `supported`, in a file that is known to be ours.
    /// [`Format::read`] finds that out first.
    pub fn check_version(&self, supported: u32) -> Result<(), InputError> {
        let refuse = |line, message| Err(InputError::new(&self.file_name, Some(line), message));
        let mend = format!("\"version: {supported}\"");
        let Value::Mapping(entries) = &self.root.value else {
            let found = self.root.describe();
            let message = format!("expected keys and values, found {found} (start with {mend})");
            return refuse(self.root.line, message);
        };
        let Some((line, version)) = self.root.child(Step::Key("version")) else {
            let misspelt = entries.iter().find_map(|entry| {
                let hint = did_you_mean(&entry.key, ["version"]);
                (!hint.is_empty())
                    .then(|| (entry.line, format!("unknown key {:?}{hint}", entry.key)))
            });
            let missing = (self.root.line, format!("missing key \"version\" (add {mend})"));
            let (line, message) = misspelt.unwrap_or(missing);
            return refuse(line, message);
        };
        let message = match self.version() {
            Some(number) if number > u64::from(supported) => format!(
                "version {number} is newer than this francis, which reads up to version \
                 {supported} (upgrade francis)"
            ),
            Some(1..) => return Ok(()),
            _ => format!("expected a version number, found {} (write {mend})", version.describe()),
        };
        refuse(line, message)
    }
}
