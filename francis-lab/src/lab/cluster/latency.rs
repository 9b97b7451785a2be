//! Tests the way to another node with pings through a tunnel: whether it is open, whether it carries
//! a full frame, and how long it takes.

use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use etherparse::{IcmpEchoHeader, Icmpv4Header, Icmpv4Type, Ipv4Slice};
use francis_switch::interface;
use rtnetlink::Handle;
use socket2::{Domain, Protocol, Socket, Type};

use crate::failure::refuse;
use crate::lab::tunnels::UDP_PORT;

/// The other node may make its end of the tunnel this much later.
const FIRST_ANSWER: Duration = Duration::from_secs(10);
const TIMEOUT: Duration = Duration::from_millis(250);
const SAMPLES: usize = 50;
const FULL_SIZE_TRIES: usize = 6;
/// The IPv4 and ICMP headers of a ping, in bytes.
const HEADERS: usize = 28;

/// The name of the device for the pings to a part.
pub fn device(peer: usize) -> String {
    format!("ping{peer}")
}

/// The address of the part `own` on its tunnel to `peer`. The sum is the same at both ends, and
/// differs among the tunnels of one part.
fn address(own: usize, peer: usize) -> Ipv4Addr {
    let [high, low] = ((own + peer) as u16).to_be_bytes();
    Ipv4Addr::new(10, high, low, 1 + u8::from(own > peer))
}

pub async fn add_address(netlink: &Handle, own: usize, peer: usize) -> Result<()> {
    let all = interface::list(netlink).await?;
    let index = all.iter().find(|it| it.name == device(peer)).context("no tunnel")?.index;
    Ok(netlink.address().add(index, address(own, peer).into(), 30).execute().await?)
}

/// Half of the shortest round trip to the part `peer`, whose node is `name`. No frame is faster, so
/// none arrives before its link's delay. The calling thread must be in the tunnels' namespace.
pub fn measure(own: usize, peer: usize, name: &str, mtu: u32) -> Result<Duration> {
    let socket = Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::ICMPV4))?;
    socket.connect(&SocketAddr::from((address(peer, own), 0)).into())?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    never_fragment(&socket)?;
    let (mut sequence, began) = (0, Instant::now());
    let mut ping = |bytes: usize| {
        sequence += 1;
        round_trip(&socket, IcmpEchoHeader { id: 0, seq: sequence }, bytes)
    };
    let first = loop {
        match ping(HEADERS) {
            Some(time) => break time,
            None if began.elapsed() < FIRST_ANSWER => std::thread::sleep(TIMEOUT / 10),
            None => bail!(
                "no answer from {name} through VXLAN (allow UDP port {UDP_PORT} between the \
                 nodes, or choose another network with --underlay)"
            ),
        }
    };
    if (0..FULL_SIZE_TRIES).all(|_| ping(mtu as usize).is_none()) {
        refuse!(
            "the network to {name} carries small frames, but not the lab's largest (give the lab a \
             smaller --mtu, such as 1280, or raise the MTU of the switches between the nodes)"
        );
    }
    Ok((0..SAMPLES).filter_map(|_| ping(HEADERS)).fold(first, Ord::min) / 2)
}

/// If a router reported a smaller MTU, the kernel would send the next large ping in pieces.
fn never_fragment(socket: &Socket) -> nix::Result<()> {
    let (fd, mode) = (socket.as_raw_fd(), libc::IP_PMTUDISC_PROBE);
    let (value, size) = ((&raw const mode).cast(), size_of_val(&mode) as u32);
    // SAFETY: the pointer is to a live value of the size given.
    let result =
        unsafe { libc::setsockopt(fd, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, value, size) };
    nix::errno::Errno::result(result).map(drop)
}

/// `bytes` is the size of the IP packet.
fn round_trip(mut socket: &Socket, echo: IcmpEchoHeader, bytes: usize) -> Option<Duration> {
    let (payload, mut buffer) = (vec![0; bytes - HEADERS], vec![0; 4096]);
    let header = Icmpv4Header::with_checksum(Icmpv4Type::EchoRequest(echo), &payload);
    let (message, sent) = ([&header.to_bytes()[..], &payload].concat(), Instant::now());
    socket.send(&message).ok()?;
    while sent.elapsed() < TIMEOUT {
        let (length, time) = (socket.read(&mut buffer).ok()?, sent.elapsed());
        let packet = Ipv4Slice::from_slice(&buffer[..length]).ok()?;
        let (answer, _) = Icmpv4Header::from_slice(packet.payload().payload).ok()?;
        if answer.icmp_type == Icmpv4Type::EchoReply(echo) {
            return Some(time);
        }
    }
    None
}
