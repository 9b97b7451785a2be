//! Sending queued frames to a host's veth the way that direct ones go: by an XDP redirect.
//!
//! When a veth finds both redirected frames and ordinary ones waiting, it hands the ordinary ones to
//! its host first, so a frame sent by AF_XDP could overtake direct frames from just before it. A
//! write to a tap device runs that device's XDP program, and has finished the redirect on return.

use std::fs::File;
use std::io::{IoSlice, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use anyhow::{Context, Result};
use francis_common::Port;
use nix::errno::Errno;

/// The device stays down, so it sends nothing of its own, and it goes when this is dropped.
pub struct Tap {
    file: File,
    pub ifindex: u32,
}

impl Tap {
    pub fn create() -> Result<Self> {
        // The kernel runs XDP on a write only if the write may not block.
        let mut options = File::options();
        let file = options
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/net/tun")
            .context("cannot open /dev/net/tun")?;
        let flags =
            libc::__c_anonymous_ifr_ifru { ifru_flags: (libc::IFF_TAP | libc::IFF_NO_PI) as i16 };
        let mut request = libc::ifreq { ifr_name: [0; libc::IFNAMSIZ], ifr_ifru: flags };
        request
            .ifr_name
            .iter_mut()
            .zip(b"holder%d")
            .for_each(|(slot, &byte)| *slot = byte as libc::c_char);
        // SAFETY: the kernel reads the request, and writes the device's terminated name into it.
        let ifindex = unsafe {
            Errno::result(libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request))
                .context("cannot create a tap device")?;
            libc::if_nametoindex(request.ifr_name.as_ptr())
        };
        Ok(Self { file, ifindex })
    }

    pub fn send(&self, port: Port, frame: &[u8]) -> bool {
        (&self.file)
            .write_vectored(&[IoSlice::new(&port.0.to_ne_bytes()), IoSlice::new(frame)])
            .is_ok()
    }
}
