//! Groups the switches' events into reactions. One that a later event restarted counts once, from
//! the first cause until every switch that took part has finished.

use std::collections::BTreeSet;

use francis_switch::events::{Event, EventLog};
use serde::Serialize;

use crate::lab::{Lab, Plan};

const BEGUN: &str = "begun by";

/// The timeline of one reaction, on the same clock as the events.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Reaction {
    pub cause: String,
    /// The time of the user's command that caused it, if there was one.
    pub failed_us: Option<u64>,
    /// The time at which the first switch detected the change.
    pub detected_us: u64,
    /// When fast recovery repaired its last route, or else when the flood reached the last switch.
    pub recovered_us: Option<u64>,
    /// The time at which the last switch finished. `None` while the reaction goes on.
    pub optimised_us: Option<u64>,
    pub switches: usize,
}

#[derive(Default)]
struct OpenReaction<'a> {
    reaction: Reaction,
    mended_us: Option<u64>,
    joined: BTreeSet<&'a str>,
    unfinished: BTreeSet<&'a str>,
}

/// `events` are in order of time.
pub fn reactions(events: &[Event]) -> Vec<Reaction> {
    let (mut all, mut open, mut command) = (Vec::new(), None::<OpenReaction>, None::<&Event>);
    for event in events {
        let (kind, switch, time) = (event.kind.as_str(), event.switch.as_str(), event.time_us);
        // Only a link between switches has a peer.
        let is_change = matches!(kind, "link-down" | "link-up") && event.peer.is_some();
        if is_change || kind == "reacting" {
            let open = open.get_or_insert_with(|| {
                let command = command.take().filter(|command| explains(command, event));
                let cause = describe(command.unwrap_or(event));
                let failed_us = command.map(|command| command.time_us);
                let reaction =
                    Reaction { cause, failed_us, detected_us: time, ..Reaction::default() };
                OpenReaction { reaction, ..OpenReaction::default() }
            });
            open.unfinished.insert(switch);
            open.joined.insert(switch);
            if !is_change {
                open.reaction.recovered_us = Some(time);
            }
        } else if matches!(
            kind,
            "fault" | "repair" | "link-set" | "daemon-died" | "drained" | "undrained"
        ) {
            command = Some(event);
        }
        let Some(current) = &mut open else { continue };
        let has_stopped = matches!(kind, "daemon-died" | "stopped")
            || event.detail.as_deref() == Some("node down");
        if kind == "recovered" {
            current.mended_us = Some(time);
        } else if (kind == "optimised" || has_stopped)
            && current.unfinished.remove(switch)
            && current.unfinished.is_empty()
        {
            current.reaction.optimised_us = Some(time);
            all.extend(open.take().map(OpenReaction::close));
        }
    }
    all.extend(open.map(OpenReaction::close));
    // A switch that has just started reacts alone, with no neighbours. That does not count.
    all.retain(|reaction| reaction.switches > 1 || !reaction.cause.starts_with(BEGUN));
    all
}

impl OpenReaction<'_> {
    fn close(self) -> Reaction {
        let recovered_us = self.mended_us.or(self.reaction.recovered_us);
        Reaction { recovered_us, switches: self.joined.len(), ..self.reaction }
    }
}

/// Whether the command was about the link or the switch where a reaction began.
fn explains(command: &Event, first: &Event) -> bool {
    let ends = [Some(&first.switch), first.peer.as_ref()];
    let named = [Some(&command.switch), command.peer.as_ref()];
    match first.peer {
        Some(_) => named.iter().all(|name| name.is_none() || ends.contains(name)),
        None => command.kind != "fault" && named.contains(&ends[0]),
    }
}

fn describe(event: &Event) -> String {
    let place = [Some(&event.switch), event.peer.as_ref()].into_iter().flatten().cloned();
    let place = place.collect::<Vec<_>>().join(" ");
    match (event.kind.as_str(), &event.detail) {
        ("fault" | "repair", Some(what)) => format!("{what} {place}"),
        ("link-down", Some(why)) => format!("link-down {place} ({why})"),
        ("reacting", _) => format!("{BEGUN} {place}"),
        (kind, _) => format!("{kind} {place}"),
    }
}

/// The event log of each daemon, and of the supervisor.
pub fn logs(lab: &Lab, plan: &Plan) -> impl Iterator<Item = EventLog> {
    let directories = (0..plan.switches.len()).map(|index| lab.switch_directory(index));
    directories.chain([lab.directory()]).map(|directory| EventLog::in_directory(&directory))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restarted_reaction_counts_once_and_an_unnoticed_fault_is_no_cause() {
        let log = "a fault b, a link-down b, c recovered, a reacting, c reacting, b link-down a, a optimised, \
                   b reacting, a reacting, c reacting, a optimised, b optimised, c optimised, \
                   a fault h0, a link-down, c link-down b, c reacting";
        let event = |(time_us, line): (u64, &str)| {
            let words: Vec<&str> = line.split(' ').collect();
            let peer = words.get(2).map(|&peer| peer.to_owned());
            Event { time_us, peer, ..Event::now(words[0], words[1]) }
        };
        let events: Vec<Event> = (0..).zip(log.split(", ")).map(event).collect();
        let times =
            |r: &Reaction| (r.failed_us, r.detected_us, r.recovered_us, r.optimised_us, r.switches);
        assert_eq!(
            reactions(&events).iter().map(times).collect::<Vec<_>>(),
            [(Some(0), 1, Some(2), Some(12), 3), (None, 15, Some(16), None, 1)]
        );
    }
}
