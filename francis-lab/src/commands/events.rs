//! `francis events`: the supervisor's log and every daemon's, merged.

use anyhow::Result;
use francis_control::config::dilation::Dilation;
use francis_switch::events::{Event, EventLog};
use serde::Serialize;

use super::output::Output;
use crate::lab::query::timeline::{self, Reaction, logs};
use crate::lab::{Lab, standalone};
use crate::text::{or_dash, sections, table};

#[derive(Serialize)]
struct Report {
    /// Times are the network's. They count from the lab's start, or from a stand-alone switch's oldest event.
    events: Vec<Event>,
    reactions: Vec<Reaction>,
}

pub fn run(lab: &Lab, switch: Option<&str>, output: Output) -> Result<()> {
    let (mut events, epoch_us, dilation) =
        if let Some(directory) = switch.and_then(|name| standalone(lab, name)) {
            let events = EventLog::in_directory(&directory).read();
            let first = events.first().map_or(0, |event| event.time_us);
            (events, first, Dilation::NONE)
        } else {
            let state = lab.state()?;
            let only = switch.map(|name| state.plan.switch(name)).transpose()?;
            let only = only.map(|index| &state.plan.switches[index].name);
            let all = logs(lab, &state.plan).flat_map(|log| log.read());
            let shown = all.filter(|event| only.is_none_or(|name| event.switch == *name));
            (shown.collect(), state.epoch_us, state.plan.dilation)
        };
    events.sort_by_key(|event| event.time_us);
    for event in &mut events {
        event.time_us = dilation.count_to_network(event.time_us.saturating_sub(epoch_us));
    }
    output.emit(&Report { reactions: timeline::reactions(&events), events }, describe)
}

fn describe(Report { events, reactions }: &Report) -> String {
    let seconds = |time_us| format!("{:11.6}", time_us as f64 / 1e6);
    // Every switch has these in every reaction, and the timeline sums them up.
    let is_shown = |event: &&Event| event.reaction.is_none() && event.kind != "recovered";
    let events = events.iter().filter(is_shown).cloned().map(|event| {
        let Event { time_us, switch, kind, port, peer, detail, .. } = event;
        let [port, peer, detail] = [port, peer, detail].map(Option::unwrap_or_default);
        [seconds(time_us), switch, kind, port, peer, detail]
    });
    let reactions = reactions.iter().map(|reaction| {
        let start = reaction.failed_us.unwrap_or(reaction.detected_us);
        let times = [
            reaction.failed_us.and(Some(reaction.detected_us)),
            reaction.recovered_us,
            reaction.optimised_us,
        ];
        let [detected, recovered, optimised] = times.map(|time| {
            or_dash(time.map(|time| format!("+{:.2} ms", (time - start) as f64 / 1e3)))
        });
        [seconds(start), reaction.cause.clone(), detected, recovered, optimised]
    });
    sections([
        table(["    SECONDS", "SWITCH", "EVENT", "PORT", "PEER", "DETAIL"], events),
        table(["     FAILED", "REACTION TO", "DETECTED", "RECOVERED", "OPTIMISED"], reactions),
    ])
}
