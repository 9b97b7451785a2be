//! The events to come, in windows of time that are shorter than any link. Within a window no switch
//! can affect another, so each can take all of its own events together.

use std::collections::BTreeMap;

use francis_common::{Port, SwitchId};
use smallvec::SmallVec;

#[derive(Debug)]
pub enum Kind {
    Arrival(Port, SmallVec<[u8; 40]>),
    Timer,
    /// The switch looks at the state of this port's link.
    Detection(Port),
}

#[derive(Debug)]
pub struct Event {
    pub time: u64,
    pub switch: SwitchId,
    pub kind: Kind,
}

#[derive(Debug)]
pub struct Queue {
    /// The base-2 logarithm of a window's length in nanoseconds.
    shift: u32,
    windows: BTreeMap<u64, Vec<Event>>,
}

impl Queue {
    /// No frame takes less than `quickest` to cross a link.
    pub fn new(quickest: u64) -> Self {
        Self { shift: quickest.clamp(1, 64).ilog2(), windows: BTreeMap::new() }
    }

    pub fn push(&mut self, time: u64, switch: SwitchId, kind: Kind) {
        self.windows.entry(time >> self.shift).or_default().push(Event { time, switch, kind });
    }

    /// The next window's events, if it starts by `limit`, and their order: by switch, then by time.
    pub fn pop(&mut self, limit: u64) -> Option<(Vec<Event>, Vec<u32>)> {
        let events = self
            .windows
            .first_entry()
            .filter(|first| *first.key() <= limit >> self.shift)?
            .remove();
        let key = |(index, event): (u64, &Event)| {
            u64::from(event.switch.0) << 38 | (event.time % 64) << 32 | index
        };
        let mut order: Vec<u64> = (0..).zip(&events).map(key).collect();
        order.sort_unstable();
        Some((events, order.into_iter().map(|key| key as u32).collect()))
    }

    /// The start of the next window.
    pub fn next_time(&self) -> Option<u64> {
        self.windows.first_key_value().map(|(window, _)| window << self.shift)
    }
}
