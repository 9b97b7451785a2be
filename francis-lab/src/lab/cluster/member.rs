//! The head's side of one running part: its calls, its clock, its events, and whether it is still there.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use francis_switch::events::{Event, EventLog};
use francis_switch::remote::{Connection, Key};
use francis_switch::time;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::clock::ClockOffset;
use super::messages::{Call, Ready, Report, Started};
use super::startup::Step;
use crate::lab::api::{PartState, PartStatus, Processes};
use crate::lab::{Lab, Request};
use crate::machine::Machine;

/// A part that takes longer than this to answer is silent, and one that stays silent is given up.
const REPORT_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_SILENCE: Duration = Duration::from_secs(30);
/// Below the time for which a command waits for the head.
const CALL_TIMEOUT: Duration = Duration::from_secs(25);
const FIRST_SAMPLES: usize = 10;

pub struct Member {
    pub node: String,
    machine: Machine,
    started: Started,
    key: Key,
    /// The index and the name of each of its switches.
    switches: Vec<(usize, String)>,
    /// Held for a whole poll, with the number of the part's events that have been copied. It is
    /// `None` once the lab is going down.
    seen: Mutex<Option<usize>>,
    known: Mutex<Known>,
}

struct Known {
    step: Step,
    state: PartState,
    cause: Option<String>,
    heard_at: Instant,
    clock: ClockOffset,
    processes: Processes,
}

impl Member {
    pub fn new(
        step: Step,
        (ready, started): (Ready, Started),
        key: Key,
        switches: Vec<(usize, String)>,
    ) -> Result<Self> {
        let (node, address) = (step.node.clone(), started.address);
        let unreachable = || format!("cannot reach {node} at TCP address {address}");
        let mut clock = read_clock(&started, &key).with_context(unreachable)?;
        for _ in 1..FIRST_SAMPLES {
            clock.update(read_clock(&started, &key)?);
        }
        let (state, heard_at, processes) =
            (PartState::Up, Instant::now(), started.processes.clone());
        let known = Mutex::new(Known { step, state, cause: None, heard_at, clock, processes });
        let (machine, seen) = (ready.machine, Mutex::new(Some(0)));
        Ok(Self { node, machine, started, key, switches, seen, known })
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn state(&self) -> PartState {
        self.known().state
    }

    pub fn clock(&self) -> ClockOffset {
        self.known().clock
    }

    /// As the part last reported them.
    pub fn processes(&self) -> Processes {
        self.known().processes.clone()
    }

    pub fn status(&self) -> PartStatus {
        let known = self.known();
        PartStatus {
            name: self.node.clone(),
            state: known.state,
            cause: known.cause.clone(),
            machine: self.machine.clone(),
            pid: self.started.pid,
            cpu: known.processes.cpu,
            clock_offset_ns: known.clock.offset,
            clock_error_us: known.clock.error_at(time::now()).div_ceil(1000),
        }
    }

    pub fn require_up(&self) -> Result<()> {
        match self.state() {
            PartState::Up => Ok(()),
            state => bail!("the node {} is {}", self.node, state.name()),
        }
    }

    pub fn ask(&self, request: &Request) -> Result<Value> {
        self.require_up()?;
        self.call(&Call::Lab(request), CALL_TIMEOUT)
    }

    fn call<T: DeserializeOwned>(&self, call: &Call<&Request>, timeout: Duration) -> Result<T> {
        let answer = Connection::open(self.started.address, timeout)
            .and_then(|connection| connection.call(&self.key, call));
        answer.with_context(|| format!("the node {}", self.node))?.map_err(|it| anyhow!(it))
    }

    /// Brings all that is known of the part up to date, and copies its new events to the lab's logs.
    /// Returns the frames that it has sent to each other part and received from it.
    pub fn poll(&self, lab: &Lab) -> Option<BTreeMap<usize, [u64; 2]>> {
        let mut seen = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        let seen = seen.as_mut()?;
        let ended = self.known().step.ended();
        if self.state() == PartState::Lost || ended.is_some() {
            self.change(lab, PartState::Lost, ended);
            return None;
        }
        let Ok(newer) = read_clock(&self.started, &self.key) else {
            let is_over = self.known().heard_at.elapsed() > MAX_SILENCE;
            let state = if is_over { PartState::Lost } else { PartState::Silent };
            self.change(lab, state, Some("it does not answer".to_owned()));
            return None;
        };
        self.known().clock.update(newer);
        self.known().heard_at = Instant::now();
        self.change(lab, PartState::Up, None);
        // On a busy node this may take too long, and is then left to the next poll.
        let Report { processes, events, frames } =
            self.call(&Call::Report { seen: *seen }, REPORT_TIMEOUT).ok()?;
        let mut known = self.known();
        (known.processes, *seen) = (processes, *seen + events.len());
        for (switch, event) in events {
            let time_us = known.clock.to_head(event.time_us * 1000) / 1000;
            let directory = switch.map_or_else(|| lab.directory(), |it| lab.switch_directory(it));
            EventLog::in_directory(&directory).record(&Event { time_us, ..event });
        }
        Some(frames)
    }

    fn change(&self, lab: &Lab, state: PartState, cause: Option<String>) {
        let mut known = self.known();
        if known.state == state || known.state == PartState::Lost {
            return;
        }
        let event = Event::now(&self.node, &format!("node-{}", state.name()));
        EventLog::in_directory(&lab.directory()).record(&Event { detail: cause.clone(), ..event });
        (known.state, known.cause) = (state, cause);
        if state == PartState::Lost {
            known.step.close();
            for (switch, name) in &self.switches {
                let event = Event::now(name, "stopped").detail(format!("{} is lost", self.node));
                EventLog::in_directory(&lab.switch_directory(*switch)).record(&event);
            }
        }
    }

    /// Tells the part to remove itself.
    pub fn close(&self) {
        *self.seen.lock().unwrap_or_else(PoisonError::into_inner) = None;
        self.known().step.close();
    }

    /// Waits until it has done so, unless it would never say.
    pub fn await_end(&self, deadline: Instant) {
        let deadline = if self.state() == PartState::Up { deadline } else { Instant::now() };
        self.known().step.await_end(deadline);
    }
}

fn read_clock(part: &Started, key: &Key) -> Result<ClockOffset> {
    let (connection, sent) = (Connection::open(part.address, REPORT_TIMEOUT)?, time::now());
    let theirs = connection.call(key, &Call::<()>::Time)?.map_err(|message| anyhow!(message))?;
    Ok(ClockOffset::measured(sent, theirs, time::now()))
}
