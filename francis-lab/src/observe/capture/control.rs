//! The control frames that a daemon sends straight to its interfaces, past the XDP program.

use std::io::IoSliceMut;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result};
use francis_common::capture_header::CaptureHeader;
use francis_common::probe::protocol;
use francis_common::{Port, ethernet};
use francis_switch::time;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use socket2::{Domain, SockFilter, Socket, Type};

use super::file::boot_time;
use super::target::Target;

pub struct ControlFrames {
    socket: Socket,
    /// The captured ports, each with its interface index.
    ports: Vec<(Port, usize)>,
    boot: Duration,
}

impl ControlFrames {
    pub fn open(target: &Target) -> Result<Self> {
        target.space.run(|| {
            let all = i32::from((libc::ETH_P_ALL as u16).to_be());
            let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), Some(all.into()))
                .context("cannot open a packet socket")?;
            socket.attach_filter(&filter())?;
            // Discards the frames that arrived before the filter was attached.
            while nix::unistd::read(&socket, &mut [0]).is_ok() {}
            setsockopt(&socket, sockopt::RcvBufForce, &(8 << 20))?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            let indexed = target
                .ports
                .iter()
                .map(|at| anyhow::Ok((at.port, if_nametoindex(at.interface.as_str())? as usize)));
            Ok(Self { socket, ports: indexed.collect::<Result<_>>()?, boot: boot_time() })
        })
    }

    /// Shows each frame that waits to `visit`, and returns how many more found no room.
    pub fn read(&self, mut visit: impl FnMut(CaptureHeader, &[u8])) -> u64 {
        let (mut frame, mut space) = ([0; 4096], nix::cmsg_space!(TimeSpec));
        loop {
            let (fd, mut parts) = (self.socket.as_raw_fd(), [IoSliceMut::new(&mut frame)]);
            let Ok(message) =
                recvmsg::<LinkAddr>(fd, &mut parts, Some(&mut space), MsgFlags::empty())
            else {
                return self.missed();
            };
            let stamp = message.cmsgs().into_iter().flatten().find_map(|control| match control {
                ControlMessageOwned::ScmTimestampns(stamp) => Some(Duration::from(stamp)),
                _ => None,
            });
            let time = stamp.map_or_else(time::now, |it| time::nanos(it.saturating_sub(self.boot)));
            let (index, len) = (message.address.map(|link| link.ifindex()), message.bytes);
            if let Some(&(port, _)) = self.ports.iter().find(|at| Some(at.1) == index) {
                visit(CaptureHeader { time, len: len as u32, port, is_leaving: 1 }, &frame[..len]);
            }
        }
    }

    /// The number of frames that the socket dropped since the last call.
    fn missed(&self) -> u64 {
        let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let (fd, mut size) = (self.socket.as_raw_fd(), size_of_val(&counts) as u32);
        // SAFETY: the kernel writes no more than `size` bytes.
        unsafe {
            let into = (&raw mut counts).cast();
            libc::getsockopt(fd, libc::SOL_PACKET, libc::PACKET_STATISTICS, into, &mut size)
        };
        counts.tp_drops.into()
    }
}

/// Classic BPF that keeps outgoing control frames, but for probes.
fn filter() -> [SockFilter; 8] {
    let load = |size: u32, at: u32| SockFilter::new((libc::BPF_ABS | size) as u16, 0, 0, at);
    let skip = |if_equal: u8, if_not: u8, value: u32| {
        SockFilter::new((libc::BPF_JMP | libc::BPF_JEQ) as u16, if_equal, if_not, value)
    };
    let keep = |bytes: u32| SockFilter::new(libc::BPF_RET as u16, 0, 0, bytes);
    [
        load(libc::BPF_W, (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32),
        skip(0, 5, libc::PACKET_OUTGOING.into()),
        load(libc::BPF_H, 12),
        skip(0, 3, ethernet::CONTROL.into()),
        load(libc::BPF_B, 14),
        skip(1, 0, protocol::PROBE.into()),
        keep(u32::MAX),
        keep(0),
    ]
}
