//! The settings of one link, and how partial settings from several sources combine.

use serde::{Deserialize, Serialize};

pub use crate::config::queue::Queue;
use crate::config::units::{Buffer, Delay, Ecn, Loss, Mtu, Rate};

/// Everything that shapes a link's traffic. Each direction has its own queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "link settings such as {rate: 10mbit}")]
pub struct LinkSettings {
    pub rate: Rate,
    pub delay: Delay,
    pub loss: Loss,
    pub buffer: Buffer,
    pub ecn: Ecn,
    pub mtu: Mtu,
    #[serde(skip_serializing_if = "is_default")]
    pub queue: Queue,
    /// The standard deviation of the delay.
    #[serde(skip_serializing_if = "is_default")]
    pub jitter: Delay,
    /// Whether jitter may let a frame overtake an earlier one.
    #[serde(skip_serializing_if = "is_default")]
    pub reorder: bool,
    /// The seed of the jitter and of RED. Each port mixes it with its own identity.
    #[serde(skip_serializing_if = "is_default")]
    pub seed: u64,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl LinkSettings {
    /// The bytes of the longest Ethernet frame, which is the unit of `buffer`.
    pub fn full_frame(&self) -> u64 {
        u64::from(self.mtu.bytes()) + 14
    }
}

impl Default for LinkSettings {
    fn default() -> Self {
        Self {
            rate: Rate::from_bits_per_second(100_000_000),
            delay: Delay::default(),
            loss: Loss::default(),
            buffer: Buffer::default(),
            ecn: Ecn::default(),
            mtu: Mtu::default(),
            queue: Queue::default(),
            jitter: Delay::default(),
            reorder: false,
            seed: 0,
        }
    }
}

/// The settings that one source names, such as a line of a file or the command line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "link settings such as {rate: 10mbit}")]
pub struct LinkOverrides {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss: Option<Loss>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffer: Option<Buffer>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ecn: Option<Ecn>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mtu: Option<Mtu>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queue: Option<Queue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reorder: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
}

impl From<LinkSettings> for LinkOverrides {
    /// Overrides that name every setting.
    fn from(link: LinkSettings) -> Self {
        Self {
            rate: Some(link.rate),
            delay: Some(link.delay),
            loss: Some(link.loss),
            buffer: Some(link.buffer),
            ecn: Some(link.ecn),
            mtu: Some(link.mtu),
            queue: Some(link.queue),
            jitter: Some(link.jitter),
            reorder: Some(link.reorder),
            seed: Some(link.seed),
        }
    }
}

impl LinkOverrides {
    /// `base`, with each setting that is named here replaced.
    #[must_use]
    pub fn over(self, base: LinkSettings) -> LinkSettings {
        LinkSettings {
            rate: self.rate.unwrap_or(base.rate),
            delay: self.delay.unwrap_or(base.delay),
            loss: self.loss.unwrap_or(base.loss),
            buffer: self.buffer.unwrap_or(base.buffer),
            ecn: self.ecn.unwrap_or(base.ecn),
            mtu: self.mtu.unwrap_or(base.mtu),
            queue: self.queue.unwrap_or(base.queue),
            jitter: self.jitter.unwrap_or(base.jitter),
            reorder: self.reorder.unwrap_or(base.reorder),
            seed: self.seed.unwrap_or(base.seed),
        }
    }

    /// These settings, with those of `other` filling the gaps.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self {
            rate: self.rate.or(other.rate),
            delay: self.delay.or(other.delay),
            loss: self.loss.or(other.loss),
            buffer: self.buffer.or(other.buffer),
            ecn: self.ecn.or(other.ecn),
            mtu: self.mtu.or(other.mtu),
            queue: self.queue.or(other.queue),
            jitter: self.jitter.or(other.jitter),
            reorder: self.reorder.or(other.reorder),
            seed: self.seed.or(other.seed),
        }
    }
}
