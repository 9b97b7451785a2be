//! Minimal XDP programs, which `francis bench` compares the switch with.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;
use francis_common::Port;

use crate::platform::{CABLES, EGRESS};

/// Sends every frame, unread, to the interface that `EGRESS` pairs with its own.
#[xdp]
fn bare_redirect(context: XdpContext) -> u32 {
    EGRESS.redirect((context.ingress_ifindex() % Port::LIMIT) as u32, 0).unwrap_or(XDP_DROP)
}

/// Ends a stream of packets before it costs the receiver anything.
#[xdp]
fn sink(_context: XdpContext) -> u32 {
    XDP_DROP
}

/// A cable between two Linux routers, with interface indices `2n` and `2n + 1`. It loses everything
/// while `CABLES` holds `n`.
#[xdp]
fn cable(context: XdpContext) -> u32 {
    let number = u64::from(context.ingress_ifindex() as u32 / 2);
    if CABLES.get(0).is_some_and(|cables| cables.blackholed.get() == number) {
        XDP_DROP
    } else {
        XDP_PASS
    }
}
