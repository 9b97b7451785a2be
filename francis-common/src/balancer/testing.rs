//! A stand-in for a switch, so that a balancer's unit tests need no lab.

use super::abi::{CORRECTED, forward};
use super::hooks::Balancer;
use super::packet::Packet;
use super::switch::{Load, Switch, View};
use crate::port_set::PortSet;
use crate::shared::SharedU64;
use crate::{Port, SwitchId};

const ROUND_TRIP: u64 = 100_000;
const FLOWLET_GAP: u64 = 1_000_000;

/// A switch whose queues and loads stay as the test sets them. Its round trip is 100 µs, and its
/// flowlet gap is 1 ms.
pub struct TestSwitch {
    id: SwitchId,
    now: u64,
    packets: u32,
    queues: [u64; Port::LIMIT],
    utilisations: [u64; Port::LIMIT],
}

impl TestSwitch {
    pub const fn new(id: SwitchId) -> Self {
        let (queues, utilisations) = ([0; Port::LIMIT], [0; Port::LIMIT]);
        Self { id, now: 1_000_000_000, packets: 0, queues, utilisations }
    }

    pub const fn set_queue_bytes(&mut self, port: Port, bytes: u64) {
        self.queues[port.index()] = bytes;
    }

    pub const fn set_utilisation(&mut self, port: Port, percent: u64) {
        self.utilisations[port.index()] = percent;
    }

    pub const fn wait(&mut self, nanoseconds: u64) {
        self.now += nanoseconds;
    }

    /// Calls the balancer as a real switch does, and returns the packet's port.
    ///
    /// # Panics
    ///
    /// If the balancer chooses a port that is not in `ports`.
    #[track_caller]
    pub fn forward(
        &mut self,
        balancer: &impl Balancer,
        packet: &mut Packet,
        ports: &[Port],
    ) -> Port {
        let clocks = self.queues.map(|bytes| {
            // A byte takes one nanosecond.
            let clock: [SharedU64; 2] = Default::default();
            clock[0].set(1 << 20);
            clock[1].set(self.now + bytes);
            clock
        });
        let loads = self.utilisations.map(|percent| {
            let load = Load::default();
            load.add(self.now, 2 * ROUND_TRIP * percent / 100, ROUND_TRIP);
            load
        });
        let byte_times = clocks.as_ptr().cast::<SharedU64>();
        let view = View {
            id: self.id,
            now: self.now,
            dilation: 1,
            flowlet_gap: FLOWLET_GAP,
            round_trip: ROUND_TRIP,
            byte_times,
            departures: byte_times.wrapping_add(1),
            stride: size_of_val(&clocks[0]),
            loads: &loads,
        };
        self.packets += 1;
        packet.is_first_hop = packet.source == self.id;
        packet.is_last_hop = packet.destination == self.id;
        // SAFETY: both arrays have an entry for every port, and outlive the switch.
        let switch = unsafe { Switch::new(view, self.packets) };
        let port = forward(balancer, &switch, packet, ports.iter().copied().collect::<PortSet>());
        assert!(port & CORRECTED == 0, "the balancer chose a port that it was not offered");
        Port(port as u16)
    }
}
