//! The way out of a port, for unicast packets, multicast copies and the daemon's own frames.

use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::fabric::Flags;
use francis_common::link_engine::MAX_FRAME;
use francis_common::metadata::{Kind, Metadata};

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::packet::Exit;
use crate::platform::{self, CABLES, XDP_DROP, XDP_REDIRECT, count, now};
use crate::queue::TxDescriptor;
use crate::{capture, daemon, link};

/// Sends a finished frame on its way, direct or through the link engine, and counts it.
#[inline(always)]
pub fn leave(
    frame: &Frame,
    ingress: &Ingress,
    desc: &TxDescriptor,
    is_host: bool,
    is_direct: bool,
    marked: bool,
) -> Result<u32, DropReason> {
    let (port, egress) = (desc.to, ingress.switch.port(desc.to));
    if ingress.is_trace() {
        return Ok(daemon::answer(frame, Metadata::new(Kind::ENQUEUE, port)));
    }
    // A queue discipline decides later when the frame leaves, and whether it does.
    if !desc.is_unscheduled {
        capture::leaving(frame, ingress, port, if is_direct { 0 } else { desc.due });
    }
    let asks = !is_host
        && !ingress.is_daemon()
        && egress.tx_liveness.counts_down()
        && link::check_liveness(frame.raw(), port.0.into(), is_direct.into()) != 0;
    let verdict = if is_host && !desc.is_unscheduled && is_blackholed(port) {
        XDP_DROP
    } else if is_direct {
        if !is_host {
            egress.sent_direct.add(1 + u64::from(asks));
        }
        if asks { XDP_REDIRECT } else { platform::redirect(port).ok_or(DropReason::LinkDown)? }
    } else {
        let orders = desc.fake_ack.with(if asks { Flags::IN_BAND_PROBE } else { Flags::NONE });
        let kind = if desc.is_unscheduled { Kind::SCHEDULE } else { Kind::ENQUEUE };
        let TxDescriptor { due, uplink_delay, from, .. } = *desc;
        let detail = orders.0.into();
        to_engine(
            frame,
            Metadata { detail, due, uplink_delay, from, ..Metadata::new(kind, port) },
        )?;
        count(port, |counters| counters.via_holder += 1);
        if desc.is_unscheduled {
            egress.unscheduled.add(1);
        }
        XDP_DROP
    };
    if !desc.is_unscheduled {
        count_sent(port, desc.bytes.into(), marked);
    }
    Ok(verdict)
}

/// The rest of [`leave`], for a frame that a queue discipline has chosen. It reaches the far end at
/// `due`. Returns false if a blackhole takes it first.
#[cfg(not(feature = "kernel"))]
pub fn leave_discipline(frame: &Frame, port: Port, bytes: u64, due: u64, marked: bool) -> bool {
    capture::capture(frame.raw(), port.0.into(), 1, due);
    count_sent(port, bytes, marked);
    let is_host = platform::SWITCH.get(0).is_some_and(|it| it.port(port).is_fabric.get() == 0);
    !(is_host && is_blackholed(port))
}

/// Sends one of the daemon's protocol frames: it skips the queue, but not the propagation delay.
#[inline(always)]
pub fn send_ahead(frame: &Frame, ingress: &Ingress, port: Port) -> Result<u32, Exit> {
    let egress = ingress.switch.port(port);
    capture::leaving(frame, ingress, port, 0);
    if egress.is_fabric.get() != 0 || !is_blackholed(port) {
        let due = now() + egress.clock.delay.get();
        to_engine(frame, Metadata { due, ..Metadata::new(Kind::SEND, port) })?;
    }
    count_sent(port, frame.len() as u64, false);
    Ok(XDP_DROP)
}

#[inline(always)]
fn to_engine(frame: &Frame, meta: Metadata) -> Result<(), DropReason> {
    let len = frame.len();
    if len > MAX_FRAME {
        return Err(DropReason::TooBig);
    }
    platform::to_engine(frame.raw(), meta, len).then_some(()).ok_or(DropReason::EngineFull)
}

#[inline(always)]
fn count_sent(port: Port, bytes: u64, marked: bool) {
    count(port, |counters| {
        counters.tx_frames += 1;
        counters.tx_bytes += bytes;
        counters.ecn_marked += u64::from(marked);
    });
}

/// Whether a blackhole takes a frame on its way to a host.
#[inline(always)]
fn is_blackholed(port: Port) -> bool {
    CABLES.get(0).is_some_and(|cables| {
        let is_blackholed = PortSet(cables.blackholed.get()).contains(port);
        if is_blackholed {
            cables.lost_leaving[port.index() % Port::LIMIT].add(1);
        }
        is_blackholed
    })
}
