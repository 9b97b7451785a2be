//! One switch's clock: waves of sync frames, and the bound of FRANCIS's Equation 1. Every time is in
//! nanoseconds of the switch's own oscillator, and the fabric's time is that plus a correction.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use francis_common::{Port, SwitchId};
use serde::{Deserialize, Serialize};

use super::Orientation;
use crate::engine::{Bytes, Malformed, nanos, put};

/// The most hops of a wave. While a tree changes, old and new parents can form a loop.
const DEEPEST: u32 = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub interval: Duration,
    /// The greatest drift between any two clocks, in parts per million.
    pub max_drift_ppm: u32,
    /// The error that one hop adds, in nanoseconds. If it is `None`, it is measured.
    pub noise: Option<u64>,
}

/// A switch's state, which is also its message to its children.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sync {
    /// The root that the time came from, and its count of waves.
    wave: (SwitchId, u32),
    /// The time at which that root began the wave.
    began_at: u64,
    correction: i64,
    depth: u32,
    /// The greatest error of any hop on the way, in nanoseconds.
    noise: u32,
}

impl Sync {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Bytes::new();
        put(&mut bytes, self);
        bytes.into_vec()
    }

    /// Decodes a sync frame, which may be followed by padding.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        postcard::from_bytes(bytes).ok().filter(|sync: &Self| sync.depth < DEEPEST).ok_or(Malformed)
    }
}

/// The parent's oscillator read `parent` at some time between the child's two readings.
#[derive(Clone, Copy, Debug)]
pub struct Timestamps {
    pub asked: u64,
    pub parent: u64,
    pub answered: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    Send {
        port: Port,
        sync: Sync,
    },
    /// No wave has come. The fault may be further up, so only a probe can tell (appendix G).
    Ping(Port),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub correction: i64,
    /// The bound on the error. `None` until the first sync frame, except at a root.
    pub epsilon_ns: Option<u64>,
    pub noise_ns: u64,
    pub depth: u32,
    /// The root that the time came from. The bound is on the error from that.
    pub reference: SwitchId,
    /// The root of the current tree.
    pub root: SwitchId,
    pub parent: Option<Port>,
    pub syncs: u64,
    pub discarded: u64,
}

#[derive(Debug)]
pub struct Discipline {
    id: SwitchId,
    settings: Settings,
    orientation: Orientation,
    /// `None` until this switch has taken the fabric's time, or given it.
    state: Option<Sync>,
    /// The last sync frame from a neighbour that is not the parent, but may soon become it.
    early: Option<(Port, Sync, Timestamps)>,
    /// An estimate of the median half round trip of each port, in nanoseconds.
    usual: BTreeMap<Port, u64>,
    waves: u32,
    syncs: u64,
    discarded: u64,
    deadline: Option<u64>,
    outputs: VecDeque<Output>,
}

impl Discipline {
    pub fn new(id: SwitchId, settings: Settings) -> Self {
        let orientation = Orientation { root: id, ..Orientation::default() };
        let (state, early, usual, waves, syncs, discarded, deadline, outputs) = Default::default();
        Self {
            id,
            settings,
            orientation,
            state,
            early,
            usual,
            waves,
            syncs,
            discarded,
            deadline,
            outputs,
        }
    }

    pub fn handle_tree(&mut self, now: u64, orientation: Orientation) {
        // A root's own time is exact until now. Time that it only took from a neighbour has aged.
        if let (None, Some(state @ Sync { depth: 0, .. })) =
            (self.orientation.tree.parent, &mut self.state)
        {
            state.began_at = now;
        }
        self.orientation = orientation;
        if self.orientation.tree.parent.is_none() {
            return self.begin_wave(now);
        }
        self.await_wave(now);
        match self.early.take().filter(|&(port, ..)| Some(port) == self.orientation.tree.parent) {
            Some((_, sync, _))
                if self
                    .state
                    .is_some_and(|own| own.wave == sync.wave && own.depth == sync.depth + 1) =>
            {
                self.pass_on()
            }
            Some((port, sync, stamps))
                if now.wrapping_sub(stamps.answered) < nanos(self.settings.interval) =>
            {
                self.take_time(port, sync, stamps);
                self.pass_on();
            }
            _ => self.pass_on(),
        }
    }

    /// A neighbour that has just started could become the root, and must not bring its own time.
    pub fn handle_link_up(&mut self, port: Port) {
        // No retransmission follows, so the frame is sent three times.
        self.outputs
            .extend(self.state.into_iter().flat_map(|sync| [Output::Send { port, sync }; 3]));
    }

    pub fn handle_sync(&mut self, now: u64, port: Port, sync: Sync, stamps: Timestamps) {
        if self.orientation.tree.parent != Some(port) {
            if self.state.is_none() {
                self.take_time(port, sync, stamps);
            }
            self.early = Some((port, sync, stamps));
            return;
        }
        self.await_wave(now);
        let before = self.state.map(|own| (own.wave, own.depth));
        // After a sample that is discarded, the children get the older time, with its true age.
        if !self.take_time(port, sync, stamps)
            || before != self.state.map(|own| (own.wave, own.depth))
        {
            self.pass_on();
        }
    }

    pub fn handle_timeout(&mut self, now: u64) {
        if self.deadline.is_none_or(|deadline| now < deadline) {
            return;
        }
        match self.orientation.tree.parent {
            None => self.begin_wave(now),
            Some(parent) => {
                self.outputs.push_back(Output::Ping(parent));
                self.deadline = Some(now.saturating_add(nanos(self.settings.interval)));
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<u64> {
        self.deadline
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub fn read(&self, now: u64) -> Reading {
        let Self { id, state, syncs, discarded, .. } = *self;
        let (root, parent) = (self.orientation.root, self.orientation.tree.parent);
        let correction = state.map_or(0, |state| state.correction);
        let taken = state.filter(|_| parent.is_some());
        let bound = |state: Sync| {
            let age = (now.wrapping_sub(state.began_at) as i64).max(0) as u128;
            let drift = (age * u128::from(self.settings.max_drift_ppm)).div_ceil(1_000_000);
            let noise = u128::from(state.noise) * u128::from(state.depth);
            u64::try_from(noise + drift).unwrap_or(u64::MAX)
        };
        Reading {
            correction,
            epsilon_ns: if parent.is_none() { Some(0) } else { taken.map(bound) },
            noise_ns: taken.map_or(0, |state| state.noise.into()),
            depth: taken.map_or(0, |state| state.depth),
            reference: taken.map_or(id, |state| state.wave.0),
            root,
            parent,
            syncs,
            discarded,
        }
    }

    fn begin_wave(&mut self, now: u64) {
        let is_alone = self.orientation.tree.children.is_empty();
        self.deadline = (!is_alone).then(|| now.saturating_add(nanos(self.settings.interval)));
        if !is_alone || self.state.is_some() {
            self.waves = self.waves.wrapping_add(1);
            let correction = self.state.map_or(0, |state| state.correction);
            self.state = Some(Sync {
                wave: (self.id, self.waves),
                began_at: now,
                correction,
                depth: 0,
                noise: 0,
            });
            self.pass_on();
        }
    }

    fn await_wave(&mut self, now: u64) {
        self.deadline = Some(now.saturating_add(nanos(self.settings.interval) * 9 / 4));
    }

    fn pass_on(&mut self) {
        let Some(sync) = self.state.filter(|state| state.depth < DEEPEST) else { return };
        self.outputs
            .extend(self.orientation.tree.children.iter().map(|port| Output::Send { port, sync }));
    }

    /// Corrects the clock by a sample. Returns false if the sample took too long to be trusted.
    fn take_time(&mut self, port: Port, sync: Sync, stamps: Timestamps) -> bool {
        let half = stamps.answered.wrapping_sub(stamps.asked).div_ceil(2);
        // A sync frame could not state so great an error.
        if half > u32::MAX.into() {
            self.discarded += 1;
            return false;
        }
        // Stepping toward each sample follows their median, which a stall cannot move far.
        let usual = self.usual.entry(port).or_insert(half);
        // A sample can be late but never early, so a far quicker one shows that the figure came from a stall.
        *usual = half.saturating_mul(4).max(1).min(*usual);
        let noise = self.settings.noise.unwrap_or(2 * *usual);
        *usual = if half > *usual { *usual + *usual / 8 + 1 } else { *usual - *usual / 8 };
        if half > noise {
            self.discarded += 1;
            return false;
        }
        let middle = stamps.asked.wrapping_add(half);
        self.state = Some(Sync {
            wave: sync.wave,
            began_at: middle.wrapping_sub(stamps.parent.wrapping_sub(sync.began_at)),
            correction: stamps.parent.wrapping_add_signed(sync.correction).wrapping_sub(middle)
                as i64,
            depth: sync.depth + 1,
            noise: sync.noise.max(noise.min(u32::MAX.into()) as u32),
        });
        self.syncs += 1;
        true
    }
}
