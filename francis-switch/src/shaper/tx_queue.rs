//! One port's TX queue, which holds the frames that are due.

use std::collections::VecDeque;

use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::clock::ByteTime;
use francis_common::drop::DropReason;
use xsk_rs::FrameDesc;

use super::binder::TxPath;
use super::bundle;
use super::schedule::{QueuedFrame, Schedule};
use super::shared::Shared;
use super::socket::XdpSocket;
use crate::time;

/// A tap costs too much for a fast link that stays busy, so after this many frames with no direct
/// one between them, such a link goes back to its socket. Only that one change of way can reorder.
const LONG_STREAK: usize = 256;
const FAST: ByteTime = ByteTime::at_rate(Some(500_000_000));

pub struct TxQueue {
    port: Port,
    /// The index of the socket that it sends on.
    pub socket: usize,
    tx_path: Option<TxPath>,
    /// Frames that wait only for room in the transmit ring.
    pub due: VecDeque<QueuedFrame>,
    /// Protocol frames in the transmit ring, whose completions must not count `queued` down.
    uncounted: usize,
    /// Frames sent since the port last had none queued.
    streak: usize,
}

impl TxQueue {
    pub fn new(port: Port, socket: usize, tx_path: Option<TxPath>) -> Self {
        Self { port, socket, tx_path, due: VecDeque::new(), uncounted: 0, streak: 0 }
    }

    /// Counts the frames in the socket of an interface that has gone as lost.
    pub fn abandon(&mut self, shared: &Shared, socket: &XdpSocket) {
        let protocol_frames = std::mem::take(&mut self.uncounted);
        for frame in 0..socket.unfinished() {
            shared.drop_queued(self.port, frame >= protocol_frames, DropReason::LinkDown);
        }
    }

    pub fn move_to(&mut self, socket: usize, tx_path: Option<TxPath>) {
        (self.socket, self.tx_path) = (socket, tx_path);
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
            for queued in self.due.drain(..) {
                shared.drop_queued(self.port, queued.is_data, DropReason::LinkDown);
                schedule.recycle(queued);
            }
        }
        let state = shared.switch.port(self.port);
        let is_fast = state.clock.byte_time.get() <= FAST.0;
        let (now, mut finished) = (time::now(), 0);
        while !self.due.is_empty() && socket.has_room() {
            let run = self.bundle_length();
            if run > 1 {
                // What is in the ring goes first.
                finished += self.flush(shared, socket, batch);
            }
            let is_bundle = run > 1 && !socket.has_unsent();
            let count = if is_bundle { run } else { 1 };
            let mut frames = self.due.range(..count).map(|queued| &queued.frame[..]);
            let (sent, is_done) = match &self.tx_path {
                Some(TxPath::Bundler(bundler)) if is_bundle => (bundler.send(frames), true),
                Some(TxPath::Tap(tap))
                    if state.takes_redirects() && (!is_fast || self.streak < LONG_STREAK) =>
                {
                    (frames.all(|frame| tap.send(self.port, frame)), true)
                }
                _ => (frames.all(|frame| socket.stage(frame)), false),
            };
            self.streak += count;
            let mut data = 0;
            for queued in self.due.drain(..count) {
                if !sent {
                    shared.drop_queued(self.port, queued.is_data, DropReason::TxRing);
                } else if queued.is_data {
                    shared.tx_stats().lateness.saturating_record((now - queued.due) / 1000);
                    data += 1;
                } else if !is_done {
                    self.uncounted += 1;
                }
                schedule.recycle(queued);
            }
            if is_done {
                state.queued.sub(data);
                finished += count;
            }
        }
        finished += self.flush(shared, socket, batch);
        if state.queued.get() == 0 {
            self.streak = 0;
        }
        finished
    }

    /// How many of the first frames can go in one bundle.
    fn bundle_length(&self) -> usize {
        let (Some(first), Some(TxPath::Bundler(_))) = (self.due.front(), &self.tx_path) else {
            return 0;
        };
        let alike = self
            .due
            .iter()
            .take_while(|queued| queued.is_data && queued.frame.len() == first.frame.len());
        alike.take(bundle::MAX_BYTES / first.frame.len().max(1)).count()
    }

    /// Only a completed frame is safely ahead of one that goes direct, so only that counts `queued` down.
    fn flush(&mut self, shared: &Shared, socket: &mut XdpSocket, batch: &mut [FrameDesc]) -> usize {
        let completed = socket.flush(batch);
        let uncounted = self.uncounted.min(completed);
        self.uncounted -= uncounted;
        shared.switch.port(self.port).queued.sub((completed - uncounted) as u64);
        completed
    }
}
