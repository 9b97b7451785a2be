//! What can override a packet's route: a controller's rules, and F10's detours.

use francis_common::balance::{PortSet, salted};
use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::Tag;
use francis_common::ip::{self, Ipv4Header, Ipv6Header};
use francis_common::maps::{MAX_SWITCHES, TaggedRoute};
use francis_common::shared::opaque;
use francis_common::steering::FlowKey;
use francis_common::{Port, SwitchId};

use crate::frame::Frame;
use crate::platform::{Context, DETOURS, FLOWS, SPLITS, STEERING, SWITCH, now};

/// From [`label`]: the flow is over its rate limit.
pub const LIMITED: u32 = u32::MAX;
/// From [`divert`]: no port was found.
pub const NO_WAY: u32 = u32::MAX;
/// From [`divert`]: the packet is to take its route.
pub const KEEP_ROUTE: u32 = u32::MAX - 1;

/// The tag for a packet from a host, of `bytes` on the wire. With 0 bytes, no state changes.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn label(context: *mut Context, destination: u32, flow: u32, bytes: u32) -> u32 {
    let Some(switch) = SWITCH.get(0) else { return 0 };
    // SAFETY: the entry is one word, and is copied at once.
    let find = |key: &FlowKey| unsafe { FLOWS.get(key) }.copied();
    let own = flow_key(&Frame::from_raw(context)).and_then(|mut key| {
        find(&key).or_else(|| {
            key.detail = FlowKey::ANY_PORT;
            find(&key)
        })
    });
    let id = own.or_else(|| {
        switch.demand[opaque(destination) as usize % MAX_SWITCHES].add(bytes.into());
        find(&FlowKey::toward(SwitchId(destination as u16)))
    });
    // SAFETY: an entry is replaced whole, and any bytes are safe to choose by.
    let Some(rule) = id.and_then(|id| unsafe { STEERING.get(id) }) else { return 0 };
    if bytes != 0 && !rule.limiter.is_off() && !rule.limiter.admits(now(), bytes.into()) {
        return LIMITED;
    }
    rule.labels.choose(salted(flow, u32::MAX), (bytes != 0).into()).into()
}

/// Fragments show no port, and nor does IPv6 behind extension headers.
#[inline(always)]
fn flow_key(frame: &Frame) -> Option<FlowKey> {
    const IP: usize = EthernetHeader::LEN;
    let (source, destination, protocol, offset) = if *frame.at::<u8>(IP).ok()? >> 4 == 6 {
        let ip = frame.at::<Ipv6Header>(IP).ok()?;
        (ip.source(), ip.destination(), ip.next_header, Ipv6Header::LEN)
    } else {
        let ip = frame.at::<Ipv4Header>(IP).ok()?;
        let protocol = if ip.is_fragment() { 0 } else { ip.protocol };
        (ip.source(), ip.destination(), protocol, ip.header_len())
    };
    let port = frame.at(IP + offset + 2).ok().filter(|_| matches!(protocol, ip::TCP | ip::UDP));
    let detail = port.map_or(FlowKey::ANY_PORT, |port| u16::from_be_bytes(*port).into());
    Some(FlowKey { source, destination, detail })
}

/// The next tag times 2¹⁶, plus the port, for a packet with a label, on a detour, or with no live
/// route. `key` is its destination and tag, and `route` the live ports of its route. A label that leads
/// nowhere is given up (F10, section 6.3). With `turns` 0, no state changes.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn divert(key: u32, route: u64, arrival: u64, flow: u32, turns: u32) -> u32 {
    let Some(switch) = SWITCH.get(0) else { return NO_WAY };
    let (destination, mut tag) = (SwitchId((key >> 16) as u16), Tag(key as u16));
    let (live, hash) = (PortSet(switch.live.get()), salted(flow, switch.id.get() as u32));
    let answer = |tag: Tag, port: Port| u32::from(tag.0) << 16 | u32::from(port.0);
    if tag.is_label() {
        // SAFETY: an entry is replaced whole, and any bytes are safe to choose by.
        let find = |tag| unsafe { SPLITS.get(TaggedRoute::key(destination, tag)) };
        if let Some(rule) = find(tag).or_else(|| find(tag.any_version())) {
            let port = Port(rule.choose(hash, turns.into()));
            if live.contains(port) {
                return answer(tag, port);
            }
        }
        if route != 0 {
            return KEEP_ROUTE;
        }
        tag = Tag(0);
    }
    // SAFETY: an entry is replaced whole, and any bytes are safe to choose by.
    let Some(detours) = (unsafe { DETOURS.get(u32::from(destination.0)) }) else { return NO_WAY };
    let (ports, failed) = detours.choose(tag.failure_groups(), PortSet(arrival), live);
    if ports.is_empty() {
        return NO_WAY;
    }
    // Pushback may know of failures that the packet has not met.
    answer(Tag::of_detour(failed), ports.preferring(PortSet(route)).pick(hash))
}
