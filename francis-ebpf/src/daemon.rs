//! Passes frames to user space through AF_XDP, with metadata in front of each.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use francis_common::Port;
use francis_common::clock::within_rate;
use francis_common::drop::DropReason;
use francis_common::fabric::Flags;
use francis_common::maps::MAX_SOCKETS;
use francis_common::metadata::{Kind, Metadata};

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::maps::{SOCKETS, count};
use crate::time::now;

/// Each port may send its daemon 10,000 packets a second.
pub const PUNT_INTERVAL: u64 = 100_000;
pub const PUNT_BURST: u64 = 128;
/// The bytes kept of a frame that is too long: more than an ICMP error can quote.
const QUOTED_BYTES: usize = 1280;

/// Gives a frame to the shaper, to leave on `port` at `due`, with the orders in [`Metadata::detail`].
#[inline(always)]
pub fn to_shaper(
    frame: &Frame,
    ingress: &Ingress,
    port: Port,
    due: u64,
    orders: Flags,
) -> Result<u32, DropReason> {
    let verdict = to_user_space(
        frame,
        ingress,
        Metadata { kind: Kind::ENQUEUE, port, detail: orders.0.into(), due },
    )?;
    // The redirect takes effect after the program returns, so the shaper cannot count down first.
    if !ingress.is_trace() {
        ingress.switch.port(port).queued.add(1);
        count(port, |counters| counters.via_holder += 1);
    }
    Ok(verdict)
}

/// Gives a frame to the daemon. One that only earns an ICMP error counts as dropped.
#[inline(always)]
pub fn punt(frame: &Frame, ingress: &Ingress, meta: Metadata) -> u32 {
    // An ICMP error quotes only a packet's start, so a frame that fits no AF_XDP buffer is cut.
    if meta.kind.drop_reason().is_some() && frame.len() as u64 > ingress.switch.max_queued_len.get()
    {
        let _ = frame.truncate(QUOTED_BYTES);
    }
    let admitted = ingress
        .state()
        .is_none_or(|port| within_rate(&port.punt_slot, now(), PUNT_INTERVAL, PUNT_BURST));
    // Both halves always have a value. The compiler may store the unset half of a `Result`, and the
    // verifier refuses that.
    let (verdict, failure) = match admitted.then(|| to_user_space(frame, ingress, meta)) {
        Some(Ok(verdict)) => (verdict, None),
        Some(Err(reason)) => (XDP_DROP, Some(reason)),
        None => (XDP_DROP, Some(DropReason::DaemonBusy)),
    };
    match meta.kind.drop_reason().or(failure) {
        Some(reason) => ingress.count_drop(ingress.port, reason),
        None if ingress.is_trace() => {}
        None => count(ingress.port, |counters| counters.to_daemon += 1),
    }
    verdict
}

#[inline(always)]
pub fn to_user_space(frame: &Frame, ingress: &Ingress, meta: Metadata) -> Result<u32, DropReason> {
    if frame.len() as u64 > ingress.switch.max_queued_len.get() {
        return Err(DropReason::TooBig);
    }
    frame.grow(Metadata::LEN as i32)?;
    *frame.at(0)? = meta.to_bytes();
    // The daemon reads the result of its own frames from the call that ran the program.
    let Some(port) = ingress.state() else { return Ok(XDP_PASS) };

    let queue = u64::from(frame.queue());
    if queue >= port.queues.get() {
        return Err(DropReason::ShaperFull);
    }
    let socket = (port.first_socket.get() + queue) as usize % MAX_SOCKETS;
    let verdict = SOCKETS.redirect(socket as u32, 0).map_err(|_| DropReason::ShaperFull)?;
    let credits = &ingress.switch.credits[socket];
    if credits.sub(1) as i64 <= 0 {
        credits.add(1);
        return Err(DropReason::ShaperFull);
    }
    Ok(verdict)
}
