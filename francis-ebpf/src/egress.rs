//! The way out of a port, for unicast packets, multicast copies and the daemon's own frames.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_REDIRECT};
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::fabric::Flags;
use francis_common::metadata::{Kind, Metadata};

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::maps::{CABLES, EGRESS, count};
use crate::packet::Exit;
use crate::queue::TxDescriptor;
use crate::time::now;
use crate::{capture, daemon, link};

/// Sends a finished frame on its way, direct or through the shaper, and counts it.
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
    capture::leaving(frame, ingress, port, if is_direct { 0 } else { desc.due });
    let asks = !is_host
        && !ingress.is_daemon()
        && egress.tx_liveness.counts_down()
        && link::check_liveness(frame.raw(), port.0.into(), is_direct.into()) != 0;
    let verdict = if is_host && !ingress.is_trace() && is_blackholed(port) {
        Ok(XDP_DROP)
    } else if is_direct && asks {
        Ok(XDP_REDIRECT)
    } else if is_direct {
        EGRESS.redirect(port.0.into(), 0).map_err(|_| DropReason::LinkDown)
    } else {
        let orders = desc.fake_ack.with(if asks { Flags::IN_BAND_PROBE } else { Flags::NONE });
        daemon::to_shaper(frame, ingress, port, desc.due, orders)
    }?;
    if !ingress.is_trace() {
        count(port, |counters| {
            counters.tx_frames += 1;
            counters.tx_bytes += u64::from(desc.bytes);
            counters.ecn_marked += u64::from(marked);
        });
    }
    Ok(verdict)
}

/// Sends one of the daemon's protocol frames: it skips the queue, but not the propagation delay.
#[inline(always)]
pub fn send_ahead(frame: &Frame, ingress: &Ingress, port: Port) -> Result<u32, Exit> {
    let egress = ingress.switch.port(port);
    capture::leaving(frame, ingress, port, 0);
    let bytes = frame.len() as u64;
    let verdict = if egress.is_fabric.get() == 0 && is_blackholed(port) {
        XDP_DROP
    } else {
        daemon::to_user_space(
            frame,
            ingress,
            Metadata { due: now() + egress.clock.delay.get(), ..Metadata::new(Kind::SEND, port) },
        )?
    };
    count(port, |counters| {
        counters.tx_frames += 1;
        counters.tx_bytes += bytes;
    });
    Ok(verdict)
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
