//! Stage 5: the link's loss, queue and ECN, the header edits, and the way out.

use francis_common::SwitchId;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader, PackedMac};
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::ip::{Ipv4Header, Ipv6Header};
use francis_common::maps::Switch;
use francis_common::metadata::Kind;

use crate::edge;
use crate::egress::leave;
use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::link::cross_lossy_link;
use crate::packet::{Exit, NextHop, Packet};
use crate::platform::{IS_XDP, has_plugin};
use crate::queue::{DUE_NOW, QUEUE_FULL, TxDescriptor, enqueue};

#[inline(always)]
pub fn transmit(
    frame: &Frame,
    ingress: &Ingress,
    packet: &Packet,
    next_hop: &NextHop,
) -> Result<u32, Exit> {
    let port = next_hop.port;
    let egress = ingress.switch.port(port);
    let mtu = egress.mtu.get();
    if packet.ttl <= 1 {
        return Err(Exit::Punt(Kind::TTL_EXPIRED));
    }
    if packet.len as u64 > mtu {
        return Err(Exit::TooBig { mtu: mtu as u32 });
    }
    // A switch with rate control off must still keep its neighbours' fake ACKs from its hosts.
    if next_hop.is_host
        && !ingress.is_trace()
        && (ingress.switch.rate_control.get() != 0 || packet.flags.has(Flags::FAKE_ACK))
        && edge::last_switch(frame.raw(), packet.wrapped.into(), packet.flags.0.into()) == 0
    {
        return Err(Exit::DropAt(port, DropReason::StaleFakeAck));
    }
    // The fabric header is not charged, so links of equal rate carry equal traffic.
    let bytes = (EthernetHeader::LEN + packet.len) as u32;
    let mut desc = TxDescriptor::new(ingress.port, port, bytes, packet.flags);
    let is_direct = !ingress.is_trace()
        && schedule(frame, ingress, packet, next_hop, &mut desc)
            .map_err(|reason| Exit::DropAt(port, reason))?;
    let marked = rewrite(frame, ingress.switch, packet, next_hop, &desc)?;
    leave(frame, ingress, &desc, next_hop.is_host, is_direct, marked)
        .map_err(|reason| Exit::DropAt(port, reason))
}

/// Queues the packet, and says whether it can go direct.
#[inline(always)]
fn schedule(
    frame: &Frame,
    ingress: &Ingress,
    packet: &Packet,
    next_hop: &NextHop,
    desc: &mut TxDescriptor,
) -> Result<bool, DropReason> {
    let egress = ingress.switch.port(next_hop.port);
    if next_hop.is_host {
        cross_lossy_link(&egress.loss)?;
    }
    let may_go_direct = IS_XDP && egress.queued.allows_direct() && !ingress.is_daemon();
    if may_go_direct
        && !packet.flags.has(Flags::ALL_GREEN)
        && egress.clock.is_transparent()
        && (!ingress.is_host() || ingress.switch.port(ingress.port).reverse.is_transparent())
    {
        return Ok(true);
    }
    if packet.wrapped {
        let stamp = frame.at::<FabricHeader>(EthernetHeader::LEN)?.stamp();
        (desc.stamp, desc.is_stamped) = (stamp.unwrap_or(0), stamp.is_some());
    }
    // SAFETY: the pointer comes from a live reference.
    match unsafe { enqueue(desc) } {
        QUEUE_FULL => Err(DropReason::QueueFull),
        due => Ok(may_go_direct && due == DUE_NOW),
    }
}

/// Edits the headers for the next hop, and says whether it set an ECN mark.
#[inline(always)]
fn rewrite(
    frame: &Frame,
    switch: &Switch,
    packet: &Packet,
    next_hop: &NextHop,
    desc: &TxDescriptor,
) -> Result<bool, DropReason> {
    let (marked, mut ether_type) = if packet.ipv6 {
        let ip = frame.at::<Ipv6Header>(packet.offset())?;
        ip.hop_limit = ip.hop_limit.wrapping_sub(1);
        (desc.is_congested && ip.mark_congestion(), ethernet::IPV6)
    } else {
        let ip = frame.at::<Ipv4Header>(packet.offset())?;
        ip.decrement_ttl();
        (desc.is_congested && ip.mark_congestion(), ethernet::IPV4)
    };
    if packet.wrapped == next_hop.is_host {
        let header = FabricHeader::LEN as i32;
        frame.grow(if packet.wrapped { -header } else { header })?;
    }
    if !next_hop.is_host {
        let header = frame.at::<FabricHeader>(EthernetHeader::LEN)?;
        if !packet.wrapped {
            *header = FabricHeader::new(
                SwitchId(switch.id.get() as u16),
                packet.destination,
                packet.flow,
            );
        }
        if has_plugin() {
            header.set_flow(packet.flow);
        }
        header.flags = desc.flags;
        header.set_tag(packet.tag);
        if desc.due != 0 {
            header.set_stamp(desc.due);
        }
        ether_type = ethernet::FABRIC;
    }
    let source = PackedMac(switch.port(next_hop.port).mac.get());
    frame.at::<EthernetHeader>(0)?.overwrite(next_hop.mac, source, ether_type);
    Ok(marked)
}
