//! All that is going to happen, in the order of the model's time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use francis_common::balance::PortSet;
use francis_common::{Port, SwitchId};

use super::packet::Packet;

pub enum Event {
    /// A frame reaches the far end of this port's link.
    Arrival(Port, Box<Packet>),
    /// A frame reaches this port's queue discipline.
    Enqueue(Port, Box<Packet>),
    /// A port with a queue discipline has finished sending a frame.
    LinkFree(Port),
    /// It is time for the probes that every link gets.
    Tick,
    /// The answers to the probes that these ports sent at that time are due.
    AnswersDue { ports: PortSet, sent_at: u64 },
}

struct Entry {
    /// The time, then a sequence number that keeps events of one time in the order they came.
    key: (u64, u64),
    switch: SwitchId,
    event: Event,
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Entry {}

#[derive(Default)]
pub struct Events {
    waiting: BinaryHeap<Entry>,
    sequence: u64,
}

impl Events {
    pub fn push(&mut self, time: u64, switch: SwitchId, event: Event) {
        self.sequence += 1;
        self.waiting.push(Entry { key: (time, self.sequence), switch, event });
    }

    pub fn next_time(&self) -> Option<u64> {
        self.waiting.peek().map(|entry| entry.key.0)
    }

    /// The earliest event and its time, if that has come.
    pub fn pop(&mut self, now: u64) -> Option<(u64, SwitchId, Event)> {
        self.next_time().filter(|&time| time <= now)?;
        self.waiting.pop().map(|Entry { key, switch, event }| (key.0, switch, event))
    }

    pub fn forget(&mut self, switch: SwitchId) {
        self.waiting.retain(|entry| entry.switch != switch);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_happen_by_time_then_by_arrival_and_never_early() {
        let mut events = Events::default();
        for (time, switch) in [(20, 1), (10, 9), (15, 7), (10, 3), (30, 4)] {
            events.push(time, SwitchId(switch), Event::Tick);
        }
        events.forget(SwitchId(7));
        let order: Vec<u16> = std::iter::from_fn(|| events.pop(29)).map(|it| it.1.0).collect();
        assert_eq!((order, events.next_time()), (vec![9, 3, 1], Some(30)));
    }
}
