//! The metrics of the routes that are in force and not known to be broken. A reaction compares its
//! candidates with them, so that a path which still works is not given up for a worse one.

use std::cell::RefCell;
use std::collections::BTreeMap;

use francis_common::SwitchId;
use francis_common::fabric::Tag;

use super::Table;
use super::policy::Metrics;

#[derive(Clone, Copy)]
pub struct Incumbent {
    /// The policy's tag, which ranks the route.
    pub tag: Tag,
    pub metrics: Metrics,
}

/// The metrics by destination and tag, as in [`Table`]. Contra and fast recovery share them.
#[derive(Default)]
pub struct Incumbents(RefCell<BTreeMap<(SwitchId, Tag), Incumbent>>);

impl Incumbents {
    pub fn get(&self, destination: SwitchId, tag: Tag) -> Option<Incumbent> {
        self.0.borrow().get(&(destination, tag)).copied()
    }

    pub fn set(&self, destination: SwitchId, tag: Tag, incumbent: Incumbent) {
        self.0.borrow_mut().insert((destination, tag), incumbent);
    }

    /// Forgets the routes that `table` has lost or removed.
    pub fn prune(&self, table: &Table) {
        self.0.borrow_mut().retain(|&(destination, tag), _| table.is_intact(destination, tag));
    }
}
