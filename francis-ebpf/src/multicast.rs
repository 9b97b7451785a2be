//! Source-routed multicast: see `francis_common::multicast`.
//!
//! A broadcast redirect copies a frame, but no copy could then wait in a queue. So the copies are
//! made on the *recirculation port*, a veth pair of the switch's own. A frame with several ports
//! left goes into both ends. One end sends it on the first of them, as any frame is sent, and the
//! other goes round again with the rest. The link engine takes the same steps with no veth.

use francis_common::balance::PortSet;
use francis_common::clock::within_rate;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader, PackedMac};
use francis_common::fabric::{FabricHeader, Flags, Tag};
use francis_common::ip::{self, Ipv4Header, Ipv6Header};
use francis_common::maps::DAEMON_PORT;
use francis_common::multicast::{FLOODING_TREES, Group, MAX_RULES, MulticastControl, Rule};
use francis_common::shared::opaque;
use francis_common::{Port, SwitchId};

use crate::daemon::{PUNT_BURST, PUNT_INTERVAL};
use crate::egress::leave;
use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::link::cross_lossy_link;
use crate::platform::{
    self, Context, IS_XDP, MEMBERS, SWITCH, TREES, XDP_DROP, count, count_drop, now,
};
use crate::queue::{DUE_NOW, QUEUE_FULL, TxDescriptor, enqueue};

/// From [`from_sender`]: the frame is IGMP or MLD.
pub const FOR_DAEMON: u32 = u32::MAX;
const RULES: usize = EthernetHeader::LEN + FabricHeader::LEN;
const IGMP: u8 = 2;
const HOP_BY_HOP: u8 = 0;

/// Replaces the Ethernet addresses while a frame is on the recirculation port.
#[repr(C)]
struct RecircHeader {
    ports: [u8; 8],
    from: [u8; 2],
}

#[inline(always)]
pub fn is_multicast(frame: &Frame) -> bool {
    frame.at::<[u8; 4]>(EthernetHeader::LEN - 2).is_ok_and(|&mut [high, low, _, flags]| {
        u16::from_be_bytes([high, low]) == ethernet::FABRIC && Flags(flags).has(Flags::MULTICAST)
    })
}

/// The verdict for a host's valid packet to a group.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn from_sender(context: *mut Context, port: u32) -> u32 {
    let (frame, port) = (Frame::from_raw(context), Port(port as u16));
    let wrap = || {
        let switch = SWITCH.get(0).ok_or(DropReason::Malformed)?;
        let Some(group) = group_at(&frame, EthernetHeader::LEN) else {
            return Err(DropReason::Malformed);
        };
        let is_report = if group.is_ipv6() {
            let has_options =
                frame.at::<Ipv6Header>(EthernetHeader::LEN)?.next_header == HOP_BY_HOP;
            let next = frame.at::<[u8; 2]>(EthernetHeader::LEN + Ipv6Header::LEN);
            has_options && next.is_ok_and(|next| next[0] == ip::ICMPV6)
        } else {
            frame.at::<Ipv4Header>(EthernetHeader::LEN)?.protocol == IGMP
        };
        if is_report {
            return Ok(FOR_DAEMON);
        } else if !group.is_routed() {
            return Err(DropReason::Broadcast);
        } else if frame.len() as u64 > switch.port(port).mtu.get() + EthernetHeader::LEN as u64 {
            return Err(DropReason::TooBig);
        }
        let tree = TREES.get_ptr_mut(group);
        // SAFETY: an entry is replaced whole, and lasts until this program has returned.
        let rules = tree.map_or(MulticastControl::FLOOD, |tree| unsafe {
            (*tree).is_used = 1;
            (*tree).count
        });
        if tree.is_none()
            && within_rate(&switch.port(port).punt_slot, now(), PUNT_INTERVAL, PUNT_BURST)
        {
            platform::new_sender(group);
        }
        let control = MulticastControl { hops: u8::MAX, rules };
        frame.grow((FabricHeader::LEN + control.count() * Rule::LEN) as i32)?;
        let header = frame.at::<FabricHeader>(EthernetHeader::LEN)?;
        *header = FabricHeader::new(SwitchId(switch.id.get() as u16), control.field(), 0);
        header.flags = Flags::MULTICAST;
        header.set_tag(Tag(switch.flood_on.get() as u16));
        if let Some(tree) = tree {
            for index in (0..MAX_RULES).take_while(|&index| index < opaque(control).count()) {
                // SAFETY: as above.
                *frame.at(RULES + index * Rule::LEN)? = unsafe { (*tree).rules[index] };
            }
        }
        Ok(replicate(context, port.0.into()))
    };
    wrap().unwrap_or_else(|reason| dropped(port, reason))
}

/// The verdict for a frame that [`is_multicast`].
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn replicate(context: *mut Context, port: u32) -> u32 {
    let (frame, from) = (Frame::from_raw(context), Port(port as u16));
    let verdict = || {
        let switch = SWITCH.get(0).ok_or(DropReason::Malformed)?;
        switch.port(from).rx_liveness.has_data.set(2);
        let header = frame.at::<FabricHeader>(EthernetHeader::LEN)?;
        let (control, tag) = (MulticastControl::of(header.destination()), header.tag());
        if !header.is_valid() || control.count() > MAX_RULES {
            return Err(DropReason::Malformed);
        }
        let hops = control.hops.checked_sub(1).ok_or(DropReason::TtlExpired)?;
        header.set_destination(MulticastControl { hops, ..control }.field());
        let packet = RULES + opaque(control).count() * Rule::LEN;
        let Some(group) = group_at(&frame, packet) else { return Err(DropReason::Malformed) };
        // SAFETY: the entry is one word, and is copied at once.
        let members = unsafe { MEMBERS.get(group) }.copied().unwrap_or(0);
        let tree = &switch.flooding_trees[usize::from(opaque(tag.0)) % FLOODING_TREES];
        let branches = match control.is_flooded() {
            true if tree.stamp.get() == u64::from(tag.0) + 1 => tree.ports.get(),
            true => 0,
            false => ports_in_rules(context, control.count() as u32, switch.id.get() as u32),
        };
        let wanted = (members | branches) & !PortSet::only(from).0;
        let ports = PortSet(wanted & switch.live.get());
        if ports.is_empty() {
            return Err(if wanted == 0 { DropReason::NoMember } else { DropReason::LinkDown });
        }
        *frame.at(0)? = RecircHeader { ports: ports.0.to_ne_bytes(), from: from.0.to_ne_bytes() };
        count(from, |counters| counters.to_daemon += 1);
        Ok(recirculate(&frame, ports))
    };
    verdict().unwrap_or_else(|reason| dropped(from, reason))
}

#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn ports_in_rules(context: *mut Context, count: u32, switch: u32) -> u64 {
    let (frame, mut ports) = (Frame::from_raw(context), 0);
    for index in (0..MAX_RULES).take_while(|&index| index < opaque(count) as usize) {
        let Ok(rule) = frame.at::<Rule>(RULES + index * Rule::LEN) else { break };
        ports |= rule.ports_at(SwitchId(switch as u16)).0;
    }
    ports
}

/// Sends the frame round again, for all its ports but the first.
#[inline(always)]
pub fn pass_on_rest(frame: &Frame) -> u32 {
    let Ok(header) = frame.at::<RecircHeader>(0) else { return XDP_DROP };
    let all = u64::from_ne_bytes(header.ports);
    let rest = all & all.wrapping_sub(1);
    header.ports = rest.to_ne_bytes();
    recirculate(frame, PortSet(rest))
}

/// Sends the frame on the first of its ports.
#[inline(always)]
pub fn send_first(frame: &Frame) -> u32 {
    let (Some(ingress), Ok(header)) = (Ingress::recirc(), frame.at::<RecircHeader>(0)) else {
        return XDP_DROP;
    };
    let port = Port(opaque(u64::from_ne_bytes(header.ports).trailing_zeros()) as u16 & 63);
    let from = Port(u16::from_ne_bytes(header.from));
    count(DAEMON_PORT, |counters| counters.rx_frames += 1);
    send_copy(frame, &ingress, from, port).unwrap_or_else(|reason| dropped(port, reason))
}

#[inline(always)]
fn send_copy(frame: &Frame, ingress: &Ingress, from: Port, port: Port) -> Result<u32, DropReason> {
    let (source, egress) = (ingress.switch.port(from), ingress.switch.port(port));
    let header = frame.at::<FabricHeader>(EthernetHeader::LEN)?;
    let rules = opaque(MulticastControl::of(header.destination())).count() * Rule::LEN;
    let (stamp, is_stamped) = (header.stamp().unwrap_or(0), header.stamp().is_some());
    let (packet, is_host) =
        (frame.len().saturating_sub(RULES + rules), egress.is_fabric.get() == 0);
    if packet as u64 > egress.mtu.get() {
        return Err(DropReason::TooBig);
    }
    if is_host {
        cross_lossy_link(&egress.loss)?;
    }
    // The rules are charged to the link, since their size is what the paper weighs.
    let bytes = (EthernetHeader::LEN + packet + if is_host { 0 } else { rules }) as u32;
    let mut desc = TxDescriptor {
        stamp,
        is_stamped,
        ..TxDescriptor::new(DAEMON_PORT, port, bytes, opaque(Flags::NONE))
    };
    let is_clear = IS_XDP && egress.queued.allows_direct();
    // SAFETY: the pointer comes from a live reference.
    let due = unsafe { enqueue(&raw mut desc) };
    if due == QUEUE_FULL {
        return Err(DropReason::QueueFull);
    }
    let uplink_delay = if source.is_fabric.get() == 0 { source.reverse.delay.get() } else { 0 };
    (desc.from, desc.uplink_delay) = (from, uplink_delay);
    if !desc.is_unscheduled {
        desc.due += uplink_delay;
    }
    let (to, ether_type) = if is_host {
        frame.grow(-((FabricHeader::LEN + rules) as i32))?;
        let Some(group) = group_at(frame, EthernetHeader::LEN) else {
            return Err(DropReason::Malformed);
        };
        (group.mac(), if group.is_ipv6() { ethernet::IPV6 } else { ethernet::IPV4 })
    } else {
        frame.at::<FabricHeader>(EthernetHeader::LEN)?.set_stamp(desc.due);
        (PackedMac(egress.peer_mac.get()), ethernet::FABRIC)
    };
    frame.at::<EthernetHeader>(0)?.overwrite(to, PackedMac(egress.mac.get()), ether_type);
    leave(frame, ingress, &desc, is_host, is_clear && due == DUE_NOW && uplink_delay == 0, false)
}

#[inline(always)]
fn recirculate(frame: &Frame, ports: PortSet) -> u32 {
    if ports.is_empty() {
        return XDP_DROP;
    }
    platform::recirculate(frame.raw(), ports.has_several()).unwrap_or(XDP_DROP)
}

/// The destination of the IP packet at `offset`.
#[inline(always)]
fn group_at(frame: &Frame, offset: usize) -> Option<Group> {
    match frame.at::<[u8; 2]>(offset).ok()?[0] >> 4 {
        4 => Some(Group::ipv4(*frame.at(offset + 16).ok()?)),
        6 => Some(Group::ipv6(*frame.at(offset + 24).ok()?)),
        _ => None,
    }
}

#[inline(always)]
fn dropped(port: Port, reason: DropReason) -> u32 {
    count_drop(port, reason);
    XDP_DROP
}
