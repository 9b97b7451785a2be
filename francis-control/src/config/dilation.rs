//! Time dilation: a network that runs slower than the wall clock, so that a machine can carry it.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::link::{LinkSettings, Queue};
use super::queue::CodelSettings;
use super::units::{Delay, Rate};

/// The slowest rate in bit/s, and the longest delay, that a link may have by the wall clock.
const MIN_RATE: u64 = 1_000;
const MAX_DELAY: Duration = Duration::from_secs(10);

/// How many seconds of the wall clock one second of the network's time takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct Dilation(u32);

impl Dilation {
    /// Real time.
    pub const NONE: Self = Self(1);
    pub const MAX: Self = Self(1_000_000);

    pub const fn factor(self) -> u32 {
        self.0
    }

    pub fn is_none(&self) -> bool {
        *self == Self::NONE
    }

    /// How long `time` of the network takes by the wall clock.
    pub fn to_wall(self, time: Duration) -> Duration {
        time.saturating_mul(self.0)
    }

    /// How much of the network's time passes in `time` of the wall clock.
    pub fn to_network(self, time: Duration) -> Duration {
        time / self.0
    }

    /// As [`Self::to_network`], for a count of any unit of time.
    pub fn count_to_network(self, count: u64) -> u64 {
        count / u64::from(self.0)
    }

    pub fn bits_per_wall_second(self, bits_per_second: u64) -> u64 {
        (bits_per_second + u64::from(self.0 / 2)) / u64::from(self.0)
    }

    /// The link that the machine must emulate for the network to see `link`.
    pub fn link_on_wall(self, link: &LinkSettings) -> LinkSettings {
        let longer = |time: Delay| Delay(self.to_wall(time.0));
        let slower = |bits| Rate::from_bits_per_second(self.bits_per_wall_second(bits));
        LinkSettings {
            rate: link.rate.bits_per_second().map_or(Rate::UNLIMITED, slower),
            delay: longer(link.delay),
            jitter: longer(link.jitter),
            queue: match link.queue {
                Queue::Codel(CodelSettings { target, interval }) => Queue::Codel(CodelSettings {
                    target: longer(target),
                    interval: longer(interval),
                }),
                other => other,
            },
            ..*link
        }
    }

    /// Refuses a link that would be too slow or too long by the wall clock.
    pub fn check(self, link: &LinkSettings) -> Result<(), String> {
        let most = Self::most_for(link);
        if self <= most {
            return Ok(());
        }
        let LinkSettings { rate, delay, .. } = link;
        Err(format!(
            "a link of {rate} with a delay of {delay} can be dilated {most} times at most, not \
             {self} (by the wall clock, a link needs a rate of at least 1kbit, and a delay and a \
             jitter of at most 10s)"
        ))
    }

    fn most_for(link: &LinkSettings) -> Self {
        let by_rate = link.rate.bits_per_second().map(|bits| u128::from(bits / MIN_RATE));
        let longest = link.delay.0.max(link.jitter.0);
        let by_delay = MAX_DELAY.as_nanos().checked_div(longest.as_nanos());
        Self(by_rate.into_iter().chain(by_delay).fold(Self::MAX.0.into(), u128::min).max(1) as u32)
    }
}

impl Default for Dilation {
    fn default() -> Self {
        Self::NONE
    }
}

impl TryFrom<u32> for Dilation {
    type Error = String;

    fn try_from(factor: u32) -> Result<Self, String> {
        if (1..=Self::MAX.0).contains(&factor) {
            Ok(Self(factor))
        } else {
            Err(format!("a dilation of {factor} is out of range (use 1 to {})", Self::MAX))
        }
    }
}

impl From<Dilation> for u32 {
    fn from(dilation: Dilation) -> Self {
        dilation.0
    }
}

impl FromStr for Dilation {
    type Err = String;

    /// Takes `1000`, `1e3` and `1000x`.
    fn from_str(text: &str) -> Result<Self, String> {
        let number = text.trim().trim_end_matches(['x', 'X', '×']).trim_end().parse::<f64>().ok();
        let is_factor = |it: &f64| it.fract() == 0.0 && (1.0..=Self::MAX.0.into()).contains(it);
        let factor = number.filter(is_factor).map(|number| Self(number as u32));
        factor.ok_or_else(|| format!("give a whole number from 1 to {}", Self::MAX))
    }
}

impl fmt::Display for Dilation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn link(json: &str) -> LinkSettings {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn a_link_gets_slower_and_longer_and_keeps_its_counts_of_packets() {
        let fast = r#"{"rate": "40gbit", "delay": "2us", "jitter": "100ns", "buffer": 7,
            "loss": "1%", "queue": "codel:target=5us,interval=100us"}"#;
        let slow = r#"{"rate": "40mbit", "delay": "2ms", "jitter": "100us", "buffer": 7,
            "loss": "1%", "queue": "codel:target=5ms,interval=100ms"}"#;
        assert_eq!(Dilation(1000).link_on_wall(&link(fast)), link(slow));
        assert_eq!(Dilation::NONE.link_on_wall(&link(fast)), link(fast));
        let unlimited = link(r#"{"rate": "unlimited"}"#);
        assert_eq!(Dilation::MAX.link_on_wall(&unlimited), unlimited);
    }

    #[test]
    fn the_slowest_rate_and_the_longest_delay_limit_the_factor() {
        for (json, most) in [
            (r#"{"rate": "10mbit"}"#, 10_000),
            (r#"{"rate": "1gbit", "delay": "20ms"}"#, 500),
            (r#"{"rate": "1gbit", "jitter": "1ms"}"#, 10_000),
        ] {
            assert_eq!(Dilation(most).check(&link(json)), Ok(()));
            let error = Dilation(most + 1).check(&link(json)).unwrap_err();
            assert!(error.contains(&format!("dilated {most} times at most")), "{error}");
        }
    }

    #[test]
    fn a_factor_is_a_whole_number_in_range() {
        for text in ["1000", " 1e3", "1000x", "1000.0 ×"] {
            assert_eq!(text.parse(), Ok(Dilation(1000)), "{text}");
        }
        for text in ["0", "-4", "2.5", "1000001", "nan", "inf", "", "x"] {
            assert!(text.parse::<Dilation>().is_err(), "{text}");
        }
        assert!(serde_json::from_str::<Dilation>("0").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_text_is_refused_or_prints_as_the_same_factor(text in "[0-9eEx. +-]{0,9}|\\PC{0,6}") {
            if let Ok(dilation) = text.parse::<Dilation>() {
                prop_assert_eq!(Dilation::try_from(dilation.factor()), Ok(dilation));
                prop_assert_eq!(dilation.to_string().parse(), Ok(dilation));
            }
        }

        #[test]
        fn a_deadline_that_is_met_on_the_wall_is_met_in_the_network(
            factor in 1..=Dilation::MAX.0,
            nanos in 0..1_u64 << 43,
        ) {
            let (dilation, time) = (Dilation(factor), Duration::from_nanos(nanos));
            prop_assert_eq!(dilation.to_network(dilation.to_wall(time)), time);
        }
    }
}
