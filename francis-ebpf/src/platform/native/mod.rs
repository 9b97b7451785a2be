//! The pipeline's surroundings in the link engine, where "now" is the time of the model's event.

mod frame;
mod maps;

use core::cell::Cell;
use std::hash::{BuildHasher, RandomState};

use francis_common::Port;
use francis_common::balancer::{self, abi::State};
use francis_common::capture_header::CaptureHeader;
use francis_common::counters::Counters;
use francis_common::ip::Address;
use francis_common::maps::{DAEMON_PORT, Switch};
use francis_common::metadata::{Kind, Metadata};
use francis_common::multicast::Group;
use francis_common::p4te::monitor::Feedback;
use francis_common::probe::Alert;

use self::frame::open;
pub use self::frame::{Context, Outcome, bounds, ingress_port, move_end, move_start};
pub use self::maps::*;

pub use self::maps::now as coarse_now;

std::thread_local! {
    static RANDOM: Cell<u64> = Cell::new(RandomState::new().hash_one(0) | 1);
}

/// A multiplicative congruential generator, whose high bits are good enough for loss and hashing.
pub fn random() -> u32 {
    RANDOM.set(RANDOM.get().wrapping_mul(0xf135_7aea_2e62_a9c5));
    (RANDOM.get() >> 32) as u32
}

/// No frame waits for a particular CPU here.
pub fn cpu() -> u32 {
    0
}

pub fn has_hosts() -> bool {
    true
}

pub fn has_multicast() -> bool {
    true
}

#[inline(always)]
pub fn has_plugin() -> bool {
    current().plugin.is_some()
}

pub fn call_plugin(
    state: &State,
    switch: &balancer::Switch,
    packet: &mut balancer::Packet,
    ports: u64,
) -> u32 {
    // SAFETY: the balancer is declared by `balancer!`, and the verifier has accepted the same source.
    current().plugin.map_or(0, |run| unsafe { run(state, switch, packet, ports) })
}

#[inline(always)]
pub fn count(port: Port, update: impl FnOnce(&mut Counters)) {
    if let Some(counters) = current().switch.engine.counters.get(port.index()) {
        // SAFETY: the pipeline runs on the engine's main thread.
        unsafe { counters.update(update) };
    }
}

/// The id of the switch that has the subnet of `address`.
pub fn find_prefix(_: &Switch, address: Address) -> Option<u64> {
    let [a, b, c, d] = address.0;
    // SAFETY: the entry is copied at once.
    unsafe { HashMap::<[u32; 5], u16>::of(Table::Prefixes).get([128, a, b, c, d]) }
        .map(|&owner| owner.into())
}

/// The word of a `HostEntry`.
pub fn find_host(_: &Switch, address: Address) -> Option<u64> {
    // SAFETY: the entry is copied at once.
    unsafe { HashMap::<Address, u64>::of(Table::Hosts).get(address) }.copied()
}

pub fn add_routed(key: u32, bytes: u64) -> bool {
    current().kernel.add_routed(key, bytes)
}

/// No frame goes direct here.
pub fn redirect(_: Port) -> Option<u32> {
    None
}

pub use self::redirect as redirect_twice;

pub fn recirculate(context: *mut Context, both: bool) -> Option<u32> {
    open(context).outcome = Outcome::Recirculated { both };
    None
}

/// Keeps the frame in the engine, and counts it in its port's `queued`.
#[inline(always)]
pub fn to_engine(context: *mut Context, meta: Metadata, _len: usize) -> bool {
    if meta.kind.is_data() {
        current().switch.port(meta.port).queued.add(1);
    }
    open(context).outcome = Outcome::Queued(meta);
    true
}

pub fn to_daemon(context: *mut Context, meta: Metadata, _len: usize) -> bool {
    current().kernel.relay(meta, open(context).frame())
}

pub fn alert(alert: Alert) {
    let meta = Metadata { detail: alert.to_word(), ..Metadata::new(Kind::ALERT, alert.port) };
    current().kernel.relay(meta, &[]);
}

/// A host's frame meets its first switch in XDP, so no new sender is ever found here.
pub fn new_sender(_: Group) {}

/// Returns false if the ring buffer has no room.
pub fn feedback(feedback: Feedback) -> bool {
    current().kernel.relay(Metadata::new(Kind::FEEDBACK, DAEMON_PORT), bytes_of(&feedback))
}

pub fn capture(context: *mut Context, _: &Switch, header: CaptureHeader) {
    let (detail, due) = (header.is_leaving.into(), header.time);
    let meta = Metadata { detail, due, ..Metadata::new(Kind::CAPTURE, header.port) };
    current().kernel.relay(meta, open(context).frame());
}
