//! The settings of one link, and how partial settings from several sources combine.

use serde::{Deserialize, Serialize};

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
        }
    }
}
