//! The plain settings that a lab is planned from.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::str::FromStr;

use francis_control::apps::routing::policy::Policy;
use francis_control::apps::suite::{Budgets, ClockApp, MulticastApp};
use francis_control::balancing::Balancing;
use francis_control::config::dilation::Dilation;
use francis_control::config::link::LinkOverrides;
use francis_control::config::plugin::Parameters;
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
    pub rto_min: Option<Delay>,
    pub dilate: DilationChoice,
    pub tolerance: Option<Delay>,
    pub keep_awake: Option<bool>,
    pub private: Vec<PathBuf>,
    /// Its `lb` is not read: an experiment plans one config under several balancers.
    pub balancing: Balancing,
    pub parameters: Parameters,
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

impl LabConfig {
    /// The same lab, with `factor` in place of `auto` if one is given.
    pub fn with_auto_dilation(self, factor: Option<Dilation>) -> Self {
        match (self.dilate, factor) {
            (DilationChoice::Auto, Some(it)) => Self { dilate: DilationChoice::Factor(it), ..self },
            _ => self,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DilationChoice {
    Factor(Dilation),
    /// The factor depends on the traffic, so the lab is first planned in real time.
    Auto,
}

impl DilationChoice {
    pub const NONE: Self = Self::Factor(Dilation::NONE);

    pub fn for_now(self) -> Dilation {
        match self {
            Self::Factor(dilation) => dilation,
            Self::Auto => Dilation::NONE,
        }
    }
}

impl FromStr for DilationChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        text.parse().map(Self::Factor).map_err(|mend| format!("{mend}, or auto"))
    }
}

pub fn on_or_off(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "on" => Ok(true),
        "off" => Ok(false),
        _ => Err(format!("give on or off, not {text:?}")),
    }
}
