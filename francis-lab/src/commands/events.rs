//! `francis events`: the supervisor's log and every daemon's, merged.

use anyhow::Result;
use francis_switch::events::{Event, EventLog};
use serde::Serialize;

use super::switch::standalone;
use crate::lab::Lab;
use crate::output::{Output, table};

#[derive(Serialize)]
struct Report {
    /// Times count from the lab's start, or from a stand-alone switch's oldest event.
    events: Vec<Event>,
}

pub fn run(lab: &Lab, switch: Option<&str>, output: Output) -> Result<()> {
    let (mut events, epoch_us) = if let Some(directory) =
        switch.and_then(|name| standalone(lab, name))
    {
        let events = EventLog::in_directory(&directory).read();
        let first = events.first().map_or(0, |event| event.time_us);
        (events, first)
    } else {
        let state = lab.state()?;
        let only = switch
            .map(|name| state.plan.switch(name))
            .transpose()?
            .map(|index| &state.plan.switches[index].name);
        let directories = (0..state.plan.switches.len()).map(|index| lab.switch_directory(index));
        let all = directories
            .chain([lab.directory()])
            .flat_map(|directory| EventLog::in_directory(&directory).read());
        (
            all.filter(|event| only.is_none_or(|name| event.switch == *name)).collect(),
            state.epoch_us,
        )
    };
    events.sort_by_key(|event| event.time_us);
    for event in &mut events {
        event.time_us = event.time_us.saturating_sub(epoch_us);
    }
    output.emit(&Report { events }, |report| {
        let rows = report.events.iter().cloned().map(
            |Event { time_us, switch, kind, port, peer, detail }| {
                let [port, peer, detail] = [port, peer, detail].map(Option::unwrap_or_default);
                [format!("{:11.6}", time_us as f64 / 1e6), switch, kind, port, peer, detail]
            },
        );
        table(["    SECONDS", "SWITCH", "EVENT", "PORT", "PEER", "DETAIL"], rows)
    })
}
