//! Gets every record to every neighbour: sent in batches, and again until it is acknowledged.
//!
//! That alone would miss a record which a neighbour acknowledged and later dropped, because its
//! database was full or a partition healed just as the record expired. So idle neighbours also
//! compare digests, and send everything again if those keep differing.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::time::Duration;

use francis_common::Port;

use super::Output;
use super::database::Database;
use super::throttle::Throttle;
use super::wire::{Key, Record, Updates, Version};

/// Ticks before a record is sent again. The wait doubles each time, up to the longest.
const FIRST_WAIT: u8 = 2;
const LONGEST_WAIT: u8 = 16;
const DIGEST_TICKS: u64 = 10;
/// The most messages of records sent on a port at once, to spare the neighbour's socket buffer.
const BURST: usize = 16;

#[derive(Debug)]
struct Unacked {
    /// Zero: to be sent in the next batch.
    ticks_left: u8,
    next_wait: u8,
}

impl Unacked {
    const NEW: Self = Self { ticks_left: 0, next_wait: FIRST_WAIT };
}

/// What is owed to one neighbour.
#[derive(Debug, Default)]
struct Channel {
    unacked: BTreeMap<Key, Unacked>,
    acks: BTreeMap<Key, Version>,
    /// Our digest and the neighbour's when last compared, and for how many comparisons in a row.
    digests: (u64, u64),
    repeats: u64,
}

impl Channel {
    fn offer(&mut self, key: Key) {
        self.unacked.entry(key).or_insert(Unacked::NEW);
    }

    /// The next batch, and whether records are left that did not fit in it.
    fn batch(&mut self, database: &Database) -> (Updates, bool) {
        let mut updates = Updates::default();
        let mut left_over = false;
        self.unacked.retain(|&key, unacked| {
            if unacked.ticks_left > 0 {
                return true;
            }
            let Some(record) = database.get(key) else { return false };
            if updates.messages() < BURST {
                updates.record(record);
                unacked.ticks_left = unacked.next_wait;
                unacked.next_wait = LONGEST_WAIT.min(unacked.next_wait * 2);
            } else {
                left_over = true;
            }
            true
        });
        for (key, version) in mem::take(&mut self.acks) {
            updates.ack(key, version);
        }
        (updates, left_over)
    }
}

#[derive(Debug)]
pub(super) struct Flooding {
    incarnation: u64,
    channels: BTreeMap<Port, Channel>,
    flush: Throttle,
    ticks: u64,
}

impl Flooding {
    pub fn new(incarnation: u64) -> Self {
        let flush = Throttle::new(Duration::from_millis(1), Duration::from_millis(20));
        Self { incarnation, channels: BTreeMap::new(), flush, ticks: 0 }
    }

    /// Starts on a new neighbour, which is sent the whole database.
    pub fn open(&mut self, now: Duration, port: Port, database: &Database) {
        let unacked = database.keys().map(|key| (key, Unacked::NEW)).collect();
        self.channels.insert(port, Channel { unacked, ..Channel::default() });
        self.flush.request(now);
    }

    pub fn close(&mut self, port: Port) {
        self.channels.remove(&port);
    }

    /// Sends a new version of `key` to every neighbour but the one that it came `from`.
    pub fn spread(&mut self, now: Duration, key: Key, from: Option<Port>) {
        for (_, channel) in self.channels.iter_mut().filter(|&(&port, _)| Some(port) != from) {
            channel.unacked.insert(key, Unacked::NEW);
            self.flush.request(now);
        }
    }

    /// Answers a neighbour's record, and returns whether it is newer than the database's.
    pub fn handle_record(
        &mut self,
        now: Duration,
        port: Port,
        record: &Record,
        database: &Database,
    ) -> bool {
        let Some(channel) = self.channels.get_mut(&port) else { return false };
        let ack = channel.acks.entry(record.key).or_insert(record.version);
        *ack = record.version.max(*ack);
        let ours = database.version(record.key);
        if Some(record.version) < ours {
            channel.offer(record.key);
        } else {
            channel.unacked.remove(&record.key);
        }
        self.flush.request(now);
        Some(record.version) > ours
    }

    pub fn handle_ack(&mut self, port: Port, key: Key, version: Version, database: &Database) {
        if let Some(channel) = self.channels.get_mut(&port)
            && Some(version) >= database.version(key)
        {
            channel.unacked.remove(&key);
        }
    }

    pub fn handle_digest(&mut self, now: Duration, port: Port, theirs: u64, database: &Database) {
        let Some(channel) = self.channels.get_mut(&port) else { return };
        let digests = (database.digest(), theirs);
        let unchanged = mem::replace(&mut channel.digests, digests) == digests;
        channel.repeats = if unchanged { channel.repeats + 1 } else { 0 };
        // Ever more rarely, since some differences cannot be mended.
        if database.digest() != theirs && channel.repeats.is_power_of_two() {
            database.keys().for_each(|key| channel.offer(key));
            self.flush.request(now);
        }
    }

    pub fn tick(&mut self, now: Duration, database: &Database, out: &mut VecDeque<Output>) {
        self.ticks += 1;
        for (&port, channel) in &mut self.channels {
            for unacked in channel.unacked.values_mut() {
                unacked.ticks_left = unacked.ticks_left.saturating_sub(1);
                if unacked.ticks_left == 0 {
                    self.flush.request(now);
                }
            }
            if self.ticks.is_multiple_of(DIGEST_TICKS) && channel.unacked.is_empty() {
                let mut updates = Updates::default();
                updates.digest(database.digest());
                send(port, self.incarnation, updates, out);
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.flush.due()
    }

    pub fn handle_timeout(
        &mut self,
        now: Duration,
        database: &Database,
        out: &mut VecDeque<Output>,
    ) {
        if !self.flush.fire(now) {
            return;
        }
        for (&port, channel) in &mut self.channels {
            let (updates, left_over) = channel.batch(database);
            send(port, self.incarnation, updates, out);
            if left_over {
                self.flush.request(now);
            }
        }
    }
}

fn send(port: Port, incarnation: u64, updates: Updates, out: &mut VecDeque<Output>) {
    out.extend(updates.into_payloads(incarnation).map(|payload| Output::Send { port, payload }));
}
