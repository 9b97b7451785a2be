//! What the page reads: the lab's drawing once, and then its state again and again.

use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use francis_switch::api::{Drops, Tally};
use francis_switch::events::Event;
use serde::Serialize;
use serde_json::json;

use crate::lab::query::stats::{self, Fidelity, Totals, host_stats};
use crate::lab::query::status::Status;
use crate::lab::query::timeline::{self, Reaction};
use crate::lab::{Cable, End, Lab, LabState, Plan, PortId, uplink};
use crate::observe::drawing::Drawing;

/// The bytes read from the end of each log: about 150 events. A reaction takes a few.
const RECENT_BYTES: u64 = 16 << 10;

#[derive(Serialize)]
pub struct Snapshot {
    /// An id that changes each time that the lab is brought up.
    run: u64,
    status: Status,
    /// The traffic of each link, in the drawing's order.
    links: Vec<Traffic>,
    drops: Drops,
    fidelity: Fidelity,
    reaction: Option<LastReaction>,
}

#[derive(Serialize)]
struct Traffic {
    /// The rate from the link's first end, and then from its second.
    bits_per_second: Option<u64>,
    reverse_bits_per_second: Option<u64>,
    /// From the link's first end, and from its second. `None` where the switch is down.
    ways: [Option<Direction>; 2],
}

#[derive(Clone, Serialize)]
struct Direction {
    /// Sent since the switch started. The page makes a rate of two readings.
    bytes: u64,
    /// The network's time. It and the wait have fractions, since a dilated lab needs them.
    time_us: f64,
    live: bool,
    queue_us: f64,
    /// The share of the buffer that is in use.
    queue: f64,
    drops: Drops,
}

#[derive(Serialize)]
struct LastReaction {
    #[serde(flatten)]
    timeline: Reaction,
    events: Vec<Event>,
}

#[derive(Default)]
pub struct Poller {
    /// The bytes from each host at the last look. Reading a host's queue means entering its
    /// namespace, which is spared for those that have sent nothing since.
    sent: Mutex<Vec<u64>>,
}

impl Poller {
    pub fn snapshot(&self, lab: &Lab) -> Result<Snapshot> {
        let state = lab.state()?;
        let plan = &state.plan;
        let tallies: Vec<_> =
            (0..plan.switches.len()).map(|at| stats::tally(lab, &state, at)).collect();
        let traffic = |cable: &Cable| {
            let back = match cable.b {
                End::Switch(port_id) => from_switch(plan, &tallies, port_id),
                End::Host(host) => self.to_switch(lab, plan, host, &tallies),
            };
            let [bits_per_second, reverse_bits_per_second] =
                cable.directions().map(|link| link.rate.bits_per_second());
            Traffic {
                bits_per_second,
                reverse_bits_per_second,
                ways: [from_switch(plan, &tallies, cable.a), back],
            }
        };
        let switches = tallies.iter().flatten().map(|tally| &tally.stats);
        Ok(Snapshot {
            run: state.epoch_us,
            status: Status::of(lab, &state),
            links: plan.cables.iter().map(traffic).collect(),
            drops: Totals::of(switches.clone()).drops,
            fidelity: Fidelity::of_lab(switches, &state),
            reaction: last_reaction(lab, plan),
        })
    }

    fn to_switch(
        &self,
        lab: &Lab,
        plan: &Plan,
        host: usize,
        tallies: &[Option<Tally>],
    ) -> Option<Direction> {
        let Cable { a: port_id, reverse, .. } = &plan.cables[host];
        let bytes =
            tallies[port_id.switch].as_ref()?.ports.get(usize::from(port_id.port))?.rx_bytes;
        let has_sent = {
            let mut sent = self.sent.lock().unwrap_or_else(PoisonError::into_inner);
            sent.resize(plan.hosts.len(), 0);
            std::mem::replace(&mut sent[host], bytes) != bytes
        };
        let own = has_sent.then(|| host_stats(lab, plan, host).ok()).flatten();
        let (queue_bytes, queue_us) =
            own.map_or((0, 0.0), |own| (own.queue_bytes, own.queue_ns as f64 / 1e3));
        let queue = queue_bytes as f64 / (uplink::QUEUE_FRAMES * reverse.full_frame()) as f64;
        Some(Direction {
            bytes,
            queue_us,
            queue,
            drops: Drops::new(),
            ..from_switch(plan, tallies, *port_id)?
        })
    }
}

fn from_switch(
    plan: &Plan,
    tallies: &[Option<Tally>],
    PortId { switch, port }: PortId,
) -> Option<Direction> {
    let (tally, port) = (tallies[switch].as_ref()?, usize::from(port));
    let now = tally.stats.ports.get(port)?;
    Some(Direction {
        bytes: tally.ports.get(port)?.tx_bytes,
        time_us: tally.time_us as f64 / f64::from(plan.dilation.factor()),
        live: now.live,
        queue_us: now.queue_ns as f64 / 1e3,
        queue: now.queue_packets / f64::from(now.link.buffer.packets()),
        drops: now.drops.clone(),
    })
}

fn last_reaction(lab: &Lab, plan: &Plan) -> Option<LastReaction> {
    let mut events: Vec<Event> =
        timeline::logs(lab, plan).flat_map(|log| log.read_last(RECENT_BYTES)).collect();
    events.sort_by_key(|event| event.time_us);
    for event in &mut events {
        event.time_us = plan.dilation.count_to_network(event.time_us);
    }
    let timeline = timeline::reactions(&events).pop()?;
    let span = timeline.detected_us..=timeline.optimised_us.unwrap_or(u64::MAX);
    events.retain(|event| span.contains(&event.time_us));
    Some(LastReaction { timeline, events })
}

pub fn drawing(lab: &Lab) -> Result<impl Serialize> {
    let LabState { plan, epoch_us, .. } = lab.state()?;
    let topology = plan.to_topology(plan.cables.iter());
    Ok(json!({ "run": epoch_us, "drawing": Drawing::of(&plan.topology, &topology)? }))
}
