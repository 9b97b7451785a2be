//! The quantities that describe a link, read and written as `tc` writes them.

mod serialize;
mod spelling;
#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;

pub use self::spelling::UnitError;
pub(crate) use self::spelling::bits_per_second;
use self::spelling::{
    count, decimal, nanoseconds_in, number_and_unit, packet_count, rounded_within,
};

/// How fast a link sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate(Option<u64>);

impl Rate {
    /// No shaping: as fast as the machine forwards.
    pub const UNLIMITED: Self = Self(None);

    const MIN: u64 = 1_000;
    const MAX: u64 = 400_000_000_000;

    /// The nearest rate from 1kbit to 400gbit, so that no rate is ever zero.
    pub const fn from_bits_per_second(bits: u64) -> Self {
        Self(Some(match bits {
            ..Self::MIN => Self::MIN,
            Self::MIN..=Self::MAX => bits,
            _ => Self::MAX,
        }))
    }

    /// The rate in bit/s, or `None` if it is unlimited.
    pub const fn bits_per_second(self) -> Option<u64> {
        self.0
    }
}

impl FromStr for Rate {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        if text.trim().eq_ignore_ascii_case("unlimited") {
            return Ok(Self::UNLIMITED);
        }
        rounded_within(bits_per_second(text)?, Self::MIN..=Self::MAX)
            .map(Self::from_bits_per_second)
            .ok_or_else(|| {
                UnitError::new(text, "is out of range", "1kbit to 400gbit, or unlimited")
            })
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.0.map(u128::from) {
            None => "unlimited".to_owned(),
            Some(bits @ 1_000_000_000..) => decimal(bits, 9, "gbit"),
            Some(bits @ 1_000_000..) => decimal(bits, 6, "mbit"),
            Some(bits) => decimal(bits, 3, "kbit"),
        })
    }
}

/// A link's one-way propagation time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Delay(pub Duration);

impl FromStr for Delay {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let refuse = |cause| UnitError::new(text, cause, "a delay such as 250us, 2ms or 1s");
        let (number, unit) = number_and_unit(text).map_err(refuse)?;
        let scale = match nanoseconds_in(unit) {
            None if unit.is_empty() && number == 0.0 => 0.0,
            None if unit.is_empty() => return Err(refuse("has no unit")),
            scale => scale.ok_or_else(|| refuse("has an unknown unit"))?,
        };
        rounded_within(number * scale, 0..=10_000_000_000)
            .map(|nanoseconds| Self(Duration::from_nanos(nanoseconds)))
            .ok_or_else(|| UnitError::new(text, "is out of range", "0, or 1ns to 10s"))
    }
}

impl fmt::Display for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.0.as_nanos() {
            0 => "0".to_owned(),
            nanoseconds @ 1_000_000_000.. => decimal(nanoseconds, 9, "s"),
            nanoseconds @ 1_000_000.. => decimal(nanoseconds, 6, "ms"),
            nanoseconds @ 1_000.. => decimal(nanoseconds, 3, "us"),
            nanoseconds => decimal(nanoseconds, 0, "ns"),
        })
    }
}

/// An amount of memory, from 100 kB to 1 TB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory(u64);

impl Memory {
    pub const fn bytes(self) -> usize {
        self.0 as usize
    }
}

impl FromStr for Memory {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let refuse = |cause| UnitError::new(text, cause, "a size such as 500kB, 64MB or 1GiB");
        let (number, unit) = number_and_unit(text).map_err(refuse)?;
        let unit = unit.to_ascii_lowercase();
        let prefix = ["bytes", "b"].iter().find_map(|bytes| unit.strip_suffix(bytes));
        let prefixes = ["", "k", "m", "g", "", "ki", "mi", "gi"];
        let index = prefixes.iter().position(|known| *known == prefix.unwrap_or(&unit));
        let index = index.ok_or_else(|| refuse("has an unknown unit"))? as i32;
        let scale = if index < 4 { 1000_f64.powi(index) } else { 1024_f64.powi(index - 4) };
        rounded_within(number * scale, 100_000..=1_000_000_000_000)
            .map(Self)
            .ok_or_else(|| UnitError::new(text, "is out of range", "100kB to 1000GB"))
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&decimal(self.0.into(), 6, "MB"))
    }
}

/// The share of its frames that a link loses at random.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Loss {
    // An integer, so that a percentage prints exactly as it was written.
    per_billion: u32,
}

impl Loss {
    /// The loss as a probability, from 0 to 1.
    pub fn fraction(self) -> f64 {
        f64::from(self.per_billion) / 1e9
    }
}

impl FromStr for Loss {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let refuse = |cause| UnitError::new(text, cause, "a loss such as 1% or 0.01");
        let (number, unit) = number_and_unit(text).map_err(refuse)?;
        let scale = match unit.to_ascii_lowercase().as_str() {
            "%" | "percent" | "per cent" | "pct" => 1e7,
            "" if number < 1.0 => 1e9,
            "" => return Err(refuse("is ambiguous without a percent sign")),
            _ => return Err(refuse("has an unknown unit")),
        };
        rounded_within(number * scale, 0..=1_000_000_000)
            .map(|per_billion| Self { per_billion: per_billion as u32 })
            .ok_or_else(|| UnitError::new(text, "is out of range", "0, or 0.0000001% to 100%"))
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&decimal(self.per_billion.into(), 7, "%"))
    }
}

/// How many packets a port queues before it drops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Buffer(u32);

impl Buffer {
    pub const fn packets(self) -> u32 {
        self.0
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self(100)
    }
}

impl FromStr for Buffer {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        packet_count(text)
            .map(Self)
            .map_err(|cause| UnitError::new(text, cause, "a number of packets from 1 to 100000"))
    }
}

impl fmt::Display for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The queue depth from which a port marks packets as having met congestion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ecn {
    /// A quarter of the buffer, and at least one packet.
    #[default]
    Auto,
    Off,
    Packets(u32),
}

impl Ecn {
    /// The marking threshold in packets, or `None` if the port never marks.
    pub fn threshold(self, buffer: Buffer) -> Option<u32> {
        match self {
            Self::Auto => Some((buffer.packets() / 4).max(1)),
            Self::Off => None,
            Self::Packets(packets) => Some(packets),
        }
    }
}

impl FromStr for Ecn {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        // YAML 1.1 tools rewrite `off` as `false`.
        match text.trim().to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "off" | "false" => Ok(Self::Off),
            _ => packet_count(text).map(Self::Packets).map_err(|cause| {
                UnitError::new(text, cause, "auto, off, or a number of packets from 1 to 100000")
            }),
        }
    }
}

impl fmt::Display for Ecn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.pad("auto"),
            Self::Off => f.pad("off"),
            Self::Packets(packets) => packets.fmt(f),
        }
    }
}

/// The largest IP packet that a link carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Mtu(u16);

impl Mtu {
    const RANGE: RangeInclusive<u64> = 1280..=3400;

    pub(crate) fn nearest(bytes: u32) -> Self {
        Self(u64::from(bytes).clamp(*Self::RANGE.start(), *Self::RANGE.end()) as u16)
    }

    pub const fn bytes(self) -> u16 {
        self.0
    }
}

impl Default for Mtu {
    fn default() -> Self {
        Self(1500)
    }
}

impl FromStr for Mtu {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        count(text, &["b", "bytes"], Self::RANGE)
            .map(|bytes| Self(bytes as u16))
            .map_err(|cause| UnitError::new(text, cause, "a number of bytes from 1280 to 3400"))
    }
}

impl fmt::Display for Mtu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
