//! Feeds a tree to serde, and words serde's errors for the person who wrote the file.

use std::fmt::Display;
use std::slice;

use serde::de::value::MapAccessDeserializer;
use serde::de::{
    self, DeserializeSeed, Deserializer, Error as _, Expected, IntoDeserializer, MapAccess,
    SeqAccess, Unexpected, Visitor,
};

use super::tree::{Entry, Node, Value};
use super::{Problem, did_you_mean};

impl de::Error for Problem {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Unit => "nothing".to_owned(),
            Unexpected::Seq => "a list".to_owned(),
            Unexpected::Map => "keys and values".to_owned(),
            Unexpected::Str(text) => format!("{text:?}"),
            other => other.to_string(),
        };
        Self::new(format!("expected {expected}, found {found}"))
    }

    fn invalid_length(length: usize, expected: &dyn Expected) -> Self {
        Self::new(format!("expected {expected}, found a list of {length}"))
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Self {
        unknown("value", word, known)
    }

    fn unknown_field(word: &str, known: &'static [&'static str]) -> Self {
        unknown("key", word, known)
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(format!("missing key {key:?} (add it)"))
    }

    fn duplicate_field(key: &'static str) -> Self {
        Self::new(format!("key {key:?} is given twice (keep one of them)"))
    }
}

fn unknown(kind: &str, word: &str, known: &[&str]) -> Problem {
    let mut mend = did_you_mean(word, known.iter().copied());
    if mend.is_empty() && !known.is_empty() {
        mend = format!(" (use one of {})", known.join(", "));
    }
    Problem::new(format!("unknown {kind} {word:?}{mend}"))
}

impl Problem {
    /// Errors pass outwards through every enclosing node, and the innermost line is the useful one.
    fn or_at(mut self, line: usize) -> Self {
        self.line.get_or_insert(line);
        self
    }
}

impl Node {
    fn expected(&self, expected: impl Display) -> Problem {
        Problem::new(format!("expected {expected}, found {}", self.describe()))
    }
}

macro_rules! deserialize_integers {
    ($($method:ident $visit:ident $integer:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
            let (min, max) = (<$integer>::MIN, <$integer>::MAX);
            match self.text().and_then(|text| text.parse().ok()) {
                Some(number) => visitor.$visit(number),
                None => Err(self.expected(format!("a whole number from {min} to {max}"))),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for &Node {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match &self.value {
            _ if self.is_null() => visitor.visit_unit(),
            Value::Plain(text) => visit_plain(text, visitor),
            Value::Quoted(text) => visitor.visit_str(text),
            Value::List(items) => visit_list(items, visitor),
            Value::Mapping(entries) => visit_mapping(entries, visitor),
        }
    }

    deserialize_integers! {
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32, deserialize_u64 visit_u64 u64,
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16,
        deserialize_i32 visit_i32 i32, deserialize_i64 visit_i64 i64
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let number = self.text().and_then(|text| text.parse::<f64>().ok());
        visitor
            .visit_f64(number.filter(|n| n.is_finite()).ok_or_else(|| self.expected("a number"))?)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.text().map(str::to_ascii_lowercase).as_deref() {
            Some("true" | "yes" | "on") => visitor.visit_bool(true),
            Some("false" | "no" | "off") => visitor.visit_bool(false),
            _ => Err(self.expected("true or false")),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.text() {
            Some(text) if !self.is_null() => visitor.visit_str(text),
            _ => Err(self.expected(&visitor as &dyn Expected)),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        self.deserialize_str(visitor)
    }

    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let text = self.text().ok_or_else(|| self.expected("a word"))?;
        visitor.visit_str(&text.to_ascii_lowercase())
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        if self.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Problem> {
        visitor.visit_newtype_struct(self)
    }

    // A key with nothing under it, as when its items are commented out, is an empty collection.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match &self.value {
            Value::List(items) => visit_list(items, visitor),
            _ if self.is_null() => visit_list(&[], visitor),
            _ => Err(self.expected("a list such as [a, b]")),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match &self.value {
            Value::Mapping(entries) => visit_mapping(entries, visitor),
            _ if self.is_null() => visit_mapping(&[], visitor),
            _ => Err(self.expected("keys and values such as {key: value}")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        if matches!(self.value, Value::Mapping(_)) || self.is_null() {
            return self.deserialize_map(visitor);
        }
        Err(self.expected(format!("keys and values (the keys are {})", fields.join(", "))))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        match &self.value {
            Value::Plain(text) | Value::Quoted(text) => {
                let variant = variants.iter().find(|variant| variant.eq_ignore_ascii_case(text));
                visitor.visit_enum(variant.copied().unwrap_or(text).into_deserializer())
            }
            Value::Mapping(entries) if entries.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(&mut Entries::new(entries)))
            }
            _ => Err(self.expected(format!("one of {}", variants.join(", ")))),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! { char bytes byte_buf unit unit_struct tuple tuple_struct }
}

/// Text counts as a number only if the number prints as that text, so that a visitor that wants a
/// name gets `007` or `1.10` back as written.
fn visit_plain<'de, V: Visitor<'de>>(text: &str, visitor: V) -> Result<V::Value, Problem> {
    fn exactly<T: std::str::FromStr + ToString>(text: &str) -> Option<T> {
        text.parse().ok().filter(|value: &T| value.to_string() == text)
    }
    if let Some(value) = exactly(text) {
        visitor.visit_bool(value)
    } else if let Some(number) = exactly(text) {
        visitor.visit_u64(number)
    } else if let Some(number) = exactly(text) {
        visitor.visit_i64(number)
    } else if let Some(number) = exactly(text).filter(|number: &f64| number.is_finite()) {
        visitor.visit_f64(number)
    } else {
        visitor.visit_str(text)
    }
}

fn visit_list<'de, V: Visitor<'de>>(items: &[Node], visitor: V) -> Result<V::Value, Problem> {
    let mut unread = Items(items.iter());
    let value = visitor.visit_seq(&mut unread)?;
    match unread.0.as_slice() {
        [] => Ok(value),
        extra @ [first, ..] => {
            let (found, most) = (items.len(), items.len() - extra.len());
            let message = format!("expected a list of at most {most}, found a list of {found}");
            Err(Problem::at(first.line, message))
        }
    }
}

fn visit_mapping<'de, V: Visitor<'de>>(entries: &[Entry], visitor: V) -> Result<V::Value, Problem> {
    let mut entries = Entries::new(entries);
    // Serde finds a repeated field between reading its key and reading its value.
    visitor.visit_map(&mut entries).map_err(|problem| match entries.awaiting_value {
        Some(entry) => problem.or_at(entry.line),
        None => problem,
    })
}

struct Items<'a>(slice::Iter<'a, Node>);

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Problem;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Problem> {
        let Some(item) = self.0.next() else { return Ok(None) };
        seed.deserialize(item).map(Some).map_err(|problem| problem.or_at(item.line))
    }
}

struct Entries<'a> {
    unread: slice::Iter<'a, Entry>,
    awaiting_value: Option<&'a Entry>,
}

impl<'a> Entries<'a> {
    fn new(entries: &'a [Entry]) -> Self {
        Self { unread: entries.iter(), awaiting_value: None }
    }
}

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Problem;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Problem> {
        self.awaiting_value = self.unread.next();
        let Some(entry) = self.awaiting_value else { return Ok(None) };
        let key = Node { line: entry.line, value: Value::Quoted(entry.key.clone()) };
        seed.deserialize(&key).map(Some).map_err(|problem| problem.or_at(entry.line))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Problem> {
        let entry =
            self.awaiting_value.take().ok_or_else(|| Problem::custom("a value has no key"))?;
        seed.deserialize(&entry.value).map_err(|problem| match problem.line {
            Some(_) => problem,
            None => Problem::at(entry.line, format!("{}: {problem}", entry.key.escape_debug())),
        })
    }
}
