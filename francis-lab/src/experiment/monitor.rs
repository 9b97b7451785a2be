//! Samples the queue and the traffic of chosen ports during a run.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::Result;
use francis_switch::api::{PortStats, Request, SwitchStats};

use super::results::{LinkSample, LinkSeries};
use super::{Clock, sampling};
use crate::failure::refuse;
use crate::lab::{Lab, Plan, PortId};

const MAX_PORTS: usize = 16;

/// The ports that `names` choose, sorted by switch. A name is `SWITCH:NEIGHBOUR`, or only a switch.
pub fn ports(plan: &Plan, names: &[String]) -> Result<Vec<PortId>> {
    let mut ports = Vec::new();
    for name in names {
        let (from, to) = name.split_once(':').map_or((&**name, None), |(a, b)| (a, Some(b)));
        let switch = plan.switch(from.trim())?;
        let node = to.map(|to| plan.node(to.trim())).transpose()?;
        let leads_there = |&port: &PortId| node.is_none_or(|it| plan.far_end(port).node() == it);
        let chosen: Vec<PortId> = plan.ports(switch).filter(leads_there).collect();
        if chosen.is_empty() {
            refuse!("{name:?} is no link (write a switch and its neighbour, as in leaf0:spine1)");
        }
        ports.extend(chosen);
    }
    ports.sort_by_key(|port| (port.switch, port.port));
    ports.dedup();
    if ports.len() > MAX_PORTS {
        refuse!("these are {} ports, and up to {MAX_PORTS} can be monitored", ports.len());
    }
    Ok(ports)
}

/// A switch that is down gives no samples.
pub fn watch(
    (lab, plan): (&Lab, &Plan),
    ports: &[PortId],
    clock: Clock,
    interval: Duration,
    is_over: &AtomicBool,
) -> Result<Vec<LinkSeries>> {
    let empty = |&port: &PortId| LinkSeries {
        from: plan.switches[port.switch].name.clone(),
        to: plan.name(plan.far_end(port).node()).to_owned(),
        port: port.port,
        samples: Vec::new(),
    };
    let mut all: Vec<_> = ports.iter().map(|port| (*port, empty(port), None)).collect();
    sampling::every(clock.start, clock.dilation.to_wall(interval), is_over, || {
        for ports in all.chunk_by_mut(|a, b| a.0.switch == b.0.switch) {
            let request = Request::Stats { reset: false };
            let stats: Option<SwitchStats> = lab.ask_switch(ports[0].0.switch, &request).ok();
            let now = clock.seconds();
            for (port, series, last) in ports {
                let stats = stats.as_ref().map(|stats| &stats.ports[usize::from(port.port)]);
                let before = std::mem::replace(last, stats.map(|stats| (now, sent_bytes(stats))));
                series
                    .samples
                    .extend(stats.zip(before).map(|(it, before)| sample(it, now, before)));
            }
        }
        Ok(())
    })?;
    Ok(all.into_iter().map(|(_, series, _)| series).collect())
}

/// A FIFO port counts a frame when it enters the queue, and other disciplines when it leaves.
fn sent_bytes(port: &PortStats) -> u64 {
    port.tx_bytes.saturating_sub(if port.link.queue.is_fifo() { port.queue_bytes } else { 0 })
}

fn sample(port: &PortStats, time_s: f64, (then, sent_then): (f64, u64)) -> LinkSample {
    let bits = sent_bytes(port).saturating_sub(sent_then) as f64 * 8.0 / (time_s - then);
    let utilisation = port.link.rate.bits_per_second().map(|rate| bits / rate as f64);
    LinkSample { time_s, queue_packets: port.queue_packets, mbit: bits / 1e6, utilisation }
}
