//! Buffers the switch's events, and writes them to its log.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use crate::events::{Event, EventLog};

/// How long an event waits to be written, so that writing does not slow a reaction.
const DELAY: Duration = Duration::from_millis(15);
/// The most conflicts that are reported. More would not help the operator.
const MAX_CONFLICTS: usize = 1024;

pub struct Recorder {
    switch: String,
    log: EventLog,
    unwritten: Vec<Event>,
    conflicts: BTreeSet<String>,
}

impl Recorder {
    pub fn new(switch: &str, directory: &Path) -> Self {
        let (switch, log) = (switch.to_owned(), EventLog::in_directory(directory));
        Self { switch, log, unwritten: Vec::new(), conflicts: BTreeSet::new() }
    }

    /// Returns the new event, so that the caller can fill in more fields.
    pub fn record(&mut self, kind: &str, detail: Option<&str>) -> &mut Event {
        let detail = detail.map(str::to_owned);
        self.unwritten.push_mut(Event { detail, ..Event::now(&self.switch, kind) })
    }

    /// Records each conflict only once.
    pub fn conflict(&mut self, what: &str) {
        if self.conflicts.len() < MAX_CONFLICTS && self.conflicts.insert(what.to_owned()) {
            self.record("conflict", Some(what));
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.unwritten.first().map(|event| Duration::from_micros(event.time_us) + DELAY)
    }

    pub fn flush(&mut self) {
        for event in self.unwritten.drain(..) {
            // Every reaction has several events, and only the event log has a limit on its size.
            if event.reaction.is_none() {
                let words = [&event.port, &event.peer, &event.detail].into_iter().flatten();
                let line = words.fold(event.kind.clone(), |line, word| format!("{line} {word}"));
                tracing::info!("{line}");
            }
            self.log.record(&event);
        }
    }
}
