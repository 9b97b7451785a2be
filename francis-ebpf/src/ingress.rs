//! Where a frame came from: a port, or the daemon.

use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::maps::{DAEMON_PORT, PortState, Switch};
use francis_common::metadata::{Kind, Metadata};

use crate::frame::Frame;
use crate::platform::{self, CABLES, SWITCH, count, count_drop};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Host,
    Switch,
    Daemon,
}

pub struct Ingress {
    origin: Origin,
    pub switch: &'static Switch,
    /// [`DAEMON_PORT`] for the daemon's frames.
    pub port: Port,
    /// The metadata of a frame from the daemon.
    request: Kind,
    request_port: Port,
    request_detail: u32,
}

impl Ingress {
    /// Identifies the frame. `None` if it never got here, as on a blackholed cable.
    #[inline(always)]
    pub fn of(frame: &Frame, origin: Origin) -> Option<Self> {
        let switch = SWITCH.get(0)?;
        Some(if origin == Origin::Daemon {
            let (meta, _) = Metadata::split(frame.at::<[u8; Metadata::LEN]>(0).ok()?)?;
            frame.grow(-(Metadata::LEN as i32)).ok()?;
            Self {
                origin,
                switch,
                port: DAEMON_PORT,
                request: meta.kind,
                request_port: meta.port,
                request_detail: meta.detail,
            }
        } else {
            let port = platform::ingress_port(frame.raw(), switch);
            let cables = CABLES.get(0)?;
            if PortSet(cables.blackholed.get()).contains(port) {
                let is_control = |link: &mut EthernetHeader| link.ether_type() == ethernet::CONTROL;
                let is_counted = !frame.at(0).is_ok_and(is_control);
                cables.lost_arriving[port.index() % Port::LIMIT].add(is_counted.into());
                return None;
            }
            Self {
                origin,
                switch,
                port,
                request: Kind::ROUTE,
                request_port: port,
                request_detail: 0,
            }
        })
    }

    /// The ingress of a multicast copy.
    #[inline(always)]
    pub fn recirc() -> Option<Self> {
        let switch = SWITCH.get(0)?;
        let port = DAEMON_PORT;
        Some(Self {
            origin: Origin::Switch,
            switch,
            port,
            request: Kind::ROUTE,
            request_port: port,
            request_detail: 0,
        })
    }

    #[inline(always)]
    pub fn count_arrival(&self, frame: &Frame) {
        if !self.is_trace() {
            let is_fabric = |link: &mut EthernetHeader| link.ether_type() == ethernet::FABRIC;
            let wrapped = self.origin == Origin::Switch
                && frame.at::<[u8; EthernetHeader::LEN + FabricHeader::LEN]>(0).is_ok()
                && frame.at(0).is_ok_and(is_fabric);
            let bytes = frame.len() - if wrapped { FabricHeader::LEN } else { 0 };
            count(self.port, |counters| {
                counters.rx_frames += 1;
                counters.rx_bytes += bytes as u64;
            });
        }
    }

    /// The port that the frame really arrived on.
    #[inline(always)]
    pub fn state(&self) -> Option<&'static PortState> {
        if self.is_daemon() { None } else { Some(self.switch.port(self.port)) }
    }

    /// The port that the frame arrived on or is traced from, if any.
    #[inline(always)]
    pub fn arrival(&self) -> PortSet {
        let has_port = !self.is_daemon() || self.is_trace();
        if has_port { PortSet::only(self.request_port) } else { PortSet(0) }
    }

    #[inline(always)]
    pub fn is_daemon(&self) -> bool {
        self.origin == Origin::Daemon
    }

    #[inline(always)]
    pub fn is_trace(&self) -> bool {
        self.request == Kind::TRACE
    }

    /// Whether the frame comes from another switch, or is traced as if it did.
    #[inline(always)]
    pub fn is_fabric(&self) -> bool {
        self.origin == Origin::Switch
            || (self.is_trace() && self.switch.port(self.request_port).is_fabric.get() != 0)
    }

    #[inline(always)]
    pub fn is_host(&self) -> bool {
        self.origin == Origin::Host
    }

    /// The kind of fake ACK to make of the frame, if the link engine asks for one.
    #[inline(always)]
    pub fn fake_ack(&self) -> Flags {
        if self.request == Kind::REFLECT {
            Flags(self.request_detail as u8 & Flags::FAKE_ACK.0)
        } else {
            Flags::NONE
        }
    }

    /// The port that the daemon named for a finished frame.
    #[inline(always)]
    pub fn send_on(&self) -> Option<Port> {
        if self.request == Kind::SEND { Some(self.request_port) } else { None }
    }

    /// The port that the daemon named for one of its probes.
    #[inline(always)]
    pub fn probe_on(&self) -> Option<Port> {
        if self.request == Kind::PROBE { Some(self.request_port) } else { None }
    }

    #[inline(always)]
    pub fn count_drop(&self, port: Port, reason: DropReason) {
        if !self.is_trace() {
            count_drop(port, reason);
        }
    }
}
