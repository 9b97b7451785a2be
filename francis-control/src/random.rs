//! The seeded random number generator of the simulators, the studies and the workloads.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

#[derive(Clone, Debug)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// Each `stream` of a seed is independent of the others.
    pub fn stream(seed: u64, stream: u64) -> Self {
        Self::new(Self::new(seed).word() ^ stream)
    }

    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub fn below(&mut self, limit: usize) -> usize {
        ((u128::from(self.word()) * limit as u128) >> 64) as usize
    }

    /// Like [`Self::below`], with other results. The update simulator's seeds depend on them.
    pub fn modulo(&mut self, limit: usize) -> usize {
        (self.word() % limit.max(1) as u64) as usize
    }

    /// A uniform number above 0 and at most 1.
    pub fn fraction(&mut self) -> f64 {
        ((self.word() >> 11) + 1) as f64 / (1_u64 << 53) as f64
    }

    /// A normal number with a mean of 0, by Box and Muller's method.
    pub fn normal(&mut self, sigma: f64) -> f64 {
        let radius = (-2.0 * self.fraction().ln()).sqrt();
        sigma * radius * (std::f64::consts::TAU * self.fraction()).cos()
    }

    /// A log-normal number with a median of 1.
    pub fn log_normal(&mut self, sigma: f64) -> f64 {
        self.normal(sigma).exp()
    }

    pub fn within(&mut self, range: &RangeInclusive<u64>) -> u64 {
        range.start() + self.below((range.end() - range.start() + 1) as usize) as u64
    }

    pub fn time_below(&mut self, limit: Duration) -> Duration {
        Duration::from_nanos(self.below(limit.as_nanos() as usize) as u64)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && ((self.word() >> 11) as f64) < probability * (1_u64 << 53) as f64
    }

    /// Up to `count` different items.
    pub fn sample<T>(&mut self, mut items: Vec<T>, count: usize) -> Vec<T> {
        let count = count.min(items.len());
        for index in 0..count {
            let other = index + self.below(items.len() - index);
            items.swap(index, other);
        }
        items.truncate(count);
        items
    }
}
