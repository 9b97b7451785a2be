//! Calls a plug-in balancer, and carries its two bytes in the upper half of the header's flow hash.

use francis_common::balance::PortSet;
use francis_common::balancer::{self, abi};
use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::shared::opaque;
use francis_common::{Port, SwitchId};

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::packet::{BARE, Packet};
use crate::platform::{self, PLUGIN_STATE, SWITCH, has_plugin};

/// Leaves only the half of the flow hash that stays the same along the path.
#[inline(always)]
pub fn trim_flow(packet: &mut Packet) {
    if has_plugin() {
        packet.flow &= 0xffff;
    }
}

/// A switch's own packets and fake ACKs go by ECMP, so that they do not disturb a plug-in's state.
#[inline(always)]
pub fn sees(ingress: &Ingress, packet: &Packet) -> bool {
    has_plugin()
        && !packet.flags.has(Flags::FAKE_ACK)
        && (!ingress.is_daemon() || ingress.is_trace())
}

/// Returns one of `ports`, and leaves the plug-in's bytes in the packet's `flow`.
#[inline(always)]
pub fn forward(
    frame: &Frame,
    ingress: &Ingress,
    packet: &mut Packet,
    ports: PortSet,
    is_last_hop: bool,
) -> Port {
    let id = SwitchId(ingress.switch.id.get() as u16);
    let mut seen = balancer::Packet::new(packet.flow, id, packet.destination);
    if packet.wrapped
        && let Ok(header) = frame.at::<FabricHeader>(BARE)
    {
        (seen.source, seen.header) = (header.source(), (header.flow() >> 16) as u16);
    }
    seen.bytes = (EthernetHeader::LEN + packet.len) as u32;
    (seen.is_first_hop, seen.is_last_hop) = (!packet.wrapped, is_last_hop);
    // SAFETY: the pointer comes from a live reference.
    let port = unsafe { run_plugin(&mut seen, ports.0, ingress.is_trace().into()) };
    packet.flow |= u32::from(seen.header) << 16;
    Port(opaque(port) as u16 & 63)
}

/// A trace must change nothing, so it works on the daemon's copy of the state, in slot 1.
///
/// # Safety
///
/// `packet` must be null or valid, which the verifier sees to.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub unsafe extern "C" fn run_plugin(packet: *mut balancer::Packet, ports: u64, slot: u32) -> u32 {
    // SAFETY: as the caller promises.
    let (true, Some(switch), Some(state), Some(packet)) =
        (has_plugin(), SWITCH.get(0), PLUGIN_STATE.get(slot), unsafe { packet.as_mut() })
    else {
        return 0;
    };
    // SAFETY: the map outlives this call.
    let view = unsafe { switch.view(platform::now(), platform::random()) };
    let port = platform::call_plugin(state, &view, packet, ports);
    if port & abi::CORRECTED != 0 && slot == 0 {
        switch.corrected.add(1);
    }
    port
}
