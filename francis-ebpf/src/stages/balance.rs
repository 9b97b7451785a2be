//! Stage 4: the choice among several ports.

use francis_common::balance::{Balancer, PortSet};
use francis_common::balancer::{self, Balancer as _};
use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::{Flags, Tag};
use francis_common::maps::{FLOW_SLOTS, TaggedRoute};
use francis_common::schemes::spray::Spray;
use francis_common::schemes::{Ecmp, Hula, P4te, Wecmp};
use francis_common::shared::opaque;
use francis_common::{Port, SwitchId};

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::packet::{NextHop, Packet};
use crate::platform::{self, FLOWLETS, SPLITS, SWITCH, now};
use crate::plugin;

/// How a packet relates to its flowlet.
enum Usage {
    Flow,
    /// A trace, which asks where the flow would go and changes no state.
    Trace,
    /// The daemon's own packet, such as a fake ACK. It must not move or prolong a flowlet.
    Daemon,
}

#[inline(always)]
pub fn choose(frame: &Frame, ingress: &Ingress, packet: &mut Packet, ports: PortSet) -> NextHop {
    let switch = ingress.switch;
    let port = if plugin::sees(ingress, packet) {
        plugin::forward(frame, ingress, packet, ports, false)
    } else if ports.has_several() {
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
        ports.first()
    };
    if switch.counts_routed.get() != 0 && !ingress.is_trace() {
        let key = u32::from(packet.destination.0) << 16 | u32::from(port.0);
        opaque(count_routed(key, (EthernetHeader::LEN + packet.len) as u64));
    }
    NextHop::to_switch(switch, Port(opaque(port.0) & 63))
}

/// For a packet whose next hop is already decided. A plug-in still sees it pass.
#[inline(always)]
pub fn pass(frame: &Frame, ingress: &Ingress, packet: &mut Packet, hop: NextHop) -> NextHop {
    if plugin::sees(ingress, packet) {
        plugin::forward(frame, ingress, packet, PortSet::only(hop.port), hop.is_host);
    }
    hop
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
    let (ports, destination) = (PortSet(ports), SwitchId(destination as u16));
    let packet = &mut balancer::Packet::new(flow, SwitchId(0), destination);
    // SAFETY: the map outlives this call.
    let view = |now, seed| unsafe { switch.view(now, seed) };
    let is_weighted = Balancer::Wecmp.is(&switch.balancer);
    let key = TaggedRoute::key(destination, Tag(0));
    // SAFETY: an entry is replaced whole, and any bytes are safe to choose by.
    if is_weighted && let Some(weights) = unsafe { SPLITS.get(key) } {
        return Wecmp(weights).choose(&view(0, 0), packet, ports).0.into();
    }
    if is_weighted || Balancer::Ecmp.is(&switch.balancer) || usage == Usage::Daemon as u32 {
        return Ecmp.choose(&view(0, 0), packet, ports).0.into();
    }
    let now = now();
    let port: Port = match flowlet.current(ports, now, switch.flowlet_gap.get()) {
        Some(port) => port,
        None if Balancer::P4te.is(&switch.balancer) => {
            let class = Flags(flags as u8).class();
            P4te { tables: switch, class, now }.choose(&view(now, 0), packet, ports)
        }
        None if Balancer::Hula.is(&switch.balancer) => {
            Hula(switch).choose(&view(now, 0), packet, ports)
        }
        None => Spray {}.choose(&view(now, platform::random()), packet, ports),
    };
    if usage == Usage::Flow as u32 {
        flowlet.extend(port, now);
    }
    port.0.into()
}
