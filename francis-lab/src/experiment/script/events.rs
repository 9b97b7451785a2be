//! Timed faults and updates, written as the commands that a user would type.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use francis_control::config::link::LinkOverrides;
use francis_switch::time::{ThreadPriority, set_realtime_priority};
use serde_json::Value;

use crate::experiment::Clock;
use crate::experiment::results::trace::EventRecord;
use crate::interrupt::wait_until;
use crate::lab::launch::report_of;
use crate::lab::{Lab, Node, Request};

pub struct Event {
    pub at: Duration,
    pub text: String,
    pub action: Action,
    /// The files that it writes, each with its option.
    pub outputs: Vec<(&'static str, PathBuf)>,
}

pub enum Action {
    Ask(Request),
    /// A slow command. It runs in its own process, beside the events that follow.
    Run(Vec<String>),
}

impl Event {
    /// The cables that a `link set` changes, how, and from which end if only one way.
    pub fn link_change(&self) -> Option<(&[usize], &LinkOverrides, Option<Node>)> {
        match &self.action {
            Action::Ask(Request::SetLink { cables, change, from }) => Some((cables, change, *from)),
            _ => None,
        }
    }

    pub fn needs_controller(&self) -> bool {
        matches!(self.action, Action::Run(_))
    }

    pub fn is_update(&self) -> bool {
        matches!(&self.action, Action::Run(words) if words[0] == "update")
    }

    fn record(&self, started: Duration, result: Result<Value>) -> EventRecord {
        EventRecord {
            command: self.text.clone(),
            planned_s: self.at.as_secs_f64(),
            started_s: started.as_secs_f64(),
            error: result.as_ref().err().map(|error| format!("{error:#}")),
            report: result.unwrap_or_default(),
        }
    }
}

/// `events` are in order of time. Returns once all have ended, or at an interruption.
pub fn execute(lab: &Lab, events: &[Event], clock: Clock) -> Vec<EventRecord> {
    // Children would inherit a real-time priority, so updates wait on threads that have none.
    thread::scope(|scope| {
        let slow = |(index, event): (usize, &'_ Event)| {
            let Action::Run(words) = &event.action else { return None };
            wait_until(clock.at(event.at))
                .then(|| (index, event.record(clock.now(), report_of(lab, words))))
        };
        let numbered = || events.iter().enumerate();
        let others: Vec<_> = numbered()
            .filter(|(_, event)| matches!(event.action, Action::Run(_)))
            .map(|event| scope.spawn(move || slow(event)))
            .collect();
        let _ = set_realtime_priority(ThreadPriority::Daemon);
        let quick = numbered().filter_map(|(index, event)| {
            let Action::Ask(request) = &event.action else { return None };
            wait_until(clock.at(event.at))
                .then(|| (index, event.record(clock.now(), lab.ask(request))))
        });
        let mut all: Vec<_> = quick.collect();
        all.extend(others.into_iter().filter_map(|thread| thread.join().ok()?));
        all.sort_by_key(|&(index, _)| index);
        all.into_iter().map(|(_, record)| record).collect()
    })
}
