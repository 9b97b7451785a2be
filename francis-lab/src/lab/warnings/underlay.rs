//! Warns where the real network between Slurm nodes cannot be what a cut link is set to be.

use std::time::Duration;

use francis_control::config::units::{Delay, Rate};

use super::Warning;
use crate::lab::{Node, Plan};
use crate::text::counted;

/// `speeds` are those of each part's interface, in bits per second.
pub fn of(plan: &Plan, speeds: &[Option<u64>]) -> Vec<Warning> {
    let rates =
        speeds.iter().enumerate().filter_map(|(part, speed)| of_rate(plan, part, (*speed)?));
    of_delay(plan, 0..plan.cables.len()).into_iter().chain(rates).collect()
}

pub fn of_delay(plan: &Plan, cables: impl Iterator<Item = usize>) -> Option<Warning> {
    let too_slow = |index: usize| {
        let is_above = |latency: &Duration| {
            plan.cables[index].directions().iter().any(|link| link.delay.0 < *latency)
        };
        plan.underlay(index).filter(is_above)
    };
    let latencies: Vec<Duration> = cables.filter_map(too_slow).collect();
    let (longest, links) = (Delay(*latencies.iter().max()?), counted(latencies.len(), "link"));
    Some(Warning {
        setting: format!("the delay of {links} between nodes"),
        text: format!(
            "is less than the latency of the real network, so their frames take up to {longest} \
             (give the links at least that delay, or use --dilate)"
        ),
    })
}

fn of_rate(plan: &Plan, part: usize, speed: u64) -> Option<Warning> {
    let cut = (0..plan.cables.len()).filter(|&index| plan.underlay(index).is_some());
    let ports = cut.flat_map(|index| plan.cables[index].ports());
    let own = ports.filter(|port_id| plan.placement.part_of(port_id.switch) == part);
    let rates = own.filter_map(|port_id| {
        let link = plan.cable_at(port_id).leaving(Node::Switch(port_id.switch));
        plan.dilation.link_on_wall(link).rate.bits_per_second()
    });
    let total: u64 = rates.sum();
    let [needed, has] = [total, speed].map(Rate::from_bits_per_second);
    (total > speed).then(|| Warning {
        setting: format!("the links that leave {}", plan.placement.nodes[part]),
        text: format!(
            "can carry {needed} together, and its interface only {has} (`francis stats` says if \
             frames are lost there)"
        ),
    })
}
