//! The layouts of the BPF maps.

use core::mem::offset_of;

use crate::balance::PortSet;
use crate::balancer::{self, abi};
use crate::clock::TransmitClock;
use crate::ethernet::PackedMac;
use crate::fabric::Tag;
use crate::link_engine::EngineStats;
use crate::multicast::{FLOODING_TREES, FloodingTree};
use crate::oscillator::Oscillator;
use crate::p4te::monitor::Monitor;
use crate::p4te::selection::RoutingGroups;
use crate::probe::{RxLiveness, TxLiveness};
use crate::queued::Queued;
use crate::shared::{SharedU64, opaque};
use crate::{Mac, Port, SwitchId};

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
    pub id: SharedU64,
    /// The ports that may be used, as a `PortSet`.
    pub live: SharedU64,
    /// Not 0 if tag 0 too is routed by the `TAGGED` map, and not by `routes`.
    pub has_policy: SharedU64,
    /// All ones if the policy forbids paths, and otherwise 0. A packet whose tunnel has broken then
    /// takes the route that `TAGGED` has for its label, and not that of tag 0.
    pub fallback_mask: SharedU64,
    /// Not 0 if the policy uses utilisation: routed bytes are then counted in the `ROUTED` map.
    pub counts_routed: SharedU64,
    /// Not 0 after a controller's first request. Hosts' packets are then counted and matched.
    pub is_steered: SharedU64,
    /// The ports whose frames `francis capture` wants, as a `PortSet`.
    pub captured: SharedU64,
    /// How early a frame may leave, in nanoseconds, so that it need not go through the link engine.
    pub tolerance: SharedU64,
    /// Not 0 if all neighbours read the same clock, as in a lab.
    pub shared_clock: SharedU64,
    /// Counts changes to the hash maps and `PREFIXES`, so that cached lookups expire. Never 0.
    pub generation: SharedU64,
    /// The number of the `Balancer` in use.
    pub balancer: SharedU64,
    /// The pause that ends a flowlet, in nanoseconds.
    pub flowlet_gap: SharedU64,
    /// Not 0 if P4TE's fake ACKs are on.
    pub rate_control: SharedU64,
    /// The number of the `p4te::Rules` in use.
    pub p4te_rules: SharedU64,
    /// Not 0 if either the balancer or rate control needs flows' classes and ports' meters.
    pub monitoring: SharedU64,
    /// The least rate-control window, in bytes.
    pub rate_window: SharedU64,
    /// The bytes after which an untagged flow is large.
    pub large_after: SharedU64,
    /// How long a port may send with nothing heard, in nanoseconds. 0 turns the check off.
    pub busy_interval: SharedU64,
    pub groups: RoutingGroups,
    pub ports: [PortState; Port::LIMIT],
    /// The port of each interface, by its index modulo the table's length.
    pub port_of_interface: [SharedU64; INTERFACE_SLOTS / 8],
    /// For each destination switch, the `PortSet` that may carry packets with tag 0.
    pub routes: [SharedU64; MAX_SWITCHES],
    /// For each destination switch, the `PortSet` of HULA's best hop.
    pub best_hops: [SharedU64; MAX_SWITCHES],
    /// For each destination switch, the bytes from hosts that matched no flow of their own.
    pub demand: [SharedU64; MAX_SWITCHES],
    /// How many bytes of a frame a capture keeps.
    pub snap_length: SharedU64,
    pub p4te: P4teCounters,
    pub oscillator: Oscillator,
    /// The tag of the frames that this switch floods.
    pub flood_on: SharedU64,
    /// The flooding trees, indexed by the reaction's number modulo the table's length.
    pub flooding_trees: [FloodingTree; FLOODING_TREES],
    /// The ports with carrier, as a `PortSet`. Unlike `live`, it has those with no neighbour yet.
    pub carrier: SharedU64,
    /// Counts the changes of `carrier`.
    pub carrier_changes: SharedU64,
    pub engine: EngineStats,
    /// The longest round trip between hosts, in nanoseconds.
    pub round_trip: SharedU64,
    /// How many times slower than the wall clock the network runs.
    pub dilation: SharedU64,
    /// How often a plug-in balancer chose a port that it was not offered.
    pub corrected: SharedU64,
    /// Counted only for a plug-in balancer.
    pub loads: [abi::Load; Port::LIMIT],
}

#[repr(C)]
pub struct P4teCounters {
    /// Fake ACKs that this switch made.
    pub decreases: SharedU64,
    pub increases: SharedU64,
    /// Fake ACKs that the switch delivered to its hosts.
    pub delivered: SharedU64,
    /// Events for which the ring buffer had no room.
    pub lost_events: SharedU64,
}

impl Switch {
    #[inline(always)]
    pub fn port(&self, port: Port) -> &PortState {
        &self.ports[port.index() % Port::LIMIT]
    }

    /// What a balancer sees of this switch. `seed` starts its random numbers.
    ///
    /// # Safety
    ///
    /// The result must not outlive `self`.
    #[inline(always)]
    pub unsafe fn view(&self, now: u64, seed: u32) -> balancer::Switch {
        let clock = |offset| {
            self.ports.as_ptr().wrapping_byte_add(offset_of!(PortState, clock) + offset).cast()
        };
        let view = abi::View {
            id: SwitchId(self.id.get() as u16),
            now,
            dilation: self.dilation.get(),
            flowlet_gap: self.flowlet_gap.get(),
            round_trip: self.round_trip.get(),
            byte_times: clock(offset_of!(TransmitClock, byte_time)),
            departures: clock(offset_of!(TransmitClock, departure)),
            stride: size_of::<PortState>(),
            loads: &self.loads,
        };
        // SAFETY: there is a clock for every port, and the caller sees to the lifetime.
        unsafe { balancer::Switch::new(view, seed) }
    }

    #[inline(always)]
    pub fn port_of(&self, ifindex: u32) -> Port {
        let slot = ifindex as usize % INTERFACE_SLOTS;
        Port((self.port_of_interface[slot / 8].get() >> (slot % 8 * 8)) as u16 & 63)
    }

    /// The entry for `destination` in `routes` or `best_hops`, or an empty set if it is out of range.
    #[inline(always)]
    pub fn ports_to(table: &[SharedU64; MAX_SWITCHES], destination: SwitchId) -> PortSet {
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
    pub is_fabric: SharedU64,
    /// The port's own address, as a [`PackedMac`].
    pub mac: SharedU64,
    /// The neighbouring switch's address, on a fabric port.
    pub peer_mac: SharedU64,
    /// The largest IP packet, in bytes.
    pub mtu: SharedU64,
    /// The share of frames to lose on their way to a host, out of 2³².
    pub loss: SharedU64,
    pub queued: Queued,
    /// In a lab, the frames that XDP has redirected to the neighbouring switch. The link engine waits
    /// until the neighbour has `arrived` at the same count, so that it does not overtake them.
    pub sent_direct: SharedU64,
    pub reverse: ReverseLink,
    /// The queued frames that a queue discipline has yet to send or drop. They do not count as sent.
    pub unscheduled: SharedU64,
    /// The frames that have crossed the link ahead of one that is still queued.
    pub overtakers: SharedU64,
    pub clock: TransmitClock,
    /// The longest wait in this port's queue, in nanoseconds.
    pub peak_backlog: SharedU64,
    /// The arrival time of the last frame from the host, in nanoseconds.
    pub last_arrival: SharedU64,
    /// Limits how many of this port's packets the daemon must look at.
    pub punt_slot: SharedU64,
    /// Bytes queued so far, counted only for HULA.
    pub load: SharedU64,
    pub monitor: Monitor,
    pub rx_liveness: RxLiveness,
    pub tx_liveness: TxLiveness,
}

/// The direction of a link that leads toward the port.
#[repr(C)]
pub struct ReverseLink {
    /// The share of frames to lose, out of 2³².
    pub loss: SharedU64,
    /// A `ByteTime`. It matters only on a host's link, as does the delay.
    pub byte_time: SharedU64,
    pub delay: SharedU64,
}

impl ReverseLink {
    #[inline(always)]
    pub fn is_transparent(&self) -> bool {
        self.byte_time.get() | self.delay.get() == 0
    }
}

/// The one value of the `CABLES` map: faults that the lab sets and the daemon never reads.
#[repr(C)]
pub struct Cables {
    /// The ports whose cable loses everything, as a `PortSet`.
    pub blackholed: SharedU64,
    /// The ports whose cable is pulled, as a `PortSet`. The link engine loses their frames from the
    /// first moment, before a daemon has heard of it.
    pub unplugged: SharedU64,
    /// Frames lost before each port counted them.
    pub lost_arriving: [SharedU64; Port::LIMIT],
    /// Frames lost after each port counted them as sent.
    pub lost_leaving: [SharedU64; Port::LIMIT],
    /// Each port's two counts at the last `stats --reset`.
    pub lost_at_reset: [[SharedU64; 2]; Port::LIMIT],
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
