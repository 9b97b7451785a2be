//! Throughput over time, from the hosts' own interfaces, so that it covers the user's programs too.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result};
use francis_switch::netns::Netns;
use francis_switch::time::{ThreadPriority, set_realtime_priority};

use crate::experiment::{Clock, sampling};
use crate::lab::host::INTERFACE;

/// Each host's `/proc/net/dev`, which stays that host's once it is open.
pub struct Meter(Vec<File>);

/// The bytes received so far at each reading, by seconds of the network's time.
pub struct Readings(Vec<(f64, u64)>);

impl Meter {
    pub fn open(hosts: &[Netns]) -> Result<Self> {
        let open = |host: &Netns| host.run(|| Ok(File::open("/proc/thread-self/net/dev")?));
        hosts.iter().map(open).collect::<Result<_>>().map(Self)
    }

    pub fn watch(
        &self,
        clock: Clock,
        interval: Duration,
        is_over: &AtomicBool,
    ) -> Result<Readings> {
        let _ = set_realtime_priority(ThreadPriority::Daemon);
        let mut readings = Vec::new();
        let mut read = || {
            readings.push((clock.seconds(), self.received()?));
            Ok(())
        };
        sampling::every(clock.start, clock.dilation.to_wall(interval), is_over, &mut read)?;
        read()?;
        Ok(Readings(readings))
    }

    fn received(&self) -> Result<u64> {
        let mut text = [0; 4096];
        let of_host = |file: &File| {
            let length = file.read_at(&mut text, 0)?;
            let counters = str::from_utf8(&text[..length])?
                .lines()
                .find_map(|line| line.trim_start().strip_prefix(INTERFACE)?.strip_prefix(':'));
            let bytes =
                counters.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok());
            bytes.context("a host has lost its interface")
        };
        self.0.iter().map(of_host).sum()
    }
}

impl Readings {
    pub fn mbit(&self, from: f64, to: f64) -> f64 {
        (self.bytes_at(to) - self.bytes_at(from)) * 8e-6 / (to - from)
    }

    /// The throughput of each whole interval, in Mbit/s.
    pub fn series_mbit(&self, interval: f64) -> Vec<f64> {
        let count = (self.0.last().map_or(0.0, |last| last.0) / interval) as u32;
        let at = |nth: u32| f64::from(nth) * interval;
        (0..count).map(|nth| self.mbit(at(nth), at(nth + 1))).collect()
    }

    /// The bytes received by `time`, interpolated between the two nearest readings.
    fn bytes_at(&self, time: f64) -> f64 {
        let after = self.0.partition_point(|reading| reading.0 <= time);
        match (after.checked_sub(1).map(|before| self.0[before]), self.0.get(after).copied()) {
            (Some((from, low)), Some((to, high))) => {
                low as f64 + (high as f64 - low as f64) * (time - from) / (to - from)
            }
            (before, after) => before.or(after).map_or(0.0, |reading| reading.1 as f64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_reading_does_not_make_a_steady_rate_uneven() {
        let readings =
            Readings(vec![(0.0, 500), (1.5, 1_500_500), (2.0, 2_000_500), (3.5, 2_000_500)]);
        let rounded: Vec<f64> = readings.series_mbit(1.0).into_iter().map(f64::round).collect();
        assert_eq!(rounded, [8.0, 8.0, 0.0]);
    }
}
