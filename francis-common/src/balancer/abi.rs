//! How the pipeline calls a plug-in balancer. It may change, since each francis builds its own.

pub use super::fields::{FieldType, Kind};
use super::hooks::Balancer;
use super::packet::Packet;
use super::switch::Switch;
pub use super::switch::{Load, View};
use crate::Port;
use crate::port_set::PortSet;
use crate::shared::SharedU64;

/// The memory that holds a balancer's struct.
pub type State = [SharedU64; 1 << 16];

/// Set in the result of [`run`] if the balancer chose a port that it was not offered.
pub const CORRECTED: u32 = 1 << 8;

pub type Run = unsafe extern "C" fn(&State, &Switch, &mut Packet, u64) -> u32;

#[derive(Debug)]
#[repr(C)]
pub struct Field {
    pub name: &'static str,
    pub kind: Kind,
    /// Where the field starts in the [`State`].
    pub word: usize,
    pub default: u64,
}

/// Only the macro `balancer!` implements this.
pub trait Declared {
    const FIELDS: &[Field];
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Descriptor {
    pub fields: &'static [Field],
    pub run: Run,
}

impl Descriptor {
    pub const fn of<B: Balancer + Declared>() -> Self {
        Self { fields: B::FIELDS, run: run::<B> }
    }
}

/// Takes a packet through the balancer, and returns a member of the `PortSet` `ports`.
///
/// # Safety
///
/// `B` must come from `balancer!`, so that it fits `state` and accepts any bytes.
#[inline(always)]
pub unsafe extern "C" fn run<B: Balancer + Declared>(
    state: &State,
    switch: &Switch,
    packet: &mut Packet,
    ports: u64,
) -> u32 {
    // SAFETY: as the caller promises.
    forward(unsafe { &*state.as_ptr().cast::<B>() }, switch, packet, PortSet(ports))
}

#[inline(always)]
pub(super) fn forward(
    balancer: &impl Balancer,
    switch: &Switch,
    packet: &mut Packet,
    ports: PortSet,
) -> u32 {
    balancer.arrive(switch, packet);
    let (mut port, mut flags) = (ports.first(), 0);
    if ports.has_several() {
        port = balancer.choose(switch, packet, ports);
        if port.index() >= Port::LIMIT || !ports.contains(port) {
            (port, flags) = (switch.ecmp(packet, ports), CORRECTED);
        }
    }
    balancer.leave(switch, packet, port);
    u32::from(port.0) | flags
}
