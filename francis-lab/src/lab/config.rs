//! The plain settings that a lab is planned from.

use std::collections::BTreeSet;
use std::path::PathBuf;

use francis_control::apps::routing::policy::Policy;
use francis_control::apps::suite::{Budgets, ClockApp, MulticastApp};
use francis_control::balancing::Balancing;
use francis_control::config::link::LinkOverrides;
use francis_control::config::units::{Delay, Rate};
use francis_control::detection::Detection;

/// The field names of the options that the user gave, as opposed to those that have defaults.
#[derive(Clone, Default)]
pub struct Given(pub BTreeSet<String>);

impl Given {
    pub fn has(&self, field: &str) -> bool {
        self.0.contains(field)
    }
}

/// The settings of a lab. A setting that is `None` takes the topology's value, or the default.
#[derive(Clone)]
pub struct LabConfig {
    pub given: Given,
    pub topology: String,
    pub links: LinkOverrides,
    pub host_rate: Option<Rate>,
    pub cc: Option<String>,
    pub tcp_ecn: bool,
    pub tolerance: Option<Delay>,
    pub keep_awake: Option<bool>,
    pub private: Vec<PathBuf>,
    /// Its `lb` is not read: an experiment plans one config under several balancers.
    pub balancing: Balancing,
    pub recovery: francis_control::apps::recovery::Scheme,
    pub pushback: Option<bool>,
    pub controller: bool,
    pub rule_memory: u32,
    pub policy: Policy,
    pub engine: Budgets,
    pub detection: Detection,
    /// Whether each application runs, and its settings.
    pub clock: (bool, ClockApp),
    pub multicast: (bool, MulticastApp),
}

pub fn on_or_off(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "on" => Ok(true),
        "off" => Ok(false),
        _ => Err(format!("give on or off, not {text:?}")),
    }
}
