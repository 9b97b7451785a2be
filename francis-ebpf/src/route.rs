//! Stages 2 to 4: the ports that may carry the packet, those of them that live, and the one chosen.

use aya_ebpf::maps::lpm_trie::Key;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::ethernet::{EthernetHeader, PackedMac};
use francis_common::fabric::Tag;
use francis_common::ip::Address;
use francis_common::maps::{DAEMON_PORT, HostEntry, Switch, TaggedRoute};
use francis_common::note::Kind;
use francis_common::word::{Word, opaque};
use francis_common::{Port, SwitchId};

use crate::Exit;
use crate::balance::{Usage, choose_port};
use crate::cache::{Table, cached};
use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::maps::{HOSTS, PREFIXES, ROUTED, TAGGED, has_hosts};
use crate::parse::Packet;
use crate::steer::{KEEP_ROUTE, LIMITED, NO_WAY, divert, label};

pub struct NextHop {
    pub port: Port,
    pub mac: PackedMac,
    pub is_host: bool,
}

/// Chooses the next hop. For a packet from a host, it also finds the destination switch.
#[inline(always)]
pub fn route(frame: &Frame, ingress: &Ingress, packet: &mut Packet) -> Result<NextHop, Exit> {
    let switch = ingress.switch;
    if !packet.wrapped {
        let look_up = |address| PREFIXES.get(Key::new(128, address)).map(|&owner| owner.into());
        let owner = cached(switch, Table::Prefixes, packet.address(frame)?, look_up);
        packet.destination = SwitchId(owner.ok_or(Exit::Punt(Kind::NO_ROUTE))? as u16);
        if (ingress.is_host() || ingress.is_trace()) && switch.is_steered.get() != 0 {
            let bytes = if ingress.is_host() { EthernetHeader::LEN + packet.len } else { 0 };
            match label(frame.raw(), packet.destination.0.into(), packet.flow, bytes as u32) {
                LIMITED => return Err(DropReason::RateLimited.into()),
                tag => packet.tag = Tag(tag as u16),
            }
        }
    }
    let (id, live) = (switch.id.get(), PortSet(switch.live.get()));
    let is_here = u64::from(packet.destination.0) == id;
    // A label or a detour stands beside the route of tag 0, which takes over if it leads nowhere.
    let diversion = Tag(opaque(packet.tag.diversion().0));
    packet.tag.0 ^= diversion.0;
    let is_tagged = u64::from(packet.tag.0) | switch.has_policy.get() != 0;
    // A policy may send a packet away from its destination first, but not the switch's own answers.
    let is_own = !packet.wrapped && ingress.is_daemon() && !ingress.is_trace();
    let route = if is_tagged && !(is_here && is_own) {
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
    if is_here && (route.is_empty() || diversion != Tag(0)) {
        return to_host(switch, packet.address(frame)?, live);
    }
    let ports = route.and(live);
    if diversion != Tag(0) || ports.is_empty() {
        let (header, turns) =
            (TaggedRoute::key(packet.destination, diversion), (!ingress.is_trace()).into());
        match divert(header, ports.0, ingress.arrival().0, packet.flow, turns) {
            KEEP_ROUTE => {}
            NO_WAY if route.is_empty() && diversion == Tag(0) => {
                return Err(Exit::Punt(Kind::NO_ROUTE));
            }
            NO_WAY => return Err(DropReason::LinkDown.into()),
            way => {
                packet.tag = Tag(opaque(way >> 16) as u16);
                return Ok(to_switch(switch, Port(opaque(way) as u16 & 63)));
            }
        }
    }
    let port = if ports.has_several() {
        let usage = if ingress.is_trace() {
            Usage::Trace
        } else if ingress.is_daemon() {
            Usage::Aside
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
    Ok(to_switch(switch, Port(opaque(port.0) & 63)))
}

/// Adds to an entry of `ROUTED`. Returns 0 if the map is full: the bytes then count as no route's.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn count_routed(key: u32, bytes: u64) -> u32 {
    let Some(count) = ROUTED.get_ptr_mut(key) else {
        return ROUTED.insert(key, bytes, 0).is_ok().into();
    };
    // SAFETY: a `Word` is a `u64`, and the kernel keeps the entry until the program has ended.
    unsafe { &*count.cast::<Word>() }.add(bytes);
    1
}

#[inline(always)]
fn to_switch(switch: &Switch, port: Port) -> NextHop {
    NextHop { port, mac: PackedMac(switch.port(port).peer_mac.get()), is_host: false }
}

#[inline(always)]
fn to_host(switch: &Switch, address: Address, live: PortSet) -> Result<NextHop, Exit> {
    // SAFETY: the entry is one word, and is copied at once.
    let look_up = |address| unsafe { HOSTS.get(address) }.map(|host| host.0);
    let host = HostEntry(
        cached(switch, Table::Hosts, address, look_up).ok_or(Exit::Punt(Kind::UNRESOLVED))?,
    );
    let port = host.port();
    if port == DAEMON_PORT || !has_hosts() {
        Err(Exit::Punt(Kind::LOCAL))
    } else if live.contains(port) {
        Ok(NextHop { port, mac: host.mac(), is_host: true })
    } else {
        Err(Exit::DropAt(port, DropReason::LinkDown))
    }
}
