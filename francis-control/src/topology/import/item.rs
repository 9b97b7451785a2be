//! A node or an edge of a general graph, and the names of the attributes that francis reads.

use super::values::Field;
use crate::config::input::Problem;

pub(super) const LATITUDE: &[&str] = &["Latitude", "lat"];
pub(super) const LONGITUDE: &[&str] = &["Longitude", "lon", "lng", "long"];
pub(super) const SPEED: &[&str] = &["bandwidth", "capacity", "speed", "rate"];
pub(super) const DELAY: &[&str] = &["delay", "latency"];
pub(super) const TYPE: &[&str] = &["type", "role", "kind"];
const OTHERS: &[&str] = &[
    "id",
    "label",
    "name",
    "Internal",
    "isHost",
    "isGroup",
    "source",
    "target",
    "directed",
    "bw",
    "dist",
    "LinkSpeedRaw",
    "LinkSpeed",
    "LinkSpeedUnits",
    "LinkLabel",
];

/// The spelling used here of an attribute's name, or `None` if nothing reads that attribute.
pub(super) fn known(name: &str) -> Option<&'static str> {
    let names = [LATITUDE, LONGITUDE, SPEED, DELAY, TYPE, OTHERS].into_iter().flatten();
    names.copied().find(|known| known.eq_ignore_ascii_case(name))
}

/// A node or an edge.
#[derive(Default)]
pub(super) struct Item {
    pub line: usize,
    attributes: Vec<(&'static str, usize, String)>,
    /// The x and y of node-link JSON's `pos`.
    pub position: Option<[f64; 2]>,
}

impl Item {
    pub fn at(line: usize) -> Self {
        Self { line, ..Self::default() }
    }

    /// The first value of an attribute counts, and an empty one is none.
    pub fn set(&mut self, name: &str, line: usize, text: &str) {
        if let Some(key) = known(name).filter(|&key| self.get(&[key]).is_none())
            && !text.trim().is_empty()
        {
            self.attributes.push((key, line, text.trim().to_owned()));
        }
    }

    pub fn fill_from(&mut self, defaults: &Self) {
        defaults.attributes.iter().for_each(|(key, line, text)| self.set(key, *line, text));
    }

    pub fn get(&self, keys: &[&str]) -> Option<Field<'_>> {
        let find = |wanted| self.attributes.iter().find(|(key, ..)| key == wanted);
        keys.iter().find_map(find).map(|(key, line, text)| Field { line: *line, key, text })
    }

    pub fn require(&self, what: &str, key: &str) -> Result<Field<'_>, Problem> {
        self.get(&[key])
            .ok_or_else(|| Problem::at(self.line, format!("{what} has no {key} (add it)")))
    }
}
