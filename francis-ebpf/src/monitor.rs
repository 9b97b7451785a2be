//! P4TE at a shaped port: meters, events to the daemon, and the choice to send a fake ACK.

use francis_common::balance::Balancer;
use francis_common::clock::ByteTime;
use francis_common::fabric::Flags;
use francis_common::maps::{DAEMON_PORT, Switch};
use francis_common::p4te::monitor::Feedback;
use francis_common::p4te::rate_control::{Hop, judge};

use crate::maps::FEEDBACK;
use crate::queue::Ticket;

/// Runs once a packet has joined a queue of `depth`, and returns its new flags.
#[inline(always)]
pub fn monitor(switch: &Switch, ticket: &Ticket, now: u64, depth: u64) -> Flags {
    let (Ticket { from, to, flags, .. }, bytes) = (*ticket, u64::from(ticket.bytes));
    let egress = switch.port(to);
    egress.monitor.meter(&egress.clock, bytes);
    let colour = egress.monitor.colour(&egress.clock, now);
    let is_last = egress.is_fabric.get() == 0;

    // A host's port is never one of several, so the routing groups need no news of it.
    if !is_last
        && Balancer::P4te.is(&switch.balancer)
        && let Some(feedback) = egress.monitor.observe(to, now, depth, colour)
        && FEEDBACK.output::<Feedback>(feedback, 0).is_err()
    {
        switch.p4te.lost_events.add(1);
    }
    if switch.rate_control.get() == 0 || from == DAEMON_PORT {
        return flags;
    }
    // A share of the slower link: a tenth of a fast one could fill a slow one and still be safe.
    let ingress = switch.port(from);
    let link = ByteTime(ingress.clock.byte_time.get().max(egress.clock.byte_time.get()));
    let is_safe = ingress.monitor.is_safe(flags.class(), link, now, bytes);
    judge(flags, Hop { is_safe, colour, is_contended: egress.monitor.is_deep(depth), is_last })
}
