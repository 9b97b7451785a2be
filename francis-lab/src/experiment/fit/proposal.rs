//! Finds the rates and the load at which a demand fits a limit, and writes them for the user to paste.

use francis_control::config::units::Rate;

use super::demand::{Demand, Throughput};
use crate::lab::paths::UNLIMITED_RATE;
use crate::lab::{Cable, Plan, source};

/// The search for a share goes no lower than this, and ends within 0.1%.
const MIN_SHARE: f64 = 1e-6;
const STEPS: u32 = 14;
/// Each flow runs at the links' rate, whatever the load. So a lower load helps only if this many
/// such flows fit at once.
pub const FLOWS_AT_ONCE: f64 = 2.0;

/// Where the user writes settings.
#[derive(Clone, Copy)]
pub enum Spelling {
    CommandLine,
    File,
}

impl Spelling {
    pub fn of(self, settings: &[(&str, String)]) -> String {
        let words = settings.iter().map(|(name, value)| match self {
            Self::CommandLine => format!("--{} {value}", name.replace('_', "-")),
            Self::File => format!("{name}: {value}"),
        });
        let separator = if matches!(self, Self::File) { ", " } else { " " };
        format!("`{}`", words.collect::<Vec<_>>().join(separator))
    }
}

pub struct Proposal {
    /// The share of every rate that fits, at the same load.
    pub share: f64,
    /// The load that fits at the same rates, if a lower load would help.
    pub load: Option<f64>,
}

impl Proposal {
    /// The most of `demand` that stays within `limit`, and at most `max_share` of it. `None` if no
    /// traffic fits.
    pub fn within(demand: &Demand, limit: Throughput, max_share: f64) -> Option<Self> {
        let room = |it| limit.room_for(it);
        let fits = |share| room(demand.at(share)) >= 1.0;
        let (mut low, mut high) = (if fits(max_share) { max_share } else { MIN_SHARE }, max_share);
        if limit.frames <= 0.0 || !fits(low) {
            return None;
        }
        for _ in 0..STEPS {
            let middle = (low * high).sqrt();
            *(if fits(middle) { &mut low } else { &mut high }) = middle;
        }
        let workload = demand.lone_workload().filter(|&(.., flow)| room(flow) >= FLOWS_AT_ONCE);
        let load = workload.map(|(load, all, _)| round_down(load * room(all).min(max_share)));
        Some(Self { share: round_down(low), load })
    }

    pub fn describe(&self, plan: &Plan, demand: &Demand, spelling: Spelling) -> String {
        let percent = (self.share * 1e10).round() / 1e8;
        let udp = if demand.has_udp { ", and the same share of each UDP rate" } else { "" };
        let load = self.load.map_or(String::new(), |load| {
            format!(". Or keep the rates, and use {}", spelling.of(&[("load", load.to_string())]))
        });
        let rates = self.rates(plan, demand.is_unlimited, spelling);
        format!("{percent}% of the rates would fit: {rates}{udp}{load}")
    }

    fn rates(&self, plan: &Plan, limits_all: bool, spelling: Spelling) -> String {
        let lowered = |rate: Rate| {
            let bits = rate.bits_per_second().map(|bits| bits as f64);
            let bits = bits.or(limits_all.then_some(UNLIMITED_RATE));
            bits.map_or(rate, |bits| Rate::from_bits_per_second((bits * self.share).round() as u64))
        };
        if has_own_rates(plan) {
            let changed = distinct_rates(&plan.cables).into_iter().filter(|&it| lowered(it) != it);
            let changes: Vec<_> = changed.map(|it| format!("{it} to {}", lowered(it))).collect();
            if !changes.is_empty() {
                return format!("in the topology, change {}", changes.join(" and "));
            }
        }
        let (hosts, fabric) = plan.cables.split_at(plan.hosts.len());
        let setting = |(name, cables): (&'static str, &[Cable])| {
            Some((name, lowered(cables.first()?.settings.rate).to_string()))
        };
        let settings = [("rate", fabric), ("host_rate", hosts)].into_iter().filter_map(setting);
        format!("use {}", spelling.of(&settings.collect::<Vec<_>>()))
    }
}

/// Whether the topology gives some link a rate of its own, which no option changes.
fn has_own_rates(plan: &Plan) -> bool {
    source::topology(&plan.topology).is_ok_and(|topology| {
        let links = topology.links.iter().map(|link| [link.settings.rate, link.reverse.rate]);
        let hosts = topology.hosts.iter().map(|host| [host.settings.rate, host.reverse.rate]);
        links.chain(hosts).flatten().any(|rate| rate.is_some())
    })
}

fn distinct_rates(cables: &[Cable]) -> Vec<Rate> {
    let both = cables.iter().flat_map(|cable| [cable.settings.rate, cable.reverse.rate]);
    let mut rates: Vec<Rate> = both.collect();
    rates.sort_by_key(|rate| rate.bits_per_second());
    rates.dedup();
    rates
}

/// Rounds a positive number down to two significant digits.
fn round_down(value: f64) -> f64 {
    let scale = 10_f64.powi(1 - value.log10().floor() as i32);
    // Without the small term, an exact 0.29 would become 0.28.
    (value * scale + 1e-9).floor() / scale
}
