//! The packets that wait in one class.

use std::collections::VecDeque;

use super::packet::Packet;

pub(super) struct Waiting<T> {
    pub packet: Packet<T>,
    /// Its place among the arrivals of all classes.
    pub sequence: u64,
    pub arrival: u64,
    pub is_marked: bool,
}

pub(super) struct Fifo<T> {
    packets: VecDeque<Waiting<T>>,
    bytes: u64,
}

impl<T> Fifo<T> {
    pub fn new() -> Self {
        Self { packets: VecDeque::new(), bytes: 0 }
    }

    pub fn frames(&self) -> u64 {
        self.packets.len() as u64
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The length of the packet that would leave next.
    pub fn head_bytes(&self) -> Option<u64> {
        self.packets.front().map(|head| head.packet.bytes.into())
    }

    pub fn push(&mut self, waiting: Waiting<T>) {
        self.bytes += u64::from(waiting.packet.bytes);
        self.packets.push_back(waiting);
    }

    pub fn pop(&mut self) -> Option<Waiting<T>> {
        self.packets.pop_front().inspect(|head| self.bytes -= u64::from(head.packet.bytes))
    }
}
