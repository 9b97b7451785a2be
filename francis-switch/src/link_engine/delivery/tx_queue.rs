//! A stand-alone switch's way out to a network card: the frames that are due, and an AF_XDP socket.

use std::collections::VecDeque;

use anyhow::Result;
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::maps::Switch;
use francis_common::metadata::Kind;

use super::xdp_socket::XdpSocket;
use crate::link_engine::packet::{Packet, count_unsent};
use crate::time;

pub struct TxQueue {
    port: Port,
    socket: XdpSocket,
    /// Frames that wait only for room in the transmit ring, with their times.
    due: VecDeque<(u64, Box<Packet>)>,
    /// The frames in the transmit ring.
    staged: VecDeque<Kind>,
}

impl TxQueue {
    pub fn open(interface: &str, port: Port) -> Result<Self> {
        let (due, staged) = Default::default();
        Ok(Self { port, socket: XdpSocket::bind(interface)?, due, staged })
    }

    pub fn push(&mut self, due: u64, packet: Box<Packet>) {
        self.due.push_back((due, packet));
    }

    /// Counts the frames for an interface that has gone as lost.
    pub fn abandon(&mut self, switch: &Switch) {
        for kind in self.staged.drain(..).chain(self.due.drain(..).map(|(_, packet)| packet.kind)) {
            count_unsent(switch, self.port, kind, DropReason::LinkDown);
        }
    }

    /// Sends what it can, and returns whether to call this again soon.
    pub fn send(&mut self, switch: &Switch, has_carrier: bool) -> bool {
        if !has_carrier {
            for (_, packet) in self.due.drain(..) {
                count_unsent(switch, self.port, packet.kind, DropReason::LinkDown);
            }
        }
        loop {
            let now = time::now();
            while self.socket.has_room()
                && let Some((due, packet)) = self.due.pop_front()
            {
                if !self.socket.stage(packet.context.frame()) {
                    count_unsent(switch, self.port, packet.kind, DropReason::TxRing);
                    continue;
                }
                if packet.kind.is_data() {
                    switch.engine.lateness.record(now.saturating_sub(due) / 1000);
                }
                self.staged.push_back(packet.kind);
            }
            // Only a completed frame is safely ahead of one that goes direct.
            let completed = self.socket.flush();
            let data = self.staged.drain(..completed).filter(|kind| kind.is_data()).count();
            switch.port(self.port).queued.remove(data as u64);
            if completed == 0 || self.due.is_empty() {
                // With no carrier the ring stands still, until a later frame moves it.
                return has_carrier && !self.staged.is_empty();
            }
        }
    }
}
