//! Draws the flows of one run: who sends how much to whom, and when (P4TE, sections 7.1 and 7.2).

use std::time::Duration;

use super::{Pattern, Workload};
use crate::random::Random;

/// The most flows in one schedule.
pub const MAX_FLOWS: usize = 2_000_000;

/// The share of a workload's flows that count as short.
const SHORT_SHARE: f64 = 0.9;
const INCAST_SENDERS: usize = 12;
/// The number of short flows in an incast, and the size of each in bytes.
const INCAST_SHORT: (usize, f64) = (24, 512.0 * 1024.0);
const INCAST_LARGE: (usize, f64) = (8, 1024.0 * 1024.0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flow {
    pub start: Duration,
    pub src: usize,
    pub dst: usize,
    /// The flow's size, which is at least 1.
    pub bytes: u64,
    /// Whether the size is above the workload's 90th percentile.
    pub large: bool,
}

/// Everything that decides a schedule. Incast ignores the workload, the rate and the duration.
#[derive(Clone, Copy, Debug)]
pub struct Traffic<'a> {
    pub pattern: Pattern,
    /// The distribution of sizes, before `size_scale` is applied.
    pub workload: &'a Workload,
    pub size_scale: f64,
    /// The indices of the hosts on each edge switch. No rack is empty.
    pub racks: &'a [Vec<usize>],
    /// The payload that all hosts together offer, on average.
    pub bits_per_second: f64,
    pub duration: Duration,
    pub seed: u64,
}

impl Traffic<'_> {
    /// The flows in order of their start. The same seed gives the same flows.
    pub fn flows(&self) -> Result<Vec<Flow>, String> {
        let hosts = self.racks.concat();
        if hosts.len() < 2 {
            let mend = "use a topology with more";
            return Err(format!("flows need two hosts, and there are {} ({mend})", hosts.len()));
        }
        if self.racks.iter().any(Vec::is_empty) {
            return Err("a rack has no hosts (leave it out)".to_owned());
        }
        if !(self.size_scale.is_finite() && self.size_scale > 0.0) {
            return Err(format!(
                "size scale {} is out of range (use one above 0)",
                self.size_scale
            ));
        }
        let mut random = Random::new(self.seed);
        match self.pattern {
            Pattern::Stride => self.poisson(&mut random, |random| {
                let src = random.below(hosts.len());
                let RackSpan { rack, first, .. } = self.span(src);
                let next = &self.racks[(rack + 1) % self.racks.len()];
                (hosts[src], next[(src - first + 1) % next.len()])
            }),
            Pattern::AllToAll => self.poisson(&mut random, |random| {
                let src = random.below(hosts.len());
                let RackSpan { first, len, .. } = self.span(src);
                let (first, len) = if self.racks.len() == 1 { (src, 1) } else { (first, len) };
                (hosts[src], hosts[(first + len + random.below(hosts.len() - len)) % hosts.len()])
            }),
            Pattern::Incast => Ok(self.incast(&mut random, &hosts)),
        }
    }

    fn poisson(
        &self,
        random: &mut Random,
        pair: impl Fn(&mut Random) -> (usize, usize),
    ) -> Result<Vec<Flow>, String> {
        let rate = self.bits_per_second;
        if !(rate.is_finite() && rate > 0.0) {
            return Err(format!(
                "cannot offer {rate} bit/s (use a load above 0, on limited links)"
            ));
        }
        let mean_gap = 8.0 * (self.workload.mean_bytes() * self.size_scale).max(1.0) / rate;
        let expected = self.duration.as_secs_f64() / mean_gap;
        let too_many = || {
            format!(
                "a run would have about {expected:.0} flows, and the limit is {MAX_FLOWS} (lower \
                 the load or the duration, or raise the size scale)"
            )
        };
        if expected > MAX_FLOWS as f64 {
            return Err(too_many());
        }

        let largest_short = self.workload.quantile(SHORT_SHARE);
        let (mut flows, mut seconds) = (Vec::new(), 0.0);
        loop {
            seconds -= mean_gap * random.fraction().ln();
            let start = match Duration::try_from_secs_f64(seconds) {
                Ok(start) if start < self.duration => start,
                _ => return Ok(flows),
            };
            if flows.len() == MAX_FLOWS {
                return Err(too_many());
            }
            let size = self.workload.quantile(random.fraction());
            let (src, dst) = pair(random);
            flows.push(Flow {
                start,
                src,
                dst,
                bytes: self.bytes(size),
                large: size > largest_short,
            });
        }
    }

    fn incast(&self, random: &mut Random, hosts: &[usize]) -> Vec<Flow> {
        let receiver = random.below(hosts.len());
        let (dst, home) = (hosts[receiver], self.span(receiver).rack);
        let others = (1..self.racks.len()).map(|step| (home + step) % self.racks.len());
        let racks: Vec<usize> = if self.racks.len() == 1 { vec![home] } else { others.collect() };
        // Every rack's first host, then every rack's second, and so on.
        let senders: Vec<usize> = (0..=INCAST_SENDERS)
            .flat_map(|nth| racks.iter().filter_map(move |&rack| self.racks[rack].get(nth)))
            .copied()
            .filter(|&host| host != dst)
            .take(INCAST_SENDERS)
            .collect();

        let mut classes = [vec![false; INCAST_SHORT.0], vec![true; INCAST_LARGE.0]].concat();
        for last in (1..classes.len()).rev() {
            classes.swap(last, random.below(last + 1));
        }
        let flow = |(large, &src)| {
            let bytes = self.bytes(if large { INCAST_LARGE.1 } else { INCAST_SHORT.1 });
            Flow { start: Duration::ZERO, src, dst, bytes, large }
        };
        classes.into_iter().zip(senders.iter().cycle()).map(flow).collect()
    }

    fn bytes(&self, unscaled: f64) -> u64 {
        ((unscaled * self.size_scale).round() as u64).max(1)
    }

    /// The rack of the host at `position`, counting through all racks in order.
    fn span(&self, position: usize) -> RackSpan {
        let mut span = RackSpan { rack: 0, first: 0, len: 0 };
        for (rack, hosts) in self.racks.iter().enumerate() {
            span = RackSpan { rack, first: span.first + span.len, len: hosts.len() };
            if position < span.first + span.len {
                break;
            }
        }
        span
    }
}

/// A rack, and the positions that its hosts take.
struct RackSpan {
    rack: usize,
    first: usize,
    len: usize,
}
