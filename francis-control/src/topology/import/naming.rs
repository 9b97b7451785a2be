//! Makes valid, distinct names of whatever a file calls its nodes, and finds tiers in them.

use std::collections::{HashMap, HashSet};

use crate::config::input::check_name;
use crate::topology::Role;

/// The longest name in bytes. It leaves room for a number within the 64 of a host name.
const LONGEST: usize = 56;

/// The names given so far, in lower case, since they must differ by more than case.
#[derive(Default)]
pub(super) struct Namer {
    taken: HashSet<String>,
    /// The last number put after each name.
    numbers: HashMap<String, usize>,
}

impl Namer {
    /// A name for each label. The first of each label that is valid stays as it is.
    pub fn name_all(&mut self, labels: &[&str]) -> Vec<String> {
        let is_kept: Vec<bool> =
            labels.iter().map(|label| check_name(label).is_ok() && self.take(label)).collect();
        let name = |(index, &label): (usize, &&str)| match is_kept[index] {
            true => label.to_owned(),
            false => self.distinct(cleaned(label).unwrap_or_else(|| format!("s{index}"))),
        };
        labels.iter().enumerate().map(name).collect()
    }

    /// `wanted`, or else the first of `wanted_2`, `wanted_3`, … that is free.
    pub fn distinct(&mut self, wanted: String) -> String {
        let mut name = wanted.clone();
        while !self.take(&name) {
            let number = self.numbers.entry(wanted.to_ascii_lowercase()).or_insert(1);
            *number += 1;
            name = format!("{wanted}_{number}");
        }
        name
    }

    fn take(&mut self, name: &str) -> bool {
        self.taken.insert(name.to_ascii_lowercase())
    }
}

/// The label's words in ASCII, joined by `_`. `None` if it has none.
fn cleaned(label: &str) -> Option<String> {
    let ascii = deunicode::deunicode(&label[..label.floor_char_boundary(4 * LONGEST)]);
    let words = ascii.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("_");
    name.truncate(LONGEST);
    (!name.is_empty()).then_some(name)
}

/// The tier that a word of the name stands for, as in `leaf1` or `dc1-spine-a`.
pub(super) fn tier(name: &str) -> Option<Role> {
    name.to_ascii_lowercase().split(|c: char| !c.is_ascii_alphabetic()).find_map(|word| {
        Some(match word {
            "leaf" | "leaves" => Role::Leaf,
            "spine" | "spines" => Role::Spine,
            "edge" | "tor" => Role::Edge,
            "agg" | "aggr" | "aggregation" => Role::Agg,
            "core" | "superspine" | "superspines" => Role::Core,
            _ => return None,
        })
    })
}
