//! What the link engine reads and changes in a frame that is ready to leave.

use francis_common::ethernet::{self, EthernetHeader};
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::ip::{Ipv4Header, Ipv6Header};
use francis_common::multicast::{MulticastControl, Rule};

use crate::frame::Frame;
use crate::packet::{BARE, WRAPPED};
use crate::platform::Context;

impl Context {
    /// The bytes that the frame is charged on its link, and its IP header's DSCP and ECN bits.
    pub fn length_and_traffic_class(&mut self) -> (u32, u8) {
        let frame = Frame::from_raw(self);
        let offset = ip_offset(&frame);
        let (len, traffic_class) = match frame.at::<[u8; 6]>(offset) {
            Ok(&mut [first, second, _, _, high, low]) if first >> 4 == 6 => {
                let payload = usize::from(u16::from_be_bytes([high, low]));
                (Ipv6Header::LEN + payload, first << 4 | second >> 4)
            }
            Ok(&mut [_, second, high, low, ..]) => (u16::from_be_bytes([high, low]).into(), second),
            Err(_) => (0, 0),
        };
        ((BARE + offset.saturating_sub(WRAPPED) + len) as u32, traffic_class)
    }

    /// For a frame on its way to another machine, where this one's time would mean nothing.
    pub fn clear_stamp(&mut self) {
        let frame = Frame::from_raw(self);
        if ip_offset(&frame) != BARE {
            frame.at::<FabricHeader>(BARE).into_iter().for_each(FabricHeader::clear_stamp);
        }
    }

    /// Sets the ECN mark, and says whether that changed the packet.
    pub fn mark_congestion(&mut self) -> bool {
        let frame = Frame::from_raw(self);
        let offset = ip_offset(&frame);
        if frame.at::<u8>(offset).is_ok_and(|first| *first >> 4 == 6) {
            frame.at::<Ipv6Header>(offset).is_ok_and(|ip| ip.mark_congestion())
        } else {
            frame.at::<Ipv4Header>(offset).is_ok_and(|ip| ip.mark_congestion())
        }
    }
}

fn ip_offset(frame: &Frame) -> usize {
    if !frame.at::<EthernetHeader>(0).is_ok_and(|link| link.ether_type() == ethernet::FABRIC) {
        return BARE;
    }
    let header = frame.at::<FabricHeader>(BARE).ok().filter(|it| it.flags.has(Flags::MULTICAST));
    WRAPPED + header.map_or(0, |it| MulticastControl::of(it.destination()).count() * Rule::LEN)
}
