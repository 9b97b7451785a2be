//! Sends many frames, to any ports, in one system call.
//!
//! After each frame that a process sends, the kernel carries that one frame through the receiving
//! host, which costs far more than carrying it in a batch. But the segments of one TCP super-packet
//! enter a veth together. So a worker makes each frame the payload of a segment, and sends the whole
//! to a veth of its own. There `from_engine` strips the made-up headers, and redirects each frame.
//!
//! A redirect also keeps a frame behind direct ones, which an ordinary send on a veth does not.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use francis_common::Mac;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::link_engine::{Delivery, EngineState, MAX_FRAME};
use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockType, sendmsg, setsockopt, socket, sockopt,
};

use super::outlet::Outgoing;
use crate::dataplane::Mapped;
use crate::time;

/// The IPv4 and TCP headers of a segment, in bytes.
const INNER_HEADERS: usize = Delivery::OUTER_HEADERS - EthernetHeader::LEN;
/// The most payload that an IP packet can have.
const MAX_BYTES: usize = u16::MAX as usize - INNER_HEADERS;
/// The most frames in one call. No call is made while as many are still in the veth, whose ring has
/// room for 256.
const MAX_FRAMES: usize = 64;
/// A frame that XDP has not seen after this many nanoseconds is lost.
const PATIENCE: u64 = 1_000_000_000;

pub struct Batcher {
    socket: OwnedFd,
    worker: usize,
    engine: Arc<Mapped<EngineState>>,
    /// The number of the last frame that was sent.
    sequence: u64,
    waiting: VecDeque<Outgoing>,
    /// Frames that the kernel has left for later, with their numbers and the times of their calls.
    unconfirmed: VecDeque<(u64, u64, Outgoing)>,
}

impl Batcher {
    pub fn open(ifindex: u32, worker: usize, engine: Arc<Mapped<EngineState>>) -> Result<Self> {
        // With no protocol, the socket receives nothing.
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = socket(AddressFamily::Packet, SockType::Raw, flags, None)
            .context("cannot open a packet socket")?;
        let (fd, on) = (socket.as_raw_fd(), 1);
        // SAFETY: zeros are a valid address, and each pointer is to a live value of the size given.
        unsafe {
            let address = libc::sockaddr_ll {
                sll_family: libc::AF_PACKET as u16,
                sll_ifindex: ifindex as i32,
                ..std::mem::zeroed()
            };
            Errno::result(libc::bind(
                fd,
                (&raw const address).cast(),
                size_of_val(&address) as u32,
            ))?;
            Errno::result(libc::setsockopt(
                fd,
                libc::SOL_PACKET,
                libc::PACKET_VNET_HDR,
                (&raw const on).cast(),
                size_of::<i32>() as u32,
            ))?;
        }
        // If this fails, a call may be refused while the kernel is behind, and its frames count as lost.
        let _ = setsockopt(&socket, sockopt::SndBufForce, &(1 << 20));
        let (sequence, (waiting, unconfirmed)) =
            (engine.delivered[worker].0.get(), Default::default());
        Ok(Self { socket, worker, engine, sequence, waiting, unconfirmed })
    }

    /// Takes all of `frames`, and returns whether any frame is still unfinished.
    pub fn send(&mut self, frames: &mut Vec<Outgoing>) -> bool {
        self.waiting.extend(frames.drain(..));
        if !self.unconfirmed.is_empty() {
            self.confirm(time::now());
        }
        while !self.waiting.is_empty() && self.unconfirmed.len() < MAX_FRAMES {
            let mut longest = 0;
            let fits = |&(index, frame): &(usize, &Outgoing)| {
                longest = longest.max(frame.packet.context.frame().len());
                index < MAX_FRAMES && (index + 1) * (Delivery::LEN + longest) <= MAX_BYTES
            };
            let count = self.waiting.iter().enumerate().take_while(fits).count();
            let batch =
                self.waiting.range(..count).map(|it| (it.outlet.key, it.packet.context.frame()));
            let (now, is_sent) = (time::now(), self.call(&batch.collect::<Vec<_>>()).is_ok());
            for frame in self.waiting.drain(..count) {
                self.sequence += 1;
                if is_sent {
                    self.unconfirmed.push_back((self.sequence, now, frame));
                } else {
                    frame.finish(None);
                }
            }
            self.confirm(now);
        }
        !self.unconfirmed.is_empty()
    }

    /// Sends one frame, and returns once XDP has redirected it.
    pub fn send_now(&mut self, key: u32, frame: &[u8]) -> Result<()> {
        self.call(&[(key, frame)])?;
        self.sequence += 1;
        let deadline = time::now() + PATIENCE;
        while self.delivered() < self.sequence {
            ensure!(time::now() < deadline, "the link engine's veth has lost a frame");
            std::thread::sleep(Duration::from_micros(100));
        }
        Ok(())
    }

    fn delivered(&self) -> u64 {
        self.engine.delivered[self.worker].0.get()
    }

    /// Only a frame that XDP has seen is safely ahead of one that goes direct, so only that is finished.
    fn confirm(&mut self, now: u64) {
        let delivered = self.delivered();
        let is_over =
            |&mut (sequence, sent_at, _): &mut _| sequence <= delivered || now > sent_at + PATIENCE;
        while let Some((sequence, _, frame)) = self.unconfirmed.pop_front_if(is_over) {
            frame.finish((sequence <= delivered).then_some(now));
        }
    }

    /// Sends frames with their keys. All segments have one length, so shorter frames are padded.
    fn call(&self, frames: &[(u32, &[u8])]) -> nix::Result<()> {
        static PADDING: [u8; MAX_FRAME] = [0; MAX_FRAME];
        let longest = frames.iter().map(|(_, frame)| frame.len()).max().unwrap_or(0);
        let label = |(sequence, &(key, frame)): (u64, &(u32, &[u8]))| {
            Delivery { key, len: frame.len() as u16, worker: self.worker as u16, sequence }
                .to_bytes()
        };
        let labels: Vec<_> = (self.sequence + 1..).zip(frames).map(label).collect();
        let headers = headers(Delivery::LEN + longest, frames.len());
        let mut parts = Vec::with_capacity(1 + 3 * frames.len());
        parts.push(IoSlice::new(&headers));
        for (label, (_, frame)) in labels.iter().zip(frames) {
            parts.extend([label, *frame, &PADDING[..longest - frame.len()]].map(IoSlice::new));
        }
        sendmsg::<()>(self.socket.as_raw_fd(), &parts, &[], MsgFlags::empty(), None).map(drop)
    }
}

/// A `virtio_net_hdr` that asks for TCP segmentation, then Ethernet, IPv4 and TCP headers with no
/// more in them than segmentation reads.
fn headers(segment: usize, segments: usize) -> [u8; 64] {
    const NEEDS_CHECKSUM: u8 = 1;
    const SEGMENT_TCPV4: u8 = 1;
    const IP: usize = 10 + EthernetHeader::LEN;
    const TCP: usize = IP + 20;

    let mut bytes = [0; TCP + 20];
    bytes[..2].copy_from_slice(&[NEEDS_CHECKSUM, if segments > 1 { SEGMENT_TCPV4 } else { 0 }]);
    // The headers' length, the segment size, where TCP starts, and where its checksum is in it.
    let layout = [Delivery::OUTER_HEADERS, segment, EthernetHeader::LEN + 20, 16];
    bytes[2..10].copy_from_slice(layout.map(|field| (field as u16).to_ne_bytes()).as_flattened());
    bytes[10..IP].copy_from_slice(
        &EthernetHeader::new(Mac::BROADCAST, Mac::default(), ethernet::IPV4).to_bytes(),
    );
    bytes[IP] = 0x45;
    bytes[IP + 2..IP + 4]
        .copy_from_slice(&((INNER_HEADERS + segment * segments) as u16).to_be_bytes());
    bytes[IP + 9] = francis_common::ip::TCP;
    bytes[TCP + 12] = 5 << 4;
    bytes
}
