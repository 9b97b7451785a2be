//! Stages 2 to 4: the ports that may carry the packet, those of them that live, and the one chosen.

use aya_ebpf::maps::lpm_trie::Key;
use francis_common::balance::{PortSet, ecmp};
use francis_common::drop::DropReason;
use francis_common::fabric::FabricHeader;
use francis_common::ip::Address;
use francis_common::maps::{DAEMON_PORT, RouteKey, Switch};
use francis_common::note::Kind;
use francis_common::{Mac, Port, SwitchId};

use crate::Exit;
use crate::frame::Frame;
use crate::maps::{HOSTS, PREFIXES, ROUTES};
use crate::parse::Packet;

pub struct NextHop {
    pub port: Port,
    pub mac: Mac,
    pub is_host: bool,
}

/// Chooses the next hop, and readies `packet.header` for it.
#[inline(always)]
pub fn route(frame: &Frame, switch: &Switch, packet: &mut Packet) -> Result<NextHop, Exit> {
    let id = SwitchId(switch.id.get() as u16);
    if !packet.wrapped {
        let key = Key::new(128, packet.destination(frame)?);
        let owner = PREFIXES.get(&key).ok_or(Exit::Punt(Kind::NO_ROUTE))?;
        packet.header = FabricHeader::new(id, SwitchId(*owner), packet.header.flow());
    }
    let live = PortSet(switch.live.get());
    let destination = packet.header.destination();
    if destination == id {
        return to_host(&packet.destination(frame)?, live);
    }

    let key = RouteKey { destination, tag: packet.header.tag() };
    // SAFETY: the entry is copied at once, and any bytes are a route.
    let route = *unsafe { ROUTES.get(key) }.ok_or(Exit::Punt(Kind::NO_ROUTE))?;
    let ports = route.ports.and(live);
    if ports.is_empty() {
        return Err(DropReason::LinkDown.into());
    }
    let port = ecmp(ports, packet.header.flow(), id.0.into());
    packet.header.set_tag(route.next_tag);
    Ok(NextHop { port, mac: switch.port(port).peer_mac.get(), is_host: false })
}

#[inline(always)]
fn to_host(address: &Address, live: PortSet) -> Result<NextHop, Exit> {
    // SAFETY: the entry is copied at once, and any bytes are a host entry.
    let host = *unsafe { HOSTS.get(address) }.ok_or(Exit::Punt(Kind::UNRESOLVED))?;
    if host.port == DAEMON_PORT {
        Err(Exit::Punt(Kind::LOCAL))
    } else if live.contains(host.port) {
        Ok(NextHop { port: host.port, mac: host.mac, is_host: true })
    } else {
        Err(Exit::DropAt(host.port, DropReason::LinkDown))
    }
}
