//! The PDUs that have arrived for each job, and the count of those that it has yet to deliver.

use std::collections::{BTreeSet, VecDeque};

use francis_common::Port;

use super::wire::{Bytes, Fragment};

// Only a neighbour that breaks the protocol can reach these limits. The excess is dropped.
const MAX_JOBS: usize = 64;
const MAX_BYTES: usize = 256 << 20;

#[derive(Debug, Default)]
struct Mailbox {
    job: u16,
    pdus: VecDeque<(Port, Bytes)>,
    /// PDUs whose last fragment is still to come.
    unfinished: Vec<(Port, Bytes)>,
    /// The job's own bytes that no neighbour has acknowledged yet.
    undelivered: usize,
}

#[derive(Debug, Default)]
pub struct Mailboxes {
    open: Vec<Mailbox>,
    closed: BTreeSet<u16>,
    arrived: usize,
}

impl Mailboxes {
    pub fn handle_fragment(&mut self, port: Port, Fragment { job, is_last, bytes }: Fragment) {
        let has_room = self.arrived < MAX_BYTES;
        let Some(mailbox) = self.find_or_open(job).filter(|_| has_room) else { return };
        let start = mailbox.unfinished.iter().position(|&(from, _)| from == port);
        let mut pdu = start.map_or(Bytes::new(), |at| mailbox.unfinished.swap_remove(at).1);
        pdu.extend_from_slice(bytes);
        if is_last {
            mailbox.pdus.push_back((port, pdu));
        } else {
            mailbox.unfinished.push((port, pdu));
        }
        self.arrived += bytes.len();
    }

    pub fn take(&mut self, job: u16) -> Option<(Port, Bytes)> {
        let (port, pdu) = self.find(job)?.pdus.pop_front()?;
        self.arrived -= pdu.len();
        Some((port, pdu))
    }

    pub fn close(&mut self, job: u16) {
        self.closed.insert(job);
        for mailbox in self.open.extract_if(.., |mailbox| mailbox.job == job) {
            let pdus = mailbox.pdus.iter().chain(&mailbox.unfinished);
            self.arrived -= pdus.map(|(_, pdu)| pdu.len()).sum::<usize>();
        }
    }

    pub fn count_sent(&mut self, job: u16, bytes: usize) {
        if let Some(mailbox) = self.find_or_open(job) {
            mailbox.undelivered += bytes;
        }
    }

    pub fn count_delivered(&mut self, fragment: Fragment) {
        if let Some(mailbox) = self.find(fragment.job) {
            mailbox.undelivered = mailbox.undelivered.saturating_sub(fragment.bytes.len());
        }
    }

    pub fn undelivered(&self, job: u16) -> usize {
        let mailbox = self.open.iter().find(|mailbox| mailbox.job == job);
        mailbox.map_or(0, |mailbox| mailbox.undelivered)
    }

    fn find(&mut self, job: u16) -> Option<&mut Mailbox> {
        self.open.iter_mut().find(|mailbox| mailbox.job == job)
    }

    fn find_or_open(&mut self, job: u16) -> Option<&mut Mailbox> {
        if self.find(job).is_none() && self.open.len() < MAX_JOBS && !self.closed.contains(&job) {
            self.open.push(Mailbox { job, ..Mailbox::default() });
        }
        self.find(job)
    }
}
