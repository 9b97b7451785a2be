//! Stage 3: leaves out the ports that are down. A label or an F10 detour overrides the route here.

use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::fabric::Tag;
use francis_common::maps::{Switch, TaggedRoute};
use francis_common::metadata::Kind;
use francis_common::shared::opaque;

use crate::ingress::Ingress;
use crate::packet::{Exit, NextHop, Packet, Route};
use crate::steer::{KEEP_ROUTE, NO_WAY, divert};

/// As an enum in a `Result`, this would cause a misaligned store, which the verifier refuses.
pub struct Live {
    /// The route's live ports. There is at least one, unless the packet `is_diverted`.
    pub ports: PortSet,
    /// Whether a label or a detour has chosen `port`.
    pub is_diverted: bool,
    pub port: Port,
}

#[inline(always)]
pub fn filter(ingress: &Ingress, packet: &mut Packet, route: &Route) -> Result<Live, Exit> {
    let ports = route.ports.and(PortSet(ingress.switch.live.get()));
    if route.diversion == Tag(0) && !ports.is_empty() {
        return Ok(Live { ports, is_diverted: false, port: Port(0) });
    }
    let key = TaggedRoute::key(packet.destination, route.diversion);
    match divert(key, ports.0, ingress.arrival().0, packet.flow, (!ingress.is_trace()).into()) {
        KEEP_ROUTE => Ok(Live { ports, is_diverted: false, port: Port(0) }),
        NO_WAY if route.ports.is_empty() && route.diversion == Tag(0) => {
            Err(Exit::Punt(Kind::NO_ROUTE))
        }
        NO_WAY => Err(DropReason::LinkDown.into()),
        way => {
            packet.tag = Tag(opaque(way >> 16) as u16);
            Ok(Live { ports, is_diverted: true, port: Port(opaque(way) as u16 & 63) })
        }
    }
}

#[inline(always)]
pub fn check_host(switch: &Switch, hop: NextHop) -> Result<NextHop, Exit> {
    let is_live = PortSet(switch.live.get()).contains(hop.port);
    if is_live { Ok(hop) } else { Err(Exit::DropAt(hop.port, DropReason::LinkDown)) }
}
