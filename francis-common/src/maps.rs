//! The layouts of the BPF maps.

use crate::balance::PortSet;
use crate::clock::TransmitClock;
use crate::drop::DropReason;
use crate::ethernet::PackedMac;
use crate::fabric::Tag;
use crate::multicast::{FLOODING_TREES, FloodingTree};
use crate::oscillator::Oscillator;
use crate::p4te::monitor::Monitor;
use crate::p4te::selection::RoutingGroups;
use crate::probe::{Hearing, Watch};
use crate::word::{Word, opaque};
use crate::{Mac, Port, SwitchId};

/// The most AF_XDP sockets of a switch: one for each receive queue of each port.
pub const MAX_SOCKETS: usize = 1024;
/// Switch ids are below this.
pub const MAX_SWITCHES: usize = 8192;
pub const MAX_PREFIXES: u32 = 131_072;
pub const MAX_HOSTS: u32 = 8192;
pub const MAX_TAGGED_ROUTES: u32 = 32_768;
/// Slots in each table that is indexed by a flow's hash.
pub const FLOW_SLOTS: u32 = 8192;
/// Stands for the daemon where a port is expected.
pub const DAEMON_PORT: Port = Port(Port::LIMIT as u16);
/// Slots in [`Switch::port_of_interface`].
pub const INTERFACE_SLOTS: usize = 16_384;

/// The one value of the `SWITCH` map, which the daemon maps into its memory.
#[repr(C)]
pub struct Switch {
    pub id: Word,
    /// The ports that may be used, as a `PortSet`.
    pub live: Word,
    /// Not 0 if tag 0 too is routed by the `TAGGED` map, and not by `routes`.
    pub has_policy: Word,
    /// All ones if the policy forbids paths, and otherwise 0. A packet whose tunnel has broken then
    /// takes the route that `TAGGED` has for its label, and not that of tag 0.
    pub fallback_mask: Word,
    /// Not 0 if the policy uses utilisation: routed bytes are then counted in the `ROUTED` map.
    pub counts_routed: Word,
    /// Not 0 after a controller's first request. Hosts' packets are then counted and matched.
    pub is_steered: Word,
    /// The ports whose frames `francis capture` wants, as a `PortSet`.
    pub captured: Word,
    /// How early a frame may leave, in nanoseconds, so that it need not go through the holder.
    pub tolerance: Word,
    /// Not 0 if all neighbours read the same clock, as in a lab.
    pub shared_clock: Word,
    /// The longest frame that fits an AF_XDP buffer behind its note.
    pub longest_held: Word,
    /// Counts changes to `PREFIXES` and `HOSTS`, so that cached lookups expire. Never 0.
    pub generation: Word,
    /// The number of the `Balancer` in use.
    pub balancer: Word,
    /// The pause that ends a flowlet, in nanoseconds.
    pub flowlet_gap: Word,
    /// Not 0 if P4TE's fake ACKs are on.
    pub rate_control: Word,
    /// Not 0 if either the balancer or rate control needs flows' classes and ports' meters.
    pub monitoring: Word,
    /// The least rate-control window, in bytes.
    pub rate_window: Word,
    /// The bytes after which an untagged flow is large.
    pub large_after: Word,
    /// How long a port may send with nothing heard, in nanoseconds. 0 turns the check off.
    pub busy_interval: Word,
    pub groups: RoutingGroups,
    pub ports: [PortState; Port::LIMIT],
    /// Free buffers of each AF_XDP socket. A redirect to a full socket would fail unseen, so the
    /// program takes a credit first, and the holder returns it.
    pub credits: [Word; MAX_SOCKETS],
    /// The port of each interface, by its index modulo the table's length.
    pub port_of_interface: [Word; INTERFACE_SLOTS / 8],
    /// For each destination switch, the `PortSet` that may carry packets with tag 0.
    pub routes: [Word; MAX_SWITCHES],
    /// For each destination switch, the `PortSet` of HULA's best hop.
    pub best_hops: [Word; MAX_SWITCHES],
    /// For each destination switch, the bytes from hosts that matched no flow of their own.
    pub demand: [Word; MAX_SWITCHES],
    /// How many bytes of a frame a capture keeps.
    pub snap_length: Word,
    pub p4te: P4teCounters,
    pub oscillator: Oscillator,
    /// The spare port whose AF_XDP socket takes the multicast copies that must wait.
    pub mirror_port: Word,
    /// The tag of the frames that this switch floods.
    pub flood_on: Word,
    /// The flooding trees, indexed by the reaction's number modulo the table's length.
    pub flooding_trees: [FloodingTree; FLOODING_TREES],
}

#[repr(C)]
pub struct P4teCounters {
    /// Fake ACKs that this switch made.
    pub decreases: Word,
    pub increases: Word,
    /// Fake ACKs that the switch delivered to its hosts.
    pub delivered: Word,
    /// Events for which the ring buffer had no room.
    pub lost_events: Word,
}

impl Switch {
    #[inline(always)]
    pub fn port(&self, port: Port) -> &PortState {
        &self.ports[port.index() % Port::LIMIT]
    }

    #[inline(always)]
    pub fn port_of(&self, ifindex: u32) -> Port {
        let slot = ifindex as usize % INTERFACE_SLOTS;
        Port((self.port_of_interface[slot / 8].get() >> (slot % 8 * 8)) as u16 & 63)
    }

    /// The entry for `destination` in `routes` or `best_hops`, or an empty set if it is out of range.
    #[inline(always)]
    pub fn ports_to(table: &[Word; MAX_SWITCHES], destination: SwitchId) -> PortSet {
        let index = opaque(destination.0) as usize;
        PortSet(if (destination.0 as usize) < MAX_SWITCHES {
            table[index % MAX_SWITCHES].get()
        } else {
            0
        })
    }

    pub fn set_port_of(&self, ifindex: u32, port: Port) {
        let slot = ifindex as usize % INTERFACE_SLOTS;
        let (word, shift) = (&self.port_of_interface[slot / 8], slot % 8 * 8);
        word.set(word.get() & !(0xff << shift) | u64::from(port.0) << shift);
    }
}

#[repr(C, align(64))]
pub struct PortState {
    /// Not 0 if the far end is a switch.
    pub is_fabric: Word,
    /// The port's own address, as a [`PackedMac`].
    pub mac: Word,
    /// The neighbouring switch's address, on a fabric port.
    pub peer_mac: Word,
    /// The largest IP packet, in bytes.
    pub mtu: Word,
    /// The share of frames to lose, out of 2³².
    pub loss: Word,
    /// The socket of receive queue 0; those of the other queues follow it.
    pub first_socket: Word,
    pub queues: Word,
    /// Frames for this port that are with the holder, plus [`PortState::NO_REDIRECTS`] if that
    /// applies. Unless this is 0, no frame may go direct.
    pub held: Word,
    pub clock: TransmitClock,
    /// The longest wait in this port's queue, in nanoseconds.
    pub peak_backlog: Word,
    /// The arrival time of the last frame from the host, in nanoseconds.
    pub last_arrival: Word,
    /// Limits how many of this port's packets the daemon must look at.
    pub punt_slot: Word,
    /// Bytes queued so far, counted only for HULA.
    pub load: Word,
    pub monitor: Monitor,
    pub hearing: Hearing,
    pub watch: Watch,
}

impl PortState {
    /// Added to `held` on a port that loses redirected frames. The program needs no second test.
    const NO_REDIRECTS: u64 = 1 << 62;

    pub fn held_frames(&self) -> u64 {
        self.held.get() & !Self::NO_REDIRECTS
    }

    pub fn takes_redirects(&self) -> bool {
        self.held.get() & Self::NO_REDIRECTS == 0
    }

    /// Only one thread may call this.
    pub fn set_takes_redirects(&self, takes_redirects: bool) {
        match (self.takes_redirects(), takes_redirects) {
            (true, false) => self.held.add(Self::NO_REDIRECTS),
            (false, true) => self.held.sub(Self::NO_REDIRECTS),
            _ => 0,
        };
    }
}

/// The one value of the `CABLES` map: faults that the lab sets and the daemon never reads.
#[repr(C)]
pub struct Cables {
    /// The ports whose cable loses everything, as a `PortSet`.
    pub blackholed: Word,
    /// Frames lost before each port counted them.
    pub lost_arriving: [Word; Port::LIMIT],
    /// Frames lost after each port counted them as sent.
    pub lost_leaving: [Word; Port::LIMIT],
    /// Each port's two counts at the last `stats --reset`.
    pub lost_at_reset: [[Word; 2]; Port::LIMIT],
}

/// A value of the `TAGGED` map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct TaggedRoute {
    /// The ports to send on. The set is empty if the packet has arrived.
    pub ports: PortSet,
    /// The tag that the packet leaves with.
    pub next: u64,
}

impl TaggedRoute {
    #[inline(always)]
    pub const fn key(destination: SwitchId, tag: Tag) -> u32 {
        (destination.0 as u32) << 16 | tag.0 as u32
    }
}

/// A value of the `HOSTS` map: the way to a host. The switch's own addresses have [`DAEMON_PORT`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct HostEntry(pub u64);

impl HostEntry {
    pub fn new(port: Port, mac: Mac) -> Self {
        Self(u64::from(port.0) << 48 | PackedMac::from(mac).0)
    }

    #[inline(always)]
    pub const fn port(self) -> Port {
        Port((self.0 >> 48) as u16)
    }

    #[inline(always)]
    pub const fn mac(self) -> PackedMac {
        PackedMac::low_bits_of(self.0)
    }
}

/// A value of the per-CPU `COUNTERS` map, which has one for each port and one for the daemon.
/// Bytes are those of the frame as a host would see it, with no fabric header.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Counters {
    pub rx_frames: u64,
    pub rx_bytes: u64,
    /// Frames admitted to the link, whether sent direct or through the holder.
    pub tx_frames: u64,
    pub tx_bytes: u64,
    /// Of `tx_frames`, those given to the holder.
    pub via_holder: u64,
    pub to_daemon: u64,
    pub ecn_marked: u64,
    pub drops: [u64; DropReason::COUNT],
}

impl Counters {
    pub fn sum<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        all.into_iter().fold(Self::default(), |sum, one| sum.combine(one, u64::wrapping_add))
    }

    /// Applies `operation` to each counter and its match in `other`.
    pub fn combine(&self, other: &Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            rx_frames: operation(self.rx_frames, other.rx_frames),
            rx_bytes: operation(self.rx_bytes, other.rx_bytes),
            tx_frames: operation(self.tx_frames, other.tx_frames),
            tx_bytes: operation(self.tx_bytes, other.tx_bytes),
            via_holder: operation(self.via_holder, other.via_holder),
            to_daemon: operation(self.to_daemon, other.to_daemon),
            ecn_marked: operation(self.ecn_marked, other.ecn_marked),
            drops: core::array::from_fn(|i| operation(self.drops[i], other.drops[i])),
        }
    }
}
