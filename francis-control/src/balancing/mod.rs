//! The settings of load balancing and rate control, and the defaults that follow from a link's
//! rate and the fabric's round trip (P4TE, section 6.1).

pub mod hula;
pub mod p4te;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::config::dilation::Dilation;
use crate::config::link::LinkSettings;
use crate::config::plugin::Folder;
use crate::config::text_by_name;
use crate::config::units::{Buffer, Delay};

/// How a switch chooses among equally short paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Balancer {
    /// One port for each flow, by its hash.
    Ecmp,
    /// A random port for each flowlet.
    Flowlet,
    /// For each flowlet, the least utilised path that probes have found.
    Hula,
    /// For each flowlet, by its class and the ports' queues and meters.
    #[default]
    P4te,
    /// One port for each flow, by its hash and F10's weights.
    Wecmp,
    /// P4TE with the paper's own rules, wherever Linux allows.
    P4tePaper,
    /// A random port for each packet.
    Spray,
    /// For each packet, the shortest of a few queues.
    Drill,
    /// For each flowlet, the path of the least congestion, which other packets have fed back.
    Conga,
    /// A user's own.
    Own(Folder),
}

impl Balancer {
    /// The built-in ones.
    pub const ALL: [Self; 9] = [
        Self::Ecmp,
        Self::Flowlet,
        Self::Hula,
        Self::P4te,
        Self::Wecmp,
        Self::P4tePaper,
        Self::Spray,
        Self::Drill,
        Self::Conga,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ecmp => "ecmp",
            Self::Flowlet => "flowlet",
            Self::Hula => "hula",
            Self::P4te => "p4te",
            Self::Wecmp => "wecmp",
            Self::P4tePaper => "p4te-paper",
            Self::Spray => "spray",
            Self::Drill => "drill",
            Self::Conga => "conga",
            Self::Own(folder) => folder.path(),
        }
    }

    /// Whether it keeps its own state in the data plane, and has two bytes of the fabric header.
    pub fn is_plugin(self) -> bool {
        matches!(self, Self::Spray | Self::Drill | Self::Conga | Self::Own(_))
    }

    /// Whether this is either version of P4TE.
    pub fn is_p4te(self) -> bool {
        matches!(self, Self::P4te | Self::P4tePaper)
    }
}

text_by_name!(Balancer, "balancer");

/// The settings of load balancing. An unset field is derived by the method of the same name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Balancing {
    pub lb: Balancer,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_control: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub round_trip: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flowlet_gap: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probe_period: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delta: Option<Buffer>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_window: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub large_after: Option<u64>,
}

impl Balancing {
    /// Fake ACKs are part of P4TE, and can be added to any other balancer.
    pub fn rate_control(&self) -> bool {
        self.rate_control.unwrap_or(self.lb.is_p4te())
    }

    /// The settings for links that are dilated. Floors that a daemon needs then go by the wall clock.
    #[must_use]
    pub fn on_wall(&self, dilation: Dilation) -> Self {
        let longer = |time: Option<Delay>| time.map(|time| Delay(dilation.to_wall(time.0)));
        Self {
            round_trip: longer(self.round_trip),
            flowlet_gap: longer(self.flowlet_gap),
            probe_period: longer(self.probe_period),
            ..*self
        }
    }

    /// The longest round trip between hosts, with empty queues.
    pub fn round_trip(&self) -> Duration {
        self.round_trip.map_or(Duration::from_millis(1), |delay| delay.0)
    }

    /// The pause that ends a flowlet: a round trip, and half of the time that a full queue takes on
    /// a typical one of these links. Much less reorders, and much more seldom moves a flow.
    pub fn flowlet_gap<'a>(&self, links: impl Iterator<Item = &'a LinkSettings>) -> Duration {
        let half_queue = |link: &LinkSettings| {
            let bits = f64::from(link.buffer.packets()) * f64::from(link.mtu.bytes()) * 8.0;
            Duration::from_secs_f64(
                link.rate.bits_per_second().map_or(0.0, |rate| bits / rate as f64 / 2.0),
            )
        };
        let mut times: Vec<Duration> = links.map(half_queue).collect();
        times.sort();
        let typical = times.get(times.len() / 2).copied().unwrap_or_default();
        self.flowlet_gap.map_or(self.round_trip() + typical, |delay| delay.0)
    }

    /// The time between HULA's probes. The daemons send them, so it has a floor.
    pub fn probe_period(&self) -> Duration {
        let usual = (2 * self.round_trip()).max(Duration::from_millis(4));
        self.probe_period.map_or(usual, |delay| delay.0).max(Duration::from_millis(1))
    }

    /// Δ in packets. The deepest range starts at 3Δ, which is then the link's bandwidth-delay
    /// product: with that much queued, a sender can halve its window and still fill the link.
    pub fn delta(&self, link: &LinkSettings) -> u32 {
        let packets = self.bytes_in_round_trip(link).unwrap_or(0.0) / f64::from(link.mtu.bytes());
        // The deepest range must lie well within the buffer, or it would never be reached.
        let most = (link.buffer.packets() / 5).max(1);
        self.delta.map_or(((packets / 3.0).ceil() as u32).max(2).min(most), Buffer::packets)
    }

    /// The rate-control window B in bytes: what a flow can send in a round trip over these links.
    pub fn rate_window<'a>(&self, links: impl Iterator<Item = &'a LinkSettings>) -> u32 {
        let least = links.filter_map(|link| self.bytes_in_round_trip(link)).reduce(f64::min);
        // Sequence numbers can only be compared within half their range.
        self.rate_window.unwrap_or(least.unwrap_or(0.0) as u32).min(1 << 30)
    }

    /// The bytes after which an untagged flow counts as large.
    pub fn large_after(&self) -> u64 {
        self.large_after.unwrap_or(100_000)
    }

    fn bytes_in_round_trip(&self, link: &LinkSettings) -> Option<f64> {
        Some(link.rate.bits_per_second()? as f64 / 8.0 * self.round_trip().as_secs_f64())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delta_is_a_third_of_the_bandwidth_delay_product_within_bounds() {
        let delta = |rate: &str, round_trip: &str| {
            let link = LinkSettings { rate: rate.parse().unwrap(), ..Default::default() };
            Balancing { round_trip: round_trip.parse().ok(), ..Default::default() }.delta(&link)
        };
        // 120 Mbit/s is ten packets a millisecond.
        assert_eq!(
            [delta("120mbit", "3ms"), delta("1mbit", "3ms"), delta("120mbit", "1s")],
            [10, 2, 20]
        );
    }
}
