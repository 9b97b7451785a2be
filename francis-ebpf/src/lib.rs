//! The XDP data plane. `francis-switch/build.rs` compiles it for the kernel; see `docs/architecture.md`.
//!
//! Functions are inlined into their program, but for the `extern "C"` ones. The verifier checks each
//! of those once, and not once for every path that leads to it; in return they can take only five
//! numbers, or the context.

#![no_std]

mod baseline;
mod cache;
mod capture;
mod daemon;
mod edge;
mod egress;
mod frame;
mod ingress;
mod link;
mod maps;
mod multicast;
mod packet;
mod queue;
mod stages;
mod steer;
mod time;

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;
use francis_common::drop::DropReason;
use francis_common::fabric::Flags;
use francis_common::metadata::{Kind, Metadata};

use crate::frame::Frame;
use crate::ingress::{Ingress, Origin};
use crate::packet::{Exit, NextHop};
use crate::stages::liveness::Live;
use crate::stages::{balance, liveness, parse, port, route};

// One pipeline, compiled once for each origin, so that no frame pays for another origin's branches.

#[xdp]
fn from_host(context: XdpContext) -> u32 {
    run(&context, Origin::Host)
}

#[xdp]
fn from_switch(context: XdpContext) -> u32 {
    run(&context, Origin::Switch)
}

/// Never attached: the daemon runs it with `BPF_PROG_TEST_RUN`.
#[xdp]
fn from_daemon(context: XdpContext) -> u32 {
    run(&context, Origin::Daemon)
}

/// On the shaper's tap device: sends a finished frame on the port whose number comes before it.
#[xdp]
fn from_shaper(context: XdpContext) -> u32 {
    let frame = Frame::new(&context);
    let Ok(&mut port) = frame.at::<[u8; 2]>(0) else { return XDP_DROP };
    let redirect = |()| maps::EGRESS.redirect(u16::from_ne_bytes(port).into(), 0).ok();
    frame.grow(-2).ok().and_then(redirect).unwrap_or(XDP_DROP)
}

#[inline(always)]
fn run(context: &XdpContext, origin: Origin) -> u32 {
    let frame = Frame::new(context);
    let Some(ingress) = Ingress::of(&frame, origin) else { return XDP_DROP };
    if origin == Origin::Switch && link::is_probe(&frame) {
        let verdict = link::take_probe(frame.raw(), ingress.port.0.into());
        if verdict != link::NOT_TAKEN {
            return verdict;
        }
    }
    ingress.count_arrival(&frame);
    capture::arriving(&frame, &ingress);
    let (port, reason) = match pipeline(&frame, &ingress) {
        Ok(verdict) | Err(Exit::Done(verdict)) => return verdict,
        Err(Exit::Control) if origin == Origin::Switch => {
            maps::count(ingress.port, |counters| counters.to_daemon += 1);
            return XDP_PASS;
        }
        Err(Exit::Control) => return XDP_DROP,
        Err(Exit::Drop(reason)) => (ingress.port, reason),
        Err(Exit::DropAt(port, reason)) => (port, reason),
        Err(exit @ (Exit::Punt(_) | Exit::TooBig { .. })) => {
            let mut meta = Metadata::new(Kind::TOO_BIG, ingress.port);
            match exit {
                Exit::TooBig { mtu } => meta.detail = mtu,
                Exit::Punt(kind) => meta.kind = kind,
                _ => {}
            }
            return daemon::punt(&frame, &ingress, meta);
        }
    };
    ingress.count_drop(port, reason);
    XDP_DROP
}

/// The five stages: parse, route, liveness, balance and port.
#[inline(always)]
fn pipeline(frame: &Frame, ingress: &Ingress) -> Result<u32, Exit> {
    if let Some(port) = ingress.send_on() {
        return egress::send_ahead(frame, ingress, port);
    }
    link::cross_lossy_link(ingress.state())?;
    if ingress.is_fabric()
        && let Some(port) = ingress.state()
    {
        link::hear(port);
        if maps::has_multicast() && multicast::is_multicast(frame) {
            return Ok(multicast::replicate(frame.raw(), ingress.port.0.into()));
        }
    }
    let fake_ack = ingress.fake_ack();
    if fake_ack != Flags::NONE && edge::reflect(frame.raw()) == 0 {
        return Err(DropReason::Malformed.into());
    }
    let mut packet = parse::parse(frame, ingress)?;
    if let Some(port) =
        ingress.state().filter(|port| ingress.is_fabric() && port.rx_liveness.has_data.get() != 2)
    {
        port.rx_liveness.has_data.set(2);
    }
    packet.flags = packet.flags.with(fake_ack);
    if ingress.is_host() && ingress.switch.monitoring.get() != 0 {
        packet.flags = Flags(edge::first_switch(frame.raw(), packet.flow, packet.len as u32) as u8);
    }
    let route = route::route(frame, ingress, &mut packet)?;
    let next_hop = if route.is_local {
        liveness::check_host(
            ingress.switch,
            route::to_host(ingress.switch, packet.address(frame)?)?,
        )?
    } else {
        match liveness::filter(ingress, &mut packet, &route)? {
            Live { is_diverted: false, ports, .. } => balance::choose(ingress, &packet, ports),
            Live { port, .. } => NextHop::to_switch(ingress.switch, port),
        }
    };
    port::transmit(frame, ingress, &packet, &next_hop)
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[cfg(all(feature = "kernel", panic = "abort"))]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses a program that can reach this loop, so no panic ever loads.
    loop {}
}
