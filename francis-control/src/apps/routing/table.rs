//! The routes that are in force: `(destination switch, tag) → ports, next tag`.

use francis_common::fabric::Tag;
use francis_common::{Port, SwitchId};

use crate::engine::Ports;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Route {
    /// The next hops. Empty at the destination.
    pub ports: Ports,
    pub next: Tag,
}

#[derive(Clone, Debug, Default)]
struct Entry {
    ports: Ports,
    next: Tag,
    exists: bool,
    /// Its last port leads nowhere. It stays in force until there is something better, since no
    /// route at all would earn the senders ICMP errors.
    is_lost: bool,
    /// The number of the reaction that installed the route.
    reaction: u32,
}

/// The effect of removing a port from a route.
pub(super) enum Withdrawal {
    Rerouted,
    Lost,
}

#[derive(Debug)]
pub struct Table {
    tags: usize,
    entries: Vec<Entry>,
    reaction: u32,
    changes: Option<Vec<(SwitchId, Tag)>>,
}

impl Table {
    pub(super) fn new(tags: usize) -> Self {
        Self { tags, entries: Vec::new(), reaction: 0, changes: None }
    }

    pub fn get(&self, destination: SwitchId, tag: Tag) -> Option<Route> {
        let entry = self.entries.get(self.index(destination, tag)?).filter(|entry| entry.exists)?;
        Some(Route { ports: entry.ports.clone(), next: entry.next })
    }

    /// Whether the route exists, and is not known to lead nowhere.
    pub(super) fn is_intact(&self, destination: SwitchId, tag: Tag) -> bool {
        let entry = self.index(destination, tag).and_then(|index| self.entries.get(index));
        entry.is_some_and(|entry| entry.exists && !entry.is_lost)
    }

    /// From now on, [`Self::poll_change`] names each route that changes.
    pub fn record_changes(&mut self) {
        self.changes.get_or_insert_default();
    }

    pub fn poll_change(&mut self) -> Option<(SwitchId, Tag)> {
        self.changes.as_mut()?.pop()
    }

    pub(super) fn begin(&mut self) {
        self.reaction = self.reaction.wrapping_add(1);
    }

    pub(super) fn install(
        &mut self,
        destination: SwitchId,
        tag: Tag,
        Route { ports, next }: Route,
    ) {
        let Some(index) = self.index(destination, tag) else { return };
        if self.entries.len() <= index {
            self.entries.resize(index + 1, Entry::default());
        }
        let old = &self.entries[index];
        if !old.exists || old.ports != ports || old.next != next {
            self.note(index);
        }
        self.entries[index] =
            Entry { ports, next, exists: true, is_lost: false, reaction: self.reaction };
    }

    /// Removes the routes that this reaction did not find.
    pub(super) fn remove_stale(&mut self) {
        for index in 0..self.entries.len() {
            if self.entries[index].exists && self.entries[index].reaction != self.reaction {
                self.entries[index] = Entry::default();
                self.note(index);
            }
        }
    }

    /// The destinations that may have a route.
    pub(super) fn destinations(&self) -> impl Iterator<Item = SwitchId> + use<> {
        (0..self.entries.len().div_ceil(self.tags)).map(|id| SwitchId(id as u16))
    }

    /// Takes `port` from the routes to `destination` that send packets on with `next`, or with any
    /// tag. With `spare_fresh`, the routes of this reaction are left alone.
    pub(super) fn withdraw(
        &mut self,
        (destination, next): (SwitchId, Option<Tag>),
        port: Port,
        spare_fresh: bool,
        mut visit: impl FnMut(Tag, Withdrawal),
    ) {
        let first = usize::from(destination.0) * self.tags;
        for index in first..self.entries.len().min(first + self.tags) {
            let (entry, tag) = (&mut self.entries[index], Tag((index - first) as u16));
            let is_spared = spare_fresh && entry.reaction == self.reaction;
            let is_other = next.is_some_and(|next| next != entry.next);
            if is_spared || is_other || entry.is_lost || !entry.ports.contains(port) {
                continue;
            }
            if entry.ports.len() == 1 {
                entry.is_lost = true;
                visit(tag, Withdrawal::Lost);
            } else {
                entry.ports.remove(port);
                self.note(index);
                visit(tag, Withdrawal::Rerouted);
            }
        }
    }

    fn index(&self, destination: SwitchId, tag: Tag) -> Option<usize> {
        let tag = usize::from(tag.0);
        (tag < self.tags).then(|| usize::from(destination.0) * self.tags + tag)
    }

    fn note(&mut self, index: usize) {
        if let Some(changes) = &mut self.changes {
            changes.push((SwitchId((index / self.tags) as u16), Tag((index % self.tags) as u16)));
        }
    }
}
