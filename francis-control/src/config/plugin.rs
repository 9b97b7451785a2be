//! How users name a balancer or a reaction of their own, and set its parameters.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

const MAX_PATH_BYTES: usize = 1024;

/// The values of a balancer's parameters, by name.
pub type Parameters = BTreeMap<String, u64>;

/// The path of a plug-in's folder, as the user wrote it. Each different path is stored once and
/// kept, so that the settings which name one can be copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Folder(&'static str);

impl Folder {
    /// `None` unless `text` is a path, which a slash tells from a built-in name.
    pub fn parse(text: &str) -> Option<Self> {
        static PATHS: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
        let is_path = text.contains('/') || text == ".";
        if !is_path || text.len() > MAX_PATH_BYTES || text.contains(char::is_control) {
            return None;
        }
        let mut paths = PATHS.lock().unwrap_or_else(PoisonError::into_inner);
        let path = paths.get(text).copied().unwrap_or_else(|| String::leak(text.to_owned()));
        paths.insert(path);
        Some(Self(path))
    }

    pub fn path(self) -> &'static str {
        self.0
    }
}

/// Parses `NAME=VALUE`. Letter case does not matter in the name, and `-` stands for `_`.
pub fn parameter(text: &str) -> Result<(String, u64), String> {
    let Some((name, value)) = text.split_once('=').filter(|(name, _)| !name.trim().is_empty())
    else {
        return Err(format!("write a parameter as NAME=VALUE, not as {text:?}"));
    };
    let wrong = |_| format!("a parameter is a whole number of 0 or more, not {value:?}");
    Ok((parameter_name(name), value.trim().parse().map_err(wrong)?))
}

pub fn parameter_name(name: &str) -> String {
    name.trim().to_lowercase().replace('-', "_")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_parameter_reads_back_and_other_text_never_panics(name in "[a-z_]{1,9}", value: u64, junk: String) {
            let text = format!(" {} = {value}", name.to_uppercase().replace('_', "-"));
            prop_assert_eq!(parameter(&text), Ok((name, value)));
            prop_assert!(parameter(&junk).is_err() || junk.contains('='));
            prop_assert!(Folder::parse(&junk).is_none_or(|folder| folder.path() == junk));
        }
    }
}
