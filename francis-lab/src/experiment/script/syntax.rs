//! The shape of an experiment's file, before its names are checked.

use std::fmt;
use std::str::FromStr;

use francis_control::config::input::entries;
use francis_control::config::link::Queue;
use francis_control::config::units::Rate;
use serde::de::{self, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::experiment::Span;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(rename = "version")]
    _version: IgnoredAny,
    pub title: Option<String>,
    pub topology: String,
    #[serde(default)]
    pub lab: Entries<Values>,
    pub schemes: Option<Schemes>,
    pub duration: Span,
    pub drain: Option<Span>,
    pub interval: Option<Span>,
    pub repeat: Option<u32>,
    pub seed: Option<u64>,
    pub workload: Option<WorkloadEntry>,
    #[serde(default)]
    pub tcp: Vec<TcpEntry>,
    #[serde(default)]
    pub udp: Vec<UdpEntry>,
    #[serde(default)]
    pub commands: Vec<CommandEntry>,
    #[serde(default)]
    pub events: Vec<EventEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WorkloadEntry {
    pub name: String,
    pub load: Option<Values>,
    pub pattern: Option<Parsed<francis_control::workload::Pattern>>,
    pub size_scale: Option<f64>,
    pub size_unit: Option<Parsed<francis_control::workload::SizeUnit>>,
    pub interpolation: Option<Parsed<francis_control::workload::Interpolation>>,
    pub probability: Option<Parsed<francis_control::workload::ProbabilityUnit>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TcpEntry {
    pub from: String,
    pub to: String,
    #[serde(default)]
    pub at: Span,
    pub size: Option<Parsed<Size>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UdpEntry {
    pub from: String,
    pub to: String,
    #[serde(default)]
    pub at: Span,
    pub rate: Rate,
    pub payload: Option<Parsed<Size>>,
    pub port: Option<u16>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CommandEntry {
    pub host: String,
    pub run: String,
    #[serde(default)]
    pub at: Span,
    #[serde(default)]
    pub background: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EventEntry {
    pub at: Span,
    #[serde(rename = "do")]
    pub command: String,
}

/// A value that is read as it would be on the command line.
#[derive(Clone, Copy)]
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err = String>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map(Self).map_err(D::Error::custom)
    }
}

/// A size in bytes, from 1 byte to 1 TB.
#[derive(Clone, Copy)]
pub struct Size(pub u64);

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = |cause| format!("{text:?} {cause} (give a size such as 1500, 20kB or 1MiB)");
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        if unit.ends_with('b') && unit.starts_with(char::is_uppercase) {
            return Err(refuse("may be bits or bytes"));
        }
        let unit = unit.to_ascii_lowercase();
        let prefix = ["bytes", "byte", "b"].iter().find_map(|bytes| unit.strip_suffix(bytes));
        let scale = match prefix.unwrap_or(&unit) {
            "" => 1,
            "k" | "kilo" => 1_000,
            "m" | "mega" => 1_000_000,
            "g" | "giga" => 1_000_000_000,
            "ki" => 1 << 10,
            "mi" => 1 << 20,
            "gi" => 1 << 30,
            _ => return Err(refuse("has an unknown unit")),
        };
        let number: f64 = number.trim().parse().map_err(|_| refuse("is no number"))?;
        let bytes =
            Some((number * f64::from(scale)).round()).filter(|it| (1.0..=1e12).contains(it));
        bytes.map(|bytes| Self(bytes as u64)).ok_or_else(|| refuse("is not from 1 byte to 1000GB"))
    }
}

/// One value, or a list of them.
#[derive(Clone)]
pub struct Values(pub Vec<String>);

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValuesVisitor)
    }
}

struct ValuesVisitor;

macro_rules! visit_as_text {
    ($($method:ident $type:ty),*) => {$(
        fn $method<E: de::Error>(self, value: $type) -> Result<Values, E> {
            Ok(Values(vec![value.to_string()]))
        }
    )*};
}

impl<'de> Visitor<'de> for ValuesVisitor {
    type Value = Values;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or a list of values")
    }

    visit_as_text!(visit_str &str, visit_bool bool, visit_u64 u64, visit_i64 i64, visit_f64 f64);

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Values, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose()).collect::<Result<_, _>>().map(Values)
    }
}

/// Keys and values, in the file's order.
#[derive(Clone)]
pub struct Entries<T>(pub Vec<(String, T)>);

impl<T> Default for Entries<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de> Deserialize<'de> for Entries<Values> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Entries<Values> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("keys and values")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            // A queue may be a map, as in a topology file.
            let values = match key.trim_start_matches('-').eq_ignore_ascii_case("queue") {
                true => Values(vec![map.next_value::<Queue>()?.to_string()]),
                false => map.next_value()?,
            };
            self.0.push((key, values));
        }
        Ok(self)
    }
}

/// Each scheme's name and options. A list of balancers is short for `NAME: {lb: NAME}`.
pub struct Schemes(pub Vec<(String, Entries<Values>)>);

impl<'de> Deserialize<'de> for Schemes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SchemesVisitor)
    }
}

struct SchemesVisitor;

impl<'de> Visitor<'de> for SchemesVisitor {
    type Value = Schemes;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "a list such as [ecmp, p4te], or names with options such as {slow: {rate: 1mbit}}",
        )
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Schemes, A::Error> {
        let scheme =
            |name: String| (name.clone(), Entries(vec![("lb".to_owned(), Values(vec![name]))]));
        Ok(Schemes(ValuesVisitor.visit_seq(list)?.0.into_iter().map(scheme).collect()))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Schemes, A::Error> {
        entries("schemes").visit_map(map).map(Schemes)
    }
}
