//! The setting `queue`: a port's queueing discipline and its parameters.

mod classes;
mod serialize;
#[cfg(test)]
mod tests;
mod text;

use std::time::Duration;

pub use self::classes::{Classes, MAX_CLASSES};
use crate::config::units::{Buffer, Delay};

/// Decides which waiting packet a port sends next, and which packets it marks or drops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Queue {
    #[default]
    Fifo,
    /// Strict priority. The first class goes first.
    Priority(Classes),
    Drr(DrrSettings),
    Red(RedSettings),
    Codel(CodelSettings),
}

impl Queue {
    pub fn is_fifo(&self) -> bool {
        matches!(self, Self::Fifo)
    }

    /// Whether the discipline itself chooses the packets to mark, in place of the `ecn` threshold.
    pub fn is_aqm(&self) -> bool {
        matches!(self, Self::Red(_) | Self::Codel(_))
    }

    /// The discipline's name, without its parameters.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Fifo => "fifo",
            Self::Priority(_) => "priority",
            Self::Drr(_) => "drr",
            Self::Red(_) => "red",
            Self::Codel(_) => "codel",
        }
    }

    /// The DSCP map, if the discipline has one.
    pub fn classes(&self) -> Option<&Classes> {
        match self {
            Self::Priority(classes) | Self::Drr(DrrSettings { classes, .. }) => Some(classes),
            Self::Fifo | Self::Red(_) | Self::Codel(_) => None,
        }
    }

    /// The classes that statistics show, in the order of their indices. A FIFO queue shows none.
    pub fn class_names(&self) -> Vec<String> {
        match self.classes() {
            Some(classes) => classes.names(),
            None if self.is_fifo() => Vec::new(),
            None => vec!["all".to_owned()],
        }
    }
}

/// The parameters of deficit round robin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DrrSettings {
    pub classes: Classes,
    /// Each is at least 1.
    pub weights: [u8; MAX_CLASSES],
    /// The bytes that a weight of 1 earns in each round. `None` is one full-size frame.
    pub quantum: Option<u16>,
}

impl Default for DrrSettings {
    fn default() -> Self {
        Self { classes: Classes::default(), weights: [1; MAX_CLASSES], quantum: None }
    }
}

/// The parameters of random early detection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RedSettings {
    /// In full-size frames, and below `max`.
    pub min: Option<u32>,
    pub max: Option<u32>,
    /// The probability of marking when the average depth has almost reached `max`.
    pub probability: Fraction,
    /// The weight of each new sample in the average depth.
    pub weight: Fraction,
}

impl RedSettings {
    /// `min` and `max` in full-size frames. One that is not given keeps `max` at three times `min`.
    pub fn thresholds(&self, buffer: Buffer) -> (f64, f64) {
        let (min, max) = (self.min.map(f64::from), self.max.map(f64::from));
        let max = max.or(min.map(|min| 3.0 * min)).unwrap_or(f64::from(buffer.packets()) / 4.0);
        (min.unwrap_or(max / 3.0), max)
    }
}

impl Default for RedSettings {
    fn default() -> Self {
        let (probability, weight) =
            (Fraction { per_billion: 100_000_000 }, Fraction { per_billion: 2_000_000 });
        Self { min: None, max: None, probability, weight }
    }
}

/// A number above 0, and at most 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fraction {
    // An integer, so that settings can be compared, and print as they were written.
    per_billion: u32,
}

impl Fraction {
    pub fn get(self) -> f64 {
        f64::from(self.per_billion) / 1e9
    }
}

/// The parameters of CoDel. The defaults are those of RFC 8289.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodelSettings {
    /// The standing wait that is acceptable.
    pub target: Delay,
    /// How long the wait must stay above the target before the first drop.
    pub interval: Delay,
}

impl Default for CodelSettings {
    fn default() -> Self {
        Self {
            target: Delay(Duration::from_millis(5)),
            interval: Delay(Duration::from_millis(100)),
        }
    }
}
