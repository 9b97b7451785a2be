//! The sync tree, each clock's bound, and in a lab its true error.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use francis_common::SwitchId;
use francis_switch::api::{ClockReport, Request};
use francis_switch::rpc;
use serde::Serialize;

use crate::lab::{Lab, standalone};

const OFF: &str =
    "clock synchronisation is off (start the lab with --apps clock, or name it under `apps`)";
/// Not a divisor of the sync interval, so that samples fall at all points of it.
const PAUSE: Duration = Duration::from_micros(6700);

#[derive(Serialize)]
pub struct Report {
    /// The root switch of each connected part of the network.
    pub roots: Vec<String>,
    pub depth: u32,
    /// The roots that were tried, and the rounds of that search.
    pub candidates: Vec<String>,
    pub rounds: Option<u32>,
    /// The largest error bound of any switch in the last sample, in nanoseconds.
    pub epsilon_ns: Option<u64>,
    /// The number of readings in which a switch had a bound, and a root to compare with.
    pub samples: u64,
    pub violations: u64,
    pub switches: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    pub name: String,
    pub parent: Option<String>,
    pub depth: u32,
    /// The error bound. It is `None` until the switch has received a sync frame.
    pub epsilon_ns: Option<u64>,
    pub noise_ns: u64,
    /// The clock's true error from its root's clock. Only a lab can know it.
    pub error_ns: Option<i64>,
    /// The offset of the fabric's time from the machine's clock.
    pub offset_ns: i64,
    pub drift_ppm: f64,
    pub syncs: u64,
    pub discarded: u64,
}

pub fn report(lab: &Lab, switch: Option<&str>, samples: u32) -> Result<Report> {
    if let Some((name, directory)) = switch.and_then(|name| Some((name, standalone(lab, name)?))) {
        let clock = rpc::call::<Option<ClockReport>>(&directory, &Request::Clock)?.context(OFF)?;
        let rows = vec![row(name.to_owned(), &clock, None)];
        return Ok(summary(&[&clock], rows, |id| format!("id {id}")));
    }
    let state = lab.state()?;
    let only = switch.map(|name| state.plan.switch(name)).transpose()?;
    state.plan.apps.clock.context(OFF)?;
    let read = |index: usize| {
        Some((SwitchId(index as u16), lab.ask_switch::<Option<_>>(index, &Request::Clock).ok()??))
    };
    let (mut counts, mut clocks) = ((0, 0), BTreeMap::new());
    for sample in 0..samples {
        sleep(PAUSE * sample.min(1));
        clocks = (0..state.daemons.len()).filter_map(read).collect();
        for clock in clocks.values() {
            if let Some((error, bound)) = true_error(clock, &clocks).zip(clock.reading.epsilon_ns) {
                counts = (counts.0 + 1, counts.1 + u64::from(error.unsigned_abs() > bound));
            }
        }
    }
    let shown = clocks.iter().filter(|(id, _)| only.is_none_or(|index| index == usize::from(id.0)));
    let name = |id| state.plan.switch_name(id);
    let rows = shown.map(|(&id, clock)| row(name(id), clock, true_error(clock, &clocks))).collect();
    let report = summary(&clocks.values().collect::<Vec<_>>(), rows, name);
    Ok(Report { samples: counts.0, violations: counts.1, ..report })
}

/// Against the root that it last took time from, if that is still one. All read the same hardware
/// clock, so the root's drift since it was read is known exactly.
fn true_error(clock: &ClockReport, all: &BTreeMap<SwitchId, ClockReport>) -> Option<i64> {
    let id = clock.reading.reference;
    let root = all.get(&id).filter(|root| root.reading.reference == id)?;
    let since = clock.read_at_ns.wrapping_sub(root.read_at_ns) as i64;
    Some(clock.offset_ns - root.offset_ns - (since as f64 * root.drift_ppm * 1e-6).round() as i64)
}

fn row(name: String, clock: &ClockReport, error_ns: Option<i64>) -> Row {
    let ClockReport { reading, parent, offset_ns, drift_ppm, .. } = clock;
    Row {
        name,
        parent: parent.clone(),
        depth: reading.depth,
        epsilon_ns: reading.epsilon_ns,
        noise_ns: reading.noise_ns,
        error_ns,
        offset_ns: *offset_ns,
        drift_ppm: *drift_ppm,
        syncs: reading.syncs,
        discarded: reading.discarded,
    }
}

fn summary(
    clocks: &[&ClockReport],
    switches: Vec<Row>,
    name: impl Fn(SwitchId) -> String,
) -> Report {
    let names = |mut ids: Vec<SwitchId>| {
        ids.sort_unstable();
        ids.dedup();
        ids.into_iter().map(&name).collect()
    };
    Report {
        roots: names(clocks.iter().map(|clock| clock.reading.root).collect()),
        depth: clocks.iter().map(|clock| clock.reading.depth).max().unwrap_or(0),
        candidates: names(clocks.iter().flat_map(|clock| clock.candidates.clone()).collect()),
        rounds: clocks.iter().filter_map(|clock| clock.rounds).max(),
        epsilon_ns: clocks.iter().filter_map(|clock| clock.reading.epsilon_ns).max(),
        samples: 0,
        violations: 0,
        switches,
    }
}
