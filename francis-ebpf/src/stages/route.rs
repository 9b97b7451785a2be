//! Stage 2: finds the ports that may carry the packet, or the host that it is for.

use francis_common::SwitchId;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::Tag;
use francis_common::ip::Address;
use francis_common::maps::{DAEMON_PORT, HostEntry, Switch, TaggedRoute};
use francis_common::metadata::Kind;
use francis_common::shared::opaque;

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::packet::{Exit, NextHop, Packet, Route};
use crate::platform::{self, TAGGED, has_hosts};
use crate::steer::{LIMITED, label};

/// For a packet from a host, this also finds the destination switch and the label.
#[inline(always)]
pub fn route(frame: &Frame, ingress: &Ingress, packet: &mut Packet) -> Result<Route, Exit> {
    let switch = ingress.switch;
    if !packet.wrapped {
        let owner = platform::find_prefix(switch, packet.address(frame)?);
        packet.destination = SwitchId(owner.ok_or(Exit::Punt(Kind::NO_ROUTE))? as u16);
        if (ingress.is_host() || ingress.is_trace()) && switch.is_steered.get() != 0 {
            let bytes = if ingress.is_host() { EthernetHeader::LEN + packet.len } else { 0 };
            match label(frame.raw(), packet.destination.0.into(), packet.flow, bytes as u32) {
                LIMITED => return Err(DropReason::RateLimited.into()),
                tag => packet.tag = Tag(tag as u16),
            }
        }
    }
    let is_here = u64::from(packet.destination.0) == switch.id.get();
    // A label or a detour stands beside the route of tag 0, which takes over if it leads nowhere.
    let diversion = Tag(opaque(packet.tag.diversion().0));
    packet.tag.0 ^= diversion.0;
    let is_tagged = u64::from(packet.tag.0) | switch.has_policy.get() != 0;
    // A policy may send a packet away from its destination first, but not the switch's own answers.
    let is_own = !packet.wrapped && ingress.is_daemon() && !ingress.is_trace();
    let ports = if is_tagged && !(is_here && is_own) {
        let tag = Tag(packet.tag.0 | diversion.0 & switch.fallback_mask.get() as u16);
        // SAFETY: an entry is replaced whole, and is copied at once.
        match unsafe { TAGGED.get(TaggedRoute::key(packet.destination, tag)) } {
            Some(route) => {
                packet.tag = Tag(route.next as u16);
                route.ports
            }
            // A tunnel needs no route.
            None if diversion != Tag(0) => PortSet(0),
            None => return Err(Exit::Punt(Kind::NO_ROUTE)),
        }
    } else {
        Switch::ports_to(&switch.routes, packet.destination)
    };
    Ok(Route { ports, diversion, is_local: is_here && (ports.is_empty() || diversion != Tag(0)) })
}

#[inline(always)]
pub fn to_host(switch: &Switch, address: Address) -> Result<NextHop, Exit> {
    let host = HostEntry(platform::find_host(switch, address).ok_or(Exit::Punt(Kind::UNRESOLVED))?);
    let port = host.port();
    if port == DAEMON_PORT || !has_hosts() {
        Err(Exit::Punt(Kind::LOCAL))
    } else {
        Ok(NextHop { port, mac: host.mac(), is_host: true })
    }
}
