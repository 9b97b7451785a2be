//! The settings of one link, and how partial settings from several sources combine.

use std::fmt;

use serde::{Deserialize, Serialize};

pub use crate::config::queue::Queue;
use crate::config::units::{Buffer, Delay, Ecn, Loss, Mtu, Rate};

/// Everything that shapes the traffic of one direction of a link.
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

    /// The settings that differ from those of `base`.
    pub fn changes_from(&self, base: &Self) -> LinkOverrides {
        fn changed<T: PartialEq>(value: T, base: T) -> Option<T> {
            (value != base).then_some(value)
        }
        LinkOverrides {
            rate: changed(self.rate, base.rate),
            delay: changed(self.delay, base.delay),
            loss: changed(self.loss, base.loss),
            buffer: changed(self.buffer, base.buffer),
            ecn: changed(self.ecn, base.ecn),
            mtu: changed(self.mtu, base.mtu),
            queue: changed(self.queue, base.queue),
            jitter: changed(self.jitter, base.jitter),
            reorder: changed(self.reorder, base.reorder),
            seed: changed(self.seed, base.seed),
        }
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
    /// The keys that describe the queue of a switch's port.
    const OF_QUEUE: [&str; 3] = ["buffer", "ecn", "queue"];

    /// The key and the value of each setting that is named here.
    pub fn entries(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        let entries = [
            ("rate", self.rate.map(|it| it.to_string())),
            ("delay", self.delay.map(|it| it.to_string())),
            ("loss", self.loss.map(|it| it.to_string())),
            ("buffer", self.buffer.map(|it| it.to_string())),
            ("ecn", self.ecn.map(|it| it.to_string())),
            ("mtu", self.mtu.map(|it| it.to_string())),
            ("queue", self.queue.map(|it| it.to_string())),
            ("jitter", self.jitter.map(|it| it.to_string())),
            ("reorder", self.reorder.map(|it| if it { "on" } else { "off" }.to_owned())),
            ("seed", self.seed.map(|it| it.to_string())),
        ];
        entries.into_iter().filter_map(|(key, value)| Some((key, value?)))
    }

    /// Checks the settings that are given to only one direction of a link.
    pub fn check_one_way(&self, is_from_host: bool) -> Result<(), String> {
        if self.mtu.is_some() {
            return Err(
                "the two directions cannot differ in mtu (give it to the whole link)".into()
            );
        }
        match self.entries().find(|(key, _)| is_from_host && Self::OF_QUEUE.contains(key)) {
            Some((key, _)) => Err(format!(
                "{key} cannot be set for the direction from a host to its switch, where packets \
                 wait in the host's own FIFO queue (set it for the other direction)"
            )),
            None => Ok(()),
        }
    }

    /// The part of the settings for every link that a host's link takes.
    #[must_use]
    pub fn for_hosts(self) -> Self {
        Self { delay: None, jitter: None, loss: None, ..self }
    }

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

impl fmt::Display for LinkOverrides {
    /// As in `rate 10mbit, queue codel`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.entries().map(|(key, value)| format!("{key} {value}"));
        f.pad(&entries.collect::<Vec<_>>().join(", "))
    }
}
