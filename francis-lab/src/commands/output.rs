//! Prints a command's report: one JSON object, or text for people.

use std::io::{self, ErrorKind, Write};

use anyhow::Result;
use serde::Serialize;

use crate::text::Format;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `report`, or the text that `describe` makes of it.
    pub fn emit<T: Serialize>(self, report: &T, describe: impl FnOnce(&T) -> String) -> Result<()> {
        let text = Format { json: self.json }.render(report, describe)?;
        if text.is_empty() {
            return Ok(());
        }
        match writeln!(io::stdout(), "{}", text.trim_end()) {
            // `francis events | head` is no failure.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            result => Ok(result?),
        }
    }
}
