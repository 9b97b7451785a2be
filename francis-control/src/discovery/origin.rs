//! Writes this switch's own records, and overtakes any others that circulate under its id.
//!
//! Those are usually left over from before a restart. One that claims to have overtaken our present
//! incarnation, though, comes from a live switch with the same id. Both would go on overtaking for
//! ever, so each then does it only rarely.

use std::collections::BTreeMap;
use std::mem;

use ipnet::IpNet;

use super::database::Database;
use super::wire::{Key, Link, MAX_NAME, Record, Version};
use super::{Config, MAX_PREFIXES};

// With the longest name and IPv6 prefixes, either kind of part still fits in one message.
const PORTS_PER_PART: usize = 128;
const PREFIXES_BESIDE_PORTS: usize = 16;
const PREFIXES_PER_PART: usize = 60;
/// Far more than a real switch has, and few enough for the parts that the wire format allows.
const MAX_PORTS: usize = 24 * PORTS_PER_PART;

/// Ten seconds between rounds with a live rival.
const TRUCE_TICKS: u8 = 50;

/// Brings `config` within what records can carry.
pub(super) fn fit_to_records(config: &mut Config) {
    config.name.truncate(config.name.floor_char_boundary(MAX_NAME));
    config.ports.truncate(MAX_PORTS);
    config.prefixes.truncate(MAX_PREFIXES);
    config.prefixes.iter_mut().for_each(|prefix| *prefix = prefix.trunc());
    config.prefixes.sort_unstable();
    config.prefixes.dedup();
}

#[derive(Debug, Default)]
pub(super) struct Origin {
    /// For each part, the sequence number of a foreign record that beats ours.
    to_overtake: BTreeMap<u8, u64>,
    overtook: Option<u64>,
    /// Whether one of `to_overtake` is a live switch's, or cannot be beaten.
    contested: bool,
    truce_ticks: u8,
}

impl Origin {
    /// Notes a record under our id that is newer than our own.
    pub fn challenge(&mut self, config: &Config, record: &Record) {
        let Version { sequence, incarnation } = record.version;
        let highest = self.to_overtake.entry(record.key.part).or_default();
        *highest = sequence.max(*highest);
        if incarnation != config.incarnation {
            self.overtook = Some(incarnation);
        }
        self.contested |= record.overtook == Some(config.incarnation) || sequence == u64::MAX;
    }

    /// Returns whether a truce has just ended with records left to overtake.
    pub fn tick(&mut self) -> bool {
        let ends = self.truce_ticks == 1;
        self.truce_ticks = self.truce_ticks.saturating_sub(1);
        ends && !self.to_overtake.is_empty()
    }

    /// New versions of the parts that are out of date. `links` has an entry for every port, so the
    /// number of parts and the place of each link never change.
    pub fn changed_records(
        &mut self,
        config: &Config,
        links: &[Option<Link>],
        database: &Database,
    ) -> Vec<Record> {
        let to_overtake = self.take_challenges();
        let contents = divide(links, &config.prefixes);
        let parts = contents.len() as u8;
        let mut records = Vec::new();
        for (part, (links, prefixes)) in (0..parts).zip(contents) {
            let key = Key { origin: config.id, part };
            let (old, foreign) = (database.get(key), to_overtake.get(&part).copied());
            if foreign.is_none() && old.is_some_and(|old| old.links == links) {
                continue;
            }
            let highest = old.map(|old| old.version.sequence).max(foreign).unwrap_or(0);
            records.push(Record {
                key,
                version: Version {
                    sequence: highest.saturating_add(1),
                    incarnation: config.incarnation,
                },
                parts,
                overtook: self.overtook,
                name: config.name.clone(),
                links,
                prefixes: prefixes.to_vec(),
            });
        }
        records
    }

    fn take_challenges(&mut self) -> BTreeMap<u8, u64> {
        if self.truce_ticks > 0 {
            return BTreeMap::new();
        }
        if mem::take(&mut self.contested) {
            self.truce_ticks = TRUCE_TICKS;
        }
        mem::take(&mut self.to_overtake)
    }
}

/// The links and prefixes of each part. There is always at least one.
fn divide<'a>(links: &[Option<Link>], mut prefixes: &'a [IpNet]) -> Vec<(Vec<Link>, &'a [IpNet])> {
    let mut ports = links.chunks(PORTS_PER_PART);
    let mut parts = Vec::new();
    while parts.is_empty() || ports.len() > 0 || !prefixes.is_empty() {
        let links = ports.next().unwrap_or_default();
        let room = if links.is_empty() { PREFIXES_PER_PART } else { PREFIXES_BESIDE_PORTS };
        let (taken, rest) = prefixes.split_at(room.min(prefixes.len()));
        parts.push((links.iter().flatten().copied().collect(), taken));
        prefixes = rest;
    }
    parts
}
