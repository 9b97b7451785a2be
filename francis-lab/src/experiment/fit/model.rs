//! A model of the traffic that a machine carries faithfully. `francis bench fct idle` measures what
//! its constants stand for.

use francis_control::balancing::Balancer;

use crate::lab::Plan;

/// The CPU time for each frame that a host receives, data or ACK. Nearly all of it is the hosts' TCP,
/// so the length of the path does not count.
const SECONDS_PER_FRAME: f64 = 15e-6;
/// The ACKs that a receiver sends for each frame of data.
pub const ACKS_PER_FRAME: f64 = 1.0;
/// How many times as much a frame costs under P4TE or HULA.
const BALANCER_FACTOR: f64 = 1.2;
/// The cores that each switch takes when there is no traffic.
const IDLE_CORES_PER_SWITCH: f64 = 0.0005;
/// The share of the cores that the mean traffic may take. The rest is for its bursts.
const USABLE_SHARE: f64 = 0.45;
/// What the link engine's one thread carries, however many cores there are.
const MAX_FRAMES_PER_SECOND: f64 = 5e5;
/// How many times as much a byte costs in a faithful run as in an overloaded one, which handles its
/// frames in larger batches.
const BATCHING_FACTOR: f64 = 2.0;

/// What one machine can spend on one lab.
#[derive(Clone, Copy)]
pub struct Budget {
    pub cores: usize,
    idle_cores: f64,
    factor: f64,
}

impl Budget {
    pub fn of(plan: &Plan, cores: usize) -> Self {
        let lb = plan.balancing.lb;
        let is_costly = lb.is_p4te() || lb.is_plugin() || lb == Balancer::Hula;
        Self {
            cores,
            idle_cores: plan.switches.len() as f64 * IDLE_CORES_PER_SWITCH,
            factor: if is_costly { BALANCER_FACTOR } else { 1.0 },
        }
    }

    pub fn usable_cores(self) -> f64 {
        self.cores as f64 * USABLE_SHARE
    }

    fn cores_for_traffic(self) -> f64 {
        (self.usable_cores() - self.idle_cores).max(0.0)
    }

    pub fn frames_per_second(self) -> f64 {
        (self.cores_for_traffic() / SECONDS_PER_FRAME).min(MAX_FRAMES_PER_SECOND) / self.factor
    }

    /// The bit/s that fit, if an overloaded run of `seconds` took `cpu_seconds` to deliver `bytes`.
    /// It is infinite if that run shows no cost.
    pub fn bits_per_second_after(self, seconds: f64, cpu_seconds: f64, bytes: u64) -> f64 {
        let for_traffic = cpu_seconds - self.idle_cores * seconds;
        if bytes == 0 || for_traffic <= 0.0 {
            return f64::INFINITY;
        }
        self.cores_for_traffic() * bytes as f64 * 8.0 / (for_traffic * BATCHING_FACTOR)
    }
}
