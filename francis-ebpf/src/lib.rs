//! The data plane. `francis-switch/build.rs` compiles it for the kernel, and the link engine links
//! the same source as a library; see `docs/architecture.md`.
//!
//! In the kernel, functions are inlined into their program, but for the `extern "C"` ones. The
//! verifier checks each of those once, and not once for every path that leads to it; in return they
//! can take only five numbers, or the context.

#![no_std]

#[cfg(not(feature = "kernel"))]
extern crate std;

#[cfg(feature = "kernel")]
mod baseline;
mod capture;
mod daemon;
mod edge;
mod egress;
#[cfg(feature = "kernel")]
mod engine_programs;
mod frame;
mod ingress;
mod link;
#[cfg(not(feature = "kernel"))]
mod marking;
mod multicast;
mod packet;
mod platform;
mod plugin;
mod queue;
mod stages;
mod steer;

use francis_common::drop::DropReason;
use francis_common::fabric::Flags;
use francis_common::metadata::{Kind, Metadata};

use crate::frame::Frame;
use crate::ingress::{Ingress, Origin};
use crate::packet::{Exit, NextHop};
#[cfg(not(feature = "kernel"))]
pub use crate::platform::{Context, Kernel, Maps, Outcome, Table};
use crate::platform::{IS_XDP, XDP_DROP, XDP_PASS};
use crate::stages::liveness::Live;
use crate::stages::{balance, liveness, parse, port, route};

/// The XDP programs. The one pipeline is compiled once for each origin, so that no frame pays for
/// another origin's branches.
#[cfg(feature = "kernel")]
mod programs {
    use aya_ebpf::macros::xdp;
    use aya_ebpf::programs::XdpContext;

    use super::{Frame, Origin, link, multicast, run};

    #[xdp]
    fn from_host(context: XdpContext) -> u32 {
        run(&Frame::from_raw(context.ctx), Origin::Host)
    }

    #[xdp]
    fn from_switch(context: XdpContext) -> u32 {
        let frame = Frame::from_raw(context.ctx);
        let arrived = link::arrival_counter(&frame);
        let verdict = run(&frame, Origin::Switch);
        // Only one CPU at a time receives on a lab's port.
        arrived.inspect(|arrived| arrived.set(arrived.get().wrapping_add(1)));
        verdict
    }

    /// Never attached: the daemon runs it with `BPF_PROG_TEST_RUN`.
    #[xdp]
    fn from_daemon(context: XdpContext) -> u32 {
        run(&Frame::from_raw(context.ctx), Origin::Daemon)
    }

    #[xdp]
    fn recirc_first(context: XdpContext) -> u32 {
        multicast::send_first(&Frame::from_raw(context.ctx))
    }

    #[xdp]
    fn recirc_rest(context: XdpContext) -> u32 {
        multicast::pass_on_rest(&Frame::from_raw(context.ctx))
    }
}

/// The same programs as functions, for the link engine. Only its main thread may call them.
#[cfg(not(feature = "kernel"))]
pub mod native {
    use francis_common::Port;

    use super::{Context, Frame, Maps, Origin, Outcome, egress, multicast, platform};

    #[derive(Clone, Copy)]
    pub enum Entry {
        FromSwitch(Port),
        /// The frame begins with its metadata.
        FromDaemon,
        RecircFirst,
        RecircRest,
    }

    /// Runs a program on a frame, with `now` as the time.
    pub fn run(maps: &Maps<'_>, now: u64, entry: Entry, context: &mut Context) -> Outcome {
        context.outcome = Outcome::Ended;
        if let Entry::FromSwitch(port) = entry {
            context.port = port;
        }
        let frame = Frame::from_raw(context);
        platform::with(maps, now, || match entry {
            Entry::FromSwitch(_) => super::run(&frame, Origin::Switch),
            Entry::FromDaemon => super::run(&frame, Origin::Daemon),
            Entry::RecircFirst => multicast::send_first(&frame),
            Entry::RecircRest => multicast::pass_on_rest(&frame),
        });
        context.outcome
    }

    /// Counts and captures a frame that a queue discipline has chosen, which reaches the far end at
    /// `due`. Returns false if a blackhole takes it first.
    pub fn leave(maps: &Maps<'_>, context: &mut Context, port: Port, due: u64, mark: bool) -> bool {
        let (bytes, _) = context.length_and_traffic_class();
        let marked = mark && context.mark_congestion();
        let frame = Frame::from_raw(context);
        platform::with(maps, 0, || {
            egress::leave_discipline(&frame, port, bytes.into(), due, marked)
        })
    }
}

#[inline(always)]
fn run(frame: &Frame, origin: Origin) -> u32 {
    let Some(ingress) = Ingress::of(frame, origin) else { return XDP_DROP };
    if let Some(port) = ingress.probe_on() {
        link::send_probe(frame, ingress.switch.port(port), port);
        return XDP_DROP;
    }
    if origin == Origin::Switch && link::is_probe(frame) {
        let verdict = link::take_probe(frame.raw(), ingress.port.0.into());
        if verdict != link::NOT_TAKEN {
            return verdict;
        }
    }
    ingress.count_arrival(frame);
    capture::arriving(frame, &ingress);
    let (port, reason) = match pipeline(frame, &ingress) {
        Ok(verdict) | Err(Exit::Done(verdict)) => return verdict,
        Err(Exit::Control) if origin == Origin::Switch => {
            let meta = Metadata::new(Kind::CONTROL, ingress.port);
            // From XDP, the kernel takes it to the daemon's packet socket.
            if IS_XDP || platform::to_daemon(frame.raw(), meta, frame.len()) {
                platform::count(ingress.port, |counters| counters.to_daemon += 1);
                return XDP_PASS;
            }
            (ingress.port, DropReason::DaemonBusy)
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
            return daemon::punt(frame, &ingress, meta);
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
    if let Some(port) = ingress.state() {
        link::cross_lossy_link(&port.reverse.loss)?;
    }
    if ingress.is_fabric()
        && let Some(port) = ingress.state()
    {
        link::hear(port);
        if platform::has_multicast() && multicast::is_multicast(frame) {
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
    plugin::trim_flow(&mut packet);
    let route = route::route(frame, ingress, &mut packet)?;
    let next_hop = if route.is_local {
        let hop = route::to_host(ingress.switch, packet.address(frame)?)?;
        balance::pass(frame, ingress, &mut packet, liveness::check_host(ingress.switch, hop)?)
    } else {
        match liveness::filter(ingress, &mut packet, &route)? {
            Live { is_diverted: false, ports, .. } => {
                balance::choose(frame, ingress, &mut packet, ports)
            }
            Live { port, .. } => {
                balance::pass(frame, ingress, &mut packet, NextHop::to_switch(ingress.switch, port))
            }
        }
    };
    port::transmit(frame, ingress, &packet, &next_hop)
}

#[cfg(feature = "kernel")]
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[cfg(all(feature = "kernel", panic = "abort"))]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses a program that can reach this loop, so no panic ever loads.
    loop {}
}
