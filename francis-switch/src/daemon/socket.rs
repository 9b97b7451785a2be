//! Packet sockets for control frames. Through the link engine, each hop would cost two more wake-ups.

use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use anyhow::{Context, Result};
use francis_common::ethernet;
use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};

/// Longer than any control frame on a link of the largest MTU.
pub const BUFFER: usize = 4096;

pub struct PacketSocket(OwnedFd);

impl PacketSocket {
    /// Receives the control frames of every interface.
    pub fn listening() -> Result<Self> {
        let socket = Self::open(ethernet::CONTROL)?;
        // If this fails, a burst may overflow the buffer, and is then retransmitted.
        let _ = setsockopt(&socket.0, sockopt::RcvBufForce, &(8 << 20));
        Ok(socket)
    }

    pub fn sending() -> Result<Self> {
        Self::open(0)
    }

    fn open(protocol: u16) -> Result<Self> {
        let kind = libc::SOCK_RAW | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
        // SAFETY: a plain system call, whose descriptor nothing else owns.
        unsafe {
            let fd = Errno::result(libc::socket(libc::AF_PACKET, kind, protocol.to_be().into()));
            Ok(Self(std::os::fd::FromRawFd::from_raw_fd(
                fd.context("cannot open a packet socket")?,
            )))
        }
    }

    /// `ENOBUFS` means that the interface has counted a drop.
    pub fn send(&self, ifindex: u32, frame: &[u8]) -> Result<(), Errno> {
        // SAFETY: zeros are a valid address, and each pointer is to a live value of the size given.
        let sent = unsafe {
            let address = libc::sockaddr_ll {
                sll_family: libc::AF_PACKET as u16,
                sll_protocol: ethernet::CONTROL.to_be(),
                sll_ifindex: ifindex as i32,
                ..std::mem::zeroed()
            };
            let (to, length) = ((&raw const address).cast(), size_of_val(&address) as u32);
            libc::sendto(self.as_raw_fd(), frame.as_ptr().cast(), frame.len(), 0, to, length)
        };
        Errno::result(sent).map(drop)
    }

    /// The next frame that waits, and its interface.
    pub fn receive<'a>(&self, buffer: &'a mut [u8; BUFFER]) -> Option<(u32, &'a [u8])> {
        // SAFETY: as for `send`.
        let (length, address) = unsafe {
            let mut address: libc::sockaddr_ll = std::mem::zeroed();
            let (mut size, into) = (size_of_val(&address) as u32, buffer.as_mut_ptr().cast());
            let from = (&raw mut address).cast();
            (libc::recvfrom(self.as_raw_fd(), into, BUFFER, 0, from, &raw mut size), address)
        };
        Some((address.sll_ifindex as u32, &buffer[..usize::try_from(length).ok()?]))
    }

    /// Whether every frame has left: a card has sent it, or a veth's peer has taken it.
    pub fn is_drained(&self) -> bool {
        let mut bytes = 0;
        // SAFETY: the call writes one integer.
        unsafe { libc::ioctl(self.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
        bytes == 0_i32
    }
}

impl AsRawFd for PacketSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
