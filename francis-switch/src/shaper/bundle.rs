//! Sending a run of equally long frames to a neighbour on this machine in one call.
//!
//! After each frame that AF_XDP puts on a veth, the kernel carries that one frame through every
//! later hop, which costs three times as much as carrying it in a batch: too much for 1 Gbit/s.
//! The segments of one TCP super-packet do enter the veth together. So the shaper makes each frame
//! the payload of a segment, and the neighbour strips the made-up IP and TCP headers again.

use std::io::IoSlice;
use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::{Context, Result};
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::fabric::BUNDLE_OVERHEAD;
use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, sendmsg, socket};

/// The most payload that an IP packet can have.
pub const MAX_BYTES: usize = u16::MAX as usize - BUNDLE_OVERHEAD;

pub struct Bundler(OwnedFd);

impl Bundler {
    pub fn open(ifindex: u32) -> Result<Self> {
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
        Ok(Self(socket))
    }

    /// Sends fabric frames of one length, and says whether the interface got to see them.
    pub fn send<'a>(&self, frames: impl Iterator<Item = &'a [u8]>) -> bool {
        let mut frames = frames.filter_map(EthernetHeader::split).peekable();
        let Some(&(link, first)) = frames.peek() else { return true };
        let mut parts: Vec<IoSlice<'_>> =
            frames.map(|(_, payload)| IoSlice::new(payload)).collect();
        let headers = headers(link, first.len(), parts.len());
        parts.insert(0, IoSlice::new(&headers));
        // The socket reports once that its interface has been down, even if it is up again.
        let send = || sendmsg::<()>(self.0.as_raw_fd(), &parts, &[], MsgFlags::empty(), None);
        let result =
            send().or_else(|error| if error == Errno::ENETDOWN { send() } else { Err(error) });
        // A full ring shows in the interface's own count of drops.
        matches!(result, Ok(_) | Err(Errno::ENOBUFS))
    }
}

/// A `virtio_net_hdr` that asks for TCP segmentation, then Ethernet, IPv4 and TCP headers with no
/// more in them than segmentation reads.
fn headers(link: EthernetHeader, segment: usize, segments: usize) -> [u8; 64] {
    const NEEDS_CHECKSUM: u8 = 1;
    const SEGMENT_TCPV4: u8 = 1;
    const IP: usize = 10 + EthernetHeader::LEN;
    const TCP: usize = IP + 20;

    let mut bytes = [0; TCP + 20];
    bytes[..2].copy_from_slice(&[NEEDS_CHECKSUM, SEGMENT_TCPV4]);
    // The headers' length, the segment size, where TCP starts, and where its checksum is in it.
    let layout = [EthernetHeader::LEN + BUNDLE_OVERHEAD, segment, EthernetHeader::LEN + 20, 16];
    bytes[2..10].copy_from_slice(layout.map(|field| (field as u16).to_ne_bytes()).as_flattened());
    bytes[10..IP].copy_from_slice(
        &EthernetHeader::new(link.destination, link.source, ethernet::IPV4).to_bytes(),
    );
    bytes[IP] = 0x45;
    bytes[IP + 2..IP + 4]
        .copy_from_slice(&((BUNDLE_OVERHEAD + segment * segments) as u16).to_be_bytes());
    bytes[IP + 9] = francis_common::ip::TCP;
    bytes[TCP + 12] = 5 << 4;
    bytes
}
