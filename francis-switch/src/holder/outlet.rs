//! The way out of one port, for frames whose time has come.

use std::collections::VecDeque;

use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use xsk_rs::FrameDesc;

use super::Shared;
use super::bundle::{self, Bundler};
use super::schedule::{Held, Schedule};
use super::socket::XdpSocket;
use crate::time;

pub struct Outlet {
    port: Port,
    /// The index of the socket that it sends on.
    pub socket: usize,
    bundler: Option<Bundler>,
    /// Frames that wait only for room in the transmit ring.
    pub due: VecDeque<Held>,
    /// Protocol frames in the transmit ring, whose completions must not count `held` down.
    uncounted: usize,
}

impl Outlet {
    pub fn new(port: Port, socket: usize, bundler: Option<Bundler>) -> Self {
        Self { port, socket, bundler, due: VecDeque::new(), uncounted: 0 }
    }

    /// Sends what it can, and returns how many frames the kernel has finished with.
    pub fn send(
        &mut self,
        shared: &Shared,
        socket: &mut XdpSocket,
        schedule: &mut Schedule,
        batch: &mut [FrameDesc],
    ) -> usize {
        if !PortSet(shared.carrier.get()).contains(self.port) {
            for held in self.due.drain(..) {
                shared.drop_held(self.port, held.is_data, DropReason::LinkDown);
                schedule.recycle(held);
            }
        }
        let (now, mut finished) = (time::now(), 0);
        while !self.due.is_empty() && socket.has_room() {
            let run = self.bundle_length();
            if run > 1 {
                // What is in the ring goes first.
                finished += self.flush(shared, socket, batch);
            }
            let is_bundle = run > 1 && !socket.has_unsent();
            let count = if is_bundle { run } else { 1 };
            let mut frames = self.due.range(..count).map(|held| &held.frame[..]);
            let sent = match &self.bundler {
                Some(bundler) if is_bundle => bundler.send(frames),
                _ => frames.all(|frame| socket.stage(frame)),
            };
            for held in self.due.drain(..count) {
                if !sent {
                    shared.drop_held(self.port, held.is_data, DropReason::TxRing);
                } else if held.is_data {
                    shared.ledger().lateness.saturating_record((now - held.due) / 1000);
                } else {
                    self.uncounted += 1;
                }
                schedule.recycle(held);
            }
            if sent && is_bundle {
                shared.switch.port(self.port).held.sub(count as u64);
                finished += count;
            }
        }
        finished + self.flush(shared, socket, batch)
    }

    /// How many of the first frames can go in one bundle.
    fn bundle_length(&self) -> usize {
        let Some(first) = self.due.front().filter(|_| self.bundler.is_some()) else { return 0 };
        let alike = self
            .due
            .iter()
            .take_while(|held| held.is_data && held.frame.len() == first.frame.len());
        alike.take(bundle::MOST_BYTES / first.frame.len().max(1)).count()
    }

    /// Only a completed frame is safely ahead of one that goes direct, so only that counts `held` down.
    fn flush(&mut self, shared: &Shared, socket: &mut XdpSocket, batch: &mut [FrameDesc]) -> usize {
        let completed = socket.flush(batch);
        let uncounted = self.uncounted.min(completed);
        self.uncounted -= uncounted;
        shared.switch.port(self.port).held.sub((completed - uncounted) as u64);
        completed
    }
}
