//! How much traffic a run was given, and its value of a swept setting.

use std::fmt;

use serde::{Deserialize, Serialize, Serializer};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Load {
    /// A share of the racks' capacity.
    Share(f64),
    Incast,
    /// No workload: only what an experiment's file lists.
    Listed,
}

/// One value of the setting that an experiment sweeps.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SweepValue {
    pub setting: String,
    pub value: String,
}

/// What the runs that are compared have in common: all but the scheme and the repeat.
#[derive(Clone, Copy, PartialEq)]
pub struct Condition<'a> {
    pub load: Load,
    pub sweep: Option<&'a SweepValue>,
}

impl Condition<'_> {
    /// As [`Load::after`], and then the swept value, as in `ecmp, incast, buffer 50`.
    pub fn after(self, text: &str) -> String {
        let text = self.load.after(text);
        match self.sweep {
            Some(SweepValue { setting, value }) => format!("{text}, {setting} {value}"),
            None => text,
        }
    }
}

impl Load {
    pub fn share(self) -> Option<f64> {
        if let Self::Share(share) = self { Some(share) } else { None }
    }

    /// `ecmp, 40% load`, `ecmp, incast` or `ecmp`.
    pub fn after(self, text: &str) -> String {
        match self {
            Self::Share(_) => format!("{text}, {self} load"),
            Self::Incast => format!("{text}, {self}"),
            Self::Listed => text.to_owned(),
        }
    }

    /// `cdf-load-40`, `cdf-incast` or `cdf`.
    pub(super) fn in_file_name(self, stem: &str) -> String {
        match self {
            Self::Share(_) => format!("{stem}-load-{}", self.to_string().trim_end_matches('%')),
            Self::Incast => format!("{stem}-incast"),
            Self::Listed => stem.to_owned(),
        }
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Share(share) => write!(f, "{}%", (share * 1e8).round() / 1e6),
            Self::Incast => f.write_str("incast"),
            Self::Listed => f.write_str("-"),
        }
    }
}

/// A load that is not a share is written as 0.
impl Serialize for Load {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.share().unwrap_or(0.0))
    }
}
