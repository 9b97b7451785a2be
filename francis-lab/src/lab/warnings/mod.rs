//! Warnings about settings that can have no effect, each with the reason.
//!
//! Only what the user gave is judged, never a default. A warning changes nothing about a command.

mod balancing;
mod dilation;
pub mod lab;
pub mod links;
mod reachability;
pub mod switch;
pub mod underlay;

use std::fmt::{self, Display};

use super::Given;
use crate::progress;

const NO_EFFECT: &str = "has no effect";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// The subject of the sentence, such as `--probe-period`.
    pub setting: String,
    /// The rest of the sentence.
    pub text: String,
}

impl Warning {
    pub fn no_effect(setting: impl Display, why: impl Display) -> Self {
        Self { setting: setting.to_string(), text: format!("{NO_EFFECT}: {why}") }
    }

    pub fn is_no_effect(&self) -> bool {
        self.text.starts_with(NO_EFFECT)
    }

    /// Says where the setting is, such as in which file.
    pub fn within(self, place: impl Display) -> Self {
        Self { setting: format!("{place}: {}", self.setting), ..self }
    }

    /// Whether it is about the choice of a balancer, which no two schemes share.
    pub fn is_about_balancer(&self) -> bool {
        self.setting.starts_with("--lb ")
    }
}

impl Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.setting, self.text)
    }
}

/// Reports the first warning about each setting.
pub fn report(warnings: impl IntoIterator<Item = Warning>) {
    let mut printed = Vec::new();
    for warning in warnings {
        if !printed.contains(&warning.setting) {
            progress::report(format!("warning: {warning}"));
            printed.push(warning.setting);
        }
    }
}

/// The warnings about the settings that have one in every list. A setting that several labs share is
/// of use if it has an effect in any of them.
pub fn in_all(lists: &[Vec<Warning>]) -> Vec<Warning> {
    let is_in_all = |warning: &&Warning| {
        lists.iter().all(|list| list.iter().any(|other| other.setting == warning.setting))
    };
    lists.first().into_iter().flatten().filter(is_in_all).cloned().collect()
}

/// The option of a field: `--probe-period` for `probe_period`.
fn option(field: &str) -> String {
    format!("--{}", field.replace('_', "-"))
}

/// A warning for each option among `fields` that the user gave.
pub fn if_given(given: &Given, fields: &[&str], why: impl Display) -> Vec<Warning> {
    let fields = fields.iter().filter(|field| given.has(field));
    fields.map(|field| Warning::no_effect(option(field), &why)).collect()
}
