//! An error in an input file, with the name of the file and the line.

use std::fmt::{self, Display};

/// What is wrong with a user's input, shown as `lab.yaml:14: cause (mend)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputError {
    pub(super) origin: String,
    pub(super) line: Option<usize>,
    pub(super) message: String,
}

impl InputError {
    /// `origin` is a file's name, or the input itself if it came from no file.
    pub(crate) fn new(origin: &str, line: Option<usize>, message: impl Display) -> Self {
        Self { origin: origin.to_owned(), line, message: shortened(message.to_string()) }
    }
}

impl Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.origin, self.message),
            None => write!(f, "{}: {}", self.origin, self.message),
        }
    }
}

impl std::error::Error for InputError {}

/// Cuts the middle from a message that quotes a huge value. The cause and the mend are at its ends.
fn shortened(message: String) -> String {
    const KEPT: usize = 300;
    if message.len() <= 2 * KEPT {
        return message;
    }
    let head = &message[..message.floor_char_boundary(KEPT)];
    let tail = &message[message.ceil_char_boundary(message.len() - KEPT)..];
    format!("{head}…{tail}")
}

/// An [`InputError`] that does not know its file yet, and perhaps not its line.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Problem {
    pub(super) line: Option<usize>,
    pub(super) message: String,
}

impl Problem {
    pub fn new(message: impl Display) -> Self {
        Self { line: None, message: message.to_string() }
    }

    pub fn at(line: usize, message: impl Display) -> Self {
        Self { line: Some(line), message: message.to_string() }
    }

    pub fn in_file(self, file_name: &str) -> InputError {
        InputError::new(file_name, self.line, self.message)
    }
}
