//! Finds the least dilation at which a demand fits a limit.

use francis_control::config::dilation::Dilation;

use super::demand::{Demand, Throughput};
use super::proposal::FLOWS_AT_ONCE;

/// The least factor of two significant digits that fits, and is at least `least`. `None` if none
/// does, or if some traffic has no link that would slow it down.
pub fn within(demand: &Demand, limit: Throughput, least: f64) -> Option<Dilation> {
    if demand.is_unlimited || limit.frames <= 0.0 {
        return None;
    }
    let round =
        (1..10).chain((0..5).flat_map(|power| (10..100).map(move |it| it * 10_u32.pow(power))));
    let factors: Vec<Dilation> = round
        .filter(|&factor| f64::from(factor) >= least)
        .filter_map(|factor| factor.try_into().ok())
        .chain([Dilation::MAX])
        .collect();
    let mut demand = demand.clone();
    let too_small = factors.partition_point(|&dilation| {
        demand.dilation = dilation;
        limit.room_for(demand.at(1.0)) < 1.0 || limit.room_for(demand.one_flow()) < FLOWS_AT_ONCE
    });
    factors.get(too_small).copied()
}
