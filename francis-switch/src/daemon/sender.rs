//! Sends the daemon's own frames, and counts those that bypass the XDP program.

use anyhow::Result;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::maps::{DAEMON_PORT, Switch};
use francis_common::metadata::{Kind, Metadata};
use francis_common::probe::protocol;
use francis_common::{Mac, Port};
use nix::errno::Errno;
use tokio::io::unix::AsyncFd;

use super::ports::Ports;
use super::socket::PacketSocket;
use super::timer::readable;
use crate::dataplane::Injector;

pub type FrameWithMetadata = (Metadata, Vec<u8>);

pub struct Sender {
    pub injector: Injector,
    pub socket: AsyncFd<PacketSocket>,
    /// By port: the control frames that went straight to the interface, and their bytes.
    pub sent: Vec<(u64, u64)>,
    /// By port: the daemon's own frames that the interface has counted as dropped.
    pub refused: Vec<u64>,
    /// By port: frames that were counted as sent, and that the interface has lost.
    pub unsent: Vec<u64>,
    /// Drops, by port and reason, of frames that were counted as given to the daemon.
    pub unhandled: Vec<[u64; DropReason::COUNT]>,
}

impl Sender {
    pub fn new(injector: Injector, ports: usize) -> Result<Self> {
        let socket = readable(PacketSocket::listening()?)?;
        let (sent, refused, unsent) = (vec![(0, 0); ports], vec![0; ports], vec![0; ports]);
        let unhandled = vec![[0; DropReason::COUNT]; Port::LIMIT + 1];
        Ok(Self { injector, socket, sent, refused, unsent, unhandled })
    }

    /// Counts the drops of frames that the XDP program had counted as given to the daemon.
    pub fn count_unhandled(&mut self, port: Port, reason: DropReason, frames: u64) {
        self.unhandled[port.index()][reason as usize] += frames;
    }

    pub fn send(&self, port: Port, frame: &[u8]) -> Result<()> {
        self.submit(Metadata::new(Kind::SEND, port), frame).map(drop)
    }

    /// Routes an IP packet. It is returned if the XDP program punts it back to the daemon.
    pub fn route(&self, packet: &[u8]) -> Result<Option<FrameWithMetadata>> {
        let is_ipv6 = packet.first().is_some_and(|byte| byte >> 4 == 6);
        let ether_type = if is_ipv6 { ethernet::IPV6 } else { ethernet::IPV4 };
        let header = EthernetHeader::new(Mac::default(), Mac::default(), ether_type);
        self.submit(Metadata::new(Kind::ROUTE, DAEMON_PORT), &[&header.to_bytes(), packet].concat())
    }

    pub fn control(&mut self, ports: &Ports, port: Port, protocol: u8, body: &[u8]) -> Result<()> {
        let (record, sent) = (&ports[port], &mut self.sent[port.index()]);
        let source = record.interface.mac.unwrap_or_default();
        let header = EthernetHeader::new(Mac::BROADCAST, source, ethernet::CONTROL);
        let frame = [&header.to_bytes()[..], &[protocol], body].concat();
        if !record.settings.delay.0.is_zero() {
            return self.send(port, &frame);
        }
        match self.socket.get_ref().send(record.interface.index, &frame) {
            Ok(()) => *sent = (sent.0 + 1, sent.1 + frame.len() as u64),
            Err(Errno::ENOBUFS) => self.refused[port.index()] += 1,
            // The interface is down or gone. Every protocol tolerates a lost frame.
            Err(_) => {}
        }
        Ok(())
    }

    /// Neighbours that are sending us traffic hear first. In a lab they also run first, so that
    /// pushback does not wait for a CPU behind daemons whose routes nobody is using.
    pub fn engine_frames(
        &mut self,
        frames: Vec<(Port, Vec<u8>)>,
        ports: &Ports,
        switch: &Switch,
    ) -> Result<()> {
        let is_busy = |(port, _): &(Port, _)| switch.port(*port).rx_liveness.has_data.get() != 0;
        let (first, rest): (Vec<_>, Vec<_>) = frames.into_iter().partition(is_busy);
        let mut send =
            |(port, frame): &(_, Vec<_>)| self.control(ports, *port, protocol::ENGINE, frame);
        first.iter().try_for_each(&mut send)?;
        if !first.is_empty() && !rest.is_empty() {
            std::thread::yield_now();
        }
        rest.iter().try_for_each(send)
    }

    /// The daemon's frames go through the XDP program too, so that they obey the same tables.
    fn submit(&self, meta: Metadata, frame: &[u8]) -> Result<Option<FrameWithMetadata>> {
        // Answering a packet that the switch sent to itself could go on for ever.
        Ok(self.injector.submit(meta, frame)?.filter(|(meta, _)| meta.kind != Kind::LOCAL))
    }
}
