//! The newest known record under each key, kept within bounds.

use std::collections::BTreeMap;

use francis_common::SwitchId;

use super::wire::{Key, Record, Version};

/// Most switches need one record, and the largest real one needs five.
pub(super) const MAX_RECORDS: usize = 8192;
/// An unreachable switch is forgotten after five minutes.
const FORGET_TICKS: u64 = 1500;
/// Or after two seconds, if the room is needed.
const FORGET_TICKS_WHEN_FULL: u64 = 10;

#[derive(Debug, Default)]
pub(super) struct Database {
    records: BTreeMap<Key, Record>,
    /// The tick since which each unreachable switch has been so.
    unreachable: BTreeMap<SwitchId, u64>,
    ticks: u64,
    digest: u64,
}

impl Database {
    pub fn get(&self, key: Key) -> Option<&Record> {
        self.records.get(&key)
    }

    pub fn version(&self, key: Key) -> Option<Version> {
        self.get(key).map(|record| record.version)
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.records.keys().copied()
    }

    pub fn name(&self, origin: SwitchId) -> &str {
        self.get(Key { origin, part: 0 }).map_or("", |record| &record.name)
    }

    /// The records in force for `origin`. Its part 0 says how many there are, which retires the
    /// surplus parts of an earlier incarnation.
    pub fn parts(&self, origin: SwitchId) -> impl Iterator<Item = &Record> {
        let first = Key { origin, part: 0 };
        let count = self.get(first).map_or(0, |record| record.parts);
        self.records.range(first..Key { origin, part: count }).map(|(_, record)| record)
    }

    /// Whether every part of `origin` is present, and of one incarnation.
    pub fn is_complete(&self, origin: SwitchId) -> bool {
        self.get(Key { origin, part: 0 }).is_some_and(|first| {
            let current = |part: &&Record| part.version.incarnation == first.version.incarnation;
            self.parts(origin).filter(current).count() == usize::from(first.parts)
        })
    }

    pub fn has_room_for(&self, key: Key) -> bool {
        self.records.len() < MAX_RECORDS || self.records.contains_key(&key)
    }

    pub fn insert(&mut self, record: Record) {
        self.records.insert(record.key, record);
    }

    /// A hash of the reachable switches' records, as of the last [`Self::mark_reachable`].
    /// Neighbours that have converged have the same.
    pub fn digest(&self) -> u64 {
        self.digest
    }

    pub fn mark_reachable(&mut self, is_reachable: impl Fn(SwitchId) -> bool) {
        let mut origins: Vec<_> = self.keys().map(|key| key.origin).collect();
        origins.dedup();
        self.digest = 0;
        for origin in origins {
            if is_reachable(origin) {
                self.unreachable.remove(&origin);
                self.digest = self.parts(origin).fold(self.digest, hash);
            } else {
                self.unreachable.entry(origin).or_insert(self.ticks);
            }
        }
    }

    /// Drops the records of switches that have been unreachable for long.
    pub fn tick(&mut self) {
        self.ticks += 1;
        let limit =
            if self.records.len() < MAX_RECORDS { FORGET_TICKS } else { FORGET_TICKS_WHEN_FULL };
        for (origin, _) in self.unreachable.extract_if(.., |_, since| self.ticks - *since >= limit)
        {
            let keys = Key { origin, part: 0 }..=Key { origin, part: u8::MAX };
            self.records.extract_if(keys, |_, _| true).for_each(drop);
        }
    }
}

/// Spelled out because it goes on the wire, and the standard library's hashers may change.
fn hash(state: u64, record: &Record) -> u64 {
    let Record { key, version, .. } = record;
    let words = [key.origin.0.into(), key.part.into(), version.sequence, version.incarnation];
    words.into_iter().fold(state, |state, word| {
        (state ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
    })
}
