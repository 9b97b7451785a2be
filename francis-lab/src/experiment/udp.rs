//! Steady UDP streams, all sent and received by one thread.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::thread::sleep;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use francis_control::config::dilation::Dilation;
use francis_switch::netns::Netns;
use francis_switch::time::{ThreadPriority, set_realtime_priority};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;

use super::Clock;
use crate::interrupt;
use crate::lab::host_ipv4;

/// The bytes of the Ethernet, IPv4 and UDP headers.
pub const HEADERS: u64 = 14 + 20 + 8;
/// Each datagram starts with its number.
pub const MIN_PAYLOAD: u64 = 4;
pub const FIRST_PORT: u16 = 5400;
/// Receivers are read this often. Times of arrival are the kernel's.
const READ_INTERVAL: Duration = Duration::from_millis(20);
/// Each packet carries its number in four bytes.
pub const MAX_PACKETS: u32 = u32::MAX;
/// What one thread can send in a second of the wall clock, of all streams together.
pub const MAX_PACKETS_A_SECOND: f64 = 100_000.0;
/// After a stall, a stream makes up no more time than this in a burst.
const CATCH_UP: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
pub struct Udp {
    pub from: usize,
    pub to: usize,
    pub at: Duration,
    pub packets_per_second: f64,
    pub payload: usize,
    /// The destination port. It is fixed, so that every run hashes the stream alike.
    pub port: u16,
}

pub struct Stream {
    pub udp: Udp,
    sender: UdpSocket,
    receiver: UdpSocket,
    /// This and all other times of a stream go by the wall clock.
    next: Duration,
    gap: Duration,
    pub sent: u32,
    /// A bit for each number that has arrived.
    seen: Vec<u64>,
    /// The last sequence number that arrived in order, and its wall-clock time.
    newest: (Option<u32>, Duration),
    /// Each range of skipped sequence numbers, and the gap between the arrivals around it.
    skips: Vec<(std::ops::Range<u32>, Duration)>,
    last_sent_at: Duration,
}

impl Stream {
    /// `index` tells apart the senders of one host.
    pub fn open(hosts: &[Netns], index: usize, udp: Udp, dilation: Dilation) -> Result<Self> {
        let bind = |host: usize, port: u16| {
            let address = host_ipv4(host);
            hosts[host].run(|| UdpSocket::bind((address, port)).context("cannot open a UDP stream"))
        };
        let (receiver, sender) = (bind(udp.to, udp.port)?, bind(udp.from, 61_000 + index as u16)?);
        setsockopt(&receiver, sockopt::RcvBufForce, &(32 << 20))?;
        setsockopt(&receiver, sockopt::ReceiveTimestampns, &true)?;
        sender.set_nonblocking(true)?;
        let (seen, skips, zero) = (Vec::new(), Vec::new(), Duration::ZERO);
        let (next, newest) = (dilation.to_wall(udp.at), (None, zero));
        let gap = Duration::from_secs_f64(f64::from(dilation.factor()) / udp.packets_per_second);
        Ok(Self {
            udp,
            sender,
            receiver,
            next,
            gap,
            sent: 0,
            seen,
            newest,
            skips,
            last_sent_at: zero,
        })
    }

    pub fn received(&self) -> u64 {
        self.seen.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    /// The longest gap between arrivals in which a packet was lost, by the wall clock. Reordering
    /// does not count.
    pub fn outage(&self) -> Duration {
        let is_lost = |number: u32| self.seen[number as usize / 64] >> (number % 64) & 1 == 0;
        let (newest, at) = self.newest;
        let tail = (newest.map_or(0, |it| it + 1)..self.sent, self.last_sent_at.saturating_sub(at));
        let with_loss = self.skips.iter().chain([&tail]).filter(|it| it.0.clone().any(is_lost));
        with_loss.map(|&(_, silence)| silence).max().unwrap_or_default()
    }

    fn send(&mut self, payload: &mut [u8], now: Duration) {
        payload[..4].copy_from_slice(&self.sent.to_be_bytes());
        self.last_sent_at = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        if self.sent == 0 {
            self.newest.1 = self.last_sent_at;
        }
        let to = (host_ipv4(self.udp.to), self.udp.port);
        // A packet that does not fit the host's queue counts as lost.
        let _ = self.sender.send_to(&payload[..self.udp.payload], to);
        self.sent = self.sent.saturating_add(1);
        self.seen.resize(self.sent.div_ceil(64) as usize, 0);
        self.next = (self.next + self.gap).max(now.saturating_sub(CATCH_UP));
    }

    fn read(&mut self) {
        while let Some((number, time)) = receive(&self.receiver) {
            let (expected, since) = (self.newest.0.map_or(0, |it| it + 1), self.newest.1);
            if number < self.sent {
                self.seen[number as usize / 64] |= 1 << (number % 64);
            }
            if (expected..self.sent).contains(&number) {
                let skip = (expected..number, time.saturating_sub(since));
                self.skips.extend((number > expected).then_some(skip));
                self.newest = (Some(number), time);
            }
        }
    }
}

/// Sends until `duration`, and listens for `afterwards` more if packets are missing. Returns the share
/// of the planned packets that the machine was too slow to send.
pub fn run(streams: &mut [Stream], clock: Clock, duration: Duration, afterwards: Duration) -> f64 {
    let planned = |it: &Stream| (duration - it.udp.at).as_secs_f64() * it.udp.packets_per_second;
    let planned: f64 = streams.iter().map(|stream| planned(stream).floor()).sum();
    let [duration, afterwards] = [duration, afterwards].map(|it| clock.dilation.to_wall(it));
    let start = clock.start;
    let _ = set_realtime_priority(ThreadPriority::Traffic);
    let (mut payload, mut read_at) = (vec![0; usize::from(u16::MAX)], Duration::ZERO);
    interrupt::wait_until(start);
    while !interrupt::is_requested() {
        let now = start.elapsed();
        for stream in streams.iter_mut().filter(|it| it.next <= now && now < duration) {
            stream.send(&mut payload, now);
        }
        if now >= read_at {
            streams.iter_mut().for_each(Stream::read);
            read_at = now + READ_INTERVAL;
            let is_whole = || streams.iter().all(|it| it.received() == u64::from(it.sent));
            if now >= duration && (now >= duration + afterwards || is_whole()) {
                break;
            }
        }
        let sends = streams.iter().map(|it| it.next).filter(|_| now < duration);
        sleep(sends.fold(read_at, Duration::min).saturating_sub(start.elapsed()));
    }
    let sent: f64 = streams.iter().map(|it| f64::from(it.sent)).sum();
    (1.0 - sent / planned).max(0.0)
}

/// A datagram's number, and the kernel's time of its arrival.
pub fn receive(socket: &UdpSocket) -> Option<(u32, Duration)> {
    let (mut number, mut space) = ([0; 4], nix::cmsg_space!(TimeSpec));
    let mut parts = [IoSliceMut::new(&mut number)];
    let message =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut space), MsgFlags::MSG_DONTWAIT)
            .ok()?;
    let time = message.cmsgs().ok()?.find_map(|control| match control {
        ControlMessageOwned::ScmTimestampns(time) => Some(time.into()),
        _ => None,
    })?;
    Some((u32::from_be_bytes(number), time))
}
