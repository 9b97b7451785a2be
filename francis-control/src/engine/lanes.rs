//! What waits to cross one link: a queue for each job, served by priority, and in equal shares of
//! bytes within a priority (FRANCIS, section 4.2).

use std::cmp::Reverse;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::wire::{Bytes, PIECE_OVERHEAD, Piece, ROOM, put};

/// The priority of a job whose notices stand for frames that a daemon sends past the engine.
pub const UNMETERED: u8 = u8::MAX;

/// One stream of parcels between each pair of neighbours. All switches must number it alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Job {
    pub id: u16,
    /// A higher one takes all the bandwidth that it can use.
    pub priority: u8,
}

/// Bytes that arrive whole, once, and in the order of their job.
#[derive(Clone, Debug, Default)]
pub struct Parcel {
    pub bytes: Bytes,
    /// How many of an algorithm's messages it holds.
    pub messages: u16,
    /// Have it acknowledged at once, and not with the next frame that goes the other way.
    pub is_prompt: bool,
}

#[derive(Debug)]
struct Lane {
    job: Job,
    first: Parcel,
    /// Apart, so that a lane of one parcel allocates nothing.
    rest: VecDeque<Parcel>,
    /// The bytes of the first parcel that have gone.
    offset: usize,
    served: u64,
}

/// Only those that have something to send.
#[derive(Debug, Default)]
pub struct Lanes(SmallVec<[Lane; 1]>);

impl Lanes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, job: Job, parcel: Parcel) {
        if let Some(lane) = self.0.iter_mut().find(|lane| lane.job.id == job.id) {
            return lane.rest.push_back(parcel);
        }
        // A job earns no credit while it is idle.
        let peers = self.0.iter().filter(|lane| lane.job.priority == job.priority);
        let served = peers.map(|lane| lane.served).min().unwrap_or(0);
        self.0.push(Lane { job, first: parcel, rest: VecDeque::new(), offset: 0, served });
    }

    /// Takes the pieces of one frame, with no more than `packing` messages, and says whether any
    /// is prompt.
    pub fn fill(&mut self, packing: u16) -> (Bytes, bool) {
        let (mut pieces, mut is_prompt, mut allowed) = (Bytes::new(), false, packing);
        let turn = |(_, lane): &(usize, &mut Lane)| (Reverse(lane.job.priority), lane.served);
        while let Some((index, lane)) = self.0.iter_mut().enumerate().min_by_key(turn) {
            let parcel = &lane.first;
            let rest = &parcel.bytes[lane.offset..];
            let room = ROOM.saturating_sub(pieces.len() + PIECE_OVERHEAD);
            if !pieces.is_empty() && (rest.len() > room || room == 0 || parcel.messages > allowed) {
                break;
            }
            let (bytes, is_last) = (&rest[..rest.len().min(room)], rest.len() <= room);
            pieces.reserve_exact(bytes.len() + 4);
            put(&mut pieces, &Piece { job: lane.job.id, is_last, bytes });
            lane.served += (bytes.len() + PIECE_OVERHEAD) as u64;
            lane.offset = if is_last { 0 } else { lane.offset + bytes.len() };
            is_prompt |= parcel.is_prompt;
            allowed = allowed.saturating_sub(parcel.messages);
            match is_last.then(|| lane.rest.pop_front()) {
                Some(Some(next)) => lane.first = next,
                Some(None) => drop(self.0.remove(index)),
                None => {}
            }
        }
        (pieces, is_prompt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::wire::pieces;

    #[test]
    fn jobs_share_bytes_equally_and_a_higher_priority_goes_first() {
        let mut lanes = Lanes::default();
        for (id, priority, size) in [(0, 0, 100), (1, 0, 700), (2, 1, 300)] {
            for _ in 0..70_000 / size {
                let parcel = Parcel { bytes: vec![0; size].into(), ..Parcel::default() };
                lanes.push(Job { id, priority }, parcel);
            }
        }
        let mut sent = [0_usize; 3];
        while sent[0] < 60_000 {
            for piece in pieces(&lanes.fill(u16::MAX).0) {
                assert!(piece.job == 2 || sent[2] == 69_900);
                sent[usize::from(piece.job)] += piece.bytes.len();
            }
            assert!(sent[0].abs_diff(sent[1]) <= 700 + sent[0] / 16, "{sent:?}");
        }
    }
}
