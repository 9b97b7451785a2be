//! What a probe measures along a path.

use serde::{Deserialize, Serialize};

/// The measurements of a link or of a path. The default is the path of no links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Metrics {
    /// The number of links.
    pub len: u16,
    /// The load of the busiest link, in percent. A policy takes more than 100 as 100.
    pub util: u8,
    /// The sum of the links' delays, in nanoseconds.
    pub lat: u64,
}

impl Metrics {
    /// This path with `link` added.
    #[inline]
    pub fn then(self, link: Self) -> Self {
        Self {
            len: self.len.saturating_add(link.len),
            util: self.util.max(link.util),
            lat: self.lat.saturating_add(link.lat),
        }
    }

    /// The larger of each measurement.
    #[inline]
    pub fn worst(self, other: Self) -> Self {
        Self {
            len: self.len.max(other.len),
            util: self.util.max(other.util),
            lat: self.lat.max(other.lat),
        }
    }

    #[inline]
    pub(super) fn get(self, metric: Metric) -> u64 {
        match metric {
            Metric::Len => self.len.into(),
            Metric::Util => self.util.min(100).into(),
            Metric::Lat => self.lat,
        }
    }

    pub(super) fn with(self, metric: Metric, value: u64) -> Self {
        match metric {
            Metric::Len => Self { len: value.try_into().unwrap_or(u16::MAX), ..self },
            Metric::Util => Self { util: value.try_into().unwrap_or(u8::MAX), ..self },
            Metric::Lat => Self { lat: value, ..self },
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(super) enum Metric {
    Len,
    Util,
    Lat,
}

impl Metric {
    pub const ALL: [Self; 3] = [Self::Len, Self::Util, Self::Lat];

    pub const SPELLINGS: [(&str, Self); 8] = [
        ("len", Self::Len),
        ("length", Self::Len),
        ("hops", Self::Len),
        ("util", Self::Util),
        ("utilisation", Self::Util),
        ("utilization", Self::Util),
        ("lat", Self::Lat),
        ("latency", Self::Lat),
    ];

    /// The largest value that [`Metrics::get`] gives.
    pub fn ceiling(self) -> u64 {
        Metrics { len: u16::MAX, util: u8::MAX, lat: u64::MAX }.get(self)
    }

    /// How many steps of the field in [`Metrics`] make the number 1 in a policy.
    pub fn steps_in_one(self) -> i128 {
        match self {
            Self::Len => 1,
            Self::Util => 100,
            Self::Lat => 1000,
        }
    }
}
