//! Tells a file of one of our formats from a file that was written for another tool or command.
//! Other tools number their formats too, so `version` alone cannot say which a file is.

use serde::de::{self, DeserializeOwned, Visitor};

use super::{Document, InputError, Value, decode_text, did_you_mean};

/// How many of a foreign file's keys an error names.
const EXAMPLES: usize = 3;

/// One of this project's YAML formats.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    /// What messages call a file of this format, such as "an update".
    pub name: &'static str,
    /// The newest version that can be read.
    pub version: u32,
    /// A description of all the formats that are accepted for such a file.
    pub accepted: &'static str,
}

impl Format {
    /// Reads a file as the struct `T`: see [`Document::parse`].
    pub fn read<T: DeserializeOwned>(
        self,
        file_name: &str,
        bytes: &[u8],
    ) -> Result<(Document, T), InputError> {
        let document = self.decode(file_name, bytes)?;
        self.parse(&document).map(|parsed| (document, parsed))
    }

    pub(crate) fn decode(self, file_name: &str, bytes: &[u8]) -> Result<Document, InputError> {
        let has_version = |line: &str| {
            let line = line.trim_start_matches([' ', '\t', '{', '"']).to_ascii_lowercase();
            line.starts_with("version")
        };
        Document::decode(file_name, bytes).map_err(|error| match decode_text(file_name, bytes) {
            Ok(text) if text.trim().is_empty() || text.lines().any(has_version) => error,
            _ => self.with_accepted(error),
        })
    }

    pub(crate) fn parse<T: DeserializeOwned>(self, document: &Document) -> Result<T, InputError> {
        let checked = document.check_version(self.version);
        let Value::Mapping(entries) = &document.root().value else {
            let error = match (document.root().text(), checked) {
                // YAML takes most other text for one long value.
                (Some(text), _) if text.contains(char::is_whitespace) => {
                    document.error_at(&[], format!("this is not {}: it has no keys", self.name))
                }
                (_, Err(error)) => error,
                (_, Ok(())) => return document.parse(),
            };
            return Err(self.with_accepted(error));
        };
        let newer = document.version().filter(|&version| version > self.version.into());
        let error = match (checked, document.parse()) {
            (Ok(()), Ok(parsed)) => return Ok(parsed),
            // The file has our format, and only its version number is wrong.
            (Err(error), Ok(_)) => return Err(error),
            (Err(error), Err(_)) if newer.is_none() => error,
            (_, Err(error)) => error,
        };
        let keys = entries.iter().filter(|entry| !entry.key.eq_ignore_ascii_case("version"));
        // A misspelt key counts as ours.
        let (unknown, known): (Vec<_>, Vec<_>) = keys
            .partition(|entry| did_you_mean(&entry.key, fields::<T>().iter().copied()).is_empty());
        let examples: Vec<_> =
            unknown.iter().take(EXAMPLES).map(|entry| format!("{:?}", entry.key)).collect();
        let (name, examples) = (self.name, examples.join(", "));
        let message = match newer {
            Some(version) => format!(
                "this is not {name} that this francis reads: it has version {version}{}{examples}, \
                 so it is from another tool or a newer francis",
                if unknown.is_empty() {
                    " and another layout"
                } else {
                    " and unknown keys such as "
                }
            ),
            None if unknown.len() > known.len() => {
                format!("this is not {name}: it has unknown keys such as {examples}")
            }
            None => return Err(error),
        };
        let line = unknown.first().map_or(document.root().line, |entry| entry.line);
        Err(self.with_accepted(InputError::new(&document.file_name, Some(line), message)))
    }

    pub(crate) fn with_accepted(self, error: InputError) -> InputError {
        let Self { name, accepted, .. } = self;
        InputError {
            message: format!("{}; {name} is read from {accepted}", error.message),
            ..error
        }
    }
}

/// The keys of the struct `T`, which serde gives only to a deserializer.
fn fields<T: DeserializeOwned>() -> &'static [&'static str] {
    struct Fields<'a>(&'a mut &'static [&'static str]);

    impl<'de> de::Deserializer<'de> for Fields<'_> {
        type Error = de::value::Error;

        fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
            Err(de::Error::custom("there is no value"))
        }

        fn deserialize_struct<V: Visitor<'de>>(
            self,
            _: &'static str,
            fields: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
            unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut fields = &[][..];
    let _ = T::deserialize(Fields(&mut fields));
    fields
}
