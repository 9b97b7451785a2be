//! Stage 4: the choice among several ports.

use francis_common::balance::{Balancer, PortSet, ecmp, salted};
use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::{Flags, Tag};
use francis_common::maps::{FLOW_SLOTS, Switch, TaggedRoute};
use francis_common::shared::opaque;
use francis_common::{Port, SwitchId};

use crate::ingress::Ingress;
use crate::packet::{NextHop, Packet};
use crate::platform::{self, FLOWLETS, SPLITS, SWITCH, now};

/// How a packet relates to its flowlet.
enum Usage {
    Flow,
    /// A trace, which asks where the flow would go and changes no state.
    Trace,
    /// The daemon's own packet, such as a fake ACK. It must not move or prolong a flowlet.
    Daemon,
}

#[inline(always)]
pub fn choose(ingress: &Ingress, packet: &Packet, ports: PortSet) -> NextHop {
    let switch = ingress.switch;
    let port = if ports.has_several() {
        let usage = if ingress.is_trace() {
            Usage::Trace
        } else if ingress.is_daemon() {
            Usage::Daemon
        } else {
            Usage::Flow
        };
        Port(
            opaque(choose_port(
                ports.0,
                // A flow that crosses a switch twice has a flowlet for each time.
                packet.flow ^ u32::from(packet.tag.0),
                packet.destination.0.into(),
                packet.flags.0.into(),
                usage as u32,
            )) as u16
                & 63,
        )
    } else {
        Port(ports.0.trailing_zeros() as u16 & 63)
    };
    if switch.counts_routed.get() != 0 && !ingress.is_trace() {
        let key = u32::from(packet.destination.0) << 16 | u32::from(port.0);
        opaque(count_routed(key, (EthernetHeader::LEN + packet.len) as u64));
    }
    NextHop::to_switch(switch, Port(opaque(port.0) & 63))
}

/// Adds to an entry of `ROUTED`. Returns 0 if the map is full: the bytes then count as no route's.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn count_routed(key: u32, bytes: u64) -> u32 {
    platform::add_routed(key, bytes).into()
}

/// One of `ports`. `usage` is a [`Usage`].
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn choose_port(
    ports: u64,
    flow: u32,
    destination: u32,
    flags: u32,
    usage: u32,
) -> u32 {
    let (Some(switch), Some(flowlet)) = (SWITCH.get(0), FLOWLETS.get(flow % FLOW_SLOTS)) else {
        return 0;
    };
    let (ports, mut salt) = (PortSet(ports), switch.id.get() as u32);
    let is_weighted = Balancer::Wecmp.is(&switch.balancer);
    let key = TaggedRoute::key(SwitchId(destination as u16), Tag(0));
    // SAFETY: an entry is replaced whole, and any bytes are safe to choose by.
    if is_weighted && let Some(weights) = unsafe { SPLITS.get(key) } {
        let port = Port(weights.choose(salted(flow, salt), 0));
        if ports.contains(port) {
            return port.0.into();
        }
        // Or the flows of one lost port would all move to one other.
        salt = !salt;
    }
    if is_weighted || Balancer::Ecmp.is(&switch.balancer) || usage == Usage::Daemon as u32 {
        return ecmp(ports, flow, salt).0.into();
    }
    let now = now();
    let port: Port = match flowlet.current(ports, now, switch.flowlet_gap.get()) {
        Some(port) => port,
        None if Balancer::P4te.is(&switch.balancer) => {
            switch.groups.select(ports, Flags(flags as u8).class(), flow, salt, |port| {
                let state = switch.port(port);
                state.monitor.colour(&state.clock, now)
            })
        }
        None if Balancer::Hula.is(&switch.balancer) => {
            let best = Switch::ports_to(&switch.best_hops, SwitchId(destination as u16)).and(ports);
            ecmp(if best.is_empty() { ports } else { best }, flow, salt)
        }
        None => ports.pick(platform::random()),
    };
    if usage == Usage::Flow as u32 {
        flowlet.extend(port, now);
    }
    port.0.into()
}
