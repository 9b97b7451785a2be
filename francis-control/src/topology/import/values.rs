//! Other tools' values: quantities with an implied unit or beyond our range, and loose collections.

use std::fmt::Display;
use std::str::FromStr;

use super::notes::{Notes, quoted};
use crate::config::input::{Entry, Node, Problem, Value};
use crate::config::units::{Mtu, Rate, bits_per_second};

/// The text that a file gives for a key.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub line: usize,
    pub key: &'a str,
    pub text: &'a str,
}

impl<'a> Field<'a> {
    pub fn of(key: &'a str, node: &'a Node) -> Result<Self, Problem> {
        let text = node.text().filter(|_| !node.is_null());
        let text = text.ok_or_else(|| expected(key, "a word or a number", node))?;
        Ok(Self { line: node.line, key, text: text.trim() })
    }

    /// The first of `keys` that `node` has.
    pub fn find(node: &'a Node, keys: &[&'a str]) -> Result<Option<Self>, Problem> {
        keys.iter().find_map(|key| Some(Self::of(key, node.get(key)?))).transpose()
    }

    pub fn refuse(self, cause: impl Display) -> Problem {
        Problem::at(self.line, format!("{}: {cause}", self.key))
    }

    /// The value, if it is a number with no unit.
    pub fn number(self) -> Option<f64> {
        self.text.parse().ok()
    }

    pub fn is_true(self) -> bool {
        self.text == "1" || self.text.eq_ignore_ascii_case("true")
    }

    /// A quantity that is in `unit` if it names none.
    pub fn quantity<T: FromStr<Err: Display>>(self, unit: &str) -> Result<T, Problem> {
        self.with_unit(unit).parse().map_err(|error| self.refuse(error))
    }

    /// A speed that is in `unit` if it names none. Tools write 0 for one that is not known.
    pub fn rate(self, unit: &str, notes: &mut Notes) -> Result<Option<Rate>, Problem> {
        if self.number() == Some(0.0) {
            return Ok(None);
        }
        let Ok(bits) = bits_per_second(&self.with_unit(unit)) else {
            return self.quantity(unit).map(Some);
        };
        let bits = bits.round() as u64;
        let rate = Rate::from_bits_per_second(bits);
        if rate.bits_per_second() != Some(bits) {
            notes.list("brought speeds within 1kbit to 400gbit", quoted(self.text));
        }
        Ok(Some(rate))
    }

    /// Jumbo frames are usual in other tools' labs, and no reason to refuse one.
    pub fn mtu(self, notes: &mut Notes) -> Result<Mtu, Problem> {
        let Ok(bytes) = self.text.parse() else { return self.quantity("") };
        let mtu = Mtu::nearest(bytes);
        if u32::from(mtu.bytes()) != bytes {
            notes.list("brought MTUs within range", format!("{bytes} to {mtu}"));
        }
        Ok(mtu)
    }

    fn with_unit(self, unit: &str) -> String {
        format!("{}{}", self.text, if self.number().is_some() { unit } else { "" })
    }
}

pub(super) fn expected(key: &str, what: &str, found: &Node) -> Problem {
    Problem::at(found.line, format!("{key}: expected {what}, found {}", found.describe()))
}

/// The list under `key`, which may be absent.
pub(super) fn items<'a>(parent: &'a Node, key: &str) -> Result<&'a [Node], Problem> {
    match parent.get(key) {
        None => Ok(&[]),
        Some(Node { value: Value::List(items), .. }) => Ok(items),
        Some(other) => Err(expected(key, "a list", other)),
    }
}

/// The mapping under `key`, which may be absent.
pub(super) fn entries<'a>(parent: &'a Node, key: &str) -> Result<&'a [Entry], Problem> {
    match parent.get(key) {
        None => Ok(&[]),
        Some(Node { value: Value::Mapping(entries), .. }) => Ok(entries),
        Some(other) => Err(expected(key, "names, each with its settings", other)),
    }
}
