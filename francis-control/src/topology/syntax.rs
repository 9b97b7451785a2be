//! The shapes that a topology file may take, before its names are checked.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, IgnoredAny, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

use super::Role;
use crate::config::link::{LinkOverrides, Queue};
use crate::config::units::{Buffer, Delay, Ecn, Loss, Mtu, Rate};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    #[serde(rename = "version")]
    _version: IgnoredAny,
    #[serde(default)]
    pub switches: Vec<AnyForm<SwitchEntry>>,
    #[serde(default)]
    pub hosts: Hosts,
    #[serde(default)]
    pub links: Vec<AnyForm<LinkEntry>>,
    #[serde(default)]
    pub defaults: LinkOverrides,
    #[serde(default)]
    pub host_defaults: LinkOverrides,
    #[serde(default)]
    pub private: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SwitchEntry {
    pub name: String,
    #[serde(default)]
    pub role: Role,
}

/// Declares an entry with the link settings beside its own keys. Serde's `flatten` would do the
/// same, but it forgets lines and the list of known keys, which the errors need.
macro_rules! entry_with_settings {
    ($entry:ident { $($key:ident),* }) => {
        #[derive(Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(super) struct $entry {
            $(pub $key: String,)*
            rate: Option<Rate>,
            delay: Option<Delay>,
            loss: Option<Loss>,
            buffer: Option<Buffer>,
            ecn: Option<Ecn>,
            mtu: Option<Mtu>,
            queue: Option<Queue>,
            jitter: Option<Delay>,
            reorder: Option<bool>,
            seed: Option<u64>,
            #[serde(default)]
            pub reverse: LinkOverrides,
        }

        impl $entry {
            pub fn settings(&self) -> LinkOverrides {
                let Self { rate, delay, loss, buffer, ecn, mtu, .. } = *self;
                let Self { queue, jitter, reorder, seed, .. } = *self;
                LinkOverrides { rate, delay, loss, buffer, ecn, mtu, queue, jitter, reorder, seed }
            }
        }
    };
}

entry_with_settings!(HostEntry { switch });
entry_with_settings!(LinkEntry { a, b });
entry_with_settings!(SettingsEntry {});

/// An entry that can be written shorter than as keys and values: as one name, or as a list.
trait ShortForm: Sized {
    const EXPECTED: &str;

    fn from_name<E: de::Error>(name: &str) -> Result<Self, E> {
        Err(E::invalid_type(Unexpected::Str(name), &Self::EXPECTED))
    }

    fn from_list<'de, A: SeqAccess<'de>>(_items: A) -> Result<Self, A::Error> {
        Err(de::Error::invalid_type(Unexpected::Seq, &Self::EXPECTED))
    }
}

impl ShortForm for SwitchEntry {
    const EXPECTED: &str = "a switch such as s1 or {name: s1, role: edge}";

    fn from_name<E: de::Error>(name: &str) -> Result<Self, E> {
        Ok(Self { name: name.to_owned(), role: Role::default() })
    }
}

impl ShortForm for HostEntry {
    const EXPECTED: &str = "the host's one switch, such as s1 or {switch: s1, rate: 10mbit}";

    fn from_name<E: de::Error>(switch: &str) -> Result<Self, E> {
        Ok(Self { switch: switch.to_owned(), ..Self::default() })
    }
}

impl ShortForm for LinkEntry {
    const EXPECTED: &str = "a link such as [s1, s2] or [s1, s2, {rate: 10mbit}]";

    fn from_list<'de, A: SeqAccess<'de>>(mut items: A) -> Result<Self, A::Error> {
        let too_short = |length| de::Error::invalid_length(length, &Self::EXPECTED);
        let a = items.next_element()?.ok_or_else(|| too_short(0))?;
        let b = items.next_element()?.ok_or_else(|| too_short(1))?;
        let entry: SettingsEntry = items.next_element()?.unwrap_or_default();
        let LinkOverrides { rate, delay, loss, buffer, ecn, mtu, queue, jitter, reorder, seed } =
            entry.settings();
        let reverse = entry.reverse;
        Ok(Self {
            a,
            b,
            rate,
            delay,
            loss,
            buffer,
            ecn,
            mtu,
            queue,
            jitter,
            reorder,
            seed,
            reverse,
        })
    }
}

/// An entry in its short form or as keys and values.
pub(super) struct AnyForm<T>(pub T);

impl<'de, T: ShortForm + Deserialize<'de>> Deserialize<'de> for AnyForm<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(FormVisitor(PhantomData)).map(Self)
    }
}

struct FormVisitor<T>(PhantomData<T>);

impl<'de, T: ShortForm + Deserialize<'de>> Visitor<'de> for FormVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(entries))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<T, A::Error> {
        T::from_list(items)
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<T, E> {
        T::from_name(name)
    }

    fn visit_bool<E: de::Error>(self, name: bool) -> Result<T, E> {
        T::from_name(&name.to_string())
    }

    fn visit_u64<E: de::Error>(self, name: u64) -> Result<T, E> {
        T::from_name(&name.to_string())
    }

    fn visit_i64<E: de::Error>(self, name: i64) -> Result<T, E> {
        T::from_name(&name.to_string())
    }

    fn visit_f64<E: de::Error>(self, name: f64) -> Result<T, E> {
        T::from_name(&name.to_string())
    }
}

/// Hosts and their names, in the file's order.
#[derive(Default)]
pub(super) struct Hosts(pub Vec<(String, HostEntry)>);

impl<'de> Deserialize<'de> for Hosts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Hosts {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("each host with its switch, such as {h0: s1, h1: s2}")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((name, AnyForm(host))) = entries.next_entry()? {
            self.0.push((name, host));
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        match items.next_element::<IgnoredAny>()? {
            Some(_) => Err(de::Error::invalid_type(Unexpected::Seq, &self)),
            None => Ok(self),
        }
    }

    fn visit_unit<E: de::Error>(self) -> Result<Self, E> {
        Ok(self)
    }
}
