//! The flows that an experiment replays from a list.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use francis_control::workload::{Flow, FlowList, ListedFlow};
use serde_json::{Value, json};

use super::scheme::Scheme;
use crate::failure::{BadInput, refuse};
use crate::lab::source;

/// A listed TCP flow is large from this size, as it is for P4TE.
pub const LARGE: u64 = 100_000;

#[derive(Default)]
pub struct Replay {
    /// In the list's order.
    pub flows: Vec<Flow>,
    pub notes: Vec<String>,
    /// What the results record of the list.
    pub settings: Value,
}

impl Replay {
    /// Every flow must start within `duration`, if one is given.
    pub fn read(name: &str, scheme: &Scheme, duration: Option<Duration>) -> Result<Self> {
        let FlowList { flows: listed, is_ns3, mut notes } =
            FlowList::parse(name, &source::read(Path::new(name))?)?;
        // These files usually start at 2 s, which would be a long wait in a dilated lab.
        let first = listed.iter().map(|flow| flow.start).min().filter(|_| is_ns3);
        let skipped = first.unwrap_or_default();
        if !skipped.is_zero() {
            notes.push(format!("times count from the first flow's start, which is {skipped:?}"));
        }
        let resolve = |flow: &ListedFlow| {
            let (src, dst) = (scheme.plan.host(&flow.src)?, scheme.plan.host(&flow.dst)?);
            if !scheme.layout.has_path(src, dst) {
                refuse!("no path leads from {} to {}", flow.src, flow.dst);
            }
            let start = flow.start - skipped;
            if let Some(duration) = duration.filter(|&duration| start >= duration) {
                refuse!(
                    "{start:?} is not within the duration of {duration:?} (raise that, or leave it out)"
                );
            }
            anyhow::Ok(Flow { start, src, dst, bytes: flow.bytes, large: flow.bytes >= LARGE })
        };
        let on_its_line =
            |flow| resolve(flow).map_err(|it| BadInput(format!("{name}:{}: {it:#}", flow.line)));
        let flows = listed.iter().map(on_its_line).collect::<Result<Vec<_>, _>>()?;
        let settings = json!({ "flows": {
            "file": name,
            "count": flows.len(),
            "bytes": flows.iter().map(|flow| flow.bytes).sum::<u64>(),
            "skipped_s": skipped.as_secs_f64(),
            "last_start_s": flows.iter().map(|flow| flow.start).max().map(|it| it.as_secs_f64()),
        }});
        let notes = notes.iter().map(|note| format!("note: {name}: {note}")).collect();
        Ok(Self { flows, notes, settings })
    }

    /// The time at which every flow would have finished, if it had the network to itself.
    pub fn duration(&self, scheme: &Scheme) -> Duration {
        let end = |flow: &Flow| {
            let ideal = Duration::try_from_secs_f64(scheme.layout.ideal_seconds(flow));
            flow.start.saturating_add(ideal.unwrap_or(Duration::MAX).max(Duration::from_micros(1)))
        };
        self.flows.iter().map(end).max().unwrap_or_default()
    }
}
