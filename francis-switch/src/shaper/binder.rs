//! Opens the AF_XDP sockets of each port, and gives them their slots in the `SOCKETS` map.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, ensure};
use francis_common::ethernet::EthernetHeader;
use francis_common::fabric::{BUNDLE_OVERHEAD, FabricHeader};
use francis_common::maps::{MAX_SOCKETS, Switch};
use francis_common::metadata::Metadata;
use francis_common::{Port, multicast};

use super::bundle::Bundler;
use super::socket::{XdpSocket, has_errno};
use super::tap::Tap;
use crate::dataplane::DataPlane;
use crate::interface::recirc::RecirculationPort;
use crate::interface::{Interface, ethtool};

/// Receive buffers for the whole switch. They only need to cover the time the shaper is off the CPU.
const BUFFERS: u32 = 4096;
const RECIRC_BUFFERS: u32 = 1024;
/// The bytes that the kernel keeps free at the front of each buffer.
const HEADROOM: usize = 256;

/// A transmit path that suits a port better than its AF_XDP socket. Both kinds are synchronous.
pub enum TxPath {
    /// For runs of equally long frames.
    Bundler(Bundler),
    /// For a host's veth.
    Tap(Arc<Tap>),
}

/// What the shaper needs to receive from a port and send on it.
pub struct Binding {
    pub port: Port,
    /// The slot of the first socket. The others follow it.
    pub first: usize,
    /// One for each receive queue.
    pub sockets: Vec<XdpSocket>,
    pub tx_path: Option<TxPath>,
}

pub struct Binder {
    /// The receive buffers of each socket, and the bytes of each buffer.
    buffers: u32,
    buffer_size: u32,
    has_multicast: bool,
    is_native: bool,
    /// Made when a port first needs it. The inner value is `None` if that failed.
    tap: Option<Option<Arc<Tap>>>,
    /// By port.
    slots: Vec<Range<usize>>,
    used_slots: usize,
}

impl Binder {
    /// `mtu` is the most bytes behind a fabric header.
    pub fn new(
        switch: &Switch,
        interfaces: &[Interface],
        has_multicast: bool,
        mtu: u16,
        is_native: bool,
    ) -> Self {
        let queues = interfaces.iter().map(queues).sum::<u32>() + u32::from(has_multicast);
        let overhead = HEADROOM + Metadata::LEN;
        let longest = EthernetHeader::LEN + FabricHeader::LEN + usize::from(mtu);
        let buffer_size = (overhead + longest).next_power_of_two().max(2048);
        switch.max_queued_len.set((buffer_size - overhead) as u64);
        Self {
            buffers: 1 << (BUFFERS / queues.max(1)).clamp(128, 1024).ilog2(),
            buffer_size: buffer_size as u32,
            has_multicast,
            is_native,
            tap: None,
            slots: vec![0..0; Port::LIMIT],
            used_slots: 0,
        }
    }

    pub fn tap(&self) -> Option<&Arc<Tap>> {
        self.tap.as_ref()?.as_ref()
    }

    /// XDP must be attached first, since some drivers add receive queues for it.
    pub fn bind(
        &mut self,
        dataplane: &mut DataPlane,
        port: Port,
        interface: &Interface,
    ) -> Result<Binding> {
        let mut sockets = Vec::new();
        for queue in 0..queues(interface).min(MAX_SOCKETS as u32 + 1) {
            match XdpSocket::bind(&interface.name, queue, self.buffers, self.buffer_size) {
                // The driver has room for this queue, but does not use it.
                Err(error) if queue > 0 && has_errno(&error, libc::EINVAL) => break,
                socket => sockets.push(socket?),
            }
        }
        let tx_path = self.tx_path(dataplane, port, interface)?;
        let first = self.register(dataplane, port, &sockets, self.buffers)?;
        Ok(Binding { port, first, sockets, tx_path })
    }

    pub fn bind_recirc(
        &mut self,
        dataplane: &mut DataPlane,
        port: Port,
        RecirculationPort { space, first }: &RecirculationPort,
    ) -> Result<XdpSocket> {
        let socket =
            space.run(|| XdpSocket::bind(&first.name, 0, RECIRC_BUFFERS, self.buffer_size))?;
        self.register(dataplane, port, std::slice::from_ref(&socket), RECIRC_BUFFERS)?;
        Ok(socket)
    }

    /// Returns the first slot. A port keeps its slots, unless its new interface needs more.
    fn register(
        &mut self,
        dataplane: &mut DataPlane,
        port: Port,
        sockets: &[XdpSocket],
        buffers: u32,
    ) -> Result<usize> {
        let own = &self.slots[port.index()];
        let first = if sockets.len() <= own.len() { own.start } else { self.used_slots };
        let end = first + sockets.len();
        ensure!(
            end <= MAX_SOCKETS,
            "the interfaces have over {MAX_SOCKETS} receive queues (use fewer: ethtool -L)"
        );
        for (slot, socket) in (first..).zip(sockets) {
            dataplane.add_socket(slot, socket.fd(), buffers as usize)?;
        }
        if end > self.used_slots {
            (self.slots[port.index()], self.used_slots) = (first..end, end);
        }
        let state = dataplane.switch().port(port);
        state.first_socket.set(first as u64);
        state.queues.set(sockets.len() as u64);
        Ok(first)
    }

    fn tx_path(
        &mut self,
        dataplane: &mut DataPlane,
        port: Port,
        interface: &Interface,
    ) -> Result<Option<TxPath>> {
        let switch = dataplane.switch().clone();
        let state = switch.port(port);
        let rules = if self.has_multicast { multicast::OVERHEAD } else { 0 };
        let has_room = u64::from(interface.mtu)
            >= state.mtu.get() + (FabricHeader::LEN + rules + BUNDLE_OVERHEAD) as u64;
        Ok(match (interface.is_veth, state.is_fabric.get() != 0) {
            (true, true) if switch.shared_clock.get() != 0 && has_room => {
                Some(TxPath::Bundler(Bundler::open(interface.index)?))
            }
            (true, false) if self.is_native => {
                self.tap.get_or_insert_with(|| open_tap(dataplane)).clone().map(TxPath::Tap)
            }
            _ => None,
        })
    }
}

/// The receive queues that the interface uses, or else the most that it could.
fn queues(interface: &Interface) -> u32 {
    ethtool::receive_queues(&interface.name).unwrap_or(interface.max_queues.max(1))
}

fn open_tap(dataplane: &mut DataPlane) -> Option<Arc<Tap>> {
    let tap =
        Tap::create().and_then(|tap| dataplane.attach_tap(tap.ifindex).map(|()| Arc::new(tap)));
    tap.inspect_err(|error| {
        tracing::warn!("{error:#}; on a busy machine, frames to hosts may be reordered")
    })
    .ok()
}
