//! One link's frames: acknowledgement, retransmission and the bandwidth budget (FRANCIS, sections
//! 4.2 and 4.3). Sequence numbers start again with each reaction. Times are in nanoseconds.

use std::collections::VecDeque;

use super::queues::JobQueues;
use super::settings::OVERDRAFT;
use super::wire::{self, Body, Bytes, Frame, on_wire, put};
use super::{Job, Neighbour, Settings, Traffic, UNMETERED, nanos};

pub const NEVER: u64 = u64::MAX;
/// Frames that may be unacknowledged: one for each bit of [`Frame::ahead`].
const WINDOW: usize = 32;
/// The wait before a frame is sent again doubles this many times at most.
const DOUBLINGS: u8 = 5;
/// The most transmissions of one frame. With the longest wait, they take 5 s in a lab.
const MAX_TRIES: u8 = 20;
/// The most queued notices. Notices are only hints, so further ones are dropped.
const MAX_NOTICES: usize = 64;

#[derive(Debug)]
struct Sent {
    fragments: Bytes,
    /// When to retransmit. [`NEVER`] once the neighbour has received the frame out of order.
    resend_at: u64,
    tries: u8,
}

/// The state of reliable delivery, which is reset by each new reaction.
#[derive(Debug, Default)]
struct Stream {
    queues: JobQueues,
    /// Whether a frame must be sent even if it is empty.
    owes_frame: bool,
    unacknowledged: VecDeque<Sent>,
    /// The sequence number of the first unacknowledged frame.
    first: u32,
    expected: u32,
    ahead: Vec<(u32, Vec<u8>)>,
    acknowledge_at: Option<u64>,
}

#[derive(Debug)]
pub struct Channel {
    pub neighbour: Neighbour,
    pub incarnation: u32,
    /// Whether the link is a part of the current reaction.
    pub is_open: bool,
    /// Whether the neighbour has joined the current reaction.
    pub has_joined: bool,
    stream: Stream,
    notices: VecDeque<(Job, Bytes)>,
    /// The time at which the bandwidth budget covers all that was sent.
    paid_at: u64,
}

impl Channel {
    pub fn new(neighbour: Neighbour, incarnation: u32) -> Self {
        let (is_open, has_joined, stream, notices) = Default::default();
        Self { neighbour, incarnation, is_open, has_joined, stream, notices, paid_at: 0 }
    }

    /// Joins a new reaction. The first frame of it is the flood.
    pub fn open(&mut self) {
        (self.is_open, self.has_joined) = (true, false);
        let mut unacknowledged = std::mem::take(&mut self.stream.unacknowledged);
        unacknowledged.clear();
        self.stream = Stream { owes_frame: true, unacknowledged, ..Stream::default() };
    }

    pub fn queues(&mut self) -> &mut JobQueues {
        &mut self.stream.queues
    }

    pub fn notify(&mut self, job: Job, notice: &[u8]) {
        if self.notices.len() < MAX_NOTICES {
            self.notices.push_back((job, Bytes::from_slice(notice)));
        }
    }

    /// Sends a keepalive if need be, so that the neighbour has something to acknowledge.
    pub fn keep_alive(&mut self) {
        self.stream.owes_frame |= self.is_open && self.stream.unacknowledged.is_empty();
    }

    pub fn is_unresponsive(&self) -> bool {
        self.stream.unacknowledged.front().is_some_and(|sent| sent.tries >= MAX_TRIES)
    }

    /// Calls `delivered` with the fragments of each frame that is newly acknowledged.
    pub fn handle_acknowledgement(&mut self, frame: &Frame, mut delivered: impl FnMut(&[u8])) {
        let Stream { unacknowledged, first, .. } = &mut self.stream;
        let count = frame.expected.wrapping_sub(*first) as usize;
        if count > unacknowledged.len() {
            return;
        }
        unacknowledged.drain(..count).for_each(|sent| delivered(&sent.fragments));
        *first = frame.expected;
        for (bit, sent) in unacknowledged.iter_mut().enumerate().skip(1) {
            if frame.ahead >> bit & 1 != 0 {
                sent.resend_at = NEVER;
            }
        }
    }

    /// Calls `deliver` with the fragments of each frame that is now in order.
    pub fn handle_data(
        &mut self,
        (now, latest): (u64, u64),
        sequence: u32,
        fragments: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) {
        let Stream { expected, ahead, acknowledge_at, .. } = &mut self.stream;
        let gap = sequence.wrapping_sub(*expected) as usize;
        // A frame out of turn means that the sender has lost one, or lost an acknowledgement.
        let at = if gap == 0 && ahead.is_empty() { latest } else { now };
        *acknowledge_at = Some(acknowledge_at.map_or(at, |earlier| earlier.min(at)));
        if gap == 0 {
            deliver(fragments);
            *expected = expected.wrapping_add(1);
            while let Some(index) = ahead.iter().position(|(held, _)| held == expected) {
                deliver(&ahead.swap_remove(index).1);
                *expected = expected.wrapping_add(1);
            }
        } else if gap < WINDOW && ahead.iter().all(|&(held, _)| held != sequence) {
            ahead.push((sequence, fragments.to_vec()));
        }
    }

    /// The next time at which there is something to send.
    pub fn due(&self, settings: &Settings) -> u64 {
        let (ordinary, urgent) = self.affordable_at(settings);
        let stream = &self.stream;
        let has_room = stream.unacknowledged.len() < WINDOW;
        if self.notices.front().is_some_and(|(job, _)| job.priority == UNMETERED) {
            return 0;
        }
        if !self.notices.is_empty() || (stream.owes_frame && has_room) {
            return urgent;
        }
        let resend = stream.unacknowledged.iter().map(|sent| sent.resend_at).min();
        let data = if has_room && !stream.queues.is_empty() { 0 } else { resend.unwrap_or(NEVER) };
        data.max(ordinary).min(stream.acknowledge_at.unwrap_or(NEVER).max(urgent))
    }

    /// Writes the next frame, which must be due. `frame` has the sender's and the reaction's fields.
    pub fn write(
        &mut self,
        now: u64,
        settings: &Settings,
        frame: Frame,
        traffic: &mut Traffic,
        out: &mut Bytes,
    ) {
        let is_affordable = self.affordable_at(settings).0 <= now;
        let timeout = nanos(settings.resend_after) + 2 * self.neighbour.latency;
        let stream = &mut self.stream;
        let ahead = stream.ahead.iter().map(|(held, _)| 1 << held.wrapping_sub(stream.expected));
        let (expected, ahead) = (stream.expected, ahead.sum());

        let notice = self.notices.pop_front();
        let waiting = stream.unacknowledged.len();
        let overdue = stream.unacknowledged.iter().position(|sent| sent.resend_at <= now);
        let has_new = stream.owes_frame || (is_affordable && !stream.queues.is_empty());
        let body = if let Some((job, notice)) = &notice {
            Body::Notice(job.id, notice)
        } else if let Some(index) = overdue.filter(|_| is_affordable) {
            let sent = &mut stream.unacknowledged[index];
            sent.tries = sent.tries.saturating_add(1);
            sent.resend_at = now + (timeout << sent.tries.min(DOUBLINGS));
            traffic.retransmissions += 1;
            let sequence = stream.first.wrapping_add(index as u32);
            Body::Data { sequence, is_prompt: true, fragments: &sent.fragments }
        } else if has_new && waiting < WINDOW {
            let (fragments, is_prompt) = if is_affordable {
                stream.queues.fill(settings.packing)
            } else {
                Default::default()
            };
            stream.owes_frame = false;
            stream.unacknowledged.push_back(Sent { fragments, resend_at: now + timeout, tries: 0 });
            Body::Data {
                sequence: stream.first.wrapping_add(waiting as u32),
                is_prompt: is_prompt || waiting >= WINDOW / 2,
                fragments: &stream.unacknowledged[waiting].fragments,
            }
        } else {
            Body::Ack
        };
        out.clear();
        put(out, &wire::Frame { expected, ahead, body, ..frame });
        stream.acknowledge_at = None;

        let bytes = on_wire(out.len());
        if notice.is_none_or(|(job, _)| job.priority != UNMETERED) {
            self.paid_at = self.paid_at.max(now) + settings.time_for(bytes);
        }
        traffic.frames += 1;
        traffic.bytes += bytes as u64;
    }

    /// When the budget allows an ordinary frame, and an urgent one.
    fn affordable_at(&self, settings: &Settings) -> (u64, u64) {
        let allowing = |debt| self.paid_at.saturating_sub(settings.time_for(debt));
        (allowing(settings.burst), allowing(settings.burst + OVERDRAFT))
    }
}
