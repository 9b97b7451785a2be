//! Runs a schedule of flows as real TCP connections between a lab's hosts, from one thread.

use std::collections::HashMap;
use std::io::ErrorKind::{ConnectionAborted, WouldBlock};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_common::p4te::class::Class;
use francis_control::workload::Flow;
use francis_switch::netns::Netns;
use francis_switch::time::{ThreadPriority, set_realtime_priority};
use libc::{SOCK_CLOEXEC, SOCK_NONBLOCK};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use socket2::{Domain, Socket, Type};

use super::{Clock, ENDLESS, Schedule};
use crate::interrupt::{self, wait_until};
use crate::lab::host_ipv4;

const PORT: u16 = 5301;
/// The most that one call writes, and the most that a receiver waits for before it wakes.
const CHUNK: usize = 1 << 17;
const MAX_TURN: u64 = 1 << 20;
const WRITABLE: EpollFlags = EpollFlags::EPOLLOUT.union(EpollFlags::EPOLLET);

/// The result of one flow.
#[derive(Clone, Copy, Default)]
pub struct FlowOutcome {
    /// When the receiver had the last byte, from the beginning of the warm-up.
    pub finished: Option<Duration>,
    pub received: u64,
    pub retransmissions: u32,
    /// How late the connection was opened, by the wall clock.
    pub late: Duration,
}

#[derive(Clone, Copy)]
enum Source {
    Timer,
    Listener(usize),
    Sender(usize),
    Receiver(usize),
}

impl Source {
    fn on(self, flags: EpollFlags) -> EpollEvent {
        let token = match self {
            Self::Timer => 0,
            Self::Listener(host) => (host as u64) << 2 | 1,
            Self::Sender(flow) => (flow as u64) << 2 | 2,
            Self::Receiver(flow) => (flow as u64) << 2 | 3,
        };
        EpollEvent::new(flags, token)
    }

    fn of(token: u64) -> Self {
        [|_| Self::Timer, Self::Listener, Self::Sender, Self::Receiver][token as usize & 3](
            token as usize >> 2,
        )
    }
}

struct Connection {
    sender: Socket,
    receiver: Option<Socket>,
    unsent: u64,
}

struct Generator<'a> {
    hosts: &'a [Netns],
    schedule: &'a Schedule,
    cc: &'a str,
    epoll: Epoll,
    listeners: Vec<Socket>,
    open: HashMap<usize, Connection>,
    /// The flow that each connection will be, by its receiver and its sender's address.
    awaited: HashMap<(usize, SocketAddr), usize>,
    outcomes: Vec<FlowOutcome>,
    /// How many of the counted flows have not ended.
    remaining: usize,
    /// It starts with the warm-up.
    clock: Clock,
}

/// Starts each flow at its time whatever became of the others, and returns when the counted flows
/// have finished or the drain is over. `None` if the user interrupted it.
pub fn run(
    schedule: &Schedule,
    hosts: &[Netns],
    cc: &str,
    clock: Clock,
) -> Result<Option<Vec<FlowOutcome>>> {
    // The thread that this makes is free to move between namespaces.
    hosts.first().context("the lab has no hosts")?.run(|| {
        // If this is refused, flows start late, and the run says so.
        let _ = set_realtime_priority(ThreadPriority::Traffic);
        Generator::new(schedule, hosts, cc, clock.earlier_by(schedule.warmup))?.run()
    })
}

fn address(host: usize) -> SocketAddr {
    SocketAddr::new(host_ipv4(host), PORT)
}

impl<'a> Generator<'a> {
    fn new(schedule: &'a Schedule, hosts: &'a [Netns], cc: &'a str, clock: Clock) -> Result<Self> {
        let (epoll, mut listeners) = (Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?, Vec::new());
        for (host, space) in hosts.iter().enumerate() {
            space.enter()?;
            let listener = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None)?;
            // DCTCP's receiver reports ECN marks in a way of its own.
            listener.set_tcp_congestion(cc.as_bytes())?;
            listener.bind(&address(host).into())?;
            listener.listen(4096)?;
            epoll.add(&listener, Source::Listener(host).on(EpollFlags::EPOLLIN))?;
            listeners.push(listener);
        }
        let outcomes = vec![FlowOutcome::default(); schedule.flows.len()];
        let (open, awaited) = Default::default();
        let remaining = schedule.counted.len();
        Ok(Self {
            hosts,
            schedule,
            cc,
            epoll,
            listeners,
            open,
            awaited,
            outcomes,
            remaining,
            clock,
        })
    }

    fn run(mut self) -> Result<Option<Vec<FlowOutcome>>> {
        let Schedule { ref flows, warmup, duration, drain, .. } = *self.schedule;
        let (clock, arrivals, limit) = (self.clock, warmup + duration, warmup + duration + drain);
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        self.epoll.add(&timer, Source::Timer.on(EpollFlags::EPOLLIN | EpollFlags::EPOLLET))?;
        let (mut next, mut armed_for, mut events) = (0, None, [EpollEvent::empty(); 64]);
        wait_until(clock.start);
        let mut is_arriving = true;
        while (self.remaining > 0 || is_arriving && (next < flows.len() || !self.open.is_empty()))
            && clock.now() < limit
        {
            if interrupt::is_requested() {
                return Ok(None);
            }
            while flows.get(next).is_some_and(|flow| flow.start <= clock.now()) {
                self.connect(next).context("cannot start a flow (too many may be open at once)")?;
                next += 1;
            }
            if is_arriving && clock.now() >= arrivals {
                is_arriving = false;
                self.end_all(|flow| flow.bytes == ENDLESS);
                continue;
            }
            if armed_for.replace((next, is_arriving)) != Some((next, is_arriving)) {
                let end = if is_arriving { arrivals } else { limit };
                let due = flows.get(next).map_or(end, |flow| flow.start);
                let wait = clock.at(due).saturating_duration_since(Instant::now());
                let wait = wait.max(Duration::from_nanos(1));
                timer.set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())?;
            }
            let count = match self.epoll.wait(&mut events, 100u8) {
                Err(Errno::EINTR) => 0,
                result => result?,
            };
            for event in &events[..count] {
                match Source::of(event.data()) {
                    Source::Timer => {}
                    Source::Listener(host) => self.accept(host)?,
                    Source::Sender(flow) => self.send(flow),
                    Source::Receiver(flow) => self.receive(flow),
                }
            }
        }
        self.end_all(|_| true);
        Ok(Some(self.outcomes))
    }

    fn end_all(&mut self, is_chosen: impl Fn(&Flow) -> bool) {
        let open = self.open.keys().copied();
        for flow in open.filter(|&flow| is_chosen(&self.schedule.flows[flow])).collect::<Vec<_>>() {
            self.receive(flow);
            self.close(flow);
        }
    }

    fn connect(&mut self, index: usize) -> Result<()> {
        let flow = self.schedule.flows[index];
        self.hosts[flow.src].enter()?;
        let sender = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None)?;
        sender.set_tcp_congestion(self.cc.as_bytes())?;
        sender.set_tcp_nodelay(true)?;
        sender.set_tos_v4(
            u32::from(if flow.large { Class::Large } else { Class::Short }.dscp()) << 2,
        )?;
        // Closing then resets the connection, so nothing of it lingers.
        sender.set_linger(Some(Duration::ZERO))?;
        // The same port for a flow in every run, so that schemes that hash see the same flows too.
        let port = 10_000 + (index % 50_000) as u16;
        if sender.bind(&SocketAddr::new(address(flow.src).ip(), port).into()).is_err() {
            sender.bind(&SocketAddr::new(address(flow.src).ip(), 0).into())?;
        }
        self.outcomes[index].late = self.clock.at(flow.start).elapsed();
        match sender.connect(&address(flow.dst).into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => {
                return Err(error.into());
            }
            _ => {}
        }
        self.awaited
            .insert((flow.dst, sender.local_addr()?.as_socket().context("no address")?), index);
        self.epoll.add(&sender, Source::Sender(index).on(WRITABLE))?;
        self.open.insert(index, Connection { sender, receiver: None, unsent: flow.bytes });
        Ok(())
    }

    fn accept(&mut self, host: usize) -> Result<()> {
        loop {
            let (receiver, peer) = match self.listeners[host].accept4(SOCK_NONBLOCK | SOCK_CLOEXEC)
            {
                Err(error) if matches!(error.kind(), WouldBlock | ConnectionAborted) => {
                    return Ok(());
                }
                result => result.context("cannot accept a flow (too many may be open at once)")?,
            };
            let Some(index) = peer.as_socket().and_then(|peer| self.awaited.remove(&(host, peer)))
            else {
                continue;
            };
            if let Some(connection) = self.open.get_mut(&index) {
                self.epoll.add(&receiver, Source::Receiver(index).on(EpollFlags::EPOLLIN))?;
                connection.receiver = Some(receiver);
                self.receive(index);
            }
        }
    }

    fn send(&mut self, index: usize) {
        static ZEROS: [u8; CHUNK] = [0; CHUNK];
        let Some(connection) = self.open.get_mut(&index) else { return };
        // A link with no limit would take an endless flow for ever, and no other would start.
        let turn_ends_at = connection.unsent.saturating_sub(MAX_TURN);
        while connection.unsent > turn_ends_at {
            let chunk = &ZEROS[..connection.unsent.min(CHUNK as u64) as usize];
            match connection.sender.send_with_flags(chunk, libc::MSG_NOSIGNAL) {
                Ok(sent) => connection.unsent -= sent as u64,
                Err(error) if error.kind() == WouldBlock => return,
                // The connection has failed, and the flow stays unfinished.
                Err(_) => return self.close(index),
            }
        }
        if connection.unsent > 0 {
            let mut again = Source::Sender(index).on(WRITABLE);
            let _ = self.epoll.modify(&connection.sender, &mut again);
        }
    }

    fn receive(&mut self, index: usize) {
        let Some(receiver) =
            self.open.get(&index).and_then(|connection| connection.receiver.as_ref())
        else {
            return;
        };
        let (outcome, bytes) = (&mut self.outcomes[index], self.schedule.flows[index].bytes);
        let mut unread = [MaybeUninit::uninit(); CHUNK];
        let is_alive = loop {
            // With this flag, TCP discards the bytes and copies nothing.
            match receiver.recv_with_flags(&mut unread, libc::MSG_TRUNC) {
                Ok(0) => break false,
                Ok(count) => outcome.received += count as u64,
                Err(error) => break error.kind() == WouldBlock,
            }
        };
        if outcome.received >= bytes {
            outcome.finished = Some(self.clock.now());
        } else if is_alive {
            // Waking for each packet would cost as much as forwarding it. The mark stays small, since
            // Linux enlarges the receive window to fit it.
            let mark = (bytes - outcome.received).min(32 << 10) as libc::c_int;
            // SAFETY: the pointer is to a live value of the size given.
            unsafe {
                libc::setsockopt(
                    receiver.as_raw_fd(),
                    libc::SOL_SOCKET,
                    libc::SO_RCVLOWAT,
                    (&raw const mark).cast(),
                    size_of_val(&mark) as u32,
                )
            };
            return;
        }
        self.close(index);
    }

    fn close(&mut self, index: usize) {
        let Some(connection) = self.open.remove(&index) else { return };
        self.remaining -= usize::from(self.schedule.counted.contains(&index));
        // SAFETY: zeros are a valid `tcp_info`, and the kernel writes no more than `size` bytes of it.
        unsafe {
            let (mut info, mut size) =
                (std::mem::zeroed::<libc::tcp_info>(), size_of::<libc::tcp_info>() as u32);
            libc::getsockopt(
                connection.sender.as_raw_fd(),
                libc::IPPROTO_TCP,
                libc::TCP_INFO,
                (&raw mut info).cast(),
                &mut size,
            );
            self.outcomes[index].retransmissions = info.tcpi_total_retrans;
        }
    }
}
