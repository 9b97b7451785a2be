//! A queue in a file: the word of the command line, or a map such as `{kind: codel, target: 2ms}`.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Queue;

impl Serialize for Queue {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Queue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(QueueVisitor)
    }
}

struct QueueVisitor;

impl<'de> Visitor<'de> for QueueVisitor {
    type Value = Queue;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("fifo, priority, drr, red, codel, or a map such as {kind: codel, target: 2ms}")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Queue, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Queue, A::Error> {
        let (mut kind, mut parameters) = (None, Vec::new());
        while let Some(key) = entries.next_key::<String>()? {
            let value = entries.next_value_seed(AsText { separators: &["/", "+"] })?;
            if !key.eq_ignore_ascii_case("kind") {
                parameters.push((key, value));
            } else if kind.replace(value).is_some() {
                return Err(de::Error::duplicate_field("kind"));
            }
        }
        let no_kind = "missing key \"kind\" (write as in {kind: codel, target: 2ms})";
        let kind = kind.ok_or_else(|| de::Error::custom(no_kind))?;
        let given: Vec<_> = parameters.iter().map(|(key, value)| (&key[..], &value[..])).collect();
        Queue::with(&kind, &given).map_err(de::Error::custom)
    }
}

/// Turns a parameter into its text on the command line, so that both forms obey the same rules.
#[derive(Clone, Copy)]
struct AsText {
    /// What joins the items of a list, and then those of a list inside it.
    separators: &'static [&'static str],
}

impl<'de> DeserializeSeed<'de> for AsText {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<String, D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! visit_as_text {
    ($($method:ident $type:ty),*) => {$(
        fn $method<E: de::Error>(self, value: $type) -> Result<String, E> {
            Ok(value.to_string())
        }
    )*};
}

impl<'de> Visitor<'de> for AsText {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a word or a number")
    }

    visit_as_text!(visit_str &str, visit_u64 u64, visit_i64 i64, visit_f64 f64);

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<String, A::Error> {
        let Some((separator, separators)) = self.separators.split_first() else {
            return Err(de::Error::invalid_type(Unexpected::Seq, &self));
        };
        let items = std::iter::from_fn(|| list.next_element_seed(Self { separators }).transpose());
        Ok(items.collect::<Result<Vec<_>, _>>()?.join(separator))
    }
}
