//! The shape of an experiment's file, before its names are checked.

use std::fmt;
use std::str::FromStr;

use francis_control::config::input::entries;
use francis_control::config::link::Queue;
use francis_control::config::units::Rate;
use serde::de::{self, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::experiment::Span;
use crate::experiment::size::Size;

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
    pub sweep: Option<Sweep>,
    pub warmup: Option<Span>,
    pub duration: Option<Span>,
    pub drain: Option<Span>,
    pub interval: Option<Span>,
    pub repeat: Option<u32>,
    pub seed: Option<u64>,
    pub size_classes: Option<Values>,
    pub monitor: Option<Values>,
    pub workload: Option<WorkloadEntry>,
    pub flows: Option<String>,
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

/// The settings to sweep, each with its values. Only one is allowed.
pub struct Sweep(pub Vec<(String, Values)>);

impl<'de> Deserialize<'de> for Sweep {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "a setting with its values, such as {buffer: [20, 50, 100]}";
        deserializer.deserialize_map(entries(expected)).map(Self)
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
