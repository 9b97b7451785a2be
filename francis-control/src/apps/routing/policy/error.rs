//! Says where a policy is wrong, why, and how to mend it.

/// Why a text is not a usable policy, shown as `policy, column 9: cause (mend)`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("policy{place}: {message}")]
pub struct PolicyError {
    place: String,
    message: String,
}

/// A [`PolicyError`] that knows its byte offset, but not yet its line and column.
#[derive(Debug)]
pub(super) struct Problem {
    offset: Option<usize>,
    message: String,
}

impl Problem {
    pub fn at(offset: usize, message: impl Into<String>) -> Self {
        Self { offset: Some(offset), message: message.into() }
    }

    /// An error that has no single position in the text.
    pub fn whole(message: impl Into<String>) -> Self {
        Self { offset: None, message: message.into() }
    }

    pub fn in_text(self, text: &str) -> PolicyError {
        let place = self.offset.map_or_else(String::new, |offset| {
            let before = text[..offset].trim_start_matches('\u{feff}').replace("\r\n", "\n");
            let line = before.split(['\r', '\n']).count();
            let column = before.chars().rev().take_while(|c| !"\r\n".contains(*c)).count() + 1;
            if line > 1 || text.trim_end().contains(['\r', '\n']) {
                format!(", line {line}, column {column}")
            } else {
                format!(", column {column}")
            }
        });
        PolicyError { place, message: self.message }
    }
}

/// `word` in quotes, cut short if it would swamp a message.
pub(super) fn quoted(word: &str) -> String {
    match word.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}…", &word[..end]),
        None => format!("{word:?}"),
    }
}
