//! A time on the scale of an experiment.

use std::str::FromStr;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

/// A duration of up to a day. With no unit, it is in seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

impl FromStr for Span {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = match unit.to_lowercase().trim() {
            "ns" | "nsec" | "nanosecond" | "nanoseconds" => 1e-9,
            "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => 1e-6,
            "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => 1e-3,
            "" | "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hr" | "hour" | "hours" => 3600.0,
            _ => f64::NAN,
        };
        let seconds = number.trim().parse::<f64>().ok().map(|number| number * unit);
        let seconds = seconds.filter(|seconds| (0.0..=86_400.0).contains(seconds));
        seconds
            .map(|seconds| Self(Duration::from_nanos((seconds * 1e9).round() as u64)))
            .ok_or("give a time of up to 24h, such as 500ms, 30s or 2min")
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(|mend| D::Error::custom(format!("{text:?} is no time ({mend})")))
    }
}
