//! What waits to cross one link: a queue for each job, served by priority, and in equal shares of
//! bytes within a priority (FRANCIS, section 4.2).

use std::cmp::Reverse;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::wire::{Bytes, FRAGMENT_OVERHEAD, Fragment, MAX_PAYLOAD, put};

/// The priority of notices that bypass the bandwidth budget, as a daemon's sync frames do.
pub const UNMETERED: u8 = u8::MAX;

/// One stream of PDUs between each pair of neighbours. All switches must number it alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Job {
    pub id: u16,
    /// A job of higher priority takes all the bandwidth that it can use.
    pub priority: u8,
}

/// A protocol data unit: bytes that arrive whole, once, and in order within their job.
#[derive(Clone, Debug, Default)]
pub struct Pdu {
    pub bytes: Bytes,
    /// How many of an algorithm's messages the PDU holds.
    pub messages: u16,
    /// Whether to acknowledge it at once, and not with the next frame that goes the other way.
    pub is_prompt: bool,
}

#[derive(Debug)]
struct JobQueue {
    job: Job,
    first: Pdu,
    /// The PDUs after the first. The first is separate, so a queue of one allocates nothing.
    rest: VecDeque<Pdu>,
    /// How many bytes of the first PDU have been sent.
    offset: usize,
    served: u64,
}

/// The queues of the jobs that have something to send.
#[derive(Debug, Default)]
pub struct JobQueues(SmallVec<[JobQueue; 1]>);

impl JobQueues {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, job: Job, pdu: Pdu) {
        if let Some(queue) = self.0.iter_mut().find(|queue| queue.job.id == job.id) {
            return queue.rest.push_back(pdu);
        }
        // A job earns no credit while it is idle.
        let peers = self.0.iter().filter(|queue| queue.job.priority == job.priority);
        let served = peers.map(|queue| queue.served).min().unwrap_or(0);
        self.0.push(JobQueue { job, first: pdu, rest: VecDeque::new(), offset: 0, served });
    }

    /// Takes the fragments of one frame, with no more than `packing` messages, and says whether any
    /// is prompt.
    pub fn fill(&mut self, packing: u16) -> (Bytes, bool) {
        let (mut fragments, mut is_prompt, mut allowed) = (Bytes::new(), false, packing);
        let key = |(_, queue): &(usize, &mut JobQueue)| (Reverse(queue.job.priority), queue.served);
        while let Some((index, queue)) = self.0.iter_mut().enumerate().min_by_key(key) {
            let pdu = &queue.first;
            let rest = &pdu.bytes[queue.offset..];
            let room = MAX_PAYLOAD.saturating_sub(fragments.len() + FRAGMENT_OVERHEAD);
            if !fragments.is_empty() && (rest.len() > room || room == 0 || pdu.messages > allowed) {
                break;
            }
            let (bytes, is_last) = (&rest[..rest.len().min(room)], rest.len() <= room);
            fragments.reserve_exact(bytes.len() + 4);
            put(&mut fragments, &Fragment { job: queue.job.id, is_last, bytes });
            queue.served += (bytes.len() + FRAGMENT_OVERHEAD) as u64;
            queue.offset = if is_last { 0 } else { queue.offset + bytes.len() };
            is_prompt |= pdu.is_prompt;
            allowed = allowed.saturating_sub(pdu.messages);
            match is_last.then(|| queue.rest.pop_front()) {
                Some(Some(next)) => queue.first = next,
                Some(None) => drop(self.0.remove(index)),
                None => {}
            }
        }
        (fragments, is_prompt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::wire::fragments;

    #[test]
    fn jobs_share_bytes_equally_and_a_higher_priority_goes_first() {
        let mut queues = JobQueues::default();
        for (id, priority, size) in [(0, 0, 100), (1, 0, 700), (2, 1, 300)] {
            for _ in 0..70_000 / size {
                let pdu = Pdu { bytes: vec![0; size].into(), ..Pdu::default() };
                queues.push(Job { id, priority }, pdu);
            }
        }
        let mut sent = [0_usize; 3];
        while sent[0] < 60_000 {
            for fragment in fragments(&queues.fill(u16::MAX).0) {
                assert!(fragment.job == 2 || sent[2] == 69_900);
                sent[usize::from(fragment.job)] += fragment.bytes.len();
            }
            assert!(sent[0].abs_diff(sent[1]) <= 700 + sent[0] / 16, "{sent:?}");
        }
    }
}
