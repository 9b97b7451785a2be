//! P4TE at a flow's ends: its class, the sender's side of rate control, and making fake ACKs.

use francis_common::balance::flow_key;
use francis_common::ethernet::{self, EthernetHeader, PackedMac};
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::ip::{Address, Ipv4Header, Ipv6Header, TCP};
use francis_common::maps::FLOW_SLOTS;
use francis_common::p4te::Rules;
use francis_common::p4te::class::Class;
use francis_common::p4te::sender::Sender;
use francis_common::tcp::{OptionReader, Segment, SynOptions, TcpHeader};

use crate::frame::Frame;
use crate::platform::{Context, FLOW_BYTES, SENDERS, SWITCH, coarse_now};

/// A whole TCP segment right behind a plain IP header. Rate control leaves all else alone.
struct Tcp {
    source: Address,
    destination: Address,
    ports: u32,
    /// Where the TCP header starts.
    offset: usize,
    options: usize,
    segment: Segment,
}

impl Tcp {
    #[inline(always)]
    fn at(frame: &Frame, ip: usize) -> Option<Self> {
        let (source, destination, header, len) = if frame.at::<[u8; 2]>(ip).ok()?[0] >> 4 == 6 {
            let v6 = frame.at::<Ipv6Header>(ip).ok().filter(|v6| v6.next_header == TCP)?;
            (v6.source(), v6.destination(), Ipv6Header::LEN, v6.packet_len())
        } else {
            let v4 = frame.at::<Ipv4Header>(ip).ok()?;
            if v4.protocol != TCP || v4.header_len() != Ipv4Header::LEN || v4.is_fragment() {
                return None;
            }
            (v4.source(), v4.destination(), Ipv4Header::LEN, v4.packet_len())
        };
        let tcp = frame.at::<TcpHeader>(ip + header).ok()?;
        let segment = tcp.segment(len.checked_sub(header)?)?;
        let options = tcp.header_len() - TcpHeader::LEN;
        Some(Self {
            source,
            destination,
            ports: tcp.ports(),
            offset: ip + header,
            options,
            segment,
        })
    }

    /// The key and slot of the data that flows the other way.
    #[inline(always)]
    fn reverse(&self) -> Option<(u64, &'static Sender)> {
        slot(flow_key(&self.destination, &self.source, TCP, self.ports.rotate_left(16)))
    }
}

#[inline(always)]
fn slot(key: u64) -> Option<(u64, &'static Sender)> {
    Some((key, SENDERS.get((key >> 32) as u32 % FLOW_SLOTS)?))
}

/// The flags of a packet that a host has just sent.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn first_switch(context: *mut Context, flow: u32, len: u32) -> u32 {
    let flags = || {
        let (frame, switch) = (Frame::from_raw(context), SWITCH.get(0)?);
        let [first, second] = *frame.at::<[u8; 2]>(EthernetHeader::LEN).ok()?;
        let dscp = if first >> 4 == 6 { (first & 15) << 2 | second >> 6 } else { second >> 2 };
        let counter = FLOW_BYTES.get(flow % FLOW_SLOTS)?;
        let mut flags = Flags::of_class(match Class::of_dscp(dscp) {
            Some(class) => class,
            None => counter.classify(flow, len.into(), switch.large_after.get()),
        });
        let Some(tcp) = Tcp::at(&frame, EthernetHeader::LEN) else { return Some(flags) };
        if tcp.segment.is_syn() && dscp == 0 {
            counter.restart(flow);
            flags = Flags::NONE;
        }
        if switch.rate_control.get() == 0 {
            return Some(flags);
        }
        let (key, sender) = slot(flow_key(&tcp.source, &tcp.destination, TCP, tcp.ports))?;
        if tcp.segment.is_syn() {
            sender.on_syn(key, coarse_now(), &tcp.segment, options(context, &tcp), true);
            return Some(flags);
        }
        let window = switch.rate_window.get() as u32;
        Some(flags.with(match Rules::of(&switch.p4te_rules) {
            Rules::Adapted => sender.on_send(key, &tcp.segment, window, coarse_now),
            Rules::Paper => sender.on_send_as_paper(key, &tcp.segment, coarse_now),
        }))
    };
    flags().map_or(0, |flags| flags.0.into())
}

/// Readies a packet for its host: clamps a real ACK, or makes a fake one into what Linux takes.
/// Returns 0 if there is nothing to deliver.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn last_switch(context: *mut Context, wrapped: u32, flags: u32) -> u32 {
    let (frame, flags) = (Frame::from_raw(context), Flags(flags as u8));
    let ip = EthernetHeader::LEN + (wrapped & 1) as usize * FabricHeader::LEN;
    let edit = || {
        let (switch, tcp) = (SWITCH.get(0)?, Tcp::at(&frame, ip)?);
        let (key, sender) = tcp.reverse()?;
        if flags.has(Flags::FAKE_ACK) {
            let (about, window) = (tcp.segment.ack, switch.rate_window.get() as u32);
            let fake = match Rules::of(&switch.p4te_rules) {
                Rules::Adapted => sender.on_fake_ack(key, flags, about, window)?,
                Rules::Paper => sender.on_fake_ack_as_paper(key, flags, about, window)?,
            };
            *frame.at(tcp.offset).ok()? = TcpHeader::bare_ack(
                &tcp.source,
                &tcp.destination,
                tcp.ports,
                fake.sequence,
                fake.ack,
                fake.window,
            );
            switch.p4te.delivered.add(1);
        } else if tcp.segment.is_syn() {
            sender.on_syn(key, coarse_now(), &tcp.segment, options(context, &tcp), false);
        } else {
            let window = sender.on_ack(key, &tcp.segment);
            if window != tcp.segment.window {
                frame.at::<TcpHeader>(tcp.offset).ok()?.set_window(window);
            }
        }
        Some(())
    };
    (edit().is_some() || !flags.has(Flags::FAKE_ACK)).into()
}

/// Turns the link engine's copy of a data packet into a fake ACK for it, addressed to its sender. Only
/// the sender's switch knows what has been acknowledged, so for now the ACK number just says which
/// data this is about. Returns 0 if it cannot.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn reflect(context: *mut Context) -> u32 {
    let frame = Frame::from_raw(context);
    let make_reply = || {
        if frame.at::<EthernetHeader>(0).ok()?.ether_type() == ethernet::FABRIC {
            frame.grow(-(FabricHeader::LEN as i32)).ok()?;
        }
        let tcp = Tcp::at(&frame, EthernetHeader::LEN)?;
        let ether_type = if tcp.offset == EthernetHeader::LEN + Ipv6Header::LEN {
            frame.at::<Ipv6Header>(EthernetHeader::LEN).ok()?.make_reply(TcpHeader::LEN as u16);
            ethernet::IPV6
        } else {
            frame.at::<Ipv4Header>(EthernetHeader::LEN).ok()?.make_reply(TcpHeader::LEN as u16);
            ethernet::IPV4
        };
        frame.at::<EthernetHeader>(0).ok()?.overwrite(PackedMac(0), PackedMac(0), ether_type);
        *frame.at(tcp.offset).ok()? = TcpHeader::bare_ack(
            &tcp.destination,
            &tcp.source,
            tcp.ports.rotate_left(16),
            0,
            tcp.segment.end(),
            0,
        );
        frame.truncate(tcp.offset + TcpHeader::LEN).ok()
    };
    make_reply().is_some().into()
}

#[inline(always)]
fn options(context: *mut Context, tcp: &Tcp) -> SynOptions {
    OptionReader(read_options(context, (tcp.offset + TcpHeader::LEN) as u32, tcp.options as u32))
        .finish()
}

#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn read_options(context: *mut Context, start: u32, len: u32) -> u32 {
    (0..OptionReader::STEPS).fold(0, |reader, _| read_option(context, start, len, reader))
}

#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn read_option(context: *mut Context, start: u32, len: u32, reader: u32) -> u32 {
    let (frame, reader) = (Frame::from_raw(context), OptionReader(reader));
    // The mask changes no real value; it bounds it for the verifier. Each byte is read with the one
    // before it, because the verifier does not understand the compiler's check for a single byte.
    let byte = |index: usize| {
        frame
            .at::<[u8; 2]>((start as usize + reader.offset() + index - 1) & 0xff)
            .map_or(0, |pair| pair[1])
    };
    reader.step(len as usize, [byte(0), byte(1), byte(2)]).0
}
