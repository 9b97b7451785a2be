//! The kinds of field in which a balancer keeps its state. Each is valid with any bytes.

use super::packet::Packet;
use super::switch::Switch;
use crate::Port;
use crate::flowlet::Flowlet;
use crate::port_set::PortSet;
use crate::shared::{SharedU64, untraced};

const FLOWLET_SLOTS: usize = 8192;

/// A whole number that the user sets with `--param NAME=VALUE`.
#[repr(transparent)]
pub struct Parameter(u64);

impl Parameter {
    pub const fn new(value: u64) -> Self {
        Self(value)
    }

    #[inline(always)]
    pub const fn get(&self) -> u64 {
        self.0
    }
}

/// A count that `francis stats` and an experiment's results show. `stats --reset` clears it.
#[repr(transparent)]
pub struct Counter(SharedU64);

impl Counter {
    #[inline(always)]
    pub fn add(&self, count: u64) {
        self.0.add(count);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.get()
    }
}

/// `N` numbers that start as 0. `N` is a power of two, and an index counts modulo `N`.
#[repr(transparent)]
pub struct Table<const N: usize>([SharedU64; N]);

impl<const N: usize> Table<N> {
    #[inline(always)]
    pub fn get(&self, index: impl Into<u64>) -> u64 {
        self.slot(index.into()).get()
    }

    #[inline(always)]
    pub fn set(&self, index: impl Into<u64>, value: u64) {
        self.slot(index.into()).set(value);
    }

    #[inline(always)]
    fn slot(&self, index: u64) -> &SharedU64 {
        const { assert!(N.is_power_of_two(), "the size of a Table must be a power of two") };
        &self.0[untraced(index as u32) % N]
    }
}

/// The ports of 8,192 flowlets, in 128 KiB. Flows whose hashes collide share a flowlet.
#[repr(transparent)]
pub struct Flowlets([Flowlet; FLOWLET_SLOTS]);

impl Flowlets {
    /// The port of the packet's flowlet. `new` chooses one if the flow has paused for
    /// `--flowlet-gap`, or if its port is no longer among `ports`.
    #[inline(always)]
    pub fn port(
        &self,
        switch: &Switch,
        packet: &Packet,
        ports: PortSet,
        new: impl FnOnce() -> Port,
    ) -> Port {
        let flowlet = &self.0[untraced(packet.flow) % FLOWLET_SLOTS];
        let (now, gap) = (switch.view.now, switch.view.flowlet_gap);
        let port = match flowlet.current(ports, now, gap) {
            Some(port) => port,
            None => new(),
        };
        flowlet.extend(port, now);
        port
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    Parameter,
    Counter,
    Table,
}

#[diagnostic::on_unimplemented(
    message = "a balancer's field is a Parameter, a Counter, a Table or Flowlets"
)]
pub trait FieldType {
    const KIND: Kind = Kind::Table;

    fn initial(default: u64) -> Self;
}

impl FieldType for Parameter {
    const KIND: Kind = Kind::Parameter;

    fn initial(default: u64) -> Self {
        Self(default)
    }
}

impl FieldType for Counter {
    const KIND: Kind = Kind::Counter;

    fn initial(_: u64) -> Self {
        Self(SharedU64::default())
    }
}

impl<const N: usize> FieldType for Table<N> {
    fn initial(_: u64) -> Self {
        Self(core::array::from_fn(|_| SharedU64::default()))
    }
}

impl FieldType for Flowlets {
    fn initial(_: u64) -> Self {
        Self(core::array::from_fn(|_| Flowlet::default()))
    }
}
