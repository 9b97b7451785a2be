//! The choices that users name in flags, each with one spelling for parsing, printing and JSON.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

macro_rules! keyword_enum {
    ($(#[$doc:meta])* $name:ident, $what:literal { $($(#[$each:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $name {
            $($(#[$each])* #[serde(rename = $word)] $variant,)*
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text.trim().to_ascii_lowercase().replace('_', "-").as_str() {
                    $($word => Ok(Self::$variant),)*
                    _ => {
                        let known = [$($word),*].join(", ");
                        Err(format!("unknown {} {text:?} (use one of {known})", $what))
                    }
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $word,)* })
            }
        }
    };
}

keyword_enum! {
    /// What a file's sizes count.
    SizeUnit, "size unit" {
        Bytes = "bytes",
        /// Full TCP segments of 1,460 bytes.
        Packets = "packets",
        /// 1,000 bytes.
        Kilobytes = "kilobytes",
    }
}

impl SizeUnit {
    pub fn bytes(self) -> f64 {
        match self {
            Self::Bytes => 1.0,
            Self::Packets => 1460.0,
            Self::Kilobytes => 1000.0,
        }
    }
}

keyword_enum! {
    /// Which sizes occur between two points of a file.
    Interpolation, "interpolation" {
        /// All of them, uniformly.
        Linear = "linear",
        /// None: flows have only the listed sizes.
        Step = "step",
    }
}

keyword_enum! {
    /// Whether a file's probabilities run to 1 or to 100.
    ProbabilityUnit, "probability unit" {
        Fraction = "fraction",
        Percent = "percent",
    }
}

keyword_enum! {
    /// Who sends to whom.
    Pattern, "pattern" {
        /// Host i of rack j sends to host i + 1 of rack j + 1, wrapping.
        Stride = "stride",
        /// Each flow goes to a random host of another rack.
        AllToAll = "all-to-all",
        /// One synchronised burst to one host.
        Incast = "incast",
    }
}
