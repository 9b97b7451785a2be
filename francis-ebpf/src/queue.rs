//! A port's queue: a packet's departure time, and P4TE's monitoring of the queue.

use francis_common::Port;
use francis_common::balance::Balancer;
use francis_common::clock::{ByteTime, spaced_arrival, stamped_arrival};
use francis_common::fabric::Flags;
use francis_common::maps::{DAEMON_PORT, Switch};
use francis_common::p4te::Rules;
use francis_common::p4te::rate_control::{Hop, judge, judge_as_paper};
use francis_common::shared::opaque;

use crate::platform::{self, IS_XDP, SWITCH, now};

/// A packet on its way to the queue. [`enqueue`] fills in the fields after `flags`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct TxDescriptor {
    pub from: Port,
    pub to: Port,
    pub bytes: u32,
    /// The fabric header's time stamp, if `is_stamped`.
    pub stamp: u32,
    pub is_stamped: bool,
    pub flags: Flags,
    /// The fake ACK that the packet has earned here, if any.
    pub fake_ack: Flags,
    pub is_congested: bool,
    /// Whether the port has a queue discipline, so that `due` is only when the frame joins it.
    pub is_unscheduled: bool,
    /// When the frame reaches the far end, in nanoseconds. 0 if the clock was not read.
    pub due: u64,
    /// The delay of the host's link that the frame came by, in nanoseconds.
    pub uplink_delay: u64,
}

impl TxDescriptor {
    #[inline(always)]
    pub fn new(from: Port, to: Port, bytes: u32, flags: Flags) -> Self {
        let (stamp, is_stamped, fake_ack) = (0, false, Flags::NONE);
        // Seeing a run of zeros, the compiler would call `memset` or store off alignment.
        let zero = opaque(0);
        let (is_congested, is_unscheduled, due, uplink_delay) = (false, zero != 0, zero, zero);
        Self {
            from,
            to,
            bytes,
            stamp,
            is_stamped,
            flags,
            fake_ack,
            is_congested,
            is_unscheduled,
            due,
            uplink_delay,
        }
    }
}

/// What [`enqueue`] returns.
pub const QUEUE_FULL: u32 = 0;
pub const DUE_NOW: u32 = 1;
pub const DUE_LATER: u32 = 2;

/// # Safety
///
/// `desc` must be null or valid, which the verifier sees to.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub unsafe extern "C" fn enqueue(desc: *mut TxDescriptor) -> u32 {
    // SAFETY: as the caller promises.
    let (Some(switch), Some(desc)) = (SWITCH.get(0), unsafe { desc.as_mut() }) else {
        return QUEUE_FULL;
    };
    let (ingress, egress) = (switch.port(desc.from), switch.port(desc.to));
    let (now, tolerance, bytes) = (now(), switch.tolerance.get(), u64::from(desc.bytes));
    let (arrival, uplink_delay) = if desc.from != DAEMON_PORT && ingress.is_fabric.get() == 0 {
        let time = ByteTime(ingress.reverse.byte_time.get()).of(bytes);
        (spaced_arrival(&ingress.last_arrival, now, time, tolerance), ingress.reverse.delay.get())
    } else if IS_XDP && desc.is_stamped && switch.shared_clock.get() != 0 {
        (stamped_arrival(now, desc.stamp, tolerance), 0)
    } else {
        (now, 0)
    };
    let Ok(admission) = egress.clock.admit(now, arrival, bytes) else { return QUEUE_FULL };
    if admission.backlog > egress.peak_backlog.get() {
        egress.peak_backlog.set(admission.backlog);
    }
    // Nothing holds a frame before its first switch, so the delay of the host's link is paid here.
    desc.is_unscheduled = egress.queued.has_discipline();
    desc.due = if desc.is_unscheduled { arrival } else { admission.due + uplink_delay };
    desc.uplink_delay = uplink_delay;
    desc.is_congested = admission.congested;
    // Propagation is never cut short: no frame beats the sum of its path's delays.
    let early = if egress.clock.delay.get() | uplink_delay == 0 { tolerance } else { 0 };
    let is_due = desc.due <= now + early && !desc.is_unscheduled;

    if Balancer::Hula.is(&switch.balancer) {
        egress.load.add(bytes);
    }
    if platform::has_plugin() {
        let time = ByteTime(egress.clock.byte_time.get()).of(bytes);
        switch.loads[opaque(desc.to.index()) % Port::LIMIT].add(now, time, switch.round_trip.get());
    }
    if switch.monitoring.get() != 0 {
        let flags = monitor(switch, desc, now, admission.backlog);
        // What the monitor added is an order to the link engine, which has to see the frame to copy it.
        desc.fake_ack = Flags(flags.without(desc.flags).0 & Flags::FAKE_ACK.0);
        desc.flags = flags.without(desc.fake_ack);
    }
    if is_due && desc.fake_ack == Flags::NONE { DUE_NOW } else { DUE_LATER }
}

/// P4TE's meters, its events to the daemon, and its choice to send a fake ACK. Runs once a packet
/// has joined a queue of `depth` nanoseconds, and returns the packet's new flags.
#[inline(always)]
fn monitor(switch: &Switch, desc: &TxDescriptor, now: u64, depth: u64) -> Flags {
    let (TxDescriptor { from, to, flags, .. }, bytes) = (*desc, u64::from(desc.bytes));
    let egress = switch.port(to);
    egress.monitor.meter(&egress.clock, bytes);
    let colour = egress.monitor.colour(&egress.clock, now);
    let is_last = egress.is_fabric.get() == 0;

    // A host's port is never one of several, so the routing groups need no news of it.
    if !is_last
        && Balancer::P4te.is(&switch.balancer)
        && let Some(feedback) = egress.monitor.observe(to, now, depth, colour)
        && !platform::feedback(feedback)
    {
        switch.p4te.lost_events.add(1);
    }
    if switch.rate_control.get() == 0 || from == DAEMON_PORT {
        return flags;
    }
    let (ingress, is_paper) = (switch.port(from), Rules::of(&switch.p4te_rules) == Rules::Paper);
    let (arrival, departure) = (ingress.reverse.byte_time.get(), egress.clock.byte_time.get());
    // A share of the slower link: a tenth of a fast one could fill a slow one and still be safe.
    // The paper takes the arrival link, and has no link without a rate.
    let link = ByteTime(if is_paper && arrival != 0 { arrival } else { arrival.max(departure) });
    let is_safe = ingress.monitor.is_safe(flags.class(), link, now, bytes);
    let hop = Hop { is_safe, colour, is_contended: egress.monitor.is_deep(depth), is_last };
    if is_paper { judge_as_paper(flags, hop) } else { judge(flags, hop) }
}
